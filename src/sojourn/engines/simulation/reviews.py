"""Reviews of the premium, from what a scenario's own portfolio has claimed so far.

At a review after k years, the factor on the premium goes from m′ to

    m = 1 + Z (A / E − 1),  held between m′ (1 − cap) and m′ (1 + cap)

    A = Σ a_t             E = Σ e_t L_t / l_t             over the policy years t before k

Z is the credibility. a_t is the benefits paid in year t and L_t the years lived in force in it.
e_t and l_t are what the basis expects of those, so lapses alone do not move A / E. Nothing here
depends on the first premium, and so the assets stay linear in that.
"""

from typing import NamedTuple

import numpy as np

from sojourn.model.cash_flows import PREMIUM, CashFlow
from sojourn.model.schedules import RunOff
from sojourn.model.units import Array, Indices

_NONE_EXPECTED = 1e-6  # of the largest year's benefits: the solver cannot tell less from 0


class ReviewRule(NamedTuple):
    """When the premium is reviewed, and against what. Amounts are for each policy issued."""

    years: Indices  # since entry, of each review
    credibility: Array  # Z, at each review
    cap: float
    benefits: Array  # e_t, by policy year
    in_force: Array  # l_t


class ReviewedPremiums(NamedTuple):
    """By scenario and policy year."""

    factors: Array  # m
    # These are for the review that starts the year, and are NaN if none does.
    actual_to_expected: Array  # NaN too while no claim could yet have been paid
    is_capped: Array  # 1 or 0


def follows_reviews(flow: CashFlow) -> bool:
    """Whether it is a multiple of the premium in force. A clawback is one of the first premium."""
    return flow.per == PREMIUM and not isinstance(flow.by_policy_time.pattern, RunOff)


def square_root_credibility(expected_claims: Array, standard: float) -> Array:
    """Z = min(1, √(n / N)), for n expected claims where N would give full credibility."""
    return np.minimum(np.sqrt(np.maximum(expected_claims, 0.0) / standard), 1.0)


def review(rule: ReviewRule, benefits: Array, in_force: Array) -> ReviewedPremiums:
    """Each scenario's premiums, from its a_t and L_t by scenario and policy year."""
    exposed = np.divide(in_force, rule.in_force, np.ones(in_force.shape), where=rule.in_force > 0)
    actual, expected = benefits.cumsum(axis=1), (rule.benefits * exposed).cumsum(axis=1)
    factors, (ratios, is_capped) = np.ones(actual.shape), np.full((2, *actual.shape), np.nan)
    least = _NONE_EXPECTED * np.abs(rule.benefits).max()
    for year, weight in zip(rule.years, rule.credibility, strict=True):
        paid, due, before = actual[:, year - 1], expected[:, year - 1], factors[:, year - 1]
        np.divide(np.maximum(paid, 0.0), due, ratios[:, year], where=due > least)
        held = wanted = 1 + weight * (np.nan_to_num(ratios[:, year], nan=1.0) - 1)
        if rule.cap < np.inf:
            held = wanted.clip(before * (1 - rule.cap), before * (1 + rule.cap))
        factors[:, year:], is_capped[:, year] = held[:, None], held != wanted
    return ReviewedPremiums(factors, ratios, is_capped)
