"""The example's rate book, against a solver that reads none of its files."""

from math import ceil, inf

import numpy as np
import pytest

from oracles.instalments import MonthlyCover, Rates
from oracles.ledger import WEEKS

STANDARD = {"M": (0.15, 1.02), "F": (0.21, 1.015)}  # at age 40, and the rise for each year of age
SMOKER = {"no": 1, "yes": 1.3}
CLASS = {"1": 1, "2": 1.25, "3": 1.6, "4": 2.1}
DEFERRED = {4: 1.2, 13: 1, 26: 0.9, 52: 0.85}
SELECTION = np.array([0.6, 0.75, 0.9, 1])
LAPSES = np.array([0.13, 0.11, 0.09, 0.08, 0.09, 0.06])


def mortality(age):
    return 0.0002 + 0.00001 * 1.1**age


def rates_of(sex, loading, entry_age):
    def inception(age, policy_year):
        level, rise = STANDARD[sex]
        standard = round(level * rise ** (entry_age + policy_year - 1 - 40), 4)
        selection = SELECTION.take(policy_year - 1, mode="clip")
        return standard * loading * selection * 1.005 ** (age - entry_age)

    return Rates(
        inception,
        lambda age, policy_year: LAPSES.take(policy_year - 1, mode="clip") + mortality(age),
        lambda onset, z: (0.1 + 16 / (1 + 4 * z) ** 2 + 8 * np.exp(-6 * z)) * 0.985 ** (onset - 40),
        lambda onset, z: mortality(onset + z) + 0.015 + 0.04 * np.exp(-z),
    )


def premiums(rates, weeks, entry_age, steps_a_month):
    """Net and gross, from the terms of the retail product."""
    cover = MonthlyCover(entry_age, 65 - entry_age, weeks / WEEKS, inf, link=26 / WEEKS)
    healthy, waiting, claiming, claims = cover.chances(rates, steps_a_month)
    step, months = 1 / (12 * steps_a_month), np.arange(12 * cover.term)
    middles = (np.arange(len(healthy) - 1) + 0.5) * step
    years = months // 12

    def in_each_step(chances):
        return (chances[1:] + chances[:-1]) / 2 * step

    accrued = in_each_step(claiming).reshape(-1, steps_a_month).sum(axis=1)
    income = 18_000 * accrued @ (1.03**years * 1.04 ** (-(months + 1) / 12))
    due = (healthy + waiting)[:-1:steps_a_month] * 1.04 ** (-months / 12) / 12
    annuity, first_year = due @ 1.045**years, due[:12].sum()
    claim_costs = 400 * np.diff(claims) @ (1.03 ** np.floor(middles) * 1.04**-middles)
    fixed = 1.04 * income + 150 + 30 * due @ 1.03**years + claim_costs - 24 * due.sum()
    lapses = in_each_step(healthy) * LAPSES.take(middles.astype(int), mode="clip")
    unearned = lapses @ (np.maximum(1 - middles / 4, 0) * 1.04**-middles)
    commission = 1.5 * (1 - unearned) + 0.025 * (annuity - first_year)
    return np.array([income / annuity, fixed / (0.98 * annuity - commission)])


@pytest.mark.parametrize(
    ("sex", "smoker", "occupation", "weeks", "age"),
    [("F", "yes", "4", 52, 59), ("M", "no", "2", 26, 58), ("F", "no", "3", 13, 45)],
)
def test_premiums_are_within_their_error_estimates(example, sex, smoker, occupation, weeks, age):
    rates = rates_of(sex, SMOKER[smoker] * CLASS[occupation] * DEFERRED[weeks], age)
    steps = ceil(30 / (65 - age))
    coarse, fine = (premiums(rates, weeks, age, count) for count in (steps, 2 * steps))
    assert coarse == pytest.approx(fine, rel=2e-5)
    ((net, gross, error_estimate),) = example.sql(
        f"""SELECT net_premium, gross_premium, error_estimate FROM premiums
        WHERE study = 'synthetic-rate-book' AND factors['sex'] = '{sex}'
        AND factors['smoker'] = '{smoker}' AND factors['class'] = '{occupation}'
        AND deferred_weeks = {weeks} AND entry_age = {age}"""
    )
    assert error_estimate <= 1e-4
    assert [net, gross] == pytest.approx(fine + (fine - coarse) / 3, rel=error_estimate)
