"""The cohorts' equations on one cutting of the year, for a sweep in either direction."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.engines.cohorts import cells, payments
from sojourn.engines.cohorts.cohorts import Cohorts
from sojourn.engines.cohorts.entrants import Unsuited
from sojourn.engines.cohorts.outcomes import (
    Occasion,
    OnsetYears,
    Outcomes,
    follow,
    pieces_needed,
    work_key,
)
from sojourn.engines.cohorts.paths import StayStarts, cut_paths
from sojourn.engines.cohorts.sweep import Handovers, Onward
from sojourn.engines.cohorts.year import Year
from sojourn.engines.renewal.blocks import Block
from sojourn.model.cash_flows import CashFlow, OnMove
from sojourn.model.closing import AT_ONCE
from sojourn.model.intensity import Points
from sojourn.model.lineage import shared
from sojourn.model.units import Array, Indices, Mask

_ENTRIES_AT_ONCE = 10_000_000  # in the tables of outcomes and values: with more, policies are split
_MOST_ENTRIES = 30_000_000  # for one policy alone


def year_of(cohorts: Cohorts, level: int) -> Year:
    pace = max((float(block.pace[0]) for block in cohorts.clockless), default=1e-9)
    by_age = any(block in cohorts.by_age for block in cohorts.clocked)
    return cells.year_at(level, cohorts.edges, cohorts.helpful_edges, pace, by_age)


def portions(cohorts: Cohorts, level: int) -> Iterator[Indices]:
    """The policies, in groups whose tables fit in memory. Raises `Unsuited` if one's would not."""
    everyone, year = np.arange(len(cohorts.entrants.terms)), year_of(cohorts, level)
    if (entries := cohorts.entries(year)) > _ENTRIES_AT_ONCE:
        # The policy that is followed for longest needs most of any table that the others share.
        longest = np.argmax(cohorts.entrants.terms - cohorts.first_years, keepdims=True)
        if (least := cohorts.take(longest).entries(year)) > _MOST_ENTRIES:
            raise Unsuited
        if entries > least + _ENTRIES_AT_ONCE:
            for half in np.array_split(everyone, 2):
                yield from (half[part] for part in portions(cohorts.take(half), level))
            return
    yield everyone


class BlockStays(NamedTuple):
    """A block with a clock, followed from each of its starts."""

    block: Block
    entered: list[int]  # positions among the solved states, of its first starts
    statuses: Indices  # of its last starts
    row: Indices  # as in `OnsetYears`
    outcomes: Outcomes


