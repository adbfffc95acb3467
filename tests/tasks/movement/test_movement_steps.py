"""Each step against closed forms. With constant rates, a reserve is a matrix exponential."""

from datetime import date
from math import exp, log

import numpy as np
import polars as pl
import pytest
from scipy.linalg import expm

from support.movements import (
    END,
    RATES,
    START,
    TINY,
    by_policy,
    lines_of,
    movement,
    steps_of,
    valuation,
)

STATES = ["healthy", "sick", "lapsed", "dead"]
NEAR = {"abs": 0.02}  # a fifth of the valuation's tolerance, for a benefit of 1000
PREMIUM = 150.0


def generator(rates):
    matrix = np.zeros((4, 4))
    for move, rate in rates.items():
        matrix[tuple(STATES.index(state) for state in move.split("->"))] = rate
    return matrix - np.diag(matrix.sum(axis=1))


def value(years, rates=RATES, interest=0.05, benefit=1000.0, premium=PREMIUM):
    """By state: the value of the outgo over so many years."""
    block = np.zeros((5, 5))
    block[:4, :4] = generator(rates) - log(1 + interest) * np.eye(4)
    block[:2, 4] = -premium, benefit
    return expm(block * years)[:4, 4]


def life(name, age, state="healthy", **columns):
    return {"policy_id": name, "age": age, "state": state, "benefit": 1000.0, **columns}


def two_files(folder, opening, closing, exits=None, later=(), **keys):
    folder.basis(RATES).product()
    valuation(folder, "open", opening, START, **{"premium": PREMIUM} | keys)
    valuation(folder, "close", closing, END, **{"premium": PREMIUM} | keys | dict(later))
    return movement(folder, exits)


def test_each_step_of_experience_is_the_actual_less_the_expected(folder):
    outcomes = {"healthy": STATES, "sick": ["healthy", "sick", "dead"]}
    pairs = [(old, new) for old, news in outcomes.items() for new in news]
    opening = [life(f"{old}-{new}", 40.0, old) for old, new in pairs]
    closing = [life(f"{old}-{new}", 40.25, new) for old, new in pairs]
    opening.append(life("ends", 64.9))
    closing.append(life("new", 30.0))
    views = two_files(folder, opening, closing).calculate()
    steps, policies = steps_of(views), by_policy(views)
    chances, later = expm(generator(RATES) * 0.25), value(24.75)
    for old, new in pairs:
        i, j, own = STATES.index(old), STATES.index(new), policies[f"{old}-{new}"]
        surprise = (np.eye(4)[j] - chances[i]) * (later - later[i])
        paid = value(0.25, interest=0)[i]
        expected = {
            "opening": value(25)[i],
            "expected_cash_flows": -paid,
            "interest": chances[i] @ later + paid - value(25)[i],
            "new_claims": surprise[1],
            "recoveries": surprise[0],
            "lapses": surprise[2],
            "deaths": surprise[3],
            "closing": later[j],
        }
        for column in views["policy_movements"].select(pl.col(pl.Float64)).columns:
            assert own[column] == pytest.approx(expected.get(column, 0), **NEAR), (old, new, column)
    assert steps["new business"] == pytest.approx(value(35)[0], **NEAR)
    ends = policies["ends"]
    assert ends["expected_cash_flows"] == pytest.approx(-value(0.1, interest=0)[0], **NEAR)
    assert [ends[name] for name in ("new_claims", "lapses", "expiries")] == [0, 0, 0]
    assert abs(ends["unexplained"]) < 1e-3
    assert lines_of(views)["out", "expiry"] == ["ends"]


