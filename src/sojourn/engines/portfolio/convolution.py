"""Fills the tables that `outcomes` describes, from stays that have been followed."""

from typing import NamedTuple

import numpy as np

from sojourn.engines.compiled import borrowing, compiled, lean, merged
from sojourn.engines.portfolio.stay_tables import WINDOW, Sources, StayTables, first_row
from sojourn.engines.portfolio.stays import Polynomial, StayCurves, polynomial_of, value_of
from sojourn.model.units import Array, Indices

_APART = 0.6**0.5


class Onsets(NamedTuple):
    """The weight of each stay's moments by duration, for onsets at a rate of 1 or of the age."""

    by_step: Array  # by stay, power of the age since its half cell began, moment and step
    by_sliver: Array


class Starts(NamedTuple):
    """What one cohort's onsets lead to, for a cell that starts at each of a run of half cells."""

    first: int  # in half cells, from `StayTables.first_cell`
    lags: Indices  # by start: the cells that are followed. They never rise
    far: Array  # by start, entry, moment, outcome and number
    near: Array  # by start, for as many of the first as need it; and then as `Sources.near`


@compiled
def tabulate(
    stays: StayCurves,
    onsets: Onsets,
    first_stay: Indices,
    entry: int,
    tables: StayTables,
    starts: Starts,
) -> None:
    """`first_stay` is that in each half cell, and one past the last."""
    steps, counts, half_steps = tables.steps, stays.powers.shape[1], tables.steps // 2
    step = tables.width / tables.steps
    in_step = (len(tables.slivers) - 1) // steps
    far_nodes, near_nodes = starts.lags[0] * steps + 1, (WINDOW + 1) * steps + 1
    windows, far_edges = len(tables.windows), np.arange(far_nodes) * step
    near_edges = np.empty((windows, (near_nodes - 1) * in_step + 1))
    for window in range(windows):  # it is worked out from a cell before its start
        for edge in range(near_edges.shape[1]):
            whole_steps = max(tables.windows[window] - 1, 0) * steps + edge // in_step
            near_edges[window, edge] = whole_steps * step + tables.slivers[edge % in_step]
    moments = np.zeros((counts, 2, max(far_nodes, near_edges.shape[1])))
    # For this half cell and the last: by power of the age, count, and step since it began.
    far = np.zeros((2, 2, counts, far_nodes))
    near = np.zeros((2, windows, half_steps * in_step, 2, counts, near_nodes))
    whole = np.zeros((2, counts, far_nodes))
    numbers, work = np.zeros(starts.far.shape[3:]), np.zeros((3, counts, near_nodes))
    for half in range(len(first_stay) - 1):
        new, lags = half % 2, starts.lags[max(half - 1, 0)]
        nodes, reached = lags * steps + 1, 0
        while half <= len(starts.near) and reached < windows and tables.windows[reached] < lags:
            reached += 1
        far[new], near[new, :reached] = 0.0, 0.0
        for stay in range(first_stay[half], first_stay[half + 1]):
            _moments(stays, stay, far_edges[:nodes], moments)
            _add_steps(onsets.by_step[stay], moments, nodes, far[new])
            for window in range(reached):
                wanted = moments[: counts if window == 0 else len(tables.is_total)]
                _moments(stays, stay, near_edges[window], wanted)
                _add_slivers(onsets.by_sliver[stay], wanted, in_step, near[new, window])
        if half:  # the cell that starts with the half before
            kept = starts.far[half - 1, entry]
            _whole_cell(far[1 - new], far[new], tables, nodes, whole)
            for moment in range(2):
                _numbers(whole[moment], tables, lags, tables.width, kept[moment])
            for window in range(reached):
                early, late = near[1 - new, window], near[new, window]
                room = starts.near[half - 1, entry]
                _store_near(early, late, window, kept, tables, work, numbers, room)


