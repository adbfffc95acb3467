"""Follows some policies forward, side by side, one cell at a time.

Each policy has a lane. In a cell, every flow of lives is known by its two moments (see `outcomes`),
and the chance of being in a stage is a line, P₀ + P₁(2ξ − 1). If p is that chance as the cell
opens and g the net flow in, then

    P₀ = p + (g₀ − g₁) / 2        P₁ = (g₀ − g₂) / 2        and the next cell opens with p + g₀.

The next moment, g₂, matters only for a life that has just fallen sick, and may soon recover.
A way out with the hazard moments a₀ and a₁ takes the flow (a₀P₀ + a₁P₁, a₁P₀ + a₀P₁/3). The flows
out of blocks are the earlier onsets times a table, which is a product of matrices, and the cell's
own onsets times its diagonal. That is one small linear system for each lane: Galerkin's method.
"""

from math import exp
from typing import NamedTuple

import numpy as np

from sojourn.engines.compiled import inlined, inner, lean, merged
from sojourn.engines.matrices import multiply
from sojourn.engines.packs import WIDE, add, eight, fill, padded, whole_packs, zeros
from sojourn.engines.portfolio.convolution import whole_moments
from sojourn.engines.portfolio.network import NodeLinks
from sojourn.engines.portfolio.stay_tables import (
    WINDOW,
    NearShare,
    StayTables,
    add_near,
    first_row,
    matrix_of,
    sources_at,
)
from sojourn.engines.resolution import gauss_rule
from sojourn.model.units import Array, Indices

_NODES = gauss_rule(2).nodes


class Lanes(NamedTuple):
    """The policies that are followed together. Cells are counted from the lowest of theirs."""

    lowest: int  # among the cells of the `StayTables`
    latest: int  # the last cell in which any starts
    first: Indices  # by lane. They are a whole number of packs
    short: Array
    sliver: Indices  # the interval of `StayTables.slivers` that has `short`
    into: Array  # and the share of that interval which `short` covers
    node: Indices  # in which it starts, or -1
    weights: Array  # by table and lane
    hazards: Array  # by cell, move, moment and lane
    flows: Array  # likewise. At first, those that end each life's present stay
    bends: Array  # by cell, node and lane: ∫ (6ξ² − 6ξ + 1) of the flow in from the present stay
    inflows: Array  # by cell, node, moment and lane: for the entries and the gates
    onsets: Array  # by cell, entry, moment and table; and by lane. Each is times its weight
    row: Indices  # by cell: its first of those, and one past the last


class _Cell(NamedTuple):
    """Room for the work of one cell. The last axis of each is the lanes."""

    matrix: Array
    side: Array  # by node and moment: the known terms, and then the solution
    chances: Array  # by node
    diagonal: Array  # by entry, move and its moment, and the onsets' moment
    link: Array  # by the moments of a flow, and those of the node that it comes from
    forced: Array  # by gate: as `link`, with the known part as a third column
    hazard_so_far: Array  # by gate and cell: its two moments there, and its integral before
    near: Array  # by lane first, then entry, moment of its first onsets, and move in each cell


@inner
def sweep(links: NodeLinks, tables: StayTables, lanes: Lanes) -> None:
    """Fill in the flows and the onsets."""
    cells, count, size = len(lanes.hazards), len(lanes.first), 2 * links.nodes
    rows, gates = tables.rows[0], len(links.timed)
    work = _Cell(
        padded(size * size * count).reshape((size, size, count)),
        padded(size * count).reshape((size, count)),
        zeros(links.nodes * count).reshape((links.nodes, count)),
        padded(links.entries * rows * 2 * count).reshape((links.entries, rows, 2, count)),
        padded(4 * count).reshape((2, 2, count)),
        np.empty((gates, 2, 3, count)),
        np.zeros((gates, cells + 1, 3, count)),
        np.empty((count, links.entries, 2, whole_packs(WINDOW * rows))),
    )
    for cell in range(cells):
        at, flows = lanes.lowest + cell, lanes.flows[cell].reshape((-1, count))[:rows]
        for sources in tables.sources:
            since, until = (
                max(sources.earliest[0, at], sources.since, lanes.lowest),
                min(sources.until, at),
            )
            if since < until and rows and tables.entries:
                matrix = matrix_of(tables, sources, 0, at, since, until)
                multiply(matrix, onsets_in(lanes, lanes.onsets, since, until), flows, True)
        _one_cell(links, tables, lanes, work, cell)


