"""When a simulation reviews its premium, what it watches, and what the basis expects of that."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from sojourn.actuarial.policies import Policies
from sojourn.engines import solver
from sojourn.engines.simulation.cohort import Subtotal
from sojourn.engines.simulation.ledger import policy_years
from sojourn.engines.simulation.reviews import ReviewRule, follows_reviews, square_root_credibility
from sojourn.model.cash_flows import PREMIUM, AtEntry, CashFlow, While
from sojourn.model.errors import InputError, located
from sojourn.model.product import Product, end_age
from sojourn.model.units import Array, Indices, every
from sojourn.model.unused import Idle
from sojourn.tasks.kinds.shared.policies import reachable
from sojourn.tasks.kinds.shared.product_fit import check_clocks
from sojourn.tasks.kinds.simulation.settings import Simulation, SimulationSettings

_TERMS = ("review_first", "review_credibility", "review_full_credibility", "review_cap")
_NEEDS_SOLVER = "reviews compare claims with those expected, which cannot be found here"


def premium_years(product: Product, entry_age: float) -> int:
    """The number of policy years in which a premium falls due."""
    stop = inf if product.premium_years is None else product.premium_years
    return max(policy_years(min(end_age(product, entry_age) - entry_age, stop)), 1)


def _review_years(settings: SimulationSettings, product: Product, entry_age: float) -> Indices:
    """The anniversaries with a review. There is none once the last premium has been paid."""
    if not (step := settings.review_every):
        return np.empty(0, np.int64)
    return np.arange(settings.review_first or step, premium_years(product, entry_age), step)


def _has_reviews(case: Simulation) -> bool:
    """The youngest entrant pays for the longest."""
    return len(_review_years(case.settings, case.product, min(case.settings.entry_ages))) > 0


def check_reviews(case: Simulation) -> None:
    settings = case.settings
    if not settings.review_every:
        return
    place = case.places["review_every"]
    if settings.review_credibility is None and settings.review_full_credibility is None:
        raise InputError(
            f"{place}: a review needs a weight for the portfolio's own claims. Set "
            "review_credibility, from 0 to 1, or review_full_credibility, a number of claims."
        )
    if _has_reviews(case):
        with located(f"{place}: {_NEEDS_SOLVER}"):
            check_clocks(case, reachable(case), min(settings.entry_ages))


def idle_in_reviews(case: Simulation) -> Iterator[Idle]:
    settings = case.settings
    if not settings.review_every:
        yield from (Idle(key, "without review_every the premium is guaranteed") for key in _TERMS)
    elif not _has_reviews(case):
        fault = "the last premium is paid before the first review"
        yield from (Idle(key, fault) for key in ("review_every", *_TERMS))
    elif settings.review_credibility == 0:
        fault = "with review_credibility = 0 the premium cannot change"
        yield from (Idle(key, fault) for key in ("review_full_credibility", "review_cap"))


def _benefits(policy: Policies) -> tuple[CashFlow, ...]:
    """Those that count as claims, before reinsurance, and growing only as the product says."""
    return tuple(
        replace(
            flow, by_policy_time=flow.by_policy_time.unindexed, by_onset=flow.by_onset.unindexed
        )
        for flow in policy.flows
        if flow.account == "benefit"
        and flow.per != PREMIUM
        and not isinstance(flow.trigger, AtEntry)
    )


def _in_force(policy: Policies) -> tuple[CashFlow, ...]:
    return (CashFlow(While(policy.statuses.in_force_states), account="premium"),)


def review_subtotals(policy: Policies) -> list[Subtotal]:
    """The flows that a review changes; the benefits; and the years lived in force."""
    return [
        Subtotal(tuple(filter(follows_reviews, policy.flows))),
        Subtotal(_benefits(policy), is_undated=True),
        Subtotal(_in_force(policy), is_undated=True),
    ]


def review_rule(settings: SimulationSettings, policy: Policies) -> ReviewRule | None:
    """None if the premium is guaranteed. An entry too late for any review has a rule with none."""
    if not settings.review_every:
        return None
    statuses, standard = policy.statuses, settings.review_full_credibility
    years = _review_years(settings, policy.product, policy.span.entry_age)
    if not len(years):
        return ReviewRule(years, np.empty(0), inf, np.zeros(1), np.zeros(1))
    starts = [statuses.claim_starts(spell) for spell in statuses.spells] if standard else []
    benefits, in_force, claims = _expected(policy, _benefits(policy), _in_force(policy), starts)
    if not (benefits > 0).any():
        raise InputError(
            f"for entry at {policy.span.entry_age:g}, no benefit is expected, so a review has no "
            "claims to go by. Give the product a benefit, or remove review_every."
        )
    most = settings.review_credibility
    credibility = np.full(len(years), 1.0 if most is None else most)
    if standard:
        so_far = settings.policies * claims.cumsum()[years - 1]
        credibility = np.minimum(credibility, square_root_credibility(so_far, standard))
    cap = inf if settings.review_cap is None else settings.review_cap
    return ReviewRule(years, credibility, cap, benefits, in_force)


def _expected(policy: Policies, *groups: Sequence[CashFlow]) -> list[Array]:
    """For each group of flows: its undiscounted total in each policy year, for a policy issued."""
    start, end, _ = policy.span
    anniversaries = every(1, start, end)
    contract = replace(
        policy.contract([flow for group in groups for flow in group]),
        interest=solver.NO_INTEREST,
        period_ends=tuple(anniversaries[1:].tolist()),
    )
    with located(_NEEDS_SOLVER):
        paid = solver.project(policy.tolerance, policy.statuses.basis, contract, policy.entrants())
    none = np.zeros(len(anniversaries) - 1)
    return [sum((paid[f][0] * policy.units[f.per] for f in group), none) for group in groups]
