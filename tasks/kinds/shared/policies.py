"""The settings, checks and columns shared by the kinds of study that price a product."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np
from pydantic import Field

from sojourn.actuarial.claim_terms import check_claim_terms
from sojourn.actuarial.policies import DEFAULT_TOLERANCE, Policies, whole_years_apart
from sojourn.actuarial.pricing import Pricing
from sojourn.actuarial.rate_checks import check_coverage, check_each_entrant, check_rates_once
from sojourn.model.basis import Basis
from sojourn.model.calendar_time import StartDate
from sojourn.model.errors import InputError, Problems, located
from sojourn.model.intensity import Span
from sojourn.model.product import ProductEntry, deferred_years, end_age, last_age
from sojourn.model.settings import Ages, Durations, Name, Settings, Tolerance, Years
from sojourn.model.study import Case
from sojourn.model.units import Indices
from sojourn.model.unused import Reach
from sojourn.model.verdicts import check_once
from sojourn.model.views import FOLLOWED_FROM, FOLLOWED_TO, Column
from sojourn.reading.rates.yield_curves import InterestSetting
from sojourn.tasks.kind import Picks
from sojourn.tasks.kinds.shared.product_fit import (
    check_amounts,
    check_claims_end,
    check_clocks,
    check_links,
    check_states_paid,
    check_units,
    paying_states,
)

ENTRY_AGE = Column("entry_age", "Exact age at entry.", key=True, minimum=0)
AGE = Column("age", "Exact attained age.", key=True, minimum=0)
LIFE = (
    ENTRY_AGE,
    AGE,
    Column("state", "The state at that age.", "VARCHAR", key=True),
    Column("duration", "Years so far in the state, or in the spell.", key=True, minimum=0),
)


class CohortSettings(Settings):
    basis: Name = Field(description="A file in bases/, or a study that fits a basis.")
    product: Name = Field(description="A file in products/.")
    entry_ages: Ages = Field(description="Exact ages at entry.")
    start_date: StartDate = None
    entry_duration: Years = Field(0.0, description="Years already spent in the entry state.")
    tolerance: Tolerance = Field(DEFAULT_TOLERANCE, description="The largest relative error.")


class PolicySettings(CohortSettings):
    interest: InterestSetting = Field(description="A yearly effective rate, or a yield curve.")


class ReserveSettings(PolicySettings):
    reserve_durations: Durations = Field(
        [1.0, 2.0, 5.0], description="In years; besides 0 and the end of the deferred period."
    )


C = TypeVar("C", bound=CohortSettings)
P = TypeVar("P", bound=PolicySettings)


def reachable(case: Case[Any]) -> Basis:
    return case.basis.leaving(case.basis.reachable_from(case.product.entry_state))


def before_last_payment(case: Case[C]) -> Basis:
    """The transitions that a life can meet while there may still be something to pay."""
    basis = reachable(case)
    return basis.leaving(basis.leading_to(paying_states(case.product)))


def reach_of_lives(case: Case[Any]) -> Reach:
    """For a kind that reports on every state that a life can be in."""
    ages = case.settings.entry_ages
    return Reach(reachable(case), min(ages), last_age(case.product, max(ages)))


def reach_of_payments(case: Case[C]) -> Reach:
    return reach_of_lives(case)._replace(basis=before_last_payment(case))


def priced_together(case: Case[P]) -> Iterator[Policies]:
    """The largest groups that `price` takes."""
    basis, product, interest, settings = case.basis, case.product, case.interest, case.settings
    for ages in whole_years_apart(product, settings.entry_ages):
        yield Policies(basis, product, interest, ages, settings.entry_duration, settings.tolerance)


def policy_groups(case: Case[P]) -> Iterator[Policies]:
    """Groups that share a calendar, and so a contract."""
    for policies in priced_together(case):
        yield from map(policies.take, policies.calendars)


def reserve_durations(case: Case[ReserveSettings]) -> list[float]:
    return [deferred_years(case.product), *case.settings.reserve_durations]


def followed(entry_age: object, end_age: object, entry_duration: float) -> dict[str, object]:
    """The ages that rows follow. A stay that began before entry needs cells of earlier ages."""
    return {} if entry_duration else {FOLLOWED_FROM: entry_age, FOLLOWED_TO: end_age}


def life_columns(
    case: Case[P], pricing: Pricing, which: Indices | slice = slice(None)
) -> dict[str, object]:
    """The columns of `LIFE`, for some of a pricing's rows."""
    policy, (state, age, duration) = pricing.rows.policy[which], pricing.rows.by_row
    entry_age = pricing.entry_age[policy]
    return {
        "entry_age": entry_age,
        "age": age[which].round(12),
        "state": Picks(pricing.states, state[which]),
        "duration": duration[which],
        **followed(entry_age, pricing.last_age[policy], case.settings.entry_duration),
    }


