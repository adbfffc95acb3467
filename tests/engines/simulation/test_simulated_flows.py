"""Each kind of cash flow, on its own date: against closed forms, and the exact solvers."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad

from sojourn import InputError
from sojourn.tasks import batches
from support import WEEK

OWN = {"kind": "simulation", "policies": 10_000, "scenarios": 100, "seed": 1, "entry_ages": [50]}
CERTAIN = {"policies": 1, "scenarios": 2}
FROM_FILE = {"economy": "file", "scenario_file": {"table": "e.csv"}, "interest": 0}
MARKOV = {
    "healthy->sick": "age / 150",
    "healthy->lapsed": "where(time < 2, 0.15, 0.05)",
    "sick->healthy": 1.2,
    "sick->dead": 0.1,
}
KEPT = {"keeps_duration": True}
STAGED = {
    "healthy->sick": 0.4,
    "sick->healthy": "3 * exp(-2 * duration)",
    "sick->partial": {"formula": "1.5"} | KEPT,
    "partial->sick": {"formula": "0.5"} | KEPT,
    "partial->healthy": "where(duration < 0.6, 4, 0.3)",
}
IN_STAGES = {"benefit_states": ["sick", "partial"], "benefit_levels": {"partial": 0.4}}
COSTS = {"initial": 50, "renewal": 30, "claim_inception": 300, "claim_renewal": 70}
COSTS |= {"inflation": 0.05, "of_premium": 0.04, "of_benefit": 0.05}
CLAWBACK = {"initial": 1.2, "renewal": 0.1, "clawback_months": 30, "clawback_on": "healthy->lapsed"}
OTHERS = [
    {"name": "a", "on": "healthy->lapsed", "amount": "0.25 * floor(time)", "per": "premium"},
    {"name": "b", "at_years": [0, 2.5, 4], "while": ["healthy"], "amount": 0.1, "per": "benefit"},
    {"name": "c", "while": ["sick"], "amount": "age / 50", "per": "rent", "default": 400},
    {"name": "d", "while": ["sick"], "amount": -200, "account": "reinsurance", "payments": 2},
]
PRODUCTS = {
    "own frequencies": {"premium_payments": 1, "benefit_payments": 12, "escalation": 0.1},
    "in advance": {"payments": 2, "benefit_timing": "advance", "benefit_years": 1},
    "accrued": {"payments": 1, "benefit_timing": "accrued", "escalation": 0.1},
    "premium pattern": {"premium_pattern": "1.2^time", "premium_years": 3.5, "policy_fee": 40},
    "single premium": {"premium_years": 0, "policy_fee": 40, "expenses": COSTS},
    "age-costed": {"premium_pattern": "age-costed", "payments": 4},
    "steps": {"benefit_steps": [{"after_years": 0.5, "level": 0.4}], "back_pay": True},
    "escalation in claim": {"escalation": 0.1, "claim_escalation": 0.3, "payments": 4},
    "past the cover": {"claims_end_age": 58, "expenses": COSTS, "back_pay": True},
    "no deferred period": {"deferred_weeks": 0, "claims_end_age": 58, "expenses": COSTS},
    "linked": {"link_weeks": 40, "benefit_years": 1, "expenses": COSTS},
    "commission": {"commission": CLAWBACK, "payments": 12},
    "others": {"cash_flows": OTHERS},
}


def measures(folder, **keys):
    return folder.study(**OWN | keys).calculate("risk_measures").row(0, named=True)


def check_the_gross_premium_breaks_even(folder, **keys):
    keys = {"interest": 0.15, "entry_ages": [50.3]} | keys
    exact = folder.study("p", **keys).premium("p")
    row = measures(folder, **keys, premium=exact["gross_premium"])
    assert abs(row["mean_assets"]) < 4 * row["mean_assets_se"]
    assert row["break_even_premium_se"] < 0.005 * exact["gross_premium"]


@pytest.mark.slow
@pytest.mark.parametrize("keys", PRODUCTS.values(), ids=PRODUCTS)
def test_each_feature_breaks_even_at_the_solvers_premium(folder, keys):
    folder.basis(MARKOV).product(**{"end_age": 55, "deferred_weeks": 20} | keys)
    check_the_gross_premium_breaks_even(folder)


@pytest.mark.slow
@pytest.mark.parametrize(("state", "duration"), [("healthy", 0), ("sick", 0.2), ("sick", 1.7)])
def test_a_spell_keeps_its_duration_through_two_states(folder, state, duration):
    keys = {"deferred_weeks": 20, "escalation": 0.1, "claim_escalation": 0.03, **IN_STAGES}
    folder.basis(STAGED).product(end_age=54, entry_state=state, **keys)
    check_the_gross_premium_breaks_even(folder, entry_duration=duration)


@pytest.mark.parametrize("before", [0, 0.4])
def test_a_kept_duration_gives_the_survival_of_one_stay(folder, before):
    """Both states end at 2z a year, so a spell outlasts z with the chance exp(−z²)."""
    rates = {"sick->partial": {"formula": "2"} | KEPT, "sick->dead": "2 * duration"}
    folder.basis(rates | {"partial->dead": "2 * duration"})
    states = {"benefit_states": ["sick", "partial"], "premium_states": ["sick"]}
    folder.product(end_age=52, entry_state="sick", **states)
    row = measures(folder, interest=0, premium=0, entry_duration=before)
    years, _ = quad(lambda z: math.exp(before**2 - z**2), before, before + 2)
    assert abs(row["mean_assets"] + 1000 * years) < 4 * row["mean_assets_se"] < 5


def test_claims_that_crowd_into_the_end_of_a_year_are_paid_there(folder):
    folder.basis({"healthy->sick": 1}).product(end_age=51, deferred_weeks=26)
    deferred = 26 * WEEK
    benefits, _ = quad(lambda t: (1 - math.exp(deferred - t)) * 1.2 ** (1 - t), deferred, 1)
    years, _ = quad(lambda t: 1 - math.exp(deferred - t), deferred, 1)
    for timing, expected in (("exact", benefits), ("mid-year", years * 1.2**0.5)):
        row = measures(folder, interest=0.2, premium=0, cash_flow_timing=timing)
        assert abs(row["mean_assets"] + 1000 * expected) < 4 * row["mean_assets_se"] < 2


@pytest.mark.parametrize("timing", ["advance", "arrear", "accrued"])
def test_weekly_payments_earn_each_years_return_and_follow_its_index(folder, timing):
    """A week that spans an anniversary is earned in two years, and paid in one of them."""
    returns, index = np.array([0.6, -0.4, 0.1]), np.array([1, 1.5, 1.5 * 0.8])
    rows = "".join(f"{n},1,0.6,0.5\n{n},2,-0.4,-0.2\n{n},3,0.1,0\n" for n in (1, 2))
    folder.write("e.csv", "scenario,year,return,escalation\n" + rows).basis({"sick->dead": 0})
    keys = {"entry_state": "sick", "premium_states": ["sick"], "escalation": 0.03}
    folder.product(end_age=52.5, payments="weekly", benefit_timing=timing, **keys)
    dates = np.append(np.arange(0, 2.5, WEEK), 2.5)
    amounts = np.diff(dates) * index[dates[:-1].astype(int)]
    if timing == "accrued":
        amounts = np.diff(np.interp(dates, range(4), np.append(0, index.cumsum())))
    forces = np.interp(dates, range(4), np.append(0, np.log1p(returns).cumsum()))
    growth = np.exp(forces[-1] - forces)
    expected = 1000 * amounts @ (growth[:-1] if timing == "advance" else growth[1:])
    row = measures(folder, **FROM_FILE, **CERTAIN, premium=0)
    assert -row["mean_assets"] == pytest.approx(expected, rel=2e-6)  # the bound at these returns


def test_a_yield_curve_is_followed_within_a_year(folder):
    folder.write("curve.csv", "term,rate\n0.3,0.01\n0.7,0.2\n2,0.05\n").basis({"healthy->sick": 0})
    folder.product(end_age=52, payments=12)
    curve = {"table": "curve.csv", "values": "spot"}
    terms, rates = np.array([0, 0.3, 0.7, 2]), np.array([0, 0.01, 0.2, 0.05])
    discount = np.exp(-np.interp(np.arange(24) / 12, terms, terms * np.log1p(rates)))
    row = measures(folder, **CERTAIN, interest=curve, premium=12)
    assert row["mean_assets"] == pytest.approx(discount.sum() * 1.05**2, rel=1e-8)


def test_a_claim_takes_the_scenarios_index_when_its_deferred_period_ends(folder):
    """Every life falls sick at 0.9, and claims from 0.9 + 13 weeks, in the second year."""
    rows = "1,1,0,0.5\n1,2,0,0.3\n1,3,0,0\n2,1,0,0.2\n2,2,0,0.1\n2,3,0,0\n"
    folder.write("e.csv", "scenario,year,return,escalation\n" + rows)
    folder.basis({"healthy->sick": "where(time < 0.9, 0, 9000)"})
    folder.product(end_age=53, deferred_weeks=13, claim_escalation=0.1)
    folder.study(**OWN | FROM_FILE | {"scenarios": 2, "premium": 0})
    years = 1 + 1.1 * (3 - 0.9 - 13 * WEEK - 1)
    assets = folder.calculate("scenario_assets")["terminal_assets"].to_list()
    assert assets == pytest.approx([-1500 * years, -1200 * years], abs=2)  # half a day's benefit


def test_a_batch_with_its_own_indices_gives_the_same_when_sent_away(folder, monkeypatch):
    folder.basis(MARKOV).product(end_age=55, escalation=0.03, claim_escalation=0, cash_flows=OTHERS)
    keys = {"economy": "wilkie", "policies": 50, "scenarios": 20}
    whole, run = measures(folder, **keys), batches.Batch.__call__
    monkeypatch.setattr("sojourn.tasks.kinds.simulation.scenarios.LIVES_A_BATCH", 500)
    monkeypatch.setattr(batches.Batch, "__call__", lambda b: run(pickle.loads(pickle.dumps(b))))
    assert measures(folder, **keys) == whole


@pytest.mark.parametrize(
    ("own", "column", "second"),
    [(None, "", 150), (0.1, "", 110), (None, ",premium_escalation", 120)],
)
def test_a_premium_with_its_own_escalation_has_its_own_column(folder, own, column, second):
    rows = "".join(f"{n},{year},0,0.5{column and ',0.2'}\n" for n in (1, 2) for year in (1, 2))
    folder.write("e.csv", f"scenario,year,return,escalation{column}\n{rows}")
    folder.basis({"healthy->sick": 0}).product(end_age=52, premium_escalation=own)
    row = measures(folder, **FROM_FILE, **CERTAIN, premium=100)
    assert row["mean_assets"] == pytest.approx(100 + second)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"commission": {"initial": 3}}, r"in 2 of 2 scenarios.*\(initial commission\)"),
        ({"policy_fee": 5000}, "no positive premium breaks even"),
        ({"entry_state": "sick"}, "no premium is ever paid"),
        ({"cash_flows": [{"name": "a", "at_years": 1, "amount": 1, "per": "rent"}]}, "rent"),
    ],
)
def test_it_says_why_no_premium_can_be_found(folder, keys, message):
    folder.basis({"healthy->sick": 0.1}).product(end_age=52, **keys)
    with pytest.raises(InputError, match=message):
        measures(folder, **CERTAIN)
