"""Each policy's onsets as a cash flow weighs them, and the jumps in those that lines miss."""

from math import floor
from typing import NamedTuple

from sojourn.engines.compiled import lean, merged
from sojourn.engines.portfolio.convolution import whole_moments
from sojourn.engines.portfolio.hazards import OwnJumps
from sojourn.engines.portfolio.network import NodeLinks
from sojourn.engines.portfolio.stay_tables import SHIFTS, StayTables, sources_at
from sojourn.engines.portfolio.sweep import Lanes, spread
from sojourn.model.units import INSTANT, Array, Indices


class Weighting(NamedTuple):
    """A `by_onset`: growth^⌊s + lag⌋ for a stay that starts at policy time s, within a window."""

    lag: float
    growth: float  # 1 + the rate
    start: float
    stop: float


class Missed(NamedTuple):
    """The multiples of `StayTables.near` that one lane's counts need. Each has a row."""

    number: Indices  # of the rows, as its only element
    cell: Indices  # from the policy's first
    entry: Indices
    left: Array  # ℓ
    shapes: Array  # by row and shape
    weights: Array  # room for those of one row's tables


@merged
def weight_at(weighting: Weighting, time: float) -> float:
    """For a stay that starts at this policy time."""
    if not weighting.start < time + INSTANT < weighting.stop:
        return 0.0
    return weighting.growth ** floor(time + weighting.lag + INSTANT)


@merged
def _next_change(weighting: Weighting, time: float) -> float:
    change = weighting.start if weighting.start > time + INSTANT else weighting.stop
    change = change if change > time + INSTANT else 1e9
    if weighting.growth == 1:
        return change
    return min(change, floor(time + weighting.lag + INSTANT) + 1 - weighting.lag)


@merged
def _weighed(
    weighting: Weighting, start: float, length: float, mass: float, tilt: float, since: float
) -> tuple[float, float]:
    """The moments of a line over a cell, once it is weighted, and is 0 until `since`.

    That and the cell's `start` are policy times.
    """
    now, whole, tilted = since, 0.0, 0.0
    while now < start + length - 1e-13:
        reach = min(_next_change(weighting, now), start + length)
        low, high = 2 * (now - start) / length - 1, 2 * (reach - start) / length - 1
        weight, squares = weight_at(weighting, now) / 2, (high * high - low * low) / 2
        whole += weight * (mass * (high - low) + 3 * tilt * squares)
        tilted += weight * (mass * squares + tilt * (high * high * high - low * low * low))
        now = reach
    return whole, tilted


@merged
def _jump_size(lanes: Lanes, jumps: OwnJumps, lane: int, jump: int, length: float) -> float:
    """In the yearly rate of onsets. `length` is that of its cell."""
    at = lanes.first[lane] + jumps.cell[lane, jump]
    rate = lanes.flows[at, jumps.move[lane, jump], 0, lane] / length
    return float(rate * jumps.share[lane, jump] + jumps.size[lane, jump])


@merged
def _weighed_cell(
    links: NodeLinks,
    lanes: Lanes,
    jumps: OwnJumps,
    lane: int,
    cell: int,
    entry: int,
    weighting: Weighting,
    start: float,
    length: float,
) -> tuple[float, float]:
    """The moments of one cell's weighted onsets.

    Their line spreads each jump over the cell. So where the weight changes too, as when cover ends
    at a birthday, the jump is weighted as the step that it is.
    """
    at, end = lanes.first[lane] + cell, start + length
    mass, tilt = lanes.inflows[at, entry, 0, lane], lanes.inflows[at, entry, 1, lane]
    of_steps = tilt_of_steps = 0.0
    for jump in range(jumps.number[lane] if _next_change(weighting, start) < end else 0):
        if jumps.cell[lane, jump] == cell and links.target[jumps.move[lane, jump]] == entry:
            size, left = _jump_size(lanes, jumps, lane, jump, length), jumps.left[lane, jump]
            mass, tilt = mass - size * left, tilt - size * left * (1 - left / length)
            step = _weighed(weighting, start, length, size * length, 0.0, end - left)
            of_steps, tilt_of_steps = of_steps + step[0], tilt_of_steps + step[1]
    mass, tilt = _weighed(weighting, start, length, mass, tilt, start)
    return mass + of_steps, tilt + tilt_of_steps


@merged
def _rate_before(
    links: NodeLinks,
    lanes: Lanes,
    jumps: OwnJumps,
    lane: int,
    cell: int,
    entry: int,
    left: float,
    length: float,
) -> float:
    """Of onsets, just before the last `left` years of a cell."""
    mass, tilt = lanes.inflows[lanes.first[lane] + cell, entry, :, lane]
    stepped = 0.0
    for jump in range(jumps.number[lane]):
        if jumps.cell[lane, jump] == cell and links.target[jumps.move[lane, jump]] == entry:
            size, after = _jump_size(lanes, jumps, lane, jump, length), jumps.left[lane, jump]
            mass, tilt = mass - size * after, tilt - size * after * (1 - after / length)
            stepped += size if after > left + INSTANT else 0.0
    return float((mass + 3 * tilt * (1 - 2 * left / length)) / length + stepped)


