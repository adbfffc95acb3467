"""The holders in one block that has a clock: their chances, and their reserves.

Each is followed for one year only, on each basis. Its reserve is what that year pays, with the
value of wherever the stay ends in it, and the reserves of the holders that it may then become. So
reserves run back from the last anniversary, and chances forward from the first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.engines.cohorts import cells, payments
from sojourn.engines.cohorts.equations import CohortEquations
from sojourn.engines.cohorts.outcomes import (
    Occasion,
    OnsetYears,
    Outcomes,
    follow,
    pieces_needed,
    work_key,
)
from sojourn.engines.cohorts.paths import StayStarts, cut_paths
from sojourn.engines.cohorts.sweep import dot
from sojourn.engines.cohorts.year import YearlyDates
from sojourn.engines.compiled import compiled
from sojourn.engines.outlook.durations import HeldDurations, interpolation
from sojourn.engines.outlook.results import Holders
from sojourn.engines.renewal.blocks import Block
from sojourn.model.lineage import shared
from sojourn.model.schedules import AT_ANY_DURATION, LEVEL, Schedule
from sojourn.model.units import INSTANT, Array, Indices, Mask


class Roll(NamedTuple):
    """The holders are in order of policy, anniversary, point and state."""

    start: Indices  # by policy and anniversary: its first holder, less those of earlier points
    years: Indices  # by policy: its anniversaries, counting entry
    states: int
    first: Indices  # these four are as in `HeldDurations`
    stop: Indices
    following: Indices
    shares: Array


class OneYear(NamedTuple):
    """What becomes of lives in a block by the next anniversary."""

    row: Indices  # by policy and year
    staying: Array  # by row, start and state: the chance of being there then
    outcomes: Outcomes


@dataclass(frozen=True, eq=False)
class BlockOnBasis:
    equations: CohortEquations
    block: Block

    @cached_property
    def onsets(self) -> OnsetYears:
        cohorts = self.equations.cohorts
        by_policy = self.block.exits.depends_on_time
        return OnsetYears.of(cohorts.entrants, cohorts.first_years, by_policy).within(1)

    def one_year(
        self, starts: StayStarts, is_needed: Mask, occasions: Sequence[Occasion] | None = None
    ) -> OneYear:
        """`is_needed` is by start and row. Without `occasions`, only who stays is found."""
        block, year, level, onsets = (
            self.block,
            self.equations.year,
            self.equations.level,
            self.onsets,
        )

        def work() -> tuple[Array, Outcomes]:
            paths = cut_paths(block, year, starts, 1.0, cells.steps_at(level), False)
            needed = pieces_needed(paths, onsets, is_needed)
            stays = follow(block, year, starts, paths, onsets, needed)
            outcomes = Outcomes({}, {}) if occasions is None else stays.outcomes(occasions)
            return stays.at_horizon(), outcomes

        key = (
            "one year",
            level,
            occasions,
            work_key(block, year.edges, *starts, *onsets[1:], is_needed),
        )
        return OneYear(onsets.row, *shared(key, work, lambda both: both[0].nbytes + both[1].size()))


@dataclass(frozen=True, eq=False)
class InStays:
    experience: BlockOnBasis
    reserving: BlockOnBasis
    durations: HeldDurations

    @cached_property
    def _counts(self) -> Indices:
        """How many holders there are, by policy and anniversary."""
        durations, entrants = self.durations, self.experience.equations.entrants
        is_running = np.arange(entrants.years) < entrants.terms[:, None] - INSTANT
        states = len(self.experience.block.names)
        return np.asarray(is_running * (durations.stop - durations.first) * states)

    @cached_property
    def roll(self) -> Roll:
        counts, states = self._counts, len(self.experience.block.names)
        start = counts.cumsum().reshape(counts.shape) - counts - self.durations.first * states
        years = np.ceil(self.experience.equations.entrants.terms - INSTANT).astype(np.int64)
        held = self.durations
        return Roll(start, years, states, held.first, held.stop, held.following, held.shares)

    def holders(self, arrivals: Array, entering: Array, settled: Array, parts: Array) -> Holders:
        """`arrivals` are the chances of the first points, by policy, anniversary and holder.

        `entering` is W by policy, state, year, part and node. `settled` is the reserve of a life
        that outlasts the last tier, by policy, anniversary and part. `parts` is as in `Enquiry`.
        """
        counts, roll = self._counts, self.roll
        policy, anniversary = (
            each.ravel().repeat(counts.ravel()) for each in np.indices(counts.shape)
        )
        chances = np.zeros(len(policy))
        on_experience = self._followed(self.experience)
        _carry_forward(roll, arrivals, on_experience.row, on_experience.staying, chances)
        occasions = list(dict.fromkeys(map(self._unlevelled, self.reserving.equations.occasions)))
        year = self._followed(self.reserving, occasions)
        values = np.zeros((len(policy), parts.shape[1]))
        for by_onset, table, amounts in self._terms(year.outcomes, entering, parts):
            if by_onset.is_level:
                _add_products(roll, year.row, table, amounts, values)
                continue
            paid = np.zeros_like(values)
            _add_products(roll, year.row, table, amounts, paid)
            point = (np.arange(len(policy)) - roll.start[policy, anniversary]) // roll.states
            values += paid * self._by_onset(by_onset)[policy, anniversary, point, None]
        _carry_back(roll, year.row, year.staying, settled, values)
        return Holders(policy, anniversary, chances, values)

    def _followed(self, side: BlockOnBasis, occasions: Sequence[Occasion] | None = None) -> OneYear:
        durations, roll = self.durations, self.roll
        starts = StayStarts.single(
            np.arange(roll.states), durations.duration, np.zeros(len(durations.duration))
        )
        policy, year = np.nonzero(self._counts)
        row, rows = side.onsets.row[policy, year], len(side.onsets.age)
        first, stop = np.full(rows, len(durations.duration)), np.zeros(rows, np.int64)
        np.minimum.at(first, row, durations.first[year])
        np.maximum.at(stop, row, durations.stop[year])
        point = np.arange(len(starts.state))[:, None] // roll.states
        return side.one_year(starts, (point >= first) & (point < stop), occasions)

    def _unlevelled(self, occasion: Occasion) -> Occasion:
        """Without the schedules that are applied afterwards."""
        flow = occasion.flow
        if flow.states.isdisjoint(self.reserving.block.names):
            return occasion
        steps = AT_ANY_DURATION if occasion.dates else flow.by_duration
        return occasion._replace(flow=replace(flow, by_onset=LEVEL, by_duration=steps))

    def _terms(
        self, outcomes: Outcomes, entering: Array, parts: Array
    ) -> Iterator[tuple[Schedule, Array, Array]]:
        """Each `by_onset`, with a table by row, start and date or node, and what multiplies that.

        The last is by policy, year, part, and date or node.
        """
        equations = self.reserving.equations
        for name, exits in outcomes.onward.items():
            state = equations.cohorts.solved.index(name)
            yield LEVEL, exits, np.ascontiguousarray(entering[:, state])
        for occasion in dict.fromkeys(equations.occasions):
            unlevelled = self._unlevelled(occasion)
            if (table := outcomes.qualifying.get(unlevelled)) is None:
                continue
            own = [column for column, each in enumerate(equations.occasions) if each == occasion]
            by_flow = np.stack([equations.payments[column].amounts for column in own], axis=2)
            if (steps := occasion.flow.by_duration) != unlevelled.flow.by_duration:
                dates = YearlyDates(*map(np.array, zip(*occasion.dates, strict=True)))
                table = table * self.durations.levels(steps, dates).repeat(self.roll.states, axis=0)
            yield occasion.flow.by_onset, table, parts[own].T @ by_flow

    def _by_onset(self, schedule: Schedule) -> Array:
        """By policy, anniversary and point."""
        entrants = self.reserving.equations.entrants
        times = np.subtract.outer(np.arange(entrants.years), self.durations.duration).round(11)
        is_needed = np.ones((len(entrants.terms), times.size), np.bool_)
        return payments.sizes(schedule, entrants, times.ravel(), is_needed).reshape(
            -1, *times.shape
        )


def arrivals(side: BlockOnBasis, durations: HeldDurations, entries: Array) -> Array:
    """By policy, anniversary and holder of the first tier: the chance of being that holder.

    `entries` are as in `ExpectedNumbers`.
    """
    year, solved, tier = side.equations.year, side.equations.cohorts.solved, durations.tiers[0]
    entered = np.flatnonzero([name in solved for name in side.block.names])
    starts = StayStarts.single(entered, np.zeros(len(tier.nodes)), 1 - tier.nodes)
    row, staying, _ = side.one_year(
        starts, np.ones((len(starts.node), len(side.onsets.age)), np.bool_)
    )
    cell, shares = interpolation(year, 1 - tier.nodes)
    onto_points = year.by_node(cell, shares * tier.widths[:, None]) / year.widths
    staying = staying.reshape(len(staying), len(tier.nodes), len(entered), -1)
    chances = np.zeros((*row.shape, len(tier.nodes), len(side.block.names)))
    for index, state in enumerate(entered):
        onsets = entries[:, solved.index(side.block.names[state]), :-1] @ onto_points.T
        chances[:, 1:] += onsets[..., None] * staying[row[:, :-1], :, index]
    return chances.reshape(*row.shape, -1)


@compiled
def _add_products(roll: Roll, row: Indices, table: Array, amounts: Array, values: Array) -> None:
    for policy in range(len(roll.years)):
        for year in range(roll.years[policy]):
            stays, before = table[row[policy, year]], roll.start[policy, year]
            for part in range(values.shape[1]):
                paid = amounts[policy, year, part]
                for start in range(roll.first[year] * roll.states, roll.stop[year] * roll.states):
                    values[before + start, part] += dot(stays[start], paid, len(paid))


@compiled
def _carry_forward(
    roll: Roll, arrivals: Array, row: Indices, staying: Array, chances: Array
) -> None:
    states, start = roll.states, roll.start
    for policy in range(len(roll.years)):
        for year in range(roll.years[policy]):
            first, stop = roll.first[year] * states, roll.stop[year] * states
            for holder in range(min(arrivals.shape[2], stop - first)):
                chances[start[policy, year] + first + holder] += arrivals[policy, year, holder]
            for holder in range(first, stop if year + 1 < roll.years[policy] else 0):
                point = holder // states
                for state in range(states if roll.following[point] >= 0 else 0):
                    stays = staying[row[policy, year], holder, state]
                    stays *= chances[start[policy, year] + holder]
                    into = start[policy, year + 1] + roll.following[point] * states + state
                    for each in range(roll.shares.shape[1]):
                        chances[into + each * states] += stays * roll.shares[point, each]


@compiled
def _carry_back(roll: Roll, row: Indices, staying: Array, settled: Array, values: Array) -> None:
    states, start = roll.states, roll.start
    for policy in range(len(roll.years)):
        for year in range(roll.years[policy] - 2, -1, -1):
            for holder in range(roll.first[year] * states, roll.stop[year] * states):
                point = holder // states
                for state in range(states):
                    stays = staying[row[policy, year], holder, state]
                    into = start[policy, year + 1] + roll.following[point] * states + state
                    for part in range(values.shape[1]):
                        later = 0.0
                        if roll.following[point] < 0:
                            later = settled[policy, year + 1, part]
                        else:
                            for each in range(roll.shares.shape[1]):
                                later += (
                                    roll.shares[point, each] * values[into + each * states, part]
                                )
                        values[start[policy, year] + holder, part] += stays * later
