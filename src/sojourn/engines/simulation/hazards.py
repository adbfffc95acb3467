"""A basis as tables of cumulative hazard, from which the end of any stay is found in constant time.

A stay that starts at time s ends at the time t for which

    H(t) = H(s) + E

where H is the integral of the state's total exit intensity, and E is a standard exponential draw.
It ends by each exit with that exit's share of the intensity there.

A state whose rates ignore duration has one row of H, along time since entry. Any other is clocked:
it has a row along duration for a life whose duration has run since entry, and then, if anything
leads to it, one for each month of onset. A move that keeps the duration joins a row part of the way
along. Within a cell of a row the intensity is level, at its true mean, and a row along duration is
cut wherever a rate jumps at a duration.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.engines.resolution import gauss_rule
from sojourn.model.basis import Basis, Transition
from sojourn.model.claims import Termination
from sojourn.model.intensity import Points, Span
from sojourn.model.units import INSTANT, Array, Indices, cut, every, position

# The columns of a cell.
HAZARD = 0  # H at its start
NEXT_HAZARD = 1  # H at its end
START = 2  # in years along the row
RATE = 3  # the total intensity in it
YEARS = 4  # 1 / RATE; or 0 if RATE is
CHANCES = 5  # from here on: the chance of the first exit, of the first two, and so on

ONSETS_A_YEAR = 12
_NEVER = 2.0  # a chance that no uniform draw exceeds, for an exit that a state does not have

_CELLS_A_YEAR = 24 * 2 ** np.arange(7)  # the first that is fine enough
_LARGEST_SHIFT = 2e-5  # years of a life's time that levelling a cell may move between states
_GUIDE = 4  # steps for each cell
_DURATION_RATIO = 1.025
_CELLS_AT_ONCE = 16_000  # so that a formula's arrays stay in the processor's cache


class Hazards(NamedTuple):
    """The rows of all the states, end to end, with a guide from a value of H to its cell."""

    cells: Array  # each row ends with a cell for a stay that outlasts the cover
    guide: NDArray[np.int32]  # for equal steps of hazard along a row: the cell at the step's start
    row_cells: Indices  # where each row starts among the cells, and where the last ends
    row_guides: Indices
    row_scales: Array  # steps of the guide for each unit of hazard
    first_row: Indices  # of each state; -1 if it has no exits
    is_clocked: NDArray[np.bool_]  # for each state: whether its rates depend on duration
    onsets: Array  # since entry: the time at which each of a clocked state's later rows starts
    targets: Indices  # [state, exit]
    cells_a_year: int  # in the rows along time since entry


class GaussPieces(NamedTuple):
    """Where a rate is taken, to integrate it over some cells. Arrays are by node and piece."""

    at: Points
    weights: Array
    firsts: Indices | None = None  # each cell's first piece, unless each cell is one piece

    def integrals(self, move: Transition) -> Array:
        """Of its intensity, over each cell."""
        pieces = (move.rate(self.at) * self.weights).sum(axis=0)
        return np.asarray(pieces if self.firsts is None else np.add.reduceat(pieces, self.firsts))


class RowGroup(NamedTuple):
    """Neighbouring rows of one state, whose rates are found together."""

    state: str
    rows: range
    lengths: Array  # of their cells, in years
    pieces: GaussPieces
    integrals: Array  # [exit, cell]


def tabulate(
    basis: Basis, span: Span, entry_state: str, thresholds: Array
) -> tuple[Hazards, list[RowGroup]]:
    """The tables for a life that enters in `entry_state`, cut at the durations `thresholds`.

    The groups are what they were filled from, so that they can be filled again at other rates.
    """
    start, end, _ = span
    basis = basis.leaving(basis.reachable_from(entry_state))
    exits = [basis.leaving([state]) for state in basis.states]
    width = max(2, *(len(leaving.transitions) for leaving in exits))
    by_age = [
        leaving for leaving in exits if leaving.transitions and not leaving.depends_on_duration
    ]
    cells_a_year = max(
        (_resolution(leaving, span) for leaving in by_age), default=int(_CELLS_A_YEAR[0])
    )
    breaks = (basis.breaks(axis, span) for axis in ("onset_age", "age"))
    onsets = cut(start, end, every(1 / ONSETS_A_YEAR, start, end), *breaks)
    targets = np.zeros((len(exits), width), dtype=np.int64)
    first_row, rows, groups = np.full(len(exits), -1), list[Array](), []
    on_entry_clock = basis.on_clock_of(entry_state)
    for number, (state, leaving) in enumerate(zip(basis.states, exits, strict=True)):
        if not leaving.transitions:
            continue
        ends = [basis.states.index(move.target) for move in leaving.transitions]
        first_row[number], targets[number] = len(rows), ends + ends[-1:] * (width - len(ends))
        if leaving.depends_on_duration:
            before = span.entry_duration if state in on_entry_clock else 0.0
            later = onsets if basis.ways_into(state) else onsets[:0]
            parts = list(_along_stays(leaving, span, before, later, thresholds))
        else:
            parts = [_by_age(leaving, span, cells_a_year)]
        for edges, pieces in parts:
            lengths = np.concatenate([np.diff(row) for row in edges])
            integrals = np.array([pieces.integrals(move) for move in leaving.transitions])
            numbers = range(len(rows), len(rows) + len(edges))
            groups.append(RowGroup(state, numbers, lengths, pieces, integrals))
            rows += edges
    counts = np.array([len(row) for row in rows], dtype=np.int64)
    row_cells, row_guides = (
        np.append(0, counts.cumsum()),
        np.append(0, (_GUIDE * counts + 1).cumsum()),
    )
    cells = np.full((row_cells[-1], CHANCES + width - 1), _NEVER)
    cells[:, START] = np.concatenate([np.empty(0), *rows])
    cells[row_cells[1:] - 1, START] += 1
    hazards = Hazards(
        cells,
        np.empty(row_guides[-1], np.int32),
        row_cells,
        row_guides,
        np.empty(len(rows)),
        first_row,
        np.array([leaving.depends_on_duration for leaving in exits]),
        onsets[:-1] - start,
        targets,
        cells_a_year,
    )
    for group in groups:
        fill(hazards, group)
    return hazards, groups


def fill(hazards: Hazards, group: RowGroup) -> None:
    """Set the group's rows, and their guides, from its integrals."""
    from sojourn.engines.simulation.filling import fill_rows

    fill_rows(hazards, group.rows.start, group.rows.stop, group.lengths, group.integrals)