@inlined
def onsets_in(lanes: Lanes, onsets: Array, since: int, until: int) -> Array:
    """The rows for these cells of the `StayTables`."""
    return onsets[lanes.row[since - lanes.lowest] : lanes.row[until - lanes.lowest]]


@lean
def _one_cell(links: NodeLinks, tables: StayTables, lanes: Lanes, work: _Cell, cell: int) -> None:
    flows, side, count = lanes.flows[cell], work.side, len(lanes.first)
    for row in range(len(side)):
        for column in range(len(side)):
            fill(work.matrix[row, column], 1.0 if row == column else 0.0)
        fill(side[row], 0.0)
    _diagonal(tables, lanes, cell, work.diagonal)
    for lane in range(count if cell <= lanes.latest else 0):
        if lanes.first[lane] == cell:
            _first_cell(tables, lanes, lane, work)
            if lanes.node[lane] >= 0:
                work.chances[lanes.node[lane], lane] = 1.0
    for node in range(links.entries, links.entries + links.stages):
        add(side[2 * node], 1.0, work.chances[node])
        add(side[2 * node + 1], -0.5, lanes.bends[cell, node])
    for move in range(len(flows)):
        _arrive(links, links.target[move], 1.0, flows[move, 0], flows[move, 1], side)
    for gate in range(len(links.timed)):
        _time_up(links, tables.width, lanes, work, gate, cell)
    _each_link(links, lanes, work, cell, False)
    _solve(work.matrix, side)
    _each_link(links, lanes, work, cell, True)
    for node in range(links.nodes):
        if _is_stage(links, node):
            add(work.chances[node], 2.0, side[2 * node + 1])
            add(work.chances[node], 1.0, lanes.bends[cell, node])
    for row in range(len(side)):
        if not _is_stage(links, row // 2):
            _copy(lanes.inflows[cell, row // 2, row % 2], side[row])
    _store_onsets(tables, lanes, cell, side, work.near)


@merged
def _is_stage(links: NodeLinks, node: int) -> bool:
    return links.entries <= node < links.entries + links.stages


@merged
def _copy(row: Array, values: Array) -> None:
    for at in range(0, len(row), WIDE):
        row[eight(at)] = values[eight(at)]


@merged
def _diagonal(tables: StayTables, lanes: Lanes, cell: int, diagonal: Array) -> None:
    """The moves in a cell, by the stays that start in it."""
    entries, rows, at = len(diagonal), tables.rows[0], lanes.lowest + cell
    sources = sources_at(tables, at)
    start, count = first_row(tables, sources, 0, at, at), sources.tables
    for entry in range(entries):
        for moment in range(2):
            for row in range(rows):
                own = diagonal[entry, row, moment]
                fill(own, 0.0)
                for table in range(count):
                    place = start + ((entry * 2 + moment) * count + table) * rows + row
                    add(own, sources.far[place], lanes.weights[sources.first_weight + table])


@merged
def _first_cell(tables: StayTables, lanes: Lanes, lane: int, work: _Cell) -> None:
    """Look up the moves that follow a lane's first onsets, of which the first are its diagonal."""
    cell, sliver = lanes.lowest + lanes.first[lane], lanes.sliver[lane]
    weights = lanes.weights[sources_at(tables, cell).first_weight :, lane]
    for entry in range(tables.entries):
        for shape in range(2):
            own, scale = work.near[lane, entry, shape], 1 / lanes.short[lane]
            level, slope = (0.0, 3 * scale) if shape else (scale, 0.0)
            share = NearShare(cell, entry, sliver, lanes.into[lane], level, slope)
            fill(own, 0.0)
            add_near(tables, share, weights, 0, own)
            for row in range(tables.rows[0]):
                work.diagonal[entry, row, shape, lane] = own[row]


@merged
def spread(
    tables: StayTables, lanes: Lanes, lane: int, mass: float, tilt: float
) -> tuple[float, float]:
    """The moments over a whole cell, of onsets that have these over a lane's short first one.

    They are interpolated in ℓ just as `StayTables.near` is, so that the two add up.
    """
    level, slope, into = mass / lanes.short[lane], 3 * tilt / lanes.short[lane], lanes.into[lane]
    below = whole_moments(tables.slivers[lanes.sliver[lane]], tables.width, level, slope)
    above = whole_moments(tables.slivers[lanes.sliver[lane] + 1], tables.width, level, slope)
    return below[0] + into * (above[0] - below[0]), below[1] + into * (above[1] - below[1])


@merged
def _store_onsets(tables: StayTables, lanes: Lanes, cell: int, side: Array, near: Array) -> None:
    entries, rows, sources = tables.entries, tables.rows[0], sources_at(tables, lanes.lowest + cell)
    for lane in range(len(lanes.first) if cell <= lanes.latest else 0):
        for entry in range(entries if lanes.first[lane] == cell else 0):
            mass, tilt = side[2 * entry, lane], side[2 * entry + 1, lane]
            side[2 * entry, lane], side[2 * entry + 1, lane] = spread(
                tables, lanes, lane, mass, tilt
            )
            of_mass, of_tilt = near[lane, entry, 0], near[lane, entry, 1]
            for later in range(1, min(WINDOW, len(lanes.flows) - cell)):
                for row in range(rows):
                    missed = mass * of_mass[later * rows + row] + tilt * of_tilt[later * rows + row]
                    lanes.flows[cell + later, row // 2, row % 2, lane] += missed
    for row in range(2 * entries):
        for table in range(sources.tables):
            onsets = lanes.onsets[lanes.row[cell] + row * sources.tables + table]
            weights = lanes.weights[sources.first_weight + table]
            for at in range(0, len(onsets), WIDE):
                onsets[eight(at)] = side[row][eight(at)] * weights[eight(at)]


@merged
def _each_link(links: NodeLinks, lanes: Lanes, work: _Cell, cell: int, is_solved: bool) -> None:
    """Put each flow that depends on this cell's unknowns into the system; or else work it out."""
    flows, link = lanes.flows[cell], work.link
    for way in range(len(links.stage)):
        move, stage, multiple = links.move[way], links.stage[way], links.multiple[way]
        level, tilt = lanes.hazards[cell, move, 0], lanes.hazards[cell, move, 1]
        for at in range(0, len(level), WIDE):
            pack = eight(at)
            link[0, 0][pack] = multiple * level[pack]
            link[1, 1][pack] = multiple * level[pack] * (1 / 3)
            link[0, 1][pack] = link[1, 0][pack] = multiple * tilt[pack]
        if is_solved:
            _flow(link, work.side, stage, flows[move])
        else:
            _join(links, work.matrix, link, stage, stage, -1.0)
            _join(links, work.matrix, link, stage, links.target[move], 1.0)
    for entry in range(links.entries):
        for move in range(work.diagonal.shape[1] // 2):
            block = work.diagonal[entry, 2 * move : 2 * move + 2]
            if is_solved:
                _flow(block, work.side, entry, flows[move])
            else:
                _join(links, work.matrix, block, entry, links.target[move], 1.0)
    for gate in range(0 if is_solved else len(links.timed)):
        node, stage, forced = (
            links.entries + links.stages + gate,
            links.timed[gate],
            work.forced[gate],
        )
        for row in range(2):
            for column in range(2):
                fill(link[row, column], 1.0 if row == column else 0.0)
        _join(links, work.matrix, link, node, stage, 1.0)
        for target, sign in ((stage, -1.0), (links.onward[gate], 1.0)):
            _join(links, work.matrix, forced, node, target, sign)
            _arrive(links, target, sign, forced[0, 2], forced[1, 2], work.side)


@merged
def _join(
    links: NodeLinks, matrix: Array, link: Array, source: int, target: int, sign: float
) -> None:
    """A flow that is `link` times the unknowns of one node enters another, or leaves it."""
    for moment in range(2 if target >= 0 else 0):
        column = 2 * source + moment
        first, second = matrix[2 * target, column], matrix[2 * target + 1, column]
        _enter(links, target, -sign, link[0, moment], link[1, moment], first, second)


@merged
def _arrive(
    links: NodeLinks, node: int, sign: float, mass: Array, tilt: Array, side: Array
) -> None:
    """A known flow enters a node, or leaves it."""
    if node >= 0:
        _enter(links, node, sign, mass, tilt, side[2 * node], side[2 * node + 1])


@merged
def _enter(
    links: NodeLinks, node: int, sign: float, mass: Array, tilt: Array, first: Array, second: Array
) -> None:
    if _is_stage(links, node):
        for at in range(0, len(mass), WIDE):
            first[eight(at)] += sign / 2 * (mass[eight(at)] - tilt[eight(at)])
            second[eight(at)] += sign / 2 * mass[eight(at)]
    else:
        add(first, sign, mass)
        add(second, sign, tilt)


@merged
def _flow(link: Array, solved: Array, source: int, flow: Array) -> None:
    for moment in range(2):
        of_mass, of_tilt, own = link[moment, 0], link[moment, 1], flow[moment]
        mass, tilt = solved[2 * source], solved[2 * source + 1]
        for at in range(0, len(own), WIDE):
            pack = eight(at)
            own[pack] += of_mass[pack] * mass[pack] + of_tilt[pack] * tilt[pack]


@lean
def _solve(matrix: Array, side: Array) -> None:
    """By Gauss and Jordan. No lives are made within a cell, so no pivot is small."""
    size, count = side.shape
    for pivot in range(size):
        scale = matrix[pivot, pivot]
        for at in range(0, count, WIDE):
            scale[eight(at)] = 1 / scale[eight(at)]
        for column in range(pivot + 1, size + 1):
            above = side[pivot] if column == size else matrix[pivot, column]
            for at in range(0, count, WIDE):
                above[eight(at)] *= scale[eight(at)]
            for row in range(size):
                changed = side[row] if column == size else matrix[row, column]
                multiple = matrix[row, pivot]
                for at in range(0, count if row != pivot else 0, WIDE):
                    changed[eight(at)] -= multiple[eight(at)] * above[eight(at)]


@lean
def _time_up(
    links: NodeLinks, width: float, lanes: Lanes, work: _Cell, gate: int, cell: int
) -> None:
    """The flow of those who passed a gate just its stage's length ago, and are still there."""
    years, node, so_far = (
        links.years[gate],
        links.entries + links.stages + gate,
        work.hazard_so_far[gate],
    )
    for lane in range(len(lanes.first)):
        for way in range(len(links.stage)):
            for moment in range(2 if links.stage[way] == links.timed[gate] else 0):
                hazard = lanes.hazards[cell, links.move[way], moment, lane]
                so_far[cell, moment, lane] += links.multiple[way] * hazard
        so_far[cell + 1, 2, lane] = so_far[cell, 2, lane] + so_far[cell, 0, lane]
        forced, first = work.forced[gate, :, :, lane], lanes.first[lane]
        for number in range(6):
            forced[number // 3, number % 3] = 0.0
        length = lanes.short[lane] if cell == first else width
        for earlier in range(max(cell - int(years / width) - 1, first), cell + 1):
            # Times here are in years before the end of this cell.
            its_length, its_end = (
                lanes.short[lane] if earlier == first else width,
                (cell - earlier) * width,
            )
            low, high = max(years, its_end), min(years + length, its_end + its_length)
            for point in range(2 if high > low else 0):
                entered = low + _NODES[point] * (high - low)
                then, now = 1 - (entered - its_end) / its_length, 1 - (entered - years) / length
                hazard = _hazard(so_far, cell, lane, now) - _hazard(so_far, earlier, lane, then)
                staying = exp(-hazard) * (high - low) / (2 * its_length)
                for row in range(2):
                    of_mass = staying * (2 * now - 1 if row else 1.0)
                    of_tilt = of_mass * 3 * (2 * then - 1)
                    if earlier == cell:
                        forced[row, 0] += of_mass
                        forced[row, 1] += of_tilt
                    else:
                        forced[row, 2] += of_mass * lanes.inflows[earlier, node, 0, lane]
                        forced[row, 2] += of_tilt * lanes.inflows[earlier, node, 1, lane]


@merged
def _hazard(so_far: Array, cell: int, lane: int, share: float) -> float:
    within = so_far[cell, 0, lane] + 3 * so_far[cell, 1, lane] * (share - 1)
    return float(so_far[cell, 2, lane] + share * within)
