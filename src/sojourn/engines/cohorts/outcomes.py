"""The outcomes of stays in a block that has a clock: where they end, and when they qualify.

They do not depend on interest, on any amount, or on the rates of other states. If the block's own
rates do not depend on policy time, they are the same for every entry age too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sojourn.engines.cohorts import shifts
from sojourn.engines.cohorts.entrants import Entrants, Unsuited
from sojourn.engines.cohorts.paths import StayPaths, StayStarts
from sojourn.engines.cohorts.year import Year, YearlyDates
from sojourn.engines.contract import onset_ages, reaches
from sojourn.engines.renewal.blocks import Block
from sojourn.engines.renewal.survival import survive, survive_alone
from sojourn.model.cash_flows import CashFlow, OnMove, OnReaching, While
from sojourn.model.closing import AT_ONCE
from sojourn.model.intensity import Points
from sojourn.model.schedules import LEVEL
from sojourn.model.units import INSTANT, Array, Indices, Mask

_JUST_BEFORE = 1e-7  # years


class OnsetYears(NamedTuple):
    """The years in which stays start: one row for each age, or for each policy and age."""

    row: Indices  # by policy and policy year
    age: Array  # at the start of each row's year
    entry_age: Array | float
    horizon: Array  # the years from then for which its stays are needed
    last_age: Array  # the greatest for which there need be rates

    @classmethod
    def of(cls, entrants: Entrants, first_years: Indices, by_policy: bool) -> "OnsetYears":
        """From each policy's first year that is needed. Any other year has the row 0."""
        years = np.arange(entrants.years)
        left = entrants.terms[:, None] - years
        policy, year = np.nonzero((left > INSTANT) & (years >= first_years[:, None]))
        ages = entrants.entry_ages[policy] + year
        row = np.zeros(left.shape, np.int64)
        if by_policy:
            row[policy, year] = np.arange(len(policy))
            ends = entrants.end_ages[policy]
            return cls(row, ages, entrants.entry_ages[policy], left[policy, year], ends)
        _, first, row[policy, year] = np.unique(
            entrants.years_later[policy] + year, return_index=True, return_inverse=True
        )
        horizon = np.zeros(len(first))
        np.maximum.at(horizon, row[policy, year], left[policy, year])
        return cls(row, ages[first], float(ages[0]), horizon, ages[first] + horizon)

    def within(self, years: int) -> "OnsetYears":
        """Followed for no longer than this. A jump in a rate just then must not reach the stays."""
        last_age = np.minimum(self.last_age, self.age + years)
        return self._replace(horizon=np.minimum(self.horizon, years), last_age=last_age)


class Occasion(NamedTuple):
    """Who qualifies for a flow, and when. Flows with equal occasions share a table."""

    flow: CashFlow  # without its amounts
    dates: tuple[tuple[float, bool], ...]  # as in `YearlyDates`; none if it is not paid on dates

    @classmethod
    def of(cls, flow: CashFlow, dates: YearlyDates | None) -> "Occasion":
        listed = () if dates is None else zip(*(part.tolist() for part in dates), strict=True)
        return cls(replace(flow, by_policy_time=LEVEL), tuple(listed))

    @classmethod
    def staying(cls, block: Block) -> "Occasion":
        """Still being in a block at the end of each year."""
        return cls(CashFlow(While(frozenset(block.names))), ((1.0, False),))


class Outcomes(NamedTuple):
    """Tables by row of `OnsetYears`, start, and node or date from the start of the row's year."""

    onward: dict[str, Array]  # by the state that is entered: the chance that the stay ends so
    qualifying: dict[Occasion, Array]  # the weight of each payment

    def size(self) -> int:
        """In bytes."""
        return sum(table.nbytes for table in (*self.onward.values(), *self.qualifying.values()))


