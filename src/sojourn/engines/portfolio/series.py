"""One policy's counts at each step of its lattice, and between steps."""

from math import floor
from typing import NamedTuple

from sojourn.engines.compiled import inner, lean, merged
from sojourn.engines.packs import WIDE, add, at_least, eight, fill, padded, ramp
from sojourn.engines.portfolio.hazards import OwnJumps
from sojourn.engines.portfolio.onsets import Missed
from sojourn.engines.portfolio.searching import place_among
from sojourn.engines.portfolio.stay_tables import (
    SHIFTS,
    WINDOW,
    NearShare,
    Sources,
    StayTables,
    add_near,
    sources_at,
)
from sojourn.engines.portfolio.sweep import Lanes
from sojourn.model.units import Array, Indices, Mask

ON_A_STEP = 1e-7  # steps, within which a time is that of a step


class Counts(NamedTuple):
    """Each `Count`, as a kernel takes it. Each array has a row for each."""

    by_stay: Indices  # its position among the counts of the `StayCurves`, or -1
    weighting: Indices  # its `by_onset`, of which the first is level
    moves: Array  # the weight of each move
    today: Array  # by state
    has_moves: Mask  # whether it has more parts than that by stay
    is_integrated: Mask
    is_total: Mask
    starts: Array  # years from today, before which stays that are yet to start add nothing


class CountSeries(NamedTuple):
    """One count, but for the part that is the life's present stay."""

    # At each step from the start of the policy's first cell, if that is after `origin`. There is
    # room for a pack to run over either end.
    values: Array
    last: int
    today: float  # in steps from that start
    a_year: float  # steps
    origin: float  # until this step it has the value `opening`
    opening: float
    is_total: bool
    is_whole: bool  # whether it is a count in its own right, and so cannot be negative


@merged
def finish_later_stays(
    tables: StayTables,
    lanes: Lanes,
    lane: int,
    outcome: int,
    missed: Missed,
    shift: float,
    values: Array,
) -> None:
    """`values` has what the lines through the onsets lead to. It becomes their part of a count."""
    steps, first, later = tables.steps, lanes.lowest + lanes.first[lane], values[1:]
    for row in range(missed.number[0]):
        sliver, into = place_among(tables.slivers, missed.left[row])
        cell, shapes = first + missed.cell[row], missed.shapes[row]
        sources = sources_at(tables, cell)
        for table in range(sources.tables):
            weight = lanes.weights[sources.first_weight + table, lane]
            if tables.has_step[cell]:
                sooner = missed.left[row] - shift * tables.width
                weight = _on_its_side(sources, lanes, lane, table, sooner)
            missed.weights[table] = weight
        share = NearShare(cell, missed.entry[row], sliver, into, shapes[0], shapes[1])
        for window in range(len(tables.windows)):
            start = tables.near_start[window, outcome]
            if start >= 0:
                own = later[(missed.cell[row] + tables.windows[window]) * steps :]
                add_near(tables, share, missed.weights, start, own[: WINDOW * steps])
    values[0] = so_far = 0.0
    for step in range(len(later) if tables.is_total[outcome - 1] else 0):
        so_far += later[step]
        later[step] = so_far


@merged
def _on_its_side(sources: Sources, lanes: Lanes, lane: int, table: int, sooner: float) -> float:
    """A table's weight, for a jump in onsets that is so much `sooner` than a jump in G.

    `add_steps` has allowed for the two together, so the table that has the second is not used.
    """
    dates, by_date = sources.tables // SHIFTS, 0.0
    for each in range(table % dates, sources.tables, dates):
        by_date += lanes.weights[sources.first_weight + each, lane]
    before = min(max(0.5 + 6 * sooner, 0.0), 1.0)  # it passes from one to the other in two months
    return float(by_date * (before if table < dates else 0.0 if table < 2 * dates else 1 - before))


@inner
def net_moves(counts: Counts, lanes: Lanes) -> Array:
    """By count, cell, moment and lane: the flows, times the count's weights."""
    cells, moves, _, size = lanes.flows.shape
    net = padded(len(counts.moves) * cells * 2 * size).reshape((len(counts.moves), cells, 2, size))
    flows, sums = lanes.flows.reshape((cells, moves, 2 * size)), net.reshape((-1, cells, 2 * size))
    _weigh_moves(counts, flows, sums)
    return net


@lean
def _weigh_moves(counts: Counts, flows: Array, sums: Array) -> None:
    for count in range(len(sums)):
        for cell in range(len(flows) if counts.has_moves[count] else 0):
            fill(sums[count, cell], 0.0)
            for move in range(flows.shape[1]):
                if counts.moves[count, move]:
                    add(sums[count, cell], counts.moves[count, move], flows[cell, move])


