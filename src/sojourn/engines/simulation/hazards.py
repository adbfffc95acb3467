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

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.engines.resolution import gauss_rule
from sojourn.model.basis import Basis
from sojourn.model.closing import AT_ONCE
from sojourn.model.intensity import Points, Span
from sojourn.model.units import Array, Indices, cut, every, position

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


def tabulate(basis: Basis, span: Span, entry_state: str, thresholds: Array) -> Hazards:
    """The tables for a life that enters in `entry_state`, cut at the durations `thresholds`."""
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
    first_row, rows = np.full(len(exits), -1), list[Array]()
    on_entry_clock = basis.on_clock_of(entry_state)
    for state, leaving in enumerate(exits):
        if not leaving.transitions:
            continue
        first_row[state], ends = (
            len(rows),
            [basis.states.index(move.target) for move in leaving.transitions],
        )
        targets[state] = ends + ends[-1:] * (width - len(ends))
        if not leaving.depends_on_duration:
            rows.append(_row(*_by_age(leaving, span, cells_a_year), width))
            continue
        is_entry = basis.states[state] in on_entry_clock
        later = (
            (onsets[:-1] + onsets[1:]) / 2 if basis.ways_into(basis.states[state]) else onsets[:0]
        )
        ages, closings = np.append(start, later), _closing_ages(leaving, span)
        durations = _durations(leaving, span, thresholds)
        for index, age in enumerate(ages):
            before = span.entry_duration if is_entry and index == 0 else 0.0
            lasts = end - (onsets[index - 1] if index else start) + before
            edges = cut(before, lasts, durations, closings - (age - before))
            rows.append(
                _row(edges, _along_stay(leaving, span, round(age - before, 11), edges), width)
            )
    rows = rows or [_row(np.array([0.0, 1.0]), np.zeros((1, 1)), width)]
    counts = np.array([len(row) for row in rows])
    row_cells = np.append(0, counts.cumsum())
    scales = np.array([_GUIDE * len(row) / max(_open_hazard(row), 1e-200) for row in rows])
    guides = [
        first + row[1:, HAZARD].searchsorted(np.arange(_GUIDE * len(row) + 1) / scale, side="right")
        for row, first, scale in zip(rows, row_cells, scales, strict=False)
    ]
    return Hazards(
        np.concatenate(rows),
        np.concatenate(guides).astype(np.int32),
        row_cells,
        np.append(0, (_GUIDE * counts + 1).cumsum()),
        scales,
        first_row,
        np.array([leaving.depends_on_duration for leaving in exits]),
        onsets[:-1] - start,
        targets,
        cells_a_year,
    )


def _closing_ages(exits: Basis, span: Span) -> Array:
    tables = (table for move in exits.transitions for table in move.closing_tables)
    return span.within("age", *(table.closing_breaks("age", span) for table in tables))


def _open_hazard(row: Array) -> float:
    """H up to where a table closes the state, if one does. Nearly every stay ends before that."""
    is_last = np.append(row[:-1, RATE] > AT_ONCE / 500, True)
    return float(row[is_last.argmax(), HAZARD] or row[-1, HAZARD])


def _durations(exits: Basis, span: Span, thresholds: Array) -> Array:
    _, longest = span.limits("duration")
    graded = 1e-5 * _DURATION_RATIO ** np.arange(520)  # up to where the steps reach a month
    monthly = np.arange(graded[-1], longest, 1 / 12)
    return cut(0.0, longest, graded, monthly, thresholds, exits.breaks("duration", span))


def _integrals(exits: Basis, edges: Array, at: Points) -> Array:
    """By exit and interval: the integral of the intensity, from its values at the Gauss points."""
    weights = gauss_rule(len(at.age)).weights[:, None] * np.diff(edges)
    return np.array([(move.rate(at) * weights).sum(axis=0) for move in exits.transitions])


def _pieces(exits: Basis, span: Span, cells_a_year: int) -> tuple[Array, Array, Points]:
    """The edges of the cells; the same, cut at each jump; and the Gauss points of those pieces."""
    start, end, _ = span
    edges = every(1 / cells_a_year, start, end)
    fine = cut(start, end, edges, exits.breaks("age", span))
    ages = fine[:-1] + np.diff(fine) * gauss_rule(3).nodes[:, None]
    return edges, fine, Points.at_ages(ages, start)


def _resolution(exits: Basis, span: Span) -> int:
    """The cells a year that are needed. A large jump within a cell calls for shorter ones."""
    for count in map(int, _CELLS_A_YEAR):
        edges, fine, at = _pieces(exits, span, count)
        cell = position(edges, fine[:-1])
        offsets = (fine[:-1] + fine[1:] - edges[cell] - edges[cell + 1]) / 2
        moments = (np.bincount(cell, hazard * offsets) for hazard in _integrals(exits, fine, at))
        if max(np.abs(moment).max() for moment in moments) < _LARGEST_SHIFT:
            break
    return count


def _by_age(exits: Basis, span: Span, cells_a_year: int) -> tuple[Array, Array]:
    edges, fine, at = _pieces(exits, span, cells_a_year)
    integrals = np.add.reduceat(_integrals(exits, fine, at), position(fine, edges[:-1]), 1)
    return edges - span.entry_age, integrals


def _along_stay(exits: Basis, span: Span, onset_age: float, edges: Array) -> Array:
    # A row stands for a month of onsets. The earlier ones outlast its own lifeline a little.
    durations = edges[:-1] + np.diff(edges) * gauss_rule(2).nodes[:, None]
    durations = np.minimum(durations, (span.end_age - onset_age) * (1 - 1e-9))
    return _integrals(exits, edges, Points.in_stays(np.array(onset_age), durations, span.entry_age))


def _row(edges: Array, integrals: Array, width: int) -> Array:
    """One row's cells, from each exit's integral in each. No state has over `width` exits."""
    total, lengths = integrals.sum(axis=0), np.diff(edges)
    divisor = np.where(total > 0, total, np.inf)
    row = np.full((len(edges), CHANCES + width - 1), _NEVER)
    row[:, HAZARD], row[:, START] = np.append(0.0, total.cumsum()), edges
    row[:, NEXT_HAZARD] = np.append(row[1:, HAZARD], np.inf)
    row[-1, START], row[-1, RATE], row[-1, YEARS] = edges[-1] + 1, 0.0, 0.0
    row[:-1, RATE], row[:-1, YEARS] = total / lengths, lengths / divisor
    row[:-1, CHANCES : CHANCES + len(integrals) - 1] = (integrals.cumsum(axis=0)[:-1] / divisor).T
    return row