@dataclass(frozen=True, eq=False)
class FollowedStays:
    """Arrays end with an axis of the pieces of all the stays, after one of Gauss points."""

    block: Block
    year: Year
    paths: StayPaths
    followed: shifts.Followed
    years: int  # that the longest passes through
    rates: Array  # of each of the block's transitions
    exposure: Array  # expected years in each of its states
    opening: Array  # the chance of being in each at the piece's start
    closing: Array  # and at its end

    def outcomes(self, occasions: Sequence[Occasion]) -> Outcomes:
        every_piece = np.ones(len(self.paths.begin))
        onward = {to: self._by_node(every_piece, exits) for to, exits in self._exits.items()}
        tables = {occasion: self._qualifying(occasion) for occasion in occasions}
        return Outcomes(onward, {key: each for key, each in tables.items() if each is not None})

    def at_horizon(self) -> Array:
        """By row, start and state: the chance of being there when last followed; or 0, if never."""
        first, pieces = self.followed
        closing = np.append(self.closing, np.zeros((len(self.closing), 1)), axis=1)
        return np.ascontiguousarray(closing[:, np.where(pieces > 0, first + pieces - 1, -1)].T)

    @cached_property
    def _exits(self) -> dict[str, Array]:
        """The chances of ending the stay, by the state that is entered."""
        exits: dict[str, Array] = {}
        for index, move in enumerate(self.block.exits.transitions):
            if self.block.outer_targets[index] >= 0:
                exits[move.target] = exits.get(move.target, 0.0) + self._moving(index)
        return exits

    def _moving(self, move: int) -> Array:
        return np.asarray(self.exposure[self.block.sources[move]] * self.rates[move])

    def _zeros(self, per_year: int) -> Array:
        starts, rows = self.followed.pieces.shape
        return np.zeros((rows, starts, self.years * per_year))

    def _by_node(self, levels: Array, events: Array, at_end: bool = False) -> Array:
        year, table = self.year, self._zeros(len(self.year.nodes))
        shifts.onto_nodes(
            self.paths, self.followed, levels, events, at_end, year.edges, year.gauss, table
        )
        return table

    def _qualifying(self, occasion: Occasion) -> Array | None:
        """None if it pays nothing in these stays."""
        paths, flow, trigger = self.paths, occasion.flow, occasion.flow.trigger
        inside = [index for index, name in enumerate(self.block.names) if name in flow.states]
        levels = flow.by_duration(paths.duration + paths.length / 2)
        if occasion.dates:
            dates = YearlyDates(*map(np.array, zip(*occasion.dates, strict=True)))
            return self._on_dates(flow, dates, inside, levels)
        if not inside:
            return None
        if isinstance(trigger, OnMove):
            moves = enumerate(self.block.exits.transitions)
            paid_on = [i for i, move in moves if (move.source, move.target) in trigger.moves]
            events = [self._moving(move) for move in paid_on]
            return self._by_node(levels, np.sum(events, axis=0)) if events else None
        if isinstance(trigger, OnReaching):
            levels *= reaches(trigger.duration, paths.duration, paths.duration + paths.length)
            return self._by_node(levels, self.closing[inside].sum(axis=0)[None], at_end=True)
        return self._by_node(levels, self.exposure[inside].sum(axis=0))

    def _on_dates(
        self, flow: CashFlow, dates: YearlyDates, inside: list[int], levels: Array
    ) -> Array | None:
        paths, year = self.paths, self.year
        is_paid_at_once = flow.by_duration(np.array(INSTANT)) == 1 and flow.by_onset.is_level
        has_steps = is_paid_at_once and (paths.node < 0).any()
        exits = [each for to, each in self._exits.items() if has_steps and to in flow.states]
        if not (inside or exits):
            return None
        table = self._zeros(len(dates.phases))
        if inside:
            parts = self.exposure, self.opening, self.closing
            presence = np.vstack([part[inside].sum(axis=0) for part in parts])
            shifts.onto_dates(
                paths, self.followed, levels, presence, dates, year.edges, year.gauss, table
            )
        for each in exits:
            shares = year.shares_before(dates)
            shifts.add_missed_steps(
                paths, self.followed, each, dates, shares, year.edges, year.gauss, table
            )
        return table


def work_key(block: Block, *arrays: ArrayLike) -> tuple[object, ...]:
    """For `shared`: all that decides how a block's stays are followed, with these arrays."""
    moves = block.inner_targets, block.outer_targets >= 0, block.is_recurrent
    every = *arrays, block.duration_breaks, block.pace, *moves
    return [np.asarray(each).tobytes() for each in every], block.names, block.exits.transitions


def pieces_needed(paths: StayPaths, onsets: OnsetYears, is_needed: Mask) -> shifts.Followed:
    """Those of each stay that `is_needed`, by start and row, up to the row's horizon."""
    left = onsets.horizon - paths.earliest[:, None] - INSTANT
    bounds = zip(paths.offsets[:-1].tolist(), paths.offsets[1:].tolist(), left, strict=True)
    count = np.array([paths.begin[first:stop].searchsorted(own) for first, stop, own in bounds])
    count *= is_needed
    return shifts.Followed(count.cumsum().reshape(count.shape) - count, count)


def follow(
    block: Block,
    year: Year,
    starts: StayStarts,
    paths: StayPaths,
    onsets: OnsetYears,
    followed: shifts.Followed,
) -> FollowedStays:
    """Raises `Unsuited` if a table closes a state on the way."""
    count, gauss = followed.pieces.ravel(), year.gauss
    stay = np.arange(len(count)).repeat(count)
    start, row = np.divmod(np.arange(len(count)), len(onsets.age))
    piece = np.arange(len(stay)) + (paths.offsets[start] - followed.first.ravel()).repeat(count)
    x = gauss.nodes[:, None]
    durations = paths.duration + paths.length * np.where(paths.is_rooted, x * x, x)
    stretch = (paths.length * np.where(paths.is_rooted, 2 * x, np.ones_like(x))).take(piece, axis=1)
    durations = durations.take(piece, axis=1)
    onset = onset_ages(onsets.age[row] + paths.phase[start], starts.duration[start]).repeat(count)
    # The earliest onsets in a cell reach durations that an onset at its node has no time for.
    ages = np.minimum(onset + durations, (onsets.last_age[row] - _JUST_BEFORE).repeat(count))
    entry = onsets.entry_age
    at = Points(ages, durations, onset, entry if isinstance(entry, float) else entry[row][stay])  # type: ignore[arg-type]
    state = starts.state[start]
    rates = block.rates(at, state.repeat(count))
    if rates.max(initial=0.0) > AT_ONCE / 500:
        raise Unsuited
    if len(block.names) == 1:
        survival = survive_alone(stay, stretch, rates.sum(axis=0), gauss)
    else:
        survival = survive(stay, state, stretch, rates, block.moves, gauss)
    years = int(np.ceil(onsets.horizon.max() - INSTANT))
    return FollowedStays(block, year, paths, followed, years, rates, *survival)
