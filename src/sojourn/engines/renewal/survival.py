"""Kolmogorov's and Thiele's equations along each stay, piece by piece, by Gauss collocation.

At duration z of a stay, p(z) is the row of chances of being in each state of its block, and V(z)
is the column of values, at entry, of going on from each:

    p' = p Q        V' = −Q V − c

Q holds the intensities between the block's states, with each state's total exit rate negated on
the diagonal. c is the yearly rate of payment in each state, valued at entry, with the value of
what follows each exit from the block. Collocation makes the equation hold at each Gauss point of
a piece, which is one small linear system.
"""

from typing import NamedTuple

import numpy as np

from sojourn.engines.compiled import compiled
from sojourn.engines.renewal.blocks import BlockMoves
from sojourn.engines.renewal.pieces import StayPieces
from sojourn.engines.renewal.small_systems import solve_in_place
from sojourn.engines.resolution import Gauss
from sojourn.model.units import Array, Indices

_LANES = 128  # pieces that are solved side by side, so that the loops over them are vectorised


class Survival(NamedTuple):
    """Where a stay is expected to be in each of its pieces."""

    exposure: Array  # by state, point and piece: the expected years that the point stands for
    opening: Array  # by state and piece: the chance of being there at the piece's start
    closing: Array  # and at its end


class Charges(NamedTuple):
    """What a life in each state is paid in each piece, valued at entry."""

    at_start: Array  # by flow, state and piece
    during: Array  # by flow, state, point and piece: a yearly rate
    at_end: Array


@compiled
def place_points(
    pieces: StayPieces, onset: Array, gauss: Gauss, rooted: bool
) -> tuple[Array, Array]:
    """The duration and the stretch at each Gauss point of each piece, by point and piece.

    The stretch is dz/dx, the years of duration z for a unit of the rule's own x. If `rooted`, a
    piece that starts at duration 0 is spaced evenly in √z, in which rates such as exp(−c√z) and
    1/√z are smooth.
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
    moves: BlockMoves,
    gauss: Gauss,
) -> Survival:
    """Solve p' = p Q along each stay, from its `first_state`.

    `stay` is that of each piece, and `rates` are by move, point and piece. The fall in p across a
    piece is exactly the sum of its exits, so no probability leaks, however many stays a life has.
    """
    sources, targets, states = moves
    order, count = stretch.shape
    exposure = np.empty((states, order, count))
    opening, closing = np.empty((states, count)), np.empty((states, count))
    matrix, chances = np.empty((states * order, states * order)), np.empty((states * order, 1))
    for piece in range(count):
        is_first = piece == 0 or stay[piece] != stay[piece - 1]
        matrix.fill(0.0)
        for state in range(states):
            if is_first:
                chance = 1.0 if state == first_state[stay[piece]] else 0.0
            else:
                chance = closing[state, piece - 1]
            opening[state, piece] = closing[state, piece] = chance
            for i in range(state * order, (state + 1) * order):
                matrix[i, i], chances[i, 0] = 1.0, chance
        for move in range(len(sources)):
            source, target = sources[move] * order, targets[move] * order
            for j in range(order):
                hazard = stretch[j, piece] * rates[move, j, piece]
                for i in range(order):
                    matrix[source + i, source + j] += gauss.partial[i, j] * hazard
                    if target >= 0:
                        matrix[target + i, source + j] -= gauss.partial[i, j] * hazard
        solve_in_place(matrix, chances)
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
    return Survival(exposure, opening, closing)


@compiled
def survive_alone(stay: Indices, stretch: Array, rate: Array, gauss: Gauss) -> Survival:
    """`survive` for a block of one state, given its total exit `rate` by point and piece.

    Each piece is solved for an opening chance of 1 and scaled afterwards, so many are solved side
    by side. The leading minors of Gauss's collocation matrix are positive, so no pivoting is
    needed.
    """
    order, count = stretch.shape
    exposure = np.empty((1, order, count))
    opening, closing = np.empty((1, count)), np.empty((1, count))
    matrix, chances = np.empty((order, order, _LANES)), np.empty((order, _LANES))
    for first in range(0, count, _LANES):
        lanes = min(_LANES, count - first)
        for i in range(order):
            for j in range(order):
                weight, unit = gauss.partial[i, j], 1.0 if i == j else 0.0
                for lane in range(lanes):
                    piece = first + lane
                    matrix[i, j, lane] = unit + weight * stretch[j, piece] * rate[j, piece]
        chances.fill(1.0)
        for k in range(order):
            for lane in range(lanes):
                matrix[k, k, lane] = 1 / matrix[k, k, lane]
                chances[k, lane] *= matrix[k, k, lane]
            for j in range(k + 1, order):
                for lane in range(lanes):
                    matrix[k, j, lane] *= matrix[k, k, lane]
            for i in range(order):
                if i != k:
                    for j in range(k + 1, order):
                        for lane in range(lanes):
                            matrix[i, j, lane] -= matrix[i, k, lane] * matrix[k, j, lane]
                    for lane in range(lanes):
                        chances[i, lane] -= matrix[i, k, lane] * chances[k, lane]
        for piece in range(first, first + lanes):
            chance = closing[0, piece - 1] if piece and stay[piece] == stay[piece - 1] else 1.0
            opening[0, piece] = remaining = chance
            for j in range(order):
                years = chance * gauss.weights[j] * stretch[j, piece] * chances[j, piece - first]
                exposure[0, j, piece] = years
                remaining -= years * rate[j, piece]
            closing[0, piece] = remaining
    return Survival(exposure, opening, closing)


@compiled
def values_along(
    stay: Indices,
    stretch: Array,
    rates: Array,
    moves: BlockMoves,
    charges: Charges,
    gauss: Gauss,
) -> tuple[Array, Array]:
    """Solve V' = −Q V − c back along each stay.

    Gives V by flow, state, point and piece; and at each piece's start, by flow, state and piece.
    """
    sources, targets = moves.sources, moves.targets
    at_start, during, at_end = charges
    columns, states, order, count = during.shape
    going_on, later = np.empty_like(during), np.zeros((columns, states))
    matrix, sides = np.empty((states * order, states * order)), np.empty((states * order, columns))
    weights, from_start = np.empty((order, order)), np.empty_like(at_start)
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
        solve_in_place(matrix, sides)
        for column in range(columns):
            for j in range(order):
                years = gauss.weights[j] * stretch[j, piece]
                for state in range(states):
                    going_on[column, state, j, piece] = sides[state * order + j, column]
                    later[column, state] += years * during[column, state, j, piece]
                for move in range(len(sources)):
                    change = -sides[sources[move] * order + j, column]
                    if targets[move] >= 0:
                        change += sides[targets[move] * order + j, column]
                    later[column, sources[move]] += years * rates[move, j, piece] * change
            for state in range(states):
                later[column, state] += at_start[column, state, piece]
                from_start[column, state, piece] = later[column, state]
    return going_on, from_start