def _closing_ages(exits: Basis, span: Span) -> Array:
    tables = (table for move in exits.transitions for table in move.closing_tables)
    return span.within("age", *(table.closing_breaks("age", span) for table in tables))


def _durations(exits: Basis, span: Span, thresholds: Array) -> Array:
    _, longest = span.limits("duration")
    graded = 1e-5 * _DURATION_RATIO ** np.arange(520)  # up to where the steps reach a month
    monthly = np.arange(graded[-1], longest, 1 / 12)
    durations = cut(0.0, longest, graded, monthly, thresholds, exits.breaks("duration", span))
    # No claim ends within its deferred period, so one cell serves for all of that.
    rates = (move.intensity for move in exits.transitions)
    quiet = min(rate.claims.deferred if isinstance(rate, Termination) else 0.0 for rate in rates)
    return durations[durations > quiet - INSTANT]


def _in_age(exits: Basis, span: Span, cells_a_year: int) -> tuple[Array, Array, GaussPieces]:
    """The edges of the cells; the same, cut at each jump; and the pieces between those."""
    start, end, _ = span
    edges, rule = every(1 / cells_a_year, start, end), gauss_rule(3)
    fine = cut(start, end, edges, exits.breaks("age", span))
    at = Points.at_ages(fine[:-1] + np.diff(fine) * rule.nodes[:, None], start)
    return edges, fine, GaussPieces(at, rule.weights[:, None] * np.diff(fine))


def _resolution(exits: Basis, span: Span) -> int:
    """The cells a year that are needed. A large jump within a cell calls for shorter ones."""
    for count in map(int, _CELLS_A_YEAR):
        edges, fine, pieces = _in_age(exits, span, count)
        cell = position(edges, fine[:-1])
        offsets = (fine[:-1] + fine[1:] - edges[cell] - edges[cell + 1]) / 2
        moments = (np.bincount(cell, pieces.integrals(m) * offsets) for m in exits.transitions)
        if max(np.abs(moment).max() for moment in moments) < _LARGEST_SHIFT:
            break
    return count


def _by_age(exits: Basis, span: Span, cells_a_year: int) -> tuple[list[Array], GaussPieces]:
    """The edges of a state's one row, and its pieces."""
    edges, fine, pieces = _in_age(exits, span, cells_a_year)
    return [edges - span.entry_age], pieces._replace(firsts=position(fine, edges[:-1]))


def _along_stays(
    exits: Basis, span: Span, before: float, onsets: Array, thresholds: Array
) -> Iterator[tuple[list[Array], GaussPieces]]:
    """A clocked state's rows, some at a time: the edges of each, and their pieces.

    The first is for a stay that has lasted `before` at entry. The others lie between `onsets`.
    """
    start, end, _ = span
    closings, durations = _closing_ages(exits, span), _durations(exits, span, thresholds)
    ages = np.append(start - before, (onsets[:-1] + onsets[1:]) / 2)
    rows = [cut(before, end - start + before, durations, closings - ages[0])]
    for onset, age in zip(onsets, ages[1:], strict=False):
        rows.append(cut(0.0, end - onset, durations, closings - age))
    rule, at_once = gauss_rule(2), max(_CELLS_AT_ONCE // len(rows[0]), 1)
    for first in range(0, len(rows), at_once):
        some = rows[first : first + at_once]
        onset_ages = ages[first : first + at_once].round(11).repeat([len(row) - 1 for row in some])
        lengths = np.concatenate([np.diff(row) for row in some])
        nodes = np.concatenate([row[:-1] for row in some]) + lengths * rule.nodes[:, None]
        # A row stands for a month of onsets. The earlier ones outlast its own lifeline a little.
        nodes = np.minimum(nodes, (end - onset_ages) * (1 - 1e-9))
        at = Points.in_stays(onset_ages, nodes, start)
        yield some, GaussPieces(at, rule.weights[:, None] * lengths)