@lean
def weigh_onsets(
    links: NodeLinks,
    tables: StayTables,
    lanes: Lanes,
    jumps: OwnJumps,
    lane: int,
    cells: int,
    elapsed: float,
    weighting: Weighting,
    onsets: Array,
) -> None:
    """Fill in one lane of `onsets`, which is laid out as `Lanes.onsets` is."""
    short = lanes.short[lane]
    for cell in range(cells):
        at, length = lanes.first[lane] + cell, tables.width if cell else short
        start = elapsed + short + cell * tables.width - length
        sources = sources_at(tables, lanes.lowest + at)
        count, weights = sources.tables, lanes.weights[sources.first_weight :]
        for entry in range(tables.entries):
            mass, tilt = _weighed_cell(
                links, lanes, jumps, lane, cell, entry, weighting, start, length
            )
            if not cell:
                mass, tilt = spread(tables, lanes, lane, mass, tilt)
            row = lanes.row[at] + entry * 2 * count
            for table in range(count):
                onsets[row + table, lane] = mass * weights[table, lane]
                onsets[row + count + table, lane] = tilt * weights[table, lane]


@merged
def list_missed(
    links: NodeLinks,
    width: float,
    lanes: Lanes,
    jumps: OwnJumps,
    lane: int,
    elapsed: float,
    term: float,
    weighting: Weighting,
    missed: Missed,
) -> None:
    """The first rows are today's, one for each entry."""
    short = lanes.short[lane]
    for entry in range(links.entries):
        mass, tilt = _weighed_cell(links, lanes, jumps, lane, 0, entry, weighting, elapsed, short)
        missed.cell[entry], missed.entry[entry], missed.left[entry] = 0, entry, short
        missed.shapes[entry, 0], missed.shapes[entry, 1] = mass / short, 3 * tilt / short
    missed.number[0] = links.entries
    for jump in range(jumps.number[lane]):
        move, cell, left = jumps.move[lane, jump], jumps.cell[lane, jump], jumps.left[lane, jump]
        if 0 <= links.target[move] < links.entries:
            change = _jump_size(lanes, jumps, lane, jump, width if cell else short)
            change *= weight_at(weighting, elapsed + short + cell * width - left)
            _note(missed, cell, links.target[move], left, short, change)
    time = _next_change(weighting, elapsed)
    while time < elapsed + term - INSTANT:
        cell = int((time - elapsed - short) / width + 1)
        left, length = elapsed + short + cell * width - time, width if cell else short
        change = weight_at(weighting, time) - weight_at(weighting, time - 3 * INSTANT)
        for entry in range(links.entries if INSTANT < left < width - INSTANT else 0):
            rate = _rate_before(links, lanes, jumps, lane, cell, entry, left, length)
            _note(missed, cell, entry, left, short, change * rate)
        time = _next_change(weighting, time)


@merged
def _note(missed: Missed, cell: int, entry: int, left: float, short: float, jump: float) -> None:
    row = missed.number[0]
    missed.cell[row], missed.entry[row], missed.left[row] = cell, entry, left
    missed.shapes[row, 0], missed.shapes[row, 1] = jump, 0.0
    missed.number[0] += 1
    if not cell:  # today's row has the line through this jump already
        missed.shapes[entry, 0] -= jump * left / short
        missed.shapes[entry, 1] -= 3 * jump * left / short * (1 - left / short)


@merged
def add_steps(
    tables: StayTables, lanes: Lanes, lane: int, shift: float, missed: Missed, onsets: Array
) -> None:
    """Where G jumps within a cell, move the onsets that the line has put on the wrong side.

    The tables for θ = 0 and θ = 1 have G on either side of that age.
    """
    after = shift * tables.width
    for row in range(missed.number[0]):
        cell, left = lanes.first[lane] + missed.cell[row], missed.left[row]
        if not tables.has_step[lanes.lowest + cell]:
            continue
        level, slope, both = missed.shapes[row, 0], missed.shapes[row, 1], min(left, after)
        mass, tilt = whole_moments(left, tables.width, level, slope)
        moved = both * (level + slope * (1 - both / left)) - shift * (mass + 3 * tilt * (1 - shift))
        sources = sources_at(tables, lanes.lowest + cell)
        first = lanes.row[cell] + missed.entry[row] * 2 * sources.tables
        dates = sources.tables // SHIFTS
        for table in range(sources.tables):
            amount = moved * lanes.weights[sources.first_weight + table, lane]
            onsets[first + table % dates, lane] -= amount
            onsets[first + table % dates + 2 * dates, lane] += amount


@merged
def roughness(
    links: NodeLinks, width: float, lanes: Lanes, jumps: OwnJumps, lane: int, cells: int
) -> float:
    """How far a value may be out, relatively, for jumps in rates that are too great for its cells.

    A line misplaces some hazard r. On every lattice alike, that puts a chance out by about r³, and
    the lives whom it has misplaced meet the same jump again.
    """
    doubt = 0.0
    for jump in range(jumps.number[lane]):
        cell, left = jumps.cell[lane, jump], jumps.left[lane, jump]
        length = width if cell else lanes.short[lane]
        hazard = lanes.hazards[lanes.first[lane] + cell, jumps.move[lane, jump], 0, lane]
        missed = abs(jumps.share[lane, jump]) * left / length * (1 - left / length)
        for way in range(len(links.move)):
            if links.move[way] == jumps.move[lane, jump]:
                misplaced = missed * hazard * links.multiple[way] / 2
                doubt += misplaced**3 + 2 * misplaced * min(missed, 1.0) / cells
    return doubt