@lean
def _moments(stays: StayCurves, stay: int, edges: Array, moments: Array) -> None:
    """By count, moment and interval of durations: the means of G and of G (2ξ − 1)."""
    piece, interval, now = stays.first[stay], 0, edges[0]
    while stays.end[piece] <= now:
        piece += 1
    while interval < len(edges) - 1:
        start, end, until = stays.start[piece], stays.end[piece], interval
        scale, low, high = 1 / (end - start), edges[interval], edges[interval + 1]
        while now == low and until < len(edges) - 1 and edges[until + 1] <= end:
            until += 1
        reach = edges[until] if until > interval else min(high, end)
        for count in range(len(moments)):
            powers = polynomial_of(stays, piece, count)
            means, tilts = moments[count, 0, interval:], moments[count, 1, interval:]
            starts, ends = edges[interval:until], edges[interval + 1 :]
            for whole in range(len(starts)):
                early, late = (starts[whole] - start) * scale, (ends[whole] - start) * scale
                means[whole], tilts[whole] = _mean_and_tilt(powers, early, late)
            if until == interval:  # the piece has only a part of this interval
                mean, tilt = _mean_and_tilt(powers, (now - start) * scale, (reach - start) * scale)
                share, centre = (
                    (reach - now) / (high - low),
                    (now + reach - low - high) / (high - low),
                )
                means[0] = share * mean + (means[0] if now > low else 0.0)
                tilts[0] = share * (mean * centre + tilt * share) + (tilts[0] if now > low else 0.0)
        interval, now = until + (until == interval and reach == high), reach
        piece += now >= end and piece < stays.first[stay + 1] - 1


@merged
def _mean_and_tilt(powers: Polynomial, start: float, end: float) -> tuple[float, float]:
    """By Gauss's rule of three points."""
    middle, apart = (start + end) / 2, (end - start) / 2 * _APART
    early, late = value_of(powers, middle - apart), value_of(powers, middle + apart)
    mean = (early + late) * (5 / 18) + value_of(powers, middle) * (8 / 18)
    return mean, (late - early) * (5 / 18 * _APART)


@lean
def _add_steps(weights: Array, moments: Array, nodes: int, far: Array) -> None:
    for power in range(2):
        for count in range(len(moments)):
            means, tilts = moments[count, 0], moments[count, 1]
            for step in range(weights.shape[2]):
                of_mean, of_tilt = weights[power, 0, step], weights[power, 1, step]
                later = far[power, count, step + 1 : nodes]
                for lag in range(len(later)):
                    later[lag] += of_mean * means[lag] + of_tilt * tilts[lag]


@lean
def _add_slivers(weights: Array, moments: Array, in_step: int, near: Array) -> None:
    for sliver in range(weights.shape[2]):
        step, interval = sliver // in_step, in_step - 1 - sliver % in_step
        for power in range(2):
            of_mean, of_tilt = weights[power, 0, sliver], weights[power, 1, sliver]
            for count in range(len(moments)):
                later = near[sliver, power, count, step + 1 :]
                for lag in range(len(later)):
                    at = lag * in_step + interval
                    later[lag] += of_mean * moments[count, 0, at] + of_tilt * moments[count, 1, at]


@lean
def _whole_cell(early: Array, late: Array, tables: StayTables, nodes: int, whole: Array) -> None:
    """For each moment of the onsets, from the two halves of the cell."""
    width, lag = tables.width, tables.steps // 2
    for count in range(whole.shape[1]):
        of_mass, of_tilt, a_year = whole[0, count, :nodes], whole[1, count, :nodes], 1 / width
        for node in range(len(of_mass)):
            of_mass[node] = early[0, count, node] * a_year
            of_tilt[node] = (
                3 * a_year * (2 * a_year * early[1, count, node] - early[0, count, node])
            )
        of_mass, of_tilt = of_mass[lag:], of_tilt[lag:]
        for node in range(len(of_mass)):
            of_mass[node] += late[0, count, node] * a_year
            of_tilt[node] += 6 * a_year * a_year * late[1, count, node]