class CohortEquations:
    """Those of one level."""

    def __init__(self, cohorts: Cohorts, level: int) -> None:
        self.cohorts, self.level = cohorts, level
        self.year = year = year_of(cohorts, level)
        self.entrants = entrants = cohorts.entrants
        self.flows = entrants.contract.flows
        self.payments = [
            given or payments.at_nodes(flow, entrants, year)
            for flow, given in zip(self.flows, cohorts.instalments, strict=True)
        ]
        pairs = zip(self.flows, self.payments, strict=True)
        self.occasions = [Occasion.of(flow, each.dates) for flow, each in pairs]
        self.cells = year.cells_before(entrants.terms)
        self.times = (np.arange(entrants.years)[:, None] + year.nodes).ravel()
        self.stays = [each for block in cohorts.clocked if (each := self._stays(block))]

    # States with a clock

    def _stays(self, block: Block) -> BlockStays | None:
        """None if no stay in it is needed."""
        cohorts, wanted, year = self.cohorts, self.cohorts.wanted, self.year
        onsets = OnsetYears.of(self.entrants, cohorts.first_years, block.exits.depends_on_time)
        entered = np.flatnonzero([name in cohorts.solved for name in block.names])
        is_used = np.reshape(wanted.is_wanted.any(axis=(0, 1)), (-1, 1))
        statuses, state = np.nonzero((wanted.state[:, None] == block.states) & is_used)
        starts = StayStarts.of(year, entered, state, wanted.duration[statuses])
        if not len(starts.node):
            return None
        is_needed = np.zeros((len(starts.node), len(onsets.age)), np.bool_)
        is_needed[starts.node >= 0] = True
        policy, anniversary, status = np.nonzero(wanted.is_wanted[..., statuses])
        is_needed[status - len(statuses), onsets.row[policy, anniversary]] = True
        occasions, by_age = list(dict.fromkeys(self.occasions)), block in cohorts.by_age
        if twin := cohorts.twins.get(block):
            onsets = onsets.within(twin.years)
            occasions.append(Occasion.staying(block))

        def work() -> Outcomes:
            steps, horizon = cells.steps_at(self.level), float(onsets.horizon.max())
            paths = cut_paths(block, year, starts, horizon, steps, by_age)
            needed = pieces_needed(paths, onsets, is_needed)
            return follow(block, year, starts, paths, onsets, needed).outcomes(occasions)

        arrays = year.edges, *starts, *onsets[1:], is_needed
        key = self.level, by_age, occasions, work_key(block, *arrays)
        states = [cohorts.solved.index(block.names[index]) for index in entered]
        return BlockStays(block, states, statuses, onsets.row, shared(key, work, Outcomes.size))

    def by_onset(self, flow: CashFlow, stays: BlockStays, is_needed: Mask) -> Array:
        """By policy, year and start: the flow's `by_onset`, where it is needed."""
        spent = self.cohorts.wanted.duration[stays.statuses]
        onsets = np.concatenate([*[self.year.nodes] * len(stays.entered), -spent])
        times = np.add.outer(np.arange(self.entrants.years), onsets).round(11).ravel()
        sizes = payments.sizes(
            flow.by_onset, self.entrants, times, is_needed.reshape(-1, len(times))
        )
        return sizes.reshape(is_needed.shape)

    def onward(self) -> Onward:
        nodes, solved = len(self.year.nodes), self.cohorts.solved
        sources, targets, rows = [], [], []
        tables: list[Array] = []
        for each in self.stays:
            for name, table in each.outcomes.onward.items():
                for index, source in enumerate(each.entered):
                    sources.append(source)
                    targets.append(solved.index(name))
                    rows.append(each.row * table.shape[2] * nodes + sum(t.size for t in tables))
                    tables.append(table[:, index * nodes : (index + 1) * nodes])
        by_link = np.array(rows, np.int64).reshape(-1, len(self.cells), self.entrants.years)
        widths = [table.shape[2] for table in tables]
        source, target, width = np.array([sources, targets, widths], np.int64)
        return Onward(source, target, width, by_link, np.concatenate([[], *tables], axis=None))

    def staying(self, stays: BlockStays) -> Array:
        """By policy, year and start: the chance of staying until the block's twin takes over."""
        return stays.outcomes.qualifying[Occasion.staying(stays.block)][stays.row, :, -1]

    def handovers(self) -> Handovers:
        cohorts, nodes = self.cohorts, len(self.year.nodes)
        sources, twins, years, chances = [], [], [], []
        for each in self.stays:
            if each.entered and (twin := cohorts.twins.get(each.block)):
                sources += each.entered
                twins.append(cohorts.clockless.index(twin.block))
                years.append(twin.years)
                chances.append(self.staying(each)[..., :nodes])
        by_node = np.array(chances).reshape(-1, len(self.cells), len(self.times))
        source, target, after = np.array([sources, twins, years], np.int64)
        return Handovers(source, target, after, by_node)

    # States without one

    @cached_property
    def _move_rates(self) -> dict[tuple[str, str], Array]:
        """For each move out of one, by policy and node."""
        entrants = self.entrants
        is_alive = self.times < entrants.terms[:, None]
        is_alive &= self.times > self.cohorts.first_years[:, None]
        entry_age = entrants.entry_ages.repeat(is_alive.sum(axis=1))
        at = Points.at_ages((entrants.entry_ages[:, None] + self.times)[is_alive], entry_age)  # type: ignore[arg-type]
        by_move = {}
        for move in (move for block in self.cohorts.clockless for move in block.exits.transitions):
            by_move[move.source, move.target] = rate = np.zeros(is_alive.shape)
            rate[is_alive] = move.rate(at)
        return by_move

    def rates(self) -> Array:
        """Q, by policy, state, target and node. Raises `Unsuited` if a table closes a state."""
        states, solved = [block.names[0] for block in self.cohorts.clockless], self.cohorts.solved
        rates = np.zeros((len(self.cells), len(states), len(solved), len(self.times)))
        for (source, target), rate in self._move_rates.items():
            state = states.index(source)
            rates[:, state, state] -= rate
            if target in solved:
                rates[:, state, solved.index(target)] += rate
        if rates.min(initial=0.0) < -AT_ONCE / 500:
            raise Unsuited
        return rates

    def frequency(self, flow: CashFlow, state: str) -> Array | float:
        """The rate of its moves from there, by policy, year and node; or 1, if it has none."""
        if not isinstance(flow.trigger, OnMove):
            return 1.0
        moves = (move for move in self._move_rates if move[0] == state)
        total = sum(self._move_rates[move] for move in moves if move in flow.trigger.moves)
        return (
            np.reshape(total, (len(self.cells), self.entrants.years, -1)) if np.ndim(total) else 0.0
        )
