"""The compiled inner loops: survival along a stay, and the two sweeps over the cells."""

from typing import NamedTuple

import numpy as np

from sojourn.engines.compiled import compiled
from sojourn.engines.renewal.mesh import Tree
from sojourn.engines.renewal.pieces import StayPieces
from sojourn.engines.resolution import Gauss
from sojourn.model.units import INSTANT, Array, Indices

_LANES = 128


class Links(NamedTuple):
    """Where stays end: stay i has the links from `offsets[i]` up to `offsets[i + 1]`.

    A link's weights are the chances of entering `target` at each Gauss point of `node`.
    """

    offsets: Indices
    node: Indices
    target: Indices
    weights: Array


@compiled
def _lagrange(gauss: Gauss, x: float, out: Array) -> None:
    """The value at x of each Lagrange polynomial on the Gauss points."""
    product = 1.0
    for i in range(len(out)):
        out[i] = product * gauss.scales[i]
        product *= x - gauss.nodes[i]
    product = 1.0
    for i in range(len(out) - 1, -1, -1):
        out[i] *= product
        product *= x - gauss.nodes[i]


@compiled
def _solve(matrix: Array, sides: Array) -> None:
    """Gaussian elimination in place, for systems too small to be worth a call to LAPACK."""
    size, columns = sides.shape
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        if pivot != k:
            for j in range(k, size):
                matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
            for j in range(columns):
                sides[k, j], sides[pivot, j] = sides[pivot, j], sides[k, j]
        matrix[k, k] = 1 / matrix[k, k]
        for i in range(k + 1, size):
            factor = matrix[i, k] * matrix[k, k]
            for j in range(k + 1, size):
                matrix[i, j] -= factor * matrix[k, j]
            for j in range(columns):
                sides[i, j] -= factor * sides[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(columns):
            total = sides[k, j]
            for i in range(k + 1, size):
                total -= matrix[k, i] * sides[i, j]
            sides[k, j] = total * matrix[k, k]


@compiled
def place_points(
    pieces: StayPieces, onset: Array, gauss: Gauss, rooted: bool
) -> tuple[Array, Array]:
    """The duration at each point of each piece, and the years that a unit of its rule spans there.

    If `rooted`, a piece that starts at duration 0 is spaced evenly in √duration, in which rates
    such as exp(−c√z) and 1/√z are smooth.
    """
    duration = np.empty((len(gauss.nodes), len(pieces.stay)))
    stretch = np.empty_like(duration)
    for piece in range(len(pieces.stay)):
        start = pieces.start[piece] - onset[piece]
        length = pieces.end[piece] - pieces.start[piece]
        is_rooted = rooted and start == 0
        for i, x in enumerate(gauss.nodes):
            duration[i, piece] = start + length * (x * x if is_rooted else x)
            stretch[i, piece] = length * (2 * x if is_rooted else 1.0)
    return duration, stretch


@compiled
def survive(
    stay: Indices,
    first_state: Indices,
    stretch: Array,
    rates: Array,
    sources: Indices,
    targets: Indices,
    states: int,
    gauss: Gauss,
) -> tuple[Array, Array, Array]:
    """Solve Kolmogorov's equations within a block, along each stay, by Gauss collocation.

    For each state and piece this gives the expected years that each point stands for, and the
    chance of being there at the piece's start and at its end. What leaves is exactly what is lost,
    so no probability leaks, however many stays a life has.
    """
    order, count = stretch.shape
    exposure = np.empty((states, order, count))
    opening, closing = np.empty((states, count)), np.empty((states, count))
    matrix, chances = np.empty((states * order, states * order)), np.empty((states * order, 1))
    for piece in range(count):
        is_first = piece == 0 or stay[piece] != stay[piece - 1]
        matrix.fill(0.0)
        for state in range(states):
            here = (
                1.0 * (state == first_state[stay[piece]]) if is_first else closing[state, piece - 1]
            )
            opening[state, piece] = closing[state, piece] = here
            for i in range(state * order, (state + 1) * order):
                matrix[i, i], chances[i, 0] = 1.0, here
        for move in range(len(sources)):
            source, target = sources[move] * order, targets[move] * order
            for j in range(order):
                hazard = stretch[j, piece] * rates[move, j, piece]
                for i in range(order):
                    matrix[source + i, source + j] += gauss.partial[i, j] * hazard
                    if target >= 0:
                        matrix[target + i, source + j] -= gauss.partial[i, j] * hazard
        _solve(matrix, chances)
        for state in range(states):
            for j in range(order):
                years = gauss.weights[j] * stretch[j, piece]
                exposure[state, j, piece] = years * chances[state * order + j, 0]
        for move in range(len(sources)):
            moved = 0.0
            for j in range(order):
                moved += exposure[sources[move], j, piece] * rates[move, j, piece]
            closing[sources[move], piece] -= moved
            if targets[move] >= 0:
                closing[targets[move], piece] += moved
    return exposure, opening, closing


@compiled
def survive_alone(
    stay: Indices, stretch: Array, rate: Array, gauss: Gauss
) -> tuple[Array, Array, Array]:
    """`survive` for a block of one state, whose pieces can all be solved side by side.

    The leading minors of Gauss's collocation matrix are positive, so no pivoting is needed.
    """
    order, count = stretch.shape
    exposure = np.empty((1, order, count))
    opening, closing = np.empty((1, count)), np.empty((1, count))
    matrix, chances = np.empty((order, order, _LANES)), np.empty((order, _LANES))
    for first in range(0, count, _LANES):
        lanes = min(_LANES, count - first)
        for i in range(order):
            for j in range(order):
                weight, unit = gauss.partial[i, j], 1.0 * (i == j)
                for n in range(lanes):
                    matrix[i, j, n] = unit + weight * stretch[j, first + n] * rate[j, first + n]
        chances.fill(1.0)
        for k in range(order):
            for n in range(lanes):
                matrix[k, k, n] = 1 / matrix[k, k, n]
                chances[k, n] *= matrix[k, k, n]
            for j in range(k + 1, order):
                for n in range(lanes):
                    matrix[k, j, n] *= matrix[k, k, n]
            for i in range(order):
                if i != k:
                    for j in range(k + 1, order):
                        for n in range(lanes):
                            matrix[i, j, n] -= matrix[i, k, n] * matrix[k, j, n]
                    for n in range(lanes):
                        chances[i, n] -= matrix[i, k, n] * chances[k, n]
        for piece in range(first, first + lanes):
            here = closing[0, piece - 1] if piece and stay[piece] == stay[piece - 1] else 1.0
            opening[0, piece] = left = here
            for j in range(order):
                years = here * gauss.weights[j] * stretch[j, piece] * chances[j, piece - first]
                exposure[0, j, piece] = years
                left -= years * rate[j, piece]
            closing[0, piece] = left
    return exposure, opening, closing


@compiled
def onto_nodes(tree: Tree, pieces: StayPieces, age: Array, flows: Array, gauss: Gauss) -> Array:
    """Move flows from the points of each piece to the Gauss points of the node that holds it."""
    moves, order, count = flows.shape
    weights, basis = np.zeros((count, moves, order)), np.empty(order)
    for piece in range(count):
        node = pieces.node[piece]
        start = tree.edges[tree.first[node]]
        length = tree.edges[tree.last[node]] - start
        for j in range(order):
            x = (age[j, piece] - start) / length
            if abs(x - gauss.nodes[j]) * length < 1e-3 * INSTANT:
                for move in range(moves):
                    weights[piece, move, j] += flows[move, j, piece]
                continue
            _lagrange(gauss, x, basis)
            for move in range(moves):
                for i in range(order):
                    weights[piece, move, i] += flows[move, j, piece] * basis[i]
    return weights


@compiled
def spread_instalments(tree: Tree, due: Array, gauss: Gauss) -> Array:
    """For each node, the polynomial rate of payment with the moments of what is `due` inside it."""
    order = len(gauss.nodes)
    density, basis = np.zeros((order, len(tree.first))), np.empty(order)
    for node in range(len(tree.first)):
        start = tree.edges[tree.first[node]]
        length = tree.edges[tree.last[node]] - start
        for edge in range(tree.first[node] + 1, tree.last[node]):
            if due[edge]:
                _lagrange(gauss, (tree.edges[edge] - start) / length, basis)
                for i in range(order):
                    density[i, node] += due[edge] * basis[i] / (gauss.weights[i] * length)
    return density


@compiled
def _transfer(tree: Tree, parent: int, gauss: Gauss, table: Array, upward: bool) -> None:
    """Project two children's polynomials on their parent's; or, downward, apply the transpose."""
    order, targets, columns = table.shape[1:]
    start = tree.edges[tree.first[parent]]
    length = tree.edges[tree.last[parent]] - start
    basis = np.empty(order)
    for child in range(tree.left[parent], tree.left[parent] + 2):
        offset = (tree.edges[tree.first[child]] - start) / length
        share = (tree.edges[tree.last[child]] - start) / length - offset
        for j in range(order):
            _lagrange(gauss, offset + share * gauss.nodes[j], basis)
            for i in range(order):
                weight = basis[i] * share * gauss.weights[j] / gauss.weights[i]
                for target in range(targets):
                    for column in range(columns):
                        if upward:
                            table[parent, i, target, column] += (
                                weight * table[child, j, target, column]
                            )
                        else:
                            table[child, j, target, column] += (
                                weight * table[parent, i, target, column]
                            )


@compiled
def _own_cell(links: Links, node: int, first_stay: int, stride: int, matrix: Array) -> None:
    """The equations that tie one cell's stays to each other, in `matrix`: I less their links."""
    order = links.weights.shape[1]
    matrix.fill(0.0)
    for row in range(len(matrix)):
        matrix[row, row] += 1.0
        stay = first_stay + row // order * stride + row % order
        for link in range(links.offsets[stay], links.offsets[stay + 1]):
            if links.node[link] != node:
                break
            for j in range(order):
                matrix[row, links.target[link] * order + j] -= links.weights[link, j]


@compiled
def _gather(links: Links, stay: int, values: Array, out: Array, row: int) -> None:
    for column in range(out.shape[1]):
        total = 0.0
        for link in range(links.offsets[stay], links.offsets[stay + 1]):
            node, target = links.node[link], links.target[link]
            for j in range(links.weights.shape[1]):
                total += links.weights[link, j] * values[node, j, target, column]
        out[row, column] += total


@compiled
def add_what_follows(links: Links, values: Array, totals: Array) -> None:
    """Add to each stay's own payments the value of the states in which it may end."""
    for stay in range(len(totals)):
        _gather(links, stay, values, totals, stay)


@compiled
def sweep_backward(
    tree: Tree, cells: tuple[int, int], links: Links, own: Array, gauss: Gauss, values: Array
) -> None:
    """Fill in `values[node, point, state, payment]` for a run of cells, given all later ones.

    Stays are ordered by state, cell and point, and `own` holds what each pays by itself.
    """
    order, states, columns = values.shape[1:]
    stride = (cells[1] - cells[0]) * order
    matrix, sides = np.empty((states * order, states * order)), np.empty((states * order, columns))
    for cell in range(cells[1] - 1, cells[0] - 1, -1):
        node, first_stay = tree.of_cell[cell], (cell - cells[0]) * order
        for row in range(states * order):
            stay = first_stay + row // order * stride + row % order
            for column in range(columns):
                sides[row, column] = own[stay, column]
            _gather(links, stay, values, sides, row)  # this cell's own values are still 0
        _own_cell(links, node, first_stay, stride, matrix)
        _solve(matrix, sides)
        for row in range(states * order):
            for column in range(columns):
                values[node, row % order, row // order, column] = sides[row, column]
        while node and tree.left[tree.parent[node]] == node:
            node = tree.parent[node]
            _transfer(tree, node, gauss, values, upward=True)


@compiled
def scatter(links: Links, stay: int, numbers: Array, entries: Array) -> None:
    """Add one stay's exits, for each cohort's number in it, to the entries of what follows."""
    for link in range(links.offsets[stay], links.offsets[stay + 1]):
        node, target = links.node[link], links.target[link]
        for j in range(links.weights.shape[1]):
            for cohort in range(len(numbers)):
                entries[node, j, target, cohort] += numbers[cohort] * links.weights[link, j]


@compiled
def sweep_forward(
    tree: Tree, cells: tuple[int, int], links: Links, gauss: Gauss, entries: Array
) -> Array:
    """The transpose of `sweep_backward`: each cohort's expected number of each stay."""
    order, states, cohorts = entries.shape[1:]
    stride = (cells[1] - cells[0]) * order
    numbers = np.empty((states * stride, cohorts))
    matrix, sides = np.empty((states * order, states * order)), np.empty((states * order, cohorts))
    for cell in range(cells[0], cells[1]):
        node, first_stay = tree.of_cell[cell], (cell - cells[0]) * order
        top = node
        while top and tree.left[tree.parent[top]] == top:
            top = tree.parent[top]
        while top != node:
            _transfer(tree, top, gauss, entries, upward=False)
            top = tree.left[top]
        _own_cell(links, node, first_stay, stride, matrix)
        for row in range(states * order):
            for cohort in range(cohorts):
                sides[row, cohort] = entries[node, row % order, row // order, cohort]
            for column in range(row):
                matrix[row, column], matrix[column, row] = matrix[column, row], matrix[row, column]
        _solve(matrix, sides)
        for row in range(states * order):
            stay = first_stay + row // order * stride + row % order
            for cohort in range(cohorts):
                numbers[stay, cohort] = sides[row, cohort]
            scatter(links, stay, numbers[stay], entries)
    return numbers


@compiled
def off_nodes(
    tree: Tree, pieces: StayPieces, age: Array, values: Array, target: int, gauss: Gauss
) -> Array:
    """The value of entering one state at each point of each piece, for each payment."""
    order, count = age.shape
    found, basis = np.zeros((values.shape[3], order, count)), np.empty(order)
    for piece in range(count):
        node = pieces.node[piece]
        start = tree.edges[tree.first[node]]
        length = tree.edges[tree.last[node]] - start
        for j in range(order):
            _lagrange(gauss, (age[j, piece] - start) / length, basis)
            for column in range(len(found)):
                for i in range(order):
                    found[column, j, piece] += basis[i] * values[node, i, target, column]
    return found


@compiled
def values_along(
    stay: Indices,
    stretch: Array,
    rates: Array,
    moves: tuple[Indices, Indices],
    charges: tuple[Array, Array, Array],
    gauss: Gauss,
) -> Array:
    """The adjoint of `survive`: Thiele's equations, solved back along each stay.

    `charges` are by payment and state: at each piece's start, during it, and at its end.
    """
    (sources, targets), (at_start, during, at_end) = moves, charges
    columns, states, order, count = during.shape
    found, later = np.empty_like(during), np.zeros((columns, states))
    matrix, sides = np.empty((states * order, states * order)), np.empty((states * order, columns))
    weights = np.empty((order, order))
    for piece in range(count - 1, -1, -1):
        if piece == count - 1 or stay[piece] != stay[piece + 1]:
            later.fill(0.0)
        for i in range(order):
            for j in range(order):
                weights[i, j] = (gauss.weights[j] - gauss.partial[i, j]) * stretch[j, piece]
        matrix.fill(0.0)
        for row in range(states * order):
            matrix[row, row] = 1.0
        for move in range(len(sources)):
            source, target = sources[move] * order, targets[move] * order
            for i in range(order):
                for j in range(order):
                    matrix[source + i, source + j] += weights[i, j] * rates[move, j, piece]
                    if target >= 0:
                        matrix[source + i, target + j] -= weights[i, j] * rates[move, j, piece]
        for column in range(columns):
            for state in range(states):
                later[column, state] += at_end[column, state, piece]
                for i in range(order):
                    total = later[column, state]
                    for j in range(order):
                        total += weights[i, j] * during[column, state, j, piece]
                    sides[state * order + i, column] = total
        _solve(matrix, sides)
        for column in range(columns):
            for j in range(order):
                years = gauss.weights[j] * stretch[j, piece]
                for state in range(states):
                    found[column, state, j, piece] = sides[state * order + j, column]
                    later[column, state] += years * during[column, state, j, piece]
                for move in range(len(sources)):
                    change = -sides[sources[move] * order + j, column]
                    if targets[move] >= 0:
                        change += sides[targets[move] * order + j, column]
                    later[column, sources[move]] += years * rates[move, j, piece] * change
            for state in range(states):
                later[column, state] += at_start[column, state, piece]
    return found
