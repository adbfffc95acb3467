"""The value of each flow, for lives in force on the anniversaries of many policies."""

from typing import NamedTuple

import numpy as np

from sojourn.engines.cohorts import cells, payments
from sojourn.engines.cohorts.cohorts import Cohorts
from sojourn.engines.cohorts.entrants import Unsuited
from sojourn.engines.cohorts.outcomes import Occasion, OnsetYears, Outcomes, follow, pieces_needed
from sojourn.engines.cohorts.paths import StayStarts, cut_paths
from sojourn.engines.cohorts.sweep import Clockless, Handovers, Onward, add_products, sweep
from sojourn.engines.cohorts.year import Year
from sojourn.engines.renewal.blocks import Block
from sojourn.model.cash_flows import OnMove, OnReaching
from sojourn.model.closing import AT_ONCE
from sojourn.model.intensity import Points
from sojourn.model.lineage import shared
from sojourn.model.units import INSTANT, Array, Indices

_ENTRIES_AT_ONCE = 10_000_000  # in the tables of outcomes and values: with more, policies are split
_MOST_ENTRIES = 30_000_000  # for one policy alone


def present_values(cohorts: Cohorts, level: int) -> Array:
    """By policy, anniversary, status and flow: the value at the policy's own entry.

    Raises `Unsuited` if this level would be too much work.
    """
    pace = max((float(block.pace[0]) for block in cohorts.clockless), default=1e-9)
    by_age = any(block in cohorts.by_age for block in cohorts.clocked)
    year = cells.year_at(level, cohorts.edges, cohorts.helpful_edges, pace, by_age)
    count = len(cohorts.entrants.terms)
    if (entries := cohorts.entries(year)) <= _ENTRIES_AT_ONCE:
        return _Level(cohorts, year, level).present_values()
    # The policy that is followed for longest needs most of any table that the others share.
    longest = np.argmax(cohorts.entrants.terms - cohorts.first_years, keepdims=True)
    if (least := cohorts.take(longest).entries(year)) > _MOST_ENTRIES:
        raise Unsuited
    if entries <= least + _ENTRIES_AT_ONCE:
        return _Level(cohorts, year, level).present_values()
    values = np.zeros((*cohorts.wanted.is_wanted.shape, len(cohorts.instalments)))
    for half in np.array_split(np.arange(count), 2):
        part = cohorts.take(half)
        values[half, : part.entrants.years] = present_values(part, level)
    return values


class _BlockStays(NamedTuple):
    """A block with a clock, followed from each of its starts."""

    block: Block
    entered: list[int]  # positions among the solved states, of its first starts
    statuses: Indices  # of its last starts
    row: Indices  # as in `OnsetYears`
    outcomes: Outcomes