def test_assumptions_change_one_at_a_time_after_the_policies(folder):
    closing = [life("a", 40.25, benefit=1200.0), life("new", 30.0)]
    two_files(folder, [life("a", 40.0)], closing, later={"basis": "c", "interest": 0.03})
    first = RATES | {"healthy->sick": 0.3}
    second = first | {"sick->healthy": 1.2}
    steps = steps_of(folder.basis(second, "c").calculate())
    ladder = [
        value(24.75)[0],
        value(24.75, benefit=1200)[0],
        value(24.75, first, benefit=1200)[0],
        value(24.75, second, benefit=1200)[0],
        value(24.75, second, 0.03, benefit=1200)[0],
    ]
    names = ["changed policies", "healthy->sick", "sick->healthy", "yield curve"]
    assert list(steps)[-6:] == [*names, "unexplained", "closing"]
    assert [steps[name] for name in names] == pytest.approx(np.diff(ladder), **NEAR)
    assert steps["new business"] == pytest.approx(value(35, second, 0.03)[0], **NEAR)
    assert abs(steps["unexplained"]) < TINY


def test_a_products_benefit_and_expenses_are_assumptions(folder):
    rows = "policy_id,age,state\na,{},healthy\n"
    two_files(folder, rows.format(40), rows.format(40.25), later={"product": "q"})
    steps = steps_of(folder.product("q", benefit=1100, expenses={"renewal": 20}).calculate())
    assert steps["expenses"] == pytest.approx(value(24.75, benefit=0, premium=-20)[0], **NEAR)
    assert steps["product"] == pytest.approx(value(24.75, benefit=100, premium=0)[0], **NEAR)
    assert steps["changed policies"] == 0
    assert abs(steps["unexplained"]) < TINY


def test_a_basis_with_other_states_changes_in_one_step(folder):
    simple = {move: rate for move, rate in RATES.items() if "lapsed" not in move}
    two_files(folder, [life("a", 40.0)], [life("a", 40.25)], later={"basis": "c"})
    steps = steps_of(folder.basis(simple, "c").calculate())
    assert steps["model"] == pytest.approx(value(24.75, simple)[0] - value(24.75)[0], **NEAR)
    assert abs(steps["unexplained"]) < TINY


def test_a_curve_that_follows_its_forward_rates_changes_nothing(folder):
    curves = {"open": {1: 0.02, 30: 0.06}, "close": {0.75: 0.02, 29.75: 0.06}}
    spots = {
        name: {short: 0.02, long: (1.02**short * 1.06 ** (long - short)) ** (1 / long) - 1}
        for name, (short, long) in curves.items()
    }
    for name, rates in spots.items():
        folder.write(
            f"{name}-curve.csv",
            pl.DataFrame({"term": [*map(float, rates)], "rate": rates.values()}).write_csv(),
        )
    later = {"interest": {"table": "close-curve.csv"}}
    files = [life("a", 40.0, "sick")], [life("a", 40.25, "sick")]
    two_files(folder, *files, later=later, interest={"table": "open-curve.csv"})
    steps, chances = steps_of(folder.calculate()), expm(generator(RATES) * 0.25)
    assert steps["yield curve"] == pytest.approx(0, abs=1e-6)
    in_period = value(0.25, interest=0)[1] - 1.02**0.25 * value(0.25, interest=0.02)[1]
    assert steps["interest"] == pytest.approx(
        steps["opening"] * (1.02**0.25 - 1) + in_period, **NEAR
    )
    assert steps["deaths"] == pytest.approx(chances[1, 3] * steps["closing"], **NEAR)


