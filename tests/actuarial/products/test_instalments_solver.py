"""The solver in `oracles.instalments` meets closed forms, so that it can judge a rate book."""

from math import exp, inf

import numpy as np
import pytest
from scipy.integrate import quad

from oracles.instalments import MonthlyCover, Rates
from oracles.ledger import WEEKS
from oracles.products import Policy
from oracles.spells import Chain
from support.products import product_keys

SIGMA, LAPSE, DEATH, QUICK, SLOW = 0.3, 0.08, 0.05, 40, 0.4


def recovery(_onset_age, duration):
    """Nine sicknesses in ten are quick."""
    quick, slow = 0.9 * np.exp(-QUICK * duration), 0.1 * np.exp(-SLOW * duration)
    return (QUICK * quick + SLOW * slow) / (quick + slow)


@pytest.mark.parametrize(("weeks", "limit", "term"), [(1, inf, 2), (13, 1, 3), (52, inf, 1)])
def test_recovery_that_hides_two_kinds_of_sickness(weeks, limit, term):
    moves = {"h->quick": 0.9 * SIGMA, "h->slow": 0.1 * SIGMA, "quick->h": QUICK, "slow->h": SLOW}
    moves |= {"h->gone": LAPSE, "quick->gone": DEATH, "slow->gone": DEATH}
    chain = Chain(["h", "quick", "slow", "gone"], moves, ["quick", "slow"], {"h": 1})
    exact = chain.values(term, weeks / WEEKS, limit, 12, 0.03, ["h"])[:2]
    rates = Rates(lambda *_: SIGMA, lambda *_: LAPSE, recovery, lambda *_: DEATH)
    cover = MonthlyCover(40, term, weeks / WEEKS, limit)
    assert cover.annuities(rates, 48 // term, 0.03, 0.05) == pytest.approx(exact, rel=5e-6)


def test_rates_by_policy_year_by_age_at_onset_and_by_the_root_of_duration():
    """No life recovers, so each chance is a single integral."""

    def inception(_age, policy_year):
        return 0.1 * policy_year

    def healthy(time):
        return exp(-0.1 * time - 0.1 * max(time - 1, 0))

    def sick(time, shortest, longest):
        def density(onset):
            staying = exp(-(1 + onset) * 2 / 3 * (time - onset) ** 1.5)
            return healthy(onset) * inception(None, int(onset) + 1) * staying

        return quad(density, max(time - longest, 0), max(time - shortest, 0), points=[1])[0]

    times = np.arange(25) / 12
    benefit = sum(1.05**-t * sick(t, 0.2, 1.2) for t in times[1:]) / 12
    premium = sum(1.05**-t * (healthy(t) + sick(t, 0, 0.2)) for t in times[:-1]) / 12
    rates = Rates(inception, lambda *_: 0, lambda *_: 0, lambda age, z: (age - 39) * np.sqrt(z))
    cover = MonthlyCover(40, 2, 0.2, 1)
    assert cover.annuities(rates, 16, 0, 0.05) == pytest.approx((benefit, premium), rel=2e-6)


@pytest.mark.slow
def test_linked_claims_agree_with_the_solver_by_cohorts():
    moves = {"healthy->sick": 0.8, "sick->healthy": 2, "healthy->dead": 0.1}
    terms = {"term": 2, "deferred_weeks": WEEKS / 4, "link_weeks": WEEKS / 2, "payments": "monthly"}
    keys = product_keys(moves, **terms, benefit_years=1, expenses={"claim_inception": 1})
    values = {part.name: part.value for part in Policy(keys, moves, 40, 0, width=1 / 24).at_entry}
    rates = Rates(lambda *_: 0.8, lambda *_: 0.1, lambda _, z: 2 + 0 * z, lambda *_: 0)
    cover = MonthlyCover(40, 2, 0.25, 1, link=0.5)
    found = [*cover.annuities(rates, 24, 0, 0), cover.chances(rates, 24).claims[-1]]
    expected = [
        values["income benefit"] / 1000,
        values["premium"],
        values["claim inception expense"],
    ]
    assert found == pytest.approx(expected, rel=1e-5)
