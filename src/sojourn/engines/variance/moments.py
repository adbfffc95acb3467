"""Solves each policy's renewal equations for two moments, from its last cell to its first.

W and M are the mean and the second moment of what is paid from the start of a stay. A stay may end
within the cell in which it starts, so the values of one cell satisfy

    W = K₀ + R W        M = K₁ + Q W + B (W₁ − W₀)² + R M

where K is `CellTables.known`, and R, Q and B are its `shares`. There are two equations for each
state that can be entered, and one more for a life at home at the cell's start. The present stay
comes last, and its M − W² is the variance.
"""

from typing import NamedTuple

import numpy as np

from sojourn.engines.compiled import borrowing, folded
from sojourn.engines.renewal.small_systems import solve_in_place
from sojourn.engines.variance.costs import CLOSES, GROWTH, LAG, OPENS, TrackedFlows, tabulate_costs
from sojourn.engines.variance.edges import LARGE_DATE, PolicyEdges
from sojourn.engines.variance.hazards import HazardRows
from sojourn.engines.variance.onsets import CellOnsets
from sojourn.engines.variance.paths import follow
from sojourn.engines.variance.routes import StayRoutes
from sojourn.engines.variance.workings import (
    MEAN,
    SQUARE,
    CellTables,
    PieceRules,
    StayScratch,
    StayStart,
    StepTables,
)
from sojourn.model.units import INSTANT, Array, Indices, Mask


class VarianceBatch(NamedTuple):
    """Some policies, in the form that a kernel can take."""

    state: Indices
    duration: Array
    elapsed: Array
    period: Array  # the longest among each one's frequent instalments, or 0
    deferred: float
    fineness: float
    steps: PolicyEdges
    cells: PolicyEdges
    onsets: CellOnsets
    terms: TrackedFlows
    by_onset: Array  # by policy and track
    rates: Array  # by move and step: the part a
    shared_rows: HazardRows
    own_rows: HazardRows
    is_shareable: Mask  # by kind of stay
    onset_rows: Indices  # by kind and onset; -1 if it needs none
    present_rows: Indices  # by policy, among `own_rows`


@borrowing
def solve_batch(
    routes: StayRoutes,
    batch: VarianceBatch,
    room: tuple[StepTables, CellTables, StayScratch],
    system: tuple[Array, Array],
    variances: Array,
) -> None:
    """Fill in `variances`. `room` has arrays that are long enough for any of the policies."""
    (_, step_of, stops, costs, hazards), (_, _, moments, known, shares), scratch = room
    extra, onsets = 2 * len(routes.entered), batch.onsets
    for life in range(len(variances)):
        first, elapsed, period = batch.steps.first[life], batch.elapsed[life], batch.period[life]
        times = batch.steps.time[first : batch.steps.first[life + 1]]
        steps = StepTables(times, step_of, stops, costs, hazards)
        tabulate_costs(batch.terms, life, first, times, elapsed, period, costs)
        _tabulate_steps(steps, first, batch.steps.rank, batch.rates)
        first, end = batch.cells.first[life], batch.cells.first[life + 1]
        edges, centres = batch.cells.time[first:end], onsets.centre[2 * first : 2 * end]
        cells = CellTables(edges, centres, moments, known, shares)
        rules = PieceRules(batch.deferred, period, batch.fineness)
        mean = square = 0.0  # at home, at the end of the cell
        for cell in range(end - first - 2, -2, -1):
            _clear(known, shares)
            for equation in range(extra if cell < 0 else 0, extra + 1):
                state = batch.state[life] if cell < 0 else routes.followed[equation]
                if state < 0:
                    continue
                kind, value = routes.kind[state], 2 * (first + cell) + equation % 2
                is_home = kind == routes.home
                rows = batch.own_rows
                if cell >= 0 and batch.is_shareable[kind]:
                    rows = batch.shared_rows
                if cell < 0 and is_home:
                    known[extra, 0], known[extra, 1] = mean, square
                    continue
                start, stop = 0, 1
                if cell >= 0 and equation < extra:
                    start, stop = onsets.first[value], onsets.first[value + 1]
                    if routes.is_jagged[kind] and stop > start + 1:
                        start += 1
                    else:
                        stop = start + 1
                for index in range(start, stop):
                    if cell < 0:
                        onset, row, weight = -batch.duration[life], batch.present_rows[life], 1.0
                    elif equation == extra:
                        onset, row, weight = edges[cell], -1, 1.0
                    else:
                        onset, weight = onsets.time[index], onsets.weight[index]
                        row = batch.onset_rows[kind, index]
                    _size_tracks(batch.by_onset[life], elapsed + onset, scratch.by_track)
                    begin = max(onset, 0.0)
                    stay = StayStart(state, kind, onset, begin, row, cell, weight, equation)
                    left = follow(routes, steps, cells, rows, rules, scratch, stay)
                    if is_home:
                        known[equation, 0] += left * mean
                        known[equation, 1] += left * square
            if cell >= 0:
                mean, square = _solve_cell(known, shares, system, moments[cell])
        variances[life] = known[extra, 1] - known[extra, 0] ** 2


