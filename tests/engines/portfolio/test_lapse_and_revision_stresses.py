"""Constant rates and continuous payments, so that every value has a closed form."""

import csv
import io

import numpy as np
import polars as pl
import pytest

from sojourn.tasks.kinds.valuation import batching
from support import PROJECT, planned, valued

pytestmark = pytest.mark.filterwarnings("ignore:.*each row is taken to stand for")

FORCE = np.log(1.05)
BOTH_ENGINES = pytest.mark.parametrize("tolerance", [1e-5, 1e-7], ids=["lattices", "one by one"])
COMMISSION = {"initial": 1.5, "clawback_months": 48, "clawback_on": "healthy->lapsed"}
SURRENDER = {"name": "surrender", "on": "healthy->lapsed", "amount": "10 * time"}


def shipped(folder, *names):
    for name in names:
        folder.write(f"stresses/{name}.toml", (PROJECT / f"data/stresses/{name}.toml").read_text())
    return list(names)


def annuity(force, start, end):
    return (np.exp(-force * start) - np.exp(-force * end)) / force


def healthy(**columns):
    return pl.DataFrame({"age": 60, "entry_age": 59, "state": "healthy"} | columns).with_row_index(
        "policy_id"
    )


def whole(views, stress, view="group_projections"):
    return views[view].filter(stress=stress, grouped_by="all")


@pytest.fixture
def lapsing(folder):
    return folder.basis({"healthy->sick": 0, "healthy->lapsed": 0.1, "healthy->dead": 0})


@BOTH_ENGINES
@pytest.mark.parametrize("room", [0, 10**6], ids=["as a large batch", "as a small one"])
def test_a_mass_lapse_takes_only_the_policies_whose_reserve_it_raises(
    lapsing, tolerance, room, monkeypatch
):
    monkeypatch.setattr(batching, "_MOST_KEPT", room)
    lapsing.product(expenses={"renewal": 50})
    policies = healthy(premium=[200, 20], count=[3, 1], size=["large", "small"])
    keys = {"projection": "yearly", "totals_by": ["size"], "tolerance": tolerance}
    views = valued(lapsing, policies, stresses=shipped(lapsing, "sii-lapse-mass"), **keys)
    reserves = np.array([3 * -150, 30]) * annuity(0.1 + FORCE, 0, 5)
    expected = [0.6, 1] * reserves
    assert views["stressed_valuations"]["reserve"].to_numpy() == pytest.approx(expected)
    years, lives = np.arange(5), 3 * 0.6 + 1
    projected = whole(views, "sii-lapse-mass")
    in_force = annuity(0.1, years, years + 1)
    assert projected["lapses"].to_numpy() == pytest.approx(
        lives * 0.1 * in_force + 3 * 0.4 * (years == 0), rel=1e-5
    )
    assert projected["premiums"].to_numpy() == pytest.approx((360 + 20) * in_force, rel=1e-5)
    first = views["group_projections"].filter(stress="sii-lapse-mass", grouped_by="size", time=1)
    assert first["opening_reserve"].to_numpy() == pytest.approx(expected, rel=1e-5)


@BOTH_ENGINES
def test_a_mass_lapse_pays_and_claws_back_gross_and_ceded(lapsing, tolerance):
    treaty = {"quota_share": 0.25, "initial_commission": 1, "clawback_months": 24}
    treaty["clawback_on"] = "healthy->lapsed"
    lapsing.product(
        commission=COMMISSION, cash_flows=[SURRENDER], reinsurance=treaty, escalation=0.1
    )
    keys = {"projection": "monthly", "earned_interest": 0.08, "tolerance": tolerance}
    policy = healthy(entry_age=58.5, premium=[1100])
    views = valued(lapsing, policy, stresses=shipped(lapsing, "sii-lapse-mass"), **keys)
    # After 18 months, on a first year's premium of 1,000.
    surrender, clawback = 15, 1500 * 30 / 48
    ceded = 0.25 * (surrender - 1000 * 6 / 24)
    base, stressed = views["reinsured_valuations"].rows(named=True)
    for side, paid in (("gross", surrender - clawback), ("ceded", ceded)):
        expected = 0.6 * base[f"{side}_reserve"] + 0.4 * paid
        assert stressed[f"{side}_reserve"] == pytest.approx(expected)
    at_once = {"benefits": surrender, "commission": -clawback, "reinsurance": -ceded, "lapses": 1}
    before, after = whole(views, "none"), whole(views, "sii-lapse-mass")
    for name, paid in at_once.items():
        expected = 0.6 * before[name].to_numpy() + 0.4 * paid * (np.arange(60) == 0)
        assert after[name].to_numpy() == pytest.approx(expected), name
    assert after["opening_reserve"][0] == pytest.approx(stressed["net_reserve"], abs=0.01)
    # What is paid at once is reserved for, so it neither earns interest nor gives profit.
    for name in ("interest", "profit"):
        assert after[name].to_numpy() == pytest.approx(0.6 * before[name].to_numpy(), abs=1e-6)
    sides = [whole(views, each, "reinsured_projections") for each in ("none", "sii-lapse-mass")]
    assert sides[1]["ceded_outgo"][0] == pytest.approx(
        0.6 * sides[0]["ceded_outgo"][0] + 0.4 * ceded
    )


