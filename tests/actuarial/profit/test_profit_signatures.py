"""Each year's profit and its parts, against closed forms, identities and a brute-force chain."""

from math import exp, log

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from sojourn.engines.cohorts import equations
from sojourn.engines.outlook import ladder
from support.products import EXPENSES, MONTH, ONE_CLOCK, SEMI_MARKOV, product_keys, write_basis
from support.profits import (
    CAPITAL,
    RESERVING,
    assert_signature,
    office,
    profits,
    stepped,
)
from support.random_products import random_product

MARGINS = """based_on = "b"
changes = { "healthy->sick" = { scale = 1.2 }, "sick->healthy" = { scale = 0.8 } }
"""
TOGETHER, ALONE = 1e-4, 5e-6  # tolerances that choose each engine


@pytest.fixture
def together(monkeypatch):
    """Fails the test if any entry age is sent to be solved alone."""
    monkeypatch.setattr(ladder, "outlook_alone", lambda *_: pytest.fail("solved alone"))


@pytest.mark.parametrize("tolerance", [TOGETHER, 1e-8])
@pytest.mark.parametrize("premium", [60, 150])
def test_a_markov_case_with_yearly_payments_meets_its_closed_form(folder, premium, tolerance):
    """At the higher premium a healthy life's reserve is floored."""

    def yearly(sickens, recovers):
        return expm(np.array([[-sickens - 0.1, sickens], [recovers, -recovers - 0.05]]))

    exits = {"healthy->dead": 0.1, "sick->dead": 0.05}
    folder.basis({"healthy->sick": 0.1, "sick->healthy": 0.8} | exits, inception="sickness")
    folder.basis(
        {"healthy->sick": 0.13, "sick->healthy": 0.6} | exits, "prudent", inception="sickness"
    )
    folder.product(end_age=45, payments="annual", expenses={"initial": 30})
    tests, years = profits(folder, premium=premium, reserving=RESERVING, tolerance=tolerance)

    lived, reserved, benefit = yearly(0.1, 0.8), yearly(0.13, 0.6), np.array([0, 1000])
    reserves = [np.zeros(2)]
    for _ in range(5):
        reserves.insert(0, reserved @ (benefit + reserves[0]) / 1.03 - [premium, 0])
    lives = np.array([np.linalg.matrix_power(lived, year)[0] for year in range(6)])
    held = (lives * np.maximum(reserves, 0)).sum(axis=1)
    premiums, benefits = np.append(0, premium * lives[:-1, 0]), np.append(0, 1000 * lives[1:, 1])
    profit = (
        (np.append(0, held[:-1]) + premiums) * 1.06 - benefits - held - 30 * (np.arange(6) == 0)
    )
    value = premiums[1:] @ 1.12 ** -np.arange(5)
    npv = profit @ 1.12 ** -np.arange(6)
    expected = {
        "premiums": premiums,
        "benefits": benefits,
        "closing_reserve": held,
        "profit": profit,
    }
    expected |= {"interest": 0.06 * (np.append(0, held[:-1]) + premiums), "npv": npv}
    assert (reserves[1][0] < 0) == (premium == 150)
    assert_signature(tests, years, expected | {"premium_value": value}, tolerance)
    assert tests["margin"].item() == pytest.approx(npv / value, abs=tolerance)


def test_continuous_flows_earn_interest_from_their_own_dates(folder):
    """Lives only die, and a sum is paid when they do. No reserve is held."""
    folder.basis({"healthy->dead": 0.1, "sick->dead": 0.1})
    folder.product(end_age=43, lump_sums=[{"from": "healthy", "to": "dead", "amount": 500}])
    tests, years = profits(folder, premium=80)
    force, alive = log(1.06), np.exp(-0.1 * np.arange(3))
    paid, accumulated = (1 - exp(-0.1)) / 0.1, 1.06 * (1 - exp(-0.1 - force)) / (0.1 + force)
    expected = {
        "premiums": np.append(0, 80 * alive * paid),
        "benefits": np.append(0, 50 * alive * paid),
        "interest": np.append(0, 30 * alive * (accumulated - paid)),
        "profit": np.append(0, 30 * alive * accumulated),
        "premium_value": 80 * (1 - exp(-3 * (0.1 + log(1.12)))) / (0.1 + log(1.12)),
    }
    assert_signature(tests, years, expected, 1e-7)