@folded
def _tabulate_steps(steps: StepTables, first: int, ranks: Indices, rates: Array) -> None:
    """Fill in all but its `costs`, for a policy whose edges are those from `first` on."""
    times, last = steps.times, len(steps.times) - 1
    for move in range(len(rates)):
        total = steps.hazards[0, move] = 0.0
        for step in range(last):
            total += rates[move, first + step] * (times[step + 1] - times[step])
            steps.hazards[step + 1, move] = total
    for step in range(last - 1, -1, -1):
        for rank in range(LARGE_DATE + 1):
            is_stop = ranks[first + step + 1] >= rank
            steps.stops[step, rank] = step + 1 if is_stop else steps.stops[step + 1, rank]
    step, width = 0, times[last] / last
    for part in range(last + 1):
        while step < last - 1 and times[step + 1] < part * width:
            step += 1
        steps.step_of[part] = step


@folded
def _size_tracks(schedules: Array, onset_time: float, by_track: Array) -> None:
    time = onset_time + INSTANT
    for track in range(len(schedules)):
        size = 1.0 if schedules[track, OPENS] < time < schedules[track, CLOSES] else 0.0
        if schedules[track, GROWTH]:
            size *= (1 + schedules[track, GROWTH]) ** np.floor(time + schedules[track, LAG])
        by_track[track, 0] = size


@folded
def _clear(known: Array, shares: Array) -> None:
    for equation in range(len(known)):
        known[equation, 0] = known[equation, 1] = 0.0
        for unknown in range(shares.shape[1]):
            for part in range(3):
                shares[equation, unknown, part] = 0.0


@folded
def _solve_cell(
    known: Array, shares: Array, system: tuple[Array, Array], moments: Array
) -> tuple[float, float]:
    """Fill in one cell's `moments`, and give those of a life at home at its start."""
    (matrix, side), size, mean = system, shares.shape[1], 0.0
    for moment in range(2):
        for equation in range(size + 1):
            side[equation, 0] = known[equation, moment]
            for unknown in range(size):
                matrix[equation, unknown] = -shares[equation, unknown, 0]
                if moment:
                    state = unknown // 2
                    rise = moments[state, MEAN + 1] - moments[state, MEAN]
                    own = moments[state, MEAN + unknown % 2]
                    side[equation, 0] += shares[equation, unknown, 1] * own
                    side[equation, 0] += shares[equation, unknown, 2] * rise * rise
            matrix[equation, size] = 0.0
            matrix[equation, equation] += 1.0
        solve_in_place(matrix, side)
        for unknown in range(size):
            moments[unknown // 2, (SQUARE if moment else MEAN) + unknown % 2] = side[unknown, 0]
        mean = mean if moment else side[size, 0]
    return mean, side[size, 0]