def check_entry_ages(entry_ages: list[float], end: float, place: str) -> None:
    if max(entry_ages) >= end - 1e-6:
        raise InputError(
            f"{place}: entry at {max(entry_ages):g} is not before the end age, {end:g}. Use "
            "earlier entry ages, or a later end."
        )


def check_policies(case: Case[C]) -> None:
    """As `check_fit`, and that the deterministic solvers can value them."""
    problems = Problems()
    with problems.collect():
        check_fit(case)
    if not (problems and case.product.link_weeks):  # linking needs one clock, and has said so
        with problems.collect():
            check_clocks(case, reachable(case), min(case.settings.entry_ages))
    problems.raise_any()


def check_fit(case: Case[Any]) -> None:
    """Check that the product, the basis, the interest and the ages fit together."""
    basis, product, ages = case.basis, case.product, case.settings.entry_ages
    problems = Problems()
    with problems.collect():
        check_states_paid(case, basis)
    with problems.collect(case.places["product.entry_state"]):
        basis.check_state(product.entry_state)
    with problems.collect(case.places["product.deferred_weeks"]):
        check_claim_terms(basis, product)
    with problems.collect():
        check_entry_ages(ages, end_age(product, max(ages)), case.places["entry_ages"])
    with problems.collect():
        check_claims_end(case, max(ages))
    with problems.collect():
        check_units(case)
    if not problems:
        with problems.collect():
            check_links(case, reachable(case))
    if product.amounts:
        with problems.collect():
            terms = repr([getattr(product, key) for key in ProductEntry.model_fields])
            shape = (
                basis.states,
                tuple(move.name for move in basis.transitions),
                *basis.levels.items(),
            )
            amounts = tuple(product.amounts.items())
            check_once((terms, amounts, shape), ages, partial(_check_amounts, case))
    is_sound = not problems
    with problems.collect():
        ends = product.end_age, product.term, product.claims_end_age
        lives = product.entry_state, case.settings.entry_duration, frozenset(paying_states(product))
        label = is_sound, ends, lives, case.places["product.claims_end_age"], basis.states
        check = partial(_check_all_rates, case, is_sound)
        check_rates_once(label, basis.transitions, check, basis.claims, ages)
    with problems.collect():
        _check_interest(case)
    problems.raise_any()


def _check_amounts(case: Case[Any]) -> None:
    for age in sorted(case.settings.entry_ages):
        if age < (end := end_age(case.product, age)):
            check_amounts(case.product, case.basis, Span(age, end))


def _check_all_rates(case: Case[Any], is_sound: bool) -> None:
    """That the basis reaches as far as anything is paid. Unless `is_sound`, for the youngest."""
    product, ages = case.product, sorted(case.settings.entry_ages)
    are_apart = product.term or case.basis.depends_on_time
    for age in dict.fromkeys([ages[0], ages[-1]] if are_apart and is_sound else ages[:1]):
        cover_end = end_age(product, age)
        later = [] if are_apart else [other for other in ages if other < cover_end]
        _to_each_end(case, age, partial(_check_rates, case, age, later))
    if are_apart and is_sound:
        covers = np.array([(age, last_age(product, age)) for age in ages[1:-1]]).reshape(-1, 2)
        basis = before_last_payment(case)
        check_each_entrant(basis, product.entry_state, covers, case.settings.entry_duration)


def _check_rates(case: Case[Any], entry_age: float, later: list[float], end: float) -> None:
    span = Span(entry_age, end, case.settings.entry_duration)
    check_coverage(case.basis, case.product.entry_state, span, later)


def _check_interest(case: Case[Any]) -> None:
    """The youngest entrant is followed the longest."""
    if case.assumptions.interest is not None:
        age = min(case.settings.entry_ages)
        _to_each_end(case, age, lambda end: case.interest.check_term(end - age))


def _to_each_end(case: Case[Any], entry_age: float, check_to: Callable[[float], None]) -> None:
    """Check up to the end of cover, and then up to that of any claims that run on."""
    if entry_age < (cover_end := end_age(case.product, entry_age)):
        check_to(cover_end)
        if (end := last_age(case.product, entry_age)) > cover_end:
            with located(case.places["product.claims_end_age"]):
                check_to(end)