def test_moves_at_once_act_in_order_and_reach_a_life_after_a_claim(folder):
    rates = {"healthy->sick": 0.1, "sick->healthy": 1, "healthy->lapsed": 0.1, "healthy->dead": 0}
    death = [{"from": "healthy", "to": "dead", "amount": 5000}]
    folder.basis(rates).product(deferred_weeks=13, link_weeks=26, lump_sums=death)
    shock = '[[shocks]]\nassumption = "healthy->{}"\nat_once = {}\n'
    folder.write("stresses/x.toml", shock.format("lapsed", 0.4) + shock.format("dead", 0.1))
    states = ["healthy", "healthy (after a claim)", "sick"]
    views = valued(folder, healthy(state=states, duration=0.1, premium=50), stresses="x")
    expected = views["valuations"]["reserve"].to_numpy() * [0.54, 0.54, 1] + [300, 300, 0]
    assert views["stressed_valuations"]["reserve"].to_numpy() == pytest.approx(expected)


def test_one_policys_months_show_the_mass_lapse(lapsing):
    lapsing.product(commission=COMMISSION)
    policy = healthy(age=60.3, entry_age=59.3, premium=[900])
    valued(lapsing, policy, stresses=shipped(lapsing, "sii-lapse-mass"))
    lapsing.publish()
    words = "explain", "--policy", "0", "--stress", "sii-lapse-mass", "--cash-flows"
    months = list(csv.DictReader(io.StringIO(lapsing.cli(*words, "--format", "csv").stdout)))
    stored = lapsing.column("SELECT reserve FROM stressed_valuations")
    assert [sum(float(each["present_value"]) for each in months)] == pytest.approx(stored)
    staying = 0.6 * np.exp(-0.1 * np.arange(1, 57) / 12)
    for state, expected in (("healthy", staying), ("lapsed", 1 - staying)):
        chances = [float(each[f"chance: {state}"]) for each in months]
        assert chances == pytest.approx([*expected, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("chance", "up", "down"), [(0.1, 0.15, 0.05), (0.6, 0.9, 0.4), (0.8, 1 - np.exp(-20), 0.6)]
)
def test_lapses_change_as_yearly_probabilities_within_their_caps(folder, chance, up, down):
    folder.basis({"healthy->sick": 0, "healthy->lapsed": -np.log1p(-chance)})
    folder.product(expenses={"renewal": 50})
    names = shipped(folder, "sii-lapse-up", "sii-lapse-down")
    views = valued(folder, healthy(premium=[200, 20]), stresses=names, tolerance=1e-5)
    forces = FORCE - np.log1p(-np.array([up, chance, chance, down]))
    expected = np.array([-150, 30, -150, 30]) * annuity(forces, 0, 5)
    found = views["stressed_valuations"].sort("stress", descending=True, maintain_order=True)
    assert found["reserve"].to_numpy() == pytest.approx(expected, abs=0.01)


@BOTH_ENGINES
@pytest.mark.parametrize("risk_premiums", ["original terms", 0.02])
def test_revision_raises_only_the_claim_in_payment(folder, tolerance, risk_premiums):
    folder.basis({"healthy->sick": 0.5, "sick->healthy": 0.4, "healthy->dead": 0})
    treaty = {"quota_share": 0.25, "risk_premiums": risk_premiums}
    expenses = {"of_benefit": 0.05, "claim_renewal": 70}
    folder.product(deferred_weeks=13, link_weeks=26, expenses=expenses, reinsurance=treaty)
    states = ["sick", "sick (linked)", "sick", "healthy"]
    policies = healthy(age=63, state=states, duration=[1.0, 0.1, 0.1, 0.0], premium=100, count=2)
    keys = {"projection": "yearly", "tolerance": tolerance}
    views = valued(folder, policies, stresses=shipped(folder, "sii-revision"), **keys)
    rise = 2 * 40 * annuity(0.4 + FORCE, 0, 2) * np.array([1, 1, 0, 0])
    before, after = views["valuations"], views["stressed_valuations"]
    shares = {"current_claim": 1, "later_claims": 0, "expenses": 0.05, "reinsurance": -0.25}
    for name, share in (shares | {"waiver": 0, "premiums": 0, "reserve": 0.8}).items():
        assert (after[name] - before[name]).to_numpy() == pytest.approx(share * rise, abs=1e-3), (
            name
        )
    before, after = whole(views, "none"), whole(views, "sii-revision")
    by_year = 4 * 40 * annuity(0.4, np.arange(2), np.arange(1, 3))
    shares = {"benefits": 1, "expenses": 0.05, "reinsurance": -0.25, "premiums": 0, "claimants": 0}
    for name, share in shares.items():
        change = (after[name] - before[name]).to_numpy()
        assert change == pytest.approx(share * by_year, abs=1e-2), name
    reserve = whole(views, "sii-revision", "valuation_totals")["reserve"][0]
    assert after["opening_reserve"][0] == pytest.approx(reserve, abs=0.01)


def test_revision_acts_together_with_a_change_of_rates(folder):
    folder.basis({"healthy->sick": 0.5, "sick->healthy": 0.4, "healthy->dead": 0}).product()
    shock = '[[shocks]]\nassumption = "{}"\nscale = {}\n'
    rates = shock.format("sick->healthy", 0.5) + shock.format("healthy->sick", 2)
    folder.write("stresses/rates.toml", rates)
    folder.write("stresses/both.toml", rates + shock.format("benefits_in_payment", 0.9))
    policy = healthy(state=["sick"], premium=0)
    views = valued(folder, policy, stresses=["rates", "both"], projection="yearly")
    for view, name in (("valuation_totals", "reserve"), ("group_projections", "opening_reserve")):
        change = whole(views, "both", view)[name][0] - whole(views, "rates", view)[name][0]
        assert change == pytest.approx(-100 * annuity(0.2 + FORCE, 0, 5), abs=0.01)


def _study(folder, shock, state="healthy"):
    rates = {"healthy->sick": 0.1, "sick->healthy": 1, "healthy->lapsed": 0.1, "sick->dead": 0.1}
    folder.basis(rates).product(payments="monthly", benefit_timing="accrued")
    folder.write("stresses/x.toml", f"[[shocks]]\n{shock}\n")
    folder.write("policies.csv", healthy(state=[state], duration=0.5, premium=1).write_csv())
    return folder.study(kind="valuation", entry_ages=None, policies="policies.csv", stresses="x")


@pytest.mark.parametrize(
    ("assumption", "change", "fault"),
    [
        ("healthy->lapsed", "at_once = 40", "Write 0.4 for 40%"),
        ("healthy->lapsed", "at_once = 0.4\nscale = 2", "one change"),
        ("healthy->lapsed", "at_once = 0.4\nfrom_month = 3", "on the valuation date"),
        ("healthy->lapse", "at_once = 0.4", 'no transition "healthy->lapse"'),
        ("healthy->sick", "at_once = 0.4", "can still pay or be paid"),
        ("sick->dead", "at_once = 0.4", "that has accrued"),
        ("expenses", "at_once = 0.4", "is for a move"),
        ("benefits_in_payment", "add = 0.04", "can only be scaled"),
        ("benefits_in_payment", "scale = 1.04\nto_month = 12", "for all time"),
    ],
)
def test_a_shock_that_cannot_be_made_is_refused(folder, assumption, change, fault):
    (problem,) = _study(folder, f'assumption = "{assumption}"\n{change}').problems()
    assert problem.startswith("stresses/x.toml, line")
    assert fault in problem


@pytest.mark.parametrize(
    ("shock", "state", "fault"),
    [
        ('assumption = "healthy->lapsed"\nat_once = 0.4', "sick", 'no life is "healthy"'),
        ('assumption = "benefits_in_payment"\nscale = 1.04', "healthy", "no claim is in payment"),
    ],
)
def test_a_stress_that_reaches_no_life_is_warned_of(folder, shock, state, fault):
    (warning,) = planned(_study(folder, shock, state))
    assert fault in warning
