"""Solves each policy's renewal equations for two moments, from its last cell to its first.

W and M are the mean and the second moment of what is paid from the start of a stay. A stay may end
within the cell in which it starts, so the values of one cell satisfy

    W = K₀ + R W        M = K₁ + Q W + B (W₁ − W₀)² + R M

where K is `known`, R is `shares`, Q is `crossed` and B is `bends`, in `Scratch`. The life's present
stay comes last, and its M − W² is the variance.
"""

from typing import NamedTuple

from sojourn.engines.renewal.small_systems import solve_in_place
from sojourn.engines.variance.costs import FlowTerms, tabulate_costs
from sojourn.engines.variance.hazards import HazardRows
from sojourn.engines.variance.kernels import borrowing
from sojourn.engines.variance.lattices import LARGE_DATE, Edges, Onsets
from sojourn.engines.variance.paths import MEAN, SQUARE, PolicyTables, Scratch, StayStart, follow
from sojourn.engines.variance.routes import Routes
from sojourn.model.units import Array, Indices, Mask


class VarianceBatch(NamedTuple):
    """Some policies, in the form that a kernel can take."""

    state: Indices
    duration: Array
    elapsed: Array
    frequent: Array  # the longest period of instalments that would count as frequent
    period: Array  # the longest that does, or 0
    steps: Edges
    cells: Edges
    onsets: Onsets
    terms: FlowTerms
    by_onset: Array
    rates: Array  # by move and step: the part a
    shared_rows: HazardRows
    own_rows: HazardRows
    is_shareable: Mask  # by kind of stay
    onset_rows: Indices  # by kind and onset; -1 if it needs none
    present_rows: Indices  # by policy, among `own_rows`


@borrowing
def solve_batch(
    routes: Routes,
    batch: VarianceBatch,
    room: PolicyTables,
    scratch: Scratch,
    system: tuple[Array, Array],
    variances: Array,
) -> None:
    """Fill in `variances`. `room` has arrays that are long enough for any of the policies."""
    extra = 2 * len(routes.entered)  # the equation of a stay that is not one of the unknowns
    for life in range(len(variances)):
        policy, first = _tabulate(routes, batch, room, life), batch.cells.first[life]
        scratch.beyond[0] = scratch.beyond[1] = 0.0
        for cell in range(len(policy.cells) - 2, -2, -1):
            _clear(scratch)
            for equation in range(extra + 1):
                value = 2 * (first + cell) + equation % 2
                is_unknown = equation < extra
                if cell < 0:
                    state = batch.state[life]
                    if is_unknown or routes.kind[state] == routes.home:
                        continue
                elif is_unknown:
                    state = routes.entered[equation // 2]
                elif routes.home >= 0:
                    state = routes.first_state[routes.home]
                else:
                    continue
                kind = routes.kind[state]
                is_single = cell < 0 or kind == routes.home
                rows = batch.own_rows
                if cell >= 0 and batch.is_shareable[kind]:
                    rows = batch.shared_rows
                start = 0 if is_single else batch.onsets.first[value]
                for index in range(start, 1 if is_single else batch.onsets.first[value + 1]):
                    row, weight = -1, 1.0
                    if cell < 0:
                        onset, begin, row = -batch.duration[life], 0.0, batch.present_rows[life]
                    elif is_single:
                        onset = batch.onsets.centre[value] if is_unknown else policy.cells[cell]
                        begin = onset
                    else:
                        onset = begin = batch.onsets.time[index]
                        row, weight = batch.onset_rows[kind, index], batch.onsets.weight[index]
                    stay = StayStart(state, onset, begin, row, cell, weight, equation)
                    follow(routes, policy, rows, scratch, stay)
            if cell >= 0:
                _solve_cell(scratch, system, policy.moments[cell])
        mean, square = scratch.known[extra, 0], scratch.known[extra, 1]
        if routes.kind[batch.state[life]] == routes.home:
            mean, square = scratch.beyond[0], scratch.beyond[1]
        variances[life] = square - mean * mean


@borrowing
def _tabulate(routes: Routes, batch: VarianceBatch, room: PolicyTables, life: int) -> PolicyTables:
    first = batch.steps.first[life]
    times = batch.steps.time[first : batch.steps.first[life + 1]]
    last, elapsed = len(times) - 1, batch.elapsed[life]
    tabulate_costs(batch.terms, life, first, times, elapsed, batch.frequent[life], room.costs)
    for move in range(len(routes.source)):
        if routes.has_time_part[move]:
            total = room.hazards[0, move] = 0.0
            for step in range(last):
                total += batch.rates[move, first + step] * (times[step + 1] - times[step])
                room.hazards[step + 1, move] = total
    for step in range(last - 1, -1, -1):
        for rank in range(LARGE_DATE + 1):
            is_stop = batch.steps.rank[first + step + 1] >= rank
            room.stops[step, rank] = step + 1 if is_stop else room.stops[step + 1, rank]
    step, width = 0, times[last] / last
    for part in range(last + 1):
        while step < last - 1 and times[step + 1] < part * width:
            step += 1
        room.step_of[part] = step
    start, end = batch.cells.first[life], batch.cells.first[life + 1]
    return PolicyTables(
        times,
        room.step_of,
        room.stops,
        room.costs,
        room.hazards,
        batch.by_onset[life],
        batch.cells.time[start:end],
        batch.onsets.centre[2 * start : 2 * end],
        room.moments,
        elapsed,
        room.deferred,
        batch.period[life],
        room.fineness,
    )


@borrowing
def _clear(scratch: Scratch) -> None:
    for equation in range(len(scratch.known)):
        scratch.known[equation, 0] = scratch.known[equation, 1] = 0.0
        for unknown in range(scratch.shares.shape[1]):
            scratch.shares[equation, unknown] = scratch.crossed[equation, unknown] = 0.0
            scratch.bends[equation, unknown // 2] = 0.0


@borrowing
def _solve_cell(scratch: Scratch, system: tuple[Array, Array], moments: Array) -> None:
    """Fill in one cell's `moments`, and move `beyond` to its start."""
    (matrix, side), size = system, scratch.shares.shape[1]
    for moment in range(2):
        for equation in range(size + 1):
            side[equation, 0] = scratch.known[equation, moment]
            for unknown in range(size):
                matrix[equation, unknown] = -scratch.shares[equation, unknown]
                if moment:
                    state, which = unknown // 2, unknown % 2
                    rise = moments[state, MEAN + 1] - moments[state, MEAN]
                    side[equation, 0] += which * scratch.bends[equation, state] * rise * rise
                    mean = moments[state, MEAN + which]
                    side[equation, 0] += scratch.crossed[equation, unknown] * mean
            matrix[equation, size] = 0.0
            matrix[equation, equation] += 1.0
        solve_in_place(matrix, side)
        for unknown in range(size):
            moments[unknown // 2, (SQUARE if moment else MEAN) + unknown % 2] = side[unknown, 0]
        scratch.beyond[moment] = side[size, 0]