@pytest.mark.parametrize("timing", ["arrear", "advance", "accrued"])
def test_instalments_fall_on_their_own_dates_in_a_period_of_odd_length(folder, timing):
    """Nobody falls sick or recovers, so nothing may be left for those steps."""
    folder.basis({"healthy->dead": 0.1, "sick->dead": 0.1})
    folder.product(payments="monthly", benefit_timing=timing, escalation=0.1)
    end, opening, closing = date(2027, 2, 17), [], []
    for day in (1, 17, 18, 31):
        for state in ("healthy", "sick"):
            row = {"policy_id": f"{state}{day}", "birth_date": date(1980, 5, 5), "state": state}
            row |= {"entry_date": date(2020, 1, day), "sickness_date": None}
            row |= {"sickness_date": date(2025, 1, 1)} if state == "sick" else {}
            opening.append(row | {"benefit": 1200.0, "premium": 120.0})
            closing.append(row | {"benefit": 1320.0, "premium": 132.0})
    # Each premium's time in months, and its amount. One on the closing date is still to come.
    due = {1: [(1 / 31, 11), (32 / 31, 11)], 17: [(17 / 31, 11)], 18: [(18 / 31, 11)]}
    due[31] = [(0, 10), (1, 11)]
    valuation(valuation(folder, "open", opening, START), "close", closing, end)
    views = movement(folder).calculate()
    steps, policies = steps_of(views), by_policy(views)
    tolerance = 1e-4 * 1200  # the valuation's own
    for day, premiums in due.items():
        received = sum(amount * exp(-0.1 * months / 12) for months, amount in premiums)
        assert policies[f"healthy{day}"]["expected_cash_flows"] == pytest.approx(received, abs=1e-4)
        assert abs(policies[f"healthy{day}"]["new_claims"]) < tolerance
        assert abs(policies[f"sick{day}"]["recoveries"]) < tolerance
    assert steps["changed policies"] == 0
    assert abs(steps["unexplained"]) < TINY
    assert list(lines_of(views)) == [("changed", "escalation")]


def test_a_model_point_loses_and_gains_lives(folder):
    opening = [life("a", 40.0, n=100), life("b", 40.0, n=10)]
    closing = [life("a", 40.25, n=90), life("b", 40.25, n=12)]
    two_files(folder, opening, closing, "policy_id,reason,count\na,death,1\na,lapse,6\n")
    for name in ("open", "close"):
        entry = f'{{ table = "{name}.csv", columns = {{ count = "n" }} }}'
        folder.edit(f"studies/{name}.toml", f'"{name}.csv"', entry)
    with pytest.warns(Warning, match='"a" left with no reason'):
        views = folder.calculate()
    steps, chances, later = steps_of(views), expm(generator(RATES) * 0.25)[0], value(24.75)[0]
    assert steps["deaths"] == pytest.approx((110 * chances[3] - 1) * later, **NEAR)
    assert steps["lapses"] == pytest.approx((110 * chances[2] - 6) * later, **NEAR)
    assert steps["other exits"] == pytest.approx(-3 * later, **NEAR)
    assert steps["changed policies"] == pytest.approx(2 * later, **NEAR)
    assert abs(steps["unexplained"]) < 110 * TINY


def test_steps_are_net_of_reinsurance_and_of_premiums_that_get_no_credit(folder):
    files = [[life("a", age, premium=200.0, valuation_premium=PREMIUM)] for age in (40.0, 40.25)]
    two_files(folder, *files, premium=None).product(reinsurance={"quota_share": 0.25})
    steps, net = steps_of(folder.calculate()), {"benefit": 750.0, "premium": PREMIUM - 50}
    assert steps["opening"] == pytest.approx(value(25, **net)[0], **NEAR)
    paid = value(0.25, interest=0, **net)[0]
    assert steps["expected cash flows"] == pytest.approx(-paid, **NEAR)
    strain = expm(generator(RATES) * 0.25)[0, 1] * np.diff(value(24.75, **net))[0]
    assert steps["new claims"] == pytest.approx(-strain, **NEAR)


