"""A valuation's standard deviations, against the recursion for the second moment."""

import numpy as np
import polars as pl
import pytest

from oracles.payments import Insured, Payments
from oracles.second_moments import by_recursion
from support import valued
from support.in_force import TODAY, VALUATION_DATE, at_entry, policy_file, policy_row
from support.products import COMMISSION, MONTH, SELECT, SEMI_MARKOV, product_keys, write_basis

LIVES = [Insured(41.37, 0.62), Insured(42.06, 1.44, "sick", 0.83)]
LINKED = [Insured(41.7, 1.3, "healthy", 0.2, marked=True)]
BY_POLICY_TIME = SELECT | {
    "sick->healthy": f"{SELECT['sick->healthy']} * where(time < 2, 1.4, 1) * 0.9^(year - 2030)"
}
CASES = {
    "linked claims": (SEMI_MARKOV, {"link_weeks": 6 * MONTH}, LIVES + LINKED),
    "claim escalation": (SEMI_MARKOV, {"escalation": 0.05, "claim_escalation": 0.3}, LIVES),
    "accrued benefit": (SEMI_MARKOV, {"payments": "annual", "benefit_timing": "accrued"}, LIVES),
    "clawback": (SELECT, {"commission": COMMISSION | {"initial": 2}, "benefit": 100}, LIVES),
    "policy time": (BY_POLICY_TIME, {"payments": "monthly"}, LIVES),
}


def valuation(folder, rates, keys, policies):
    write_basis(folder, rates).product(**{"end_age": None} | keys)
    return valued(folder, policies, valuation_date=VALUATION_DATE, standard_deviation=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_each_is_within_one_per_cent(folder, only_lattices, name):
    rates, keys, lives = CASES[name]
    keys = product_keys(rates, **{"payments": "quarterly"} | keys)
    growth = 1 + keys.get("escalation", 0)
    rows = [policy_row(keys, life, growth ** int(life.elapsed)) for life in lives]
    found = valuation(folder, rates, keys, policy_file(rows))["valuations"]
    expected = [
        by_recursion(Payments(at_entry(keys, life), rates, life, 0.05, TODAY)) for life in lives
    ]
    assert found["standard_deviation"].to_list() == pytest.approx(expected, rel=0.01)


@pytest.mark.filterwarnings("ignore:.*count")
def test_a_count_multiplies_the_variance(folder, only_lattices):
    keys, counts = product_keys(SELECT, payments="quarterly"), np.array([1, 9, 2.5, 0])
    policies = policy_file([policy_row(keys, LIVES[0])] * 4).with_columns(count=pl.Series(counts))
    views = valuation(folder, SELECT, keys, policies)
    one = by_recursion(Payments(keys, SELECT, LIVES[0], 0.05, TODAY))
    variances = views["valuations"]["standard_deviation"].to_numpy() ** 2
    assert np.sqrt(variances[0]) == pytest.approx(one, rel=0.01)
    assert variances == pytest.approx(counts * variances[0], rel=1e-9)
    assert views["valuation_totals"]["standard_deviation"][0] ** 2 == pytest.approx(variances.sum())
