"""Takes a book a few policies at a time, and gathers what the kernel needs for each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.engines.books import Book, Shared
from sojourn.engines.variance.costs import COST_COLUMNS, CostTracks
from sojourn.engines.variance.edges import LARGE_DATE, PolicyEdges
from sojourn.engines.variance.hazards import HazardRows, StayRates
from sojourn.engines.variance.lattices import PolicyDivisions
from sojourn.engines.variance.moments import VarianceBatch, solve_batch
from sojourn.engines.variance.onsets import CellOnsets
from sojourn.engines.variance.routes import StayRoutes, states_in_order
from sojourn.engines.variance.stays import StayKinds
from sojourn.engines.variance.workings import CellTables, StayScratch, StepTables
from sojourn.model.units import INSTANT, Array, Indices, Mask, position

_STEPS_AT_ONCE = 60_000  # so that a batch's arrays stay in the processor's cache
_POLICIES_WITH_OWN_ROWS = 8
_SHORT_TERM = 1.0  # years of cover beyond the deferred period, beside which a week is not small


def in_batches(shared: Shared, book: Book, amounts: Array, fineness: float = 1.0) -> Array:
    """`variances`. A `fineness` of 2 halves every step, cell and piece."""
    stays, variances = StayKinds(shared), np.zeros(book.size)
    is_followed = np.isin(shared.basis.states, stays.states)[book.state]
    lives = np.flatnonzero(is_followed & (book.term > 10 * INSTANT))
    if not (len(lives) and any(flow.states for flow in shared.flows)):
        return variances
    # Lives of about one age use the same rows of the shared table.
    lives = lives[book.age[lives].argsort()]
    thresholds = np.array(sorted({each for flow in shared.flows for each in flow.thresholds}))
    rates, tracks = StayRates(stays, thresholds), CostTracks(stays)
    divisions = PolicyDivisions(rates, fineness * (3 if rates.jump_along_a_curve else 1))
    is_short = book.term[lives] < divisions.deferred + _SHORT_TERM
    is_short &= any(each.jumps_across_rows for each in rates.kinds)
    for own, are_short in ((lives[~is_short], False), (lives[is_short], True)):
        solver = _VarianceSolver(divisions, tracks, book.take(own), are_short)
        for some in np.split(own, solver.batch_starts()) if len(own) else ():
            variances[some] = solver.solve(book.take(some), amounts[:, some])
    return np.maximum(variances, 0.0)


def _policy_of(edges: PolicyEdges) -> Indices:
    return np.repeat(np.arange(len(edges.first) - 1), np.diff(edges.first))


@dataclass(frozen=True, eq=False)
class _VarianceSolver:
    divisions: PolicyDivisions
    tracks: CostTracks
    whole: Book  # it sets only how much of the shared table is needed
    are_short: bool

    @property
    def rates(self) -> StayRates:
        return self.divisions.rates

    @cached_property
    def routes(self) -> StayRoutes:
        return StayRoutes.of(self.rates, self.tracks.tracks)

    @cached_property
    def _is_shareable(self) -> Mask:
        """For each kind of stay, whether these policies take its rows from the shared table."""
        kinds = self.rates.kinds
        is_misplaced = np.array([self.are_short and each.jumps_across_rows for each in kinds])
        return np.asarray(np.array([each.is_shareable for each in kinds]) & ~is_misplaced)

    def _kinds_with_rows(self, is_shareable: bool) -> list[int]:
        return [
            index
            for index, each in enumerate(self.rates.kinds)
            if each.has_rows
            and self.rates.stays.is_entered(each.kind)
            and self._is_shareable[index] == is_shareable
        ]

    def batch_starts(self) -> Indices:
        if self._kinds_with_rows(is_shareable=False):
            return np.arange(0, self.whole.size, _POLICIES_WITH_OWN_ROWS)[1:]
        a_year = max([6.0, *self.divisions.frequencies]) + 1 / self.divisions.longest_cell(
            self.whole
        )
        steps = 24 + self.whole.term * a_year
        return np.flatnonzero(np.diff(steps.cumsum() // _STEPS_AT_ONCE)) + 1

    @cached_property
    def _row_range(self) -> Indices:
        ages = [self.whole.age.min(), (self.whole.age + self.whole.term).max()]
        first, last = position(self.rates.onset_edges, ages)
        return np.arange(first, last + 1)

    @cached_property
    def _shared_rows(self) -> HazardRows:
        kinds = [self.rates.kinds[index] for index in self._kinds_with_rows(is_shareable=True)]
        return self.rates.shared_rows(kinds, self._row_range, float(self.whole.term.max()))

    def solve(self, book: Book, amounts: Array) -> Array:
        batch, variances = self._batch(book, amounts), np.empty(book.size)
        size = 2 * len(self.routes.entered) + 1
        system = np.empty((size, size)), np.empty((size, 1))
        solve_batch(self.routes, batch, self._room(batch), system, variances)
        return variances

    def _batch(self, book: Book, amounts: Array) -> VarianceBatch:
        stays, divisions = self.rates.stays, self.divisions
        followed = states_in_order(stays)
        places = [followed.index(s) if s in followed else -1 for s in stays.shared.basis.states]
        state = np.array(places)[book.state]
        kind = self.routes.kind[state]
        steps, cells = divisions.steps(book), divisions.cells(book, kind == self.routes.home)
        onsets, life = divisions.onsets(book, cells), _policy_of(steps)
        middles = (steps.time + np.append(steps.time[1:], 0.0)) / 2
        frequent, period = divisions.frequent_period(book), np.zeros(book.size)
        for frequency in reversed(divisions.frequencies):
            period[1 / frequency < frequent] = 1 / frequency
        own_rows, onset_rows, present_rows = self._rows(book, kind, cells, onsets)
        return VarianceBatch(
            state,
            book.duration.astype(np.float64),
            book.elapsed.astype(np.float64),
            period,
            float(divisions.deferred),
            float(divisions.fineness),
            steps,
            cells,
            onsets,
            self.tracks.terms(book, amounts, steps, life),
            self.tracks.by_onset(book),
            self.rates.by_time(book.points(life, middles)),
            self._shared_rows,
            own_rows,
            self._is_shareable,
            onset_rows,
            present_rows,
        )

    def _rows(
        self, book: Book, kind: Indices, cells: PolicyEdges, onsets: CellOnsets
    ) -> tuple[HazardRows, Indices, Indices]:
        """The rows that stays have to themselves; each onset's row; and each present stay's."""
        life = np.repeat(np.arange(book.size), np.diff(onsets.first[2 * cells.first]))
        onset_rows = np.full((len(self.rates.kinds), len(life)), -1)
        for place, index in enumerate(self._kinds_with_rows(is_shareable=True)):
            row = position(self.rates.onset_edges, book.age[life] + onsets.time)
            onset_rows[index] = row - self._row_range[0] + place * len(self._row_range)
        present = np.flatnonzero(np.array([each.has_rows for each in self.rates.kinds])[kind])
        present_rows = np.full(book.size, -1)
        present_rows[present] = np.arange(len(present))
        wanted = [(kind[present], present, -book.duration[present], np.zeros(len(present)))]
        for place, index in enumerate(self._kinds_with_rows(is_shareable=False)):
            onset_rows[index] = len(present) + place * len(life) + np.arange(len(life))
            wanted.append((np.full(len(life), index), life, onsets.time, onsets.time))
        columns = map(np.concatenate, zip(*wanted, strict=True))
        return self.rates.own_rows(book, *columns), onset_rows, present_rows

    def _room(self, batch: VarianceBatch) -> tuple[StepTables, CellTables, StayScratch]:
        edges, cells = (np.diff(each.first).max() for each in (batch.steps, batch.cells))
        routes, tracks = self.routes, len(self.tracks.tracks)
        entered, states, moves = len(routes.entered), len(routes.kind), len(routes.moves.source)
        step_tables = StepTables(
            times=batch.steps.time,
            step_of=np.zeros(edges, np.int64),
            stops=np.zeros((edges, LARGE_DATE + 1), np.int64),
            costs=np.zeros((edges, tracks, COST_COLUMNS)),
            hazards=np.zeros((edges, moves)),
        )
        cell_tables = CellTables(
            times=batch.cells.time,
            centres=batch.onsets.centre,
            moments=np.zeros((cells, entered, 4)),
            known=np.zeros((2 * entered + 1, 2)),
            shares=np.zeros((2 * entered + 1, 2 * entered, 3)),
        )
        scratch = StayScratch(
            by_track=np.zeros((tracks, 2)),
            integrals=np.zeros((moves, 2, 3)),
            exits=np.zeros((moves, 2)),
            lives=np.zeros((states, 3)),
            moving=np.zeros((2, states, 3)),
            totals=np.zeros(states),
        )
        return step_tables, cell_tables, scratch
