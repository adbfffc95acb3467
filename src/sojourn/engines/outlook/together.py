"""The outlook for many entry ages at once, on the cohorts engine."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sojourn.engines.cohorts import payments
from sojourn.engines.cohorts.cohorts import Cohorts, Wanted
from sojourn.engines.cohorts.entrants import Entrants, Unsuited
from sojourn.engines.cohorts.equations import CohortEquations, portions
from sojourn.engines.cohorts.numbers import ExpectedNumbers, expected_numbers
from sojourn.engines.cohorts.values import swept
from sojourn.engines.contract import Lives
from sojourn.engines.outlook.durations import HeldDurations, in_tiers
from sojourn.engines.outlook.in_stays import BlockOnBasis, InStays, arrivals
from sojourn.engines.outlook.results import Enquiry, Holders, Outlook
from sojourn.engines.solver import NO_INTEREST
from sojourn.model.basis import Basis
from sojourn.model.interest import Interest
from sojourn.model.units import INSTANT, Array, Indices, distinct

_FEW_DATES = 4  # a year: with no more, each has an edge in every tier
_MOST_DATES = 12  # with no more, those in a deferred period have edges in the first


class BothCohorts(NamedTuple):
    experience: Cohorts  # with no interest
    reserving: Cohorts

    @classmethod
    def of(cls, enquiry: Enquiry) -> "BothCohorts":
        """Raises `Unsuited` unless the same states have clocks on both bases."""

        def laid_out(basis: Basis, entrants: Entrants) -> Cohorts:
            is_wanted = np.zeros((len(entrants.terms), entrants.years, 1), np.bool_)
            is_wanted[:, 0] = True
            state, _, duration = Lives.at_entry(enquiry.entry_state, entrants.span)
            return Cohorts.of(basis, entrants, Wanted(state, duration, is_wanted))

        experience = laid_out(enquiry.experience, enquiry.entrants.valued_at(NO_INTEREST))
        return cls(experience, laid_out(enquiry.reserving, enquiry.entrants))

    def take(self, policies: Indices) -> "BothCohorts":
        if len(policies) == len(self.experience.entrants.terms):
            return self
        return BothCohorts(*(each.take(policies) for each in self))


def outlooks_together(
    enquiry: Enquiry, both: BothCohorts, policies: Indices, level: int
) -> Iterator[tuple[Indices, Outlook]]:
    """Those of some policies, a portion at a time. Raises `Unsuited` if it cannot give them."""
    for outer in portions(both.take(policies).experience, level):
        for inner in portions(both.take(policies[outer]).reserving, level):
            which = policies[outer][inner]
            yield which, _outlook(enquiry, both.take(which), level)


def _clocks(cohorts: Cohorts) -> list[object]:
    twins = cohorts.twins
    return [(block.names, block in twins and twins[block].years) for block in cohorts.clocked]


def _outlook(enquiry: Enquiry, both: BothCohorts, level: int) -> Outlook:
    if _clocks(both.experience) != _clocks(both.reserving):
        raise Unsuited
    experience, reserving = (CohortEquations(cohorts, level) for cohorts in both)
    numbers = expected_numbers(experience)
    paid = np.array([_paid(experience, numbers, interest) for interest in enquiry.discounts])
    return Outlook(paid, tuple(_holders(experience, reserving, numbers, enquiry.parts)))


def _paid(experience: CohortEquations, numbers: ExpectedNumbers, interest: Interest) -> Array:
    """By policy, year and flow."""
    entrants, by_flow = experience.entrants, []
    at_interest = entrants.valued_at(interest)
    for flow, (dates, amounts), qualifying in zip(
        experience.flows, experience.payments, numbers.qualifying, strict=True
    ):
        if dates is not None:
            times = np.add.outer(np.arange(entrants.years), dates.phases)
            amounts = amounts * payments.discount(at_interest, times)
        elif interest is not NO_INTEREST:
            amounts = payments.at_nodes(flow, at_interest, experience.year).amounts
        by_flow.append(np.einsum("pyd,pyd->py", amounts, qualifying))
    return np.stack(by_flow, axis=2)


def _holders(
    experience: CohortEquations, reserving: CohortEquations, numbers: ExpectedNumbers, parts: Array
) -> Iterator[Holders]:
    cohorts, entrants = reserving.cohorts, reserving.entrants
    values, years = swept(reserving), entrants.years
    clockless = values.clockless @ parts
    policy, year = np.nonzero(np.arange(years) < entrants.terms[:, None] - INSTANT)
    policy, year = policy.copy(), year.copy()
    for state, reserves in enumerate(clockless):
        yield Holders(
            policy, year, numbers.occupancy[policy, state, year, 0], reserves[policy, year]
        )
    entering = (parts.T @ values.entering).reshape(
        *values.entering.shape[:2], parts.shape[1], years, -1
    )
    entering = entering.swapaxes(2, 3)
    for lived, reserved in zip(experience.cohorts.clocked, cohorts.clocked, strict=True):
        sides = BlockOnBasis(experience, lived), BlockOnBasis(reserving, reserved)
        settled = np.zeros((len(entrants.terms), years, parts.shape[1]))
        if twin := cohorts.twins.get(reserved):
            settled = np.ascontiguousarray(clockless[cohorts.clockless.index(twin.block)])
        if years > 1 and any(name in cohorts.solved for name in reserved.names):
            durations = _tiers(sides, (twin.years if twin else years) - 1)
            chances = arrivals(sides[0], durations, numbers.entries)
            yield InStays(*sides, durations).holders(chances, entering, settled, parts)
        if (is_entered := reserved.states == cohorts.wanted.state[0]).any():
            durations = HeldDurations.of_entrant(entrants.span.entry_duration, years)
            chances = np.zeros((len(entrants.terms), years, len(is_entered)))
            chances[:, 0] = is_entered
            yield InStays(*sides, durations).holders(chances, entering, settled, parts)


def _tiers(sides: tuple[BlockOnBasis, BlockOnBasis], count: int) -> HeldDurations:
    reserving, names = sides[1].equations, sides[1].block.names
    edges = [side.equations.cohorts.edges for side in sides]
    first_tier = [np.empty(0)]
    for flow, (dates, _) in zip(reserving.flows, reserving.payments, strict=True):
        if dates is None or flow.states.isdisjoint(names) or not flow.thresholds:
            continue
        if len(dates.phases) <= _FEW_DATES:
            edges.append(dates.phases)
        elif len(dates.phases) <= _MOST_DATES:
            first_tier += [each - dates.phases for each in flow.thresholds if each <= 1]
    breaks = [side.block.duration_breaks[:-1] for side in sides]
    times = (tuple(distinct(np.concatenate(each)).tolist()) for each in (edges, breaks, first_tier))
    pace = max(float(side.block.pace[0]) for side in sides)
    # Cases whose rates differ a little then have the same points, and share the work on them.
    rounded_pace = 2.0 ** np.ceil(np.log2(pace))
    return in_tiers(count, reserving.entrants.years, *times, rounded_pace, reserving.level)