@pytest.mark.parametrize("tolerance", [TOGETHER, pytest.param(ALONE, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("premium", "limit"), [(70, np.inf), (160, np.inf), (110, 1.5)])
def test_floored_reserves_on_another_basis_meet_the_chain(folder, premium, limit, tolerance):
    office(folder, benefit_years=limit)
    keys = {"reserving": RESERVING, "capital": CAPITAL, "tolerance": tolerance}
    tests, years = profits(folder, premium=premium, **keys)
    assert_signature(tests, years, stepped(premium, limit_months=12 * limit), 3e-5)
    assert tests["error_estimate"].item() <= tolerance


def test_the_floor_is_on_each_life_and_can_be_lifted(folder, together):
    office(folder)
    _, floored = profits(folder, premium=160, reserving=RESERVING, capital=CAPITAL)
    tests, years = profits(
        folder, premium=160, reserving=RESERVING | {"negative": True}, capital=CAPITAL
    )
    assert_signature(tests, years, stepped(160, is_floored=False))
    assert years["closing_reserve"][1] < 0 < floored["closing_reserve"][1]


def test_each_age_of_a_book_meets_the_chain_on_yield_curves(folder, together, monkeypatch):
    monkeypatch.setattr(equations, "_ENTRIES_AT_ONCE", 100)  # so that they go in portions
    office(folder, term=None, end_age=44).write("curve.csv", "term,rate\n1,0.02\n2,0.05\n10,0.05\n")

    def curve(time):
        return np.exp(-np.interp(time, [0, 1, 2, 10], np.log([1, 1.02, 1.05**2, 1.05**10])))

    curves = {"interest": "curve.csv", "discount_rate": "curve.csv", "capital": CAPITAL}
    reserving = {"basis": "prudent", "interest": {"table": "curve.csv"}}
    tests, years = profits(
        folder, entry_ages=[38, 41, 43], premium=90, reserving=reserving, **curves
    )
    for age in (38, 41, 43):
        rates = dict.fromkeys(("earned", "reserve_interest", "discount_rate"), curve)
        expected = stepped(90, age, years=44 - age, **rates)
        assert_signature(tests.filter(entry_age=age), years.filter(entry_age=age), expected)


@pytest.mark.filterwarnings("ignore::sojourn.InputWarning")
@pytest.mark.parametrize("seed", range(12))
def test_the_two_identities_hold_for_any_product(folder, together, seed):
    rates, keys, age = random_product(np.random.default_rng(seed))
    write_basis(folder, rates).product(**{"end_age": None} | keys).write("bases/m.toml", MARGINS)
    ages = [age - 1, age]

    # On one basis throughout, the equivalence premium gives no profit in any year.
    tests, years = profits(folder, entry_ages=ages, reserving={"negative": True})
    premiums = folder.study(interest=0.06, entry_ages=ages).calculate("premiums")
    assert tests["premium"].to_list() == pytest.approx(
        premiums["gross_premium"].to_list(), rel=1e-4
    )
    assert years["profit"].abs().max() < 1e-4 * tests["premium_value"].min()
    assert years["closing_reserve"].abs().max() > 1e-2 * tests["premium_value"].min()
    assert tests["irr"].null_count() == 2

    # At the earned rate, the NPV is that of the cash flows, whatever is held.
    held = {"reserving": {"basis": "m", "interest": 0.01}, "capital": CAPITAL}
    premium = float(premiums["gross_premium"][1])
    tests, years = profits(folder, entry_ages=[age], discount_rate=0.06, premium=premium, **held)
    assert tests["margin"].item() == pytest.approx(0, abs=1e-4)
    assert years["profit"].abs().max() > 1e-2 * tests["premium_value"].item()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sojourn.InputWarning")
@pytest.mark.parametrize("seed", range(16, 24))
def test_the_two_engines_agree_on_any_product(folder, seed):
    rates, keys, age = random_product(np.random.default_rng(seed))
    write_basis(folder, rates).product(**{"end_age": None} | keys).write("bases/m.toml", MARGINS)
    held = {"reserving": {"basis": "m", "interest": 0.03}, "capital": CAPITAL, "entry_ages": [age]}
    tests, years = profits(folder, target_margin=0.15, **held)
    alone, by_year = profits(folder, premium=tests["premium"].item(), tolerance=ALONE, **held)
    expected = {
        name: by_year[name].to_numpy() for name in ("closing_reserve", "profit", "gross_profit")
    }
    assert_signature(
        tests, years, expected | alone.select("npv", "premium_value").row(0, named=True)
    )


@pytest.mark.parametrize("tolerance", [TOGETHER, ALONE])
@pytest.mark.parametrize(
    ("rates", "keys", "duration"),
    [
        (ONE_CLOCK, {"entry_state": "sick", "premium_states": ["healthy", "sick"]}, 0.1),
        (SEMI_MARKOV | {"healthy->lapsed": "0.05 + 0.3 * exp(-duration)"}, {}, 0.5),
        (SEMI_MARKOV, {"payments": "weekly", "benefit_timing": "accrued", "term": 2}, 0),
    ],
    ids=["sick at entry", "lapses by duration", "weekly"],
)
def test_no_profit_emerges_from_unusual_policies(folder, rates, keys, duration, tolerance):
    keys = product_keys(rates, **{"payments": "quarterly", "expenses": EXPENSES} | keys)
    write_basis(folder, rates).product(**{"end_age": None} | keys)
    own = {"entry_duration": duration, "tolerance": tolerance, "reserving": {"negative": True}}
    tests, years = profits(folder, **own)
    assert years["profit"].abs().max() < tolerance * tests["premium_value"].item()
    assert years["closing_reserve"].abs().max() > 1


def test_a_short_last_year_has_its_profit_at_the_whole_years_end(folder):
    folder.basis({"healthy->sick": 1e-12}, inception="sickness").product(
        end_age=41.5, payments="annual"
    )
    tests, years = profits(folder, premium=100)
    assert years["profit"].to_list() == pytest.approx([0, 106, 53])
    assert tests["npv"].item() == pytest.approx(106 / 1.12 + 53 / 1.12**2)


def test_the_parts_add_up_to_the_profit(folder):
    office(folder, reinsurance={"quota_share": 0.3})
    tests, y = profits(folder, premium=90, reserving=RESERVING, capital=CAPITAL)
    cash = y["premiums"] - y["benefits"] - y["expenses"] - y["commission"] - y["reinsurance"]
    rise = (y["closing_reserve"] + y["closing_capital"]).diff().fill_null(0).to_numpy().copy()
    rise[0] = y["closing_reserve"][0] + y["closing_capital"][0]
    assert y["profit"].to_list() == pytest.approx((cash + y["interest"]).to_numpy() - rise)
    assert y["opening_reserve"].to_list() == [0, *y["closing_reserve"][:-1]]
    assert y["discounted_profit"].sum() == pytest.approx(tests["npv"].item())


@pytest.mark.parametrize("treaty", [{"quota_share": 0.4}, {"retention": 600}])
def test_a_share_on_original_terms_cedes_that_share_of_the_profit(folder, treaty):
    """With no costs, the net policy is the gross one scaled down. Floors scale with it."""
    bare = {"expenses": None, "commission": None, "deferred_weeks": 3 * MONTH}
    office(folder, reinsurance=treaty, **bare)
    tests, years = profits(folder, premium=160, reserving=RESERVING)
    costs = dict.fromkeys(("initial_expense", "claim_expense", "initial_commission"), 0)
    gross = stepped(160, capital={}, **costs)
    expected = {name: gross[name] for name in ("premiums", "benefits", "premium_value")}
    expected["reinsurance"] = 0.4 * (gross["premiums"] - gross["benefits"])
    for side, share in {"gross_": 1, "ceded_": 0.4, "": 0.6}.items():
        expected[f"{side}npv"], expected[f"{side}profit"] = (
            share * gross["npv"],
            share * gross["profit"],
        )
        expected[f"{side or 'closing_'}reserve"] = share * gross["closing_reserve"]
    assert_signature(tests, years, expected)


@pytest.mark.parametrize("tolerance", [TOGETHER, ALONE])
def test_a_step_in_duration_that_only_the_reserves_have_meets_a_closed_form(folder, tolerance):
    """Cover is for two years, with no interest. No life recovers, except on the reserving basis."""
    step, early = 0.15, 10
    folder.basis({"healthy->sick": 0.1}, inception="sickness").product(end_age=42)
    recovery = f"where(duration < {step}, {early}, 0)"
    folder.basis({"healthy->sick": 0, "sick->well": recovery}, "prudent", inception="sickness")
    reserving = {"basis": "prudent", "interest": 0}
    _, years = profits(folder, premium=0, reserving=reserving, tolerance=tolerance)

    def held(duration):
        left = max(step - duration, 0)
        stays = exp(-early * left)
        return 0.1 * exp(-0.1 * (1 - duration)) * 1000 * ((1 - stays) / early + stays * (1 - left))

    expected = quad(held, 0, 1, points=[step])[0]
    assert years["closing_reserve"][1] == pytest.approx(expected, rel=tolerance)


def test_small_profits_have_the_right_irr_or_none(folder):
    """At the equivalence premium it is the earned rate, whatever the reserves."""
    office(folder)
    found = [
        profits(folder, reserving={"interest": rate, "negative": True})[0]["irr"].item()
        for rate in (0.03, 0.055, 0.0595, 0.05999, 0.0599999)
    ]
    assert found[0] is not None
    assert found[-1] is None
    assert all(rate == pytest.approx(0.06, abs=1e-3) for rate in found if rate is not None)