@merged
def _numbers(counted: Array, tables: StayTables, cells: int, first: float, numbers: Array) -> None:
    """Each outcome's numbers, from the counts at each step. The first cell lasts `first` years."""
    steps, counts = tables.steps, len(tables.is_total)
    for count in range(counts):
        before = 1.0 if tables.is_total[count] else 0.0
        for node in range(cells * steps):
            numbers[count + 1, node] = counted[count, node + 1] - before * counted[count, node]
    for move in range((len(counted) - counts) // 2):
        made, area = counted[counts + 2 * move], counted[counts + 2 * move + 1]
        for cell in range(cells):
            start, end, at = cell * steps, (cell + 1) * steps, cell * tables.rows[0] + 2 * move
            mean = (area[end] - area[start]) / (tables.width if cell else first)
            numbers[0, at] = made[end] - made[start]
            numbers[0, at + 1] = made[end] + made[start] - 2 * mean


@borrowing
def store_far(starts: Starts, table: int, shift: int, tables: StayTables, sources: Sources) -> None:
    """Fill in one table, whose θ is half of `shift`."""
    for outcome in range(len(tables.rows)):
        rows, at_once = tables.rows[outcome], tables.at_once[outcome]
        for cell in range(sources.since, sources.until):
            start = 2 * cell + shift - starts.first
            for later in range(cell, cell + min(tables.lags[outcome], starts.lags[start])):
                panel = later // at_once
                if panel >= sources.earliest.shape[1] or cell < sources.earliest[outcome, panel]:
                    break
                at = first_row(tables, sources, outcome, panel, cell) + later % at_once * rows
                for row in range(2 * tables.entries):
                    given = starts.far[start, row // 2, row % 2, outcome, (later - cell) * rows :]
                    kept = sources.far[at + (row * sources.tables + table) * at_once * rows :]
                    for number in range(rows):
                        kept[number] = given[number]


@lean
def _store_near(
    early: Array,
    late: Array,
    window: int,
    far: Array,
    tables: StayTables,
    work: Array,
    numbers: Array,
    room: Array,
) -> None:
    """Gathers the onsets from the end of the cell back, a sliver at a time."""
    width, first, nodes = tables.width, tables.windows[window], work.shape[2]
    counts = work.shape[1] if window == 0 else len(tables.is_total)
    for count in range(counts):
        for node in range(nodes):
            work[0, count, node] = work[1, count, node] = 0.0
    for sliver in range(2 * len(late)):
        is_late = sliver < len(late)
        added = late[len(late) - 1 - sliver] if is_late else early[2 * len(late) - 1 - sliver]
        lag, age = (tables.steps // 2, width / 2) if is_late else (0, 0.0)
        short = tables.slivers[sliver + 1]
        of_level, of_age = 1 - 2 * width / short, 2 / short
        for count in range(counts):
            level, by_age, sloped = work[0, count, lag:], work[1, count, lag:], work[2, count]
            for node in range(len(level)):
                level[node] += added[0, count, node]
                by_age[node] += added[1, count, node] + age * added[0, count, node]
            for node in range(nodes):
                sloped[node] = of_level * work[0, count, node] + of_age * work[1, count, node]
        for shape in range(2):
            _numbers(work[2 * shape, :counts], tables, WINDOW + 1, short, numbers)
            mass, tilt = whole_moments(short, width, 1.0 - shape, float(shape))
            for outcome in range(len(tables.rows)):
                rows, start = tables.rows[outcome], tables.near_start[window, outcome]
                cells = min(WINDOW, tables.lags[outcome] - first) if start >= 0 else 0
                kept, own = (
                    room[sliver + 1, shape, start:],
                    numbers[outcome, min(first, 1) * rows :],
                )
                of_mass, of_tilt = (
                    far[0, outcome, first * rows :],
                    far[1, outcome, first * rows :],
                )
                for at in range(cells * rows):
                    kept[at] = own[at] - mass * of_mass[at] - tilt * of_tilt[at]
                for at in range(0 if outcome or window else rows):
                    if at % 2 == 0 and cells == WINDOW:
                        # A line only mistimes the moves, so what it misses must come to nothing.
                        kept[(WINDOW - 1) * rows + at] = -kept[at] - kept[rows + at]
                    kept[at] = own[at]


@merged
def whole_moments(short: float, width: float, level: float, slope: float) -> tuple[float, float]:
    """Over a whole cell, those of the rate level + slope (2ξ − 1) in its last `short` years."""
    return level * short, (level * (1 - short / width) + slope * short / (3 * width)) * short