class _Level:
    """The cohorts' values on one cutting of the year."""

    def __init__(self, cohorts: Cohorts, year: Year, level: int) -> None:
        self.cohorts, self.year, self.level = cohorts, year, level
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
        shape = len(entrants.terms), len(cohorts.solved), len(self.flows), len(self.times)
        self.entering = np.zeros(shape)  # D, and then W

    def present_values(self) -> Array:
        cohorts, wanted, year = self.cohorts, self.cohorts.wanted, self.year
        values = np.zeros((*wanted.is_wanted.shape, len(self.flows)))
        stays = [each for block in cohorts.clocked if (each := self._stays(block))]
        nodes = len(year.nodes)
        for each in stays:
            self._add_paid_in_stay(each, values)
        clockless = self._clockless()
        links = self._onward(stays), self._handovers(stays)
        swept = np.column_stack([cohorts.first_years * year.cells, self.cells])
        sweep(swept, year.lengths, year.gauss, *links, clockless, self.entering)
        at_anniversaries = clockless.values[..., : -1 : year.cells].transpose(1, 0, 3, 2)
        for each in stays:
            self._add_what_follows(each, values)
            if twin := cohorts.twins.get(each.block):
                staying = self._staying(each)[:, : -twin.years, len(each.entered) * nodes :]
                then = at_anniversaries[cohorts.clockless.index(twin.block), :, twin.years :]
                values[:, : -twin.years, each.statuses] += staying[..., None] * then[:, :, None]
        for block, own in zip(cohorts.plain, at_anniversaries, strict=False):
            values[:, :, wanted.state == block.states[0]] = own[:, :, None]
        return values

    # States with a clock

    def _stays(self, block: Block) -> _BlockStays | None:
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

        arrays = year.edges, *starts, *onsets[1:], is_needed, block.duration_breaks, block.pace
        moves = block.inner_targets, block.outer_targets >= 0, block.is_recurrent
        shape = self.level, by_age, *(np.asarray(each).tobytes() for each in (*arrays, *moves))
        key = shape, occasions, block.names, block.exits.transitions
        states = [cohorts.solved.index(block.names[index]) for index in entered]
        return _BlockStays(block, states, statuses, onsets.row, shared(key, work, Outcomes.size))

    def _add_paid_in_stay(self, stays: _BlockStays, values: Array) -> None:
        entrants, wanted, nodes = self.entrants, self.cohorts.wanted, len(self.year.nodes)
        policies, years = len(entrants.terms), entrants.years
        whole_years = np.ceil(entrants.terms - INSTANT).astype(np.int64)
        for column, flow in enumerate(self.flows):
            if (table := stays.outcomes.qualifying.get(self.occasions[column])) is None:
                continue
            amounts = self.payments[column].amounts
            paid, per_year = np.zeros((policies, years, table.shape[1])), amounts.shape[2]
            amounts = amounts.reshape(policies, -1)
            add_products(table, 0, stays.row, amounts, per_year, whole_years * per_year, paid)
            if isinstance(flow.trigger, OnReaching):  # a single life does so at a known time
                first = len(stays.entered) * nodes
                waits = flow.trigger.duration - wanted.duration[stays.statuses]
                due = payments.at_times(flow, entrants, np.add.outer(range(years), waits).ravel())
                paid[..., first:] = table[:, first:].sum(axis=2)[stays.row]
                paid[..., first:] *= due.reshape(policies, years, -1)
            if not flow.by_onset.is_level:
                onsets = [*[self.year.nodes] * len(stays.entered), -wanted.duration[stays.statuses]]
                times = np.add.outer(np.arange(years), np.concatenate(onsets)).round(11).ravel()
                is_paid = paid.reshape(policies, -1) != 0
                paid *= payments.sizes(flow.by_onset, entrants, times, is_paid).reshape(paid.shape)
            for index, state in enumerate(stays.entered):
                own = paid[..., index * nodes : (index + 1) * nodes]
                self.entering[:, state, column] = own.reshape(policies, -1)
            values[:, :, stays.statuses, column] = paid[..., len(stays.entered) * nodes :]

    def _onward(self, stays: list[_BlockStays]) -> Onward:
        nodes, solved = len(self.year.nodes), self.cohorts.solved
        sources, targets, rows = [], [], []
        tables: list[Array] = []
        for each in stays:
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

    def _staying(self, stays: _BlockStays) -> Array:
        """By policy, year and start: the chance of staying until the block's twin takes over."""
        return stays.outcomes.qualifying[Occasion.staying(stays.block)][stays.row, :, -1]

    def _handovers(self, stays: list[_BlockStays]) -> Handovers:
        cohorts, nodes = self.cohorts, len(self.year.nodes)
        sources, twins, years, chances = [], [], [], []
        for each in stays:
            if each.entered and (twin := cohorts.twins.get(each.block)):
                sources += each.entered
                twins.append(cohorts.clockless.index(twin.block))
                years.append(twin.years)
                chances.append(self._staying(each)[..., :nodes])
        by_node = np.array(chances).reshape(-1, len(self.cells), len(self.times))
        source, target, after = np.array([sources, twins, years], np.int64)
        return Handovers(source, target, after, by_node)

    def _add_what_follows(self, stays: _BlockStays, values: Array) -> None:
        nodes, stops = len(self.year.nodes), self.cells * self.year.order
        for column in range(len(self.flows) if len(stays.statuses) else 0):
            following = np.zeros((*values.shape[:2], len(stays.statuses)))
            for name, table in stays.outcomes.onward.items():
                entering = self.entering[:, self.cohorts.solved.index(name), column].copy()
                first = len(stays.entered) * nodes
                add_products(table, first, stays.row, entering, nodes, stops, following)
            values[:, :, stays.statuses, column] += following

    # States without one

    def _clockless(self) -> Clockless:
        entrants, blocks, solved = self.entrants, self.cohorts.clockless, self.cohorts.solved
        policies, years = len(entrants.terms), entrants.years
        rates = np.zeros((policies, len(blocks), len(solved), len(self.times)))
        in_cells = np.zeros((policies, len(blocks), len(self.flows), years * self.year.cells + 1))
        is_alive = self.times < entrants.terms[:, None]
        is_alive &= self.times > self.cohorts.first_years[:, None]
        entry_age = entrants.entry_ages.repeat(is_alive.sum(axis=1))
        at = Points.at_ages((entrants.entry_ages[:, None] + self.times)[is_alive], entry_age)  # type: ignore[arg-type]
        for state, block in enumerate(blocks):
            by_move = {}
            for move in block.exits.transitions:
                by_move[move.source, move.target] = rate = np.zeros(is_alive.shape)
                rate[is_alive] = move.rate(at)
                rates[:, state, state] -= rate
                if move.target in solved:
                    rates[:, state, solved.index(move.target)] += rate
            for column, flow in enumerate(self.flows):
                if block.names[0] not in flow.states:
                    continue
                dates, amounts = self.payments[column]
                if isinstance(flow.trigger, OnMove):
                    paid_on = (rate for move, rate in by_move.items() if move in flow.trigger.moves)
                    amounts = amounts.reshape(policies, -1) * sum(paid_on)
                amounts = amounts.reshape(policies * years, -1)
                from_nodes, from_edges = self.year.to_come(dates)
                self.entering[:, state, column] = (amounts @ from_nodes).reshape(policies, -1)
                in_cells[:, state, column, :-1] = (amounts @ from_edges).reshape(policies, -1)
        if rates.min(initial=0.0) < -AT_ONCE / 500:  # a table closes
            raise Unsuited
        return Clockless(rates, in_cells)