def test_a_policy_that_moves_to_another_basis_or_product_has_changed(folder):
    heavy = RATES | {"healthy->sick": 0.4}
    choices = {
        "basis": None,
        "product": None,
        "bases": [{"basis": "c", "where": {"job": "manual"}}, {"basis": "b"}],
        "products": [{"product": "q", "where": {"plan": "fee"}}, {"product": "p"}],
        "totals_by": ["job"],
    }
    opening = [life(name, 40.0, job="desk", plan="plain") for name in "ab"]
    opening.append(life("c", 40.0, job="manual", plan="fee"))
    closing = [each | {"age": 40.25} for each in opening]
    closing[0]["job"], closing[1]["plan"] = "manual", "fee"
    two_files(folder, opening, closing, **choices).basis(heavy, "c").product(
        "q", policy_fee=30, end_age=60
    )
    views = folder.calculate()
    steps, policies, plain = steps_of(views), by_policy(views), value(24.75)[0]
    changes = [value(24.75, heavy)[0] - plain, value(19.75, premium=PREMIUM + 30)[0] - plain, 0]
    assert [policies[each]["changed_policies"] for each in "abc"] == pytest.approx(changes, **NEAR)
    assert not {"healthy->sick", "product"} & steps.keys()
    assert lines_of(views) == {
        ("changed", "basis or rating factor"): ["a"],
        ("changed", "product"): ["b"],
        ("changed", "end of cover"): ["b"],
    }
    groups = views["group_movements"]
    moved = dict(groups.filter(step="transfers")["group_value", "amount"].rows())
    reserve = value(24.75, heavy)[0]
    assert moved == pytest.approx({"desk": -reserve, "manual": reserve}, **NEAR)
    for step, study in (("opening", "open"), ("closing", "close")):
        totals = folder.calculate("valuation_totals", study).filter(grouped_by="job")
        assert dict(groups.filter(step=step)["group_value", "amount"].rows()) == pytest.approx(
            dict(totals["group_value", "reserve"].rows())
        )


def test_what_no_step_accounts_for_is_shown_as_unexplained(folder):
    """A difference of pennies is no change to a policy, so no step has its effect."""
    files = [life("a", 40.0)], [life("a", 40.25, benefit=1000.05)]
    steps = steps_of(two_files(folder, *files).calculate())
    assert steps["changed policies"] == 0
    assert steps["unexplained"] == pytest.approx(
        value(24.75, benefit=0.05, premium=0)[0], abs=TINY / 10
    )


def test_two_valuations_on_one_day_differ_only_by_their_assumptions(folder):
    two_files(folder, [life("a", 40.0)], [life("a", 40.0)], later={"interest": 0.03})
    steps = steps_of(folder.edit("studies/close.toml", str(END), str(START)).calculate())
    assert [name for name, amount in steps.items() if abs(amount) > 1e-9] == [
        *("opening", "yield curve", "closing")
    ]


def test_an_active_life_with_a_duration_of_zero_in_both_files_has_not_moved(folder):
    files = [[life("a", age, duration=0, entry_age=30)] for age in (40.0, 40.25)]
    assert lines_of(two_files(folder, *files).calculate()) == {}


def test_a_closing_basis_may_have_loadings_by_a_factor_that_the_opening_one_lacks(folder):
    closing = [life("a", 40.25, job="manual")]
    two_files(folder, [life("a", 40.0)], closing, later={"basis": "c"})
    folder.write("loadings.csv", "job,loading\ndesk,1\nmanual,1.5\n")
    tables = {"loading": {"table": "loadings.csv", "column": "loading", "by": ["job"]}}
    factors = {"job": ["desk", "manual"]}
    folder.basis(RATES | {"healthy->sick": "0.2 * loading"}, "c", tables=tables, factors=factors)
    steps = steps_of(folder.calculate())
    effect = value(24.75, RATES | {"healthy->sick": 0.3})[0] - value(24.75)[0]
    assert steps["healthy->sick"] == pytest.approx(effect, **NEAR)
    assert steps["changed policies"] == 0
    assert abs(steps["unexplained"]) < TINY


def test_two_files_with_no_policy_in_common(folder):
    exits = "policy_id,reason\na,other\n"
    steps = steps_of(two_files(folder, [life("a", 40.0)], [life("b", 40.0)], exits).calculate())
    assert steps["other exits"] == pytest.approx(-value(24.75)[0], **NEAR)
    assert steps["new business"] == steps["closing"]