@merged
def count_moves(
    counts: Counts,
    count: int,
    state: int,
    is_blunt: bool,
    tables: StayTables,
    lanes: Lanes,
    net: Array,
    jumps: OwnJumps,
    lane: int,
    values: Array,
) -> None:
    """Set `values` to the rest of a count, for a life that is in `state` today."""
    weights, is_integrated = counts.moves[count], counts.is_integrated[count]
    steps, width, short, first = tables.steps, tables.width, lanes.short[lane], lanes.first[lane]
    so_far, area, whole_stride = counts.today[count, state], 0.0, 1 / steps
    masses, tilts, values[0] = net[count, first:, 0, lane], net[count, first:, 1, lane], 0.0
    for cell in range(len(values) // steps):
        mass, tilt, length = masses[cell], tilts[cell], width if cell else short
        stride = whole_stride if cell else whole_stride * width / short
        square = 0.0 if is_blunt and not cell else 3 * tilt
        powers = so_far, mass - square, square, 0.0
        if is_integrated:
            powers = area, length * so_far, length / 2 * (mass - square), length * square * (1 / 3)
        for at in range(0, steps, WIDE):
            shares = 1 + ramp(at + 1 - steps) * stride
            values[eight(cell * steps + 1 + at)] = powers[0] + shares * (
                powers[1] + shares * (powers[2] + shares * powers[3])
            )
        area += length * (so_far + (mass - tilt) / 2)
        so_far += mass
    for jump in range(jumps.number[lane]):
        move, cell = jumps.move[lane, jump], jumps.cell[lane, jump]
        if weights[move] == 0:
            continue
        length, at = width if cell else short, (cell + 1) * steps
        size = jumps.share[lane, jump] * lanes.flows[first + cell, move, 0, lane]
        size = weights[move] * (size + jumps.size[lane, jump] * length)
        after, stride = jumps.left[lane, jump] / length, width / (steps * length)
        square = 3 * after * (1 - after)
        for back in range(1, steps):  # what the line misses comes to nothing by the cell's end
            share = 1 - back * stride
            since = max(share - 1 + after, 0.0)
            if is_integrated:
                line = share * share * ((after - square) / 2 + share * square * (1 / 3))
                values[at - back] += size * length * (since * since / 2 - line)
            else:
                values[at - back] += size * (since - share * (after - square + share * square))


@lean
def read_one(series: CountSeries, time: float) -> tuple[float, float]:
    """Its value so many years from today, and how far the interpolation may be out."""
    at, values = series.today + time * series.a_year, series.values
    if at <= series.origin + ON_A_STEP:
        return series.opening, 0.0
    step = floor(at + ON_A_STEP)
    share = at - step
    if share < ON_A_STEP:
        return _bounded(series, values[step], -1e300, 1e300), 0.0
    clear = floor(series.origin + 0.25) + 1  # the first step that is not too near the origin
    is_after = step > series.origin + ON_A_STEP
    before, since = (values[step], float(step)) if is_after else (series.opening, series.origin)
    if step > clear:
        value, doubt = _cubic(values, step, share), 0.0
        for start in range(max(step - 2, clear), min(step + 1, series.last - 2)):
            third = values[start + 3] - values[start] - 3 * (values[start + 2] - values[start + 1])
            doubt = max(doubt, 2 * share * (1 - share) * abs(third))
    else:  # the count may have a corner at its origin, so no earlier step is used
        gap, first, second = clear - series.origin, values[clear], values[clear + 1]
        slope, next_slope = (first - series.opening) / gap, second - first
        bend = (next_slope - slope) / (gap + 1)
        twist = ((values[clear + 2] - second - next_slope) / 2 - bend) / (gap + 2)
        ahead = at - clear
        value = series.opening + (ahead + gap) * (slope + ahead * (bend + (ahead - 1) * twist))
        line = before + (values[step + 1] - before) * (at - since) / (step + 1 - since)
        doubt = abs(value - line)
    return _bounded(series, value, before, values[step + 1]), doubt


@merged
def _cubic(values: Array, step: int, share: float) -> float:
    outer, middle = share * (share - 1) / 6, (share + 1) * (share - 2) / 2
    further = (2 - share) * values[step - 1] + (share + 1) * values[step + 2]
    nearer = (share - 1) * values[step] - share * values[step + 1]
    return float(outer * further + middle * nearer)


@merged
def _bounded(series: CountSeries, value: float, before: float, after: float) -> float:
    if not series.is_whole:
        return value
    return max(min(max(value, before), after) if series.is_total else value, 0.0)


@lean
def read(
    series: CountSeries, times: Array, first: int, last: int, stride: int, values: Array
) -> None:
    """At all the `times`, of which those from `first` up to `last` are `stride` steps apart."""
    start = series.today + times[first] * series.a_year if first < last else 0.0
    step = floor(start + ON_A_STEP)
    share = start - step
    clear = floor(series.origin + ON_A_STEP) if share < ON_A_STEP else floor(series.origin + 1.25)
    skipped = min(max(clear - step + stride, 0) // max(stride, 1), max(last - first, 0))
    first, step = first + skipped, step + skipped * stride
    count, least = max(last - first, 0), 0.0 if series.is_whole else -1e300
    given, taken = series.values[step - 1 :], values[first : first + count]
    if share < ON_A_STEP and stride == 1:
        for at in range(first - first % WIDE, first + count if count else 0, WIDE):
            values[eight(at)] = at_least(series.values[eight(step + at - first)], least)
    elif stride == 1:
        for index in range(len(taken)):
            value = _cubic(given, index + 1, share)
            taken[index] = _bounded(series, value, given[index + 1], given[index + 2])
    else:
        for index in range(len(taken)):
            at = index * stride + 1
            value = _cubic(given, at, share)
            taken[index] = _bounded(series, value, given[at], given[at + 1])
    for index in range(min(first, len(times))):
        values[index] = read_one(series, times[index])[0]
    for index in range(max(first, last), len(times)):
        values[index] = read_one(series, times[index])[0]
