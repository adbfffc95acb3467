"""Each policy's own sweep: backward for values, or forward for expected numbers.

In a state with a clock, W = D + L W as in `renewal.links`, with L from the stays' outcomes. In one
without, such as healthy, Thiele's equation W' = −Q W − c is collocated at each cell's Gauss points.
Q holds the intensities, with the total exit rate negated on its diagonal, and c is what is paid.
The transposed equations give the expected entries to each state, and who is in those with no clock.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sojourn.engines.compiled import compiled, merged
from sojourn.engines.renewal.small_systems import solve_in_place
from sojourn.engines.resolution import Gauss
from sojourn.model.units import Array, Indices


class Onward(NamedTuple):
    """L. Each link is from one state with a clock to one state that can follow it."""

    source: Indices  # by link
    target: Indices
    width: Indices  # how many nodes of leaving it has, counted from the start of the onset's year
    first: Indices  # by link, policy and policy year: where its part of `chances` starts
    chances: Array  # each part is by node of onset, and then by node of leaving


class Handovers(NamedTuple):
    """Each is from a state with a clock to its twin without one, as in `settling`."""

    source: Indices  # by handover
    twin: Indices
    years: Indices
    chances: Array  # by handover, policy and node of onset: of staying until then


class Clockless(NamedTuple):
    """The states without a clock, which come first among all those that are solved."""

    rates: Array  # Q, by policy, state, target and node
    values: Array  # by policy, state, flow and cell: what the cell pays; and then W at its start


@partial(compiled, fastmath={"reassoc", "contract"})
def dot(left: Array, right: Array, count: int) -> float:
    total = 0.0
    for index in range(count):
        total += left[index] * right[index]
    return total


@compiled
def add_products(
    table: Array, first: int, row: Indices, values: Array, per_year: int, stops: Indices, out: Array
) -> None:
    """Add each stay's `table[row, start]`, times `values[policy]`, to `out[policy, year, start]`.

    The table's starts are taken from `first`, and its last axis begins with the stay's own year.
    Each policy's values are 0 from its stop.
    """
    for policy in range(len(out)):
        for year in range(out.shape[1]):
            count = min(stops[policy] - year * per_year, table.shape[2])
            if count <= 0:
                break
            later, stays = values[policy, year * per_year :], table[row[policy, year]]
            for start in range(out.shape[2]):
                out[policy, year, start] += dot(stays[first + start], later, count)


@compiled
def spread_products(table: Array, row: Indices, numbers: Array, per_year: int, out: Array) -> None:
    """Add each stay's `table[row, start]`, times `numbers[policy, year, start]`, to `out[policy]`.

    This is the transpose of `add_products`.
    """
    for policy in range(len(out)):
        for year in range(numbers.shape[1]):
            later, stays = out[policy, year * per_year :], table[row[policy, year]]
            count = min(len(later), table.shape[2])
            for start in range(numbers.shape[2]):
                number, chances = numbers[policy, year, start], stays[start]
                for index in range(count if number != 0 else 0):
                    later[index] += number * chances[index]


@merged
def _equations_within(
    policy: int,
    cell: int,
    lengths: Array,
    gauss: Gauss,
    onward: Onward,
    rates: Array,
    matrix: Array,
) -> None:
    """Put in `matrix` the terms that join one cell's own nodes. A row is a state and a point."""
    order, year, length = len(gauss.nodes), cell // len(lengths), lengths[cell % len(lengths)]
    first, own = cell * order, cell % len(lengths) * order
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            matrix[row, column] = 1.0 if row == column else 0.0
    for state in range(rates.shape[1]):
        for a in range(order):
            for i in range(order):
                years = length * (gauss.weights[i] - gauss.partial[a, i])
                for target in range(rates.shape[2]):
                    hazard = years * rates[policy, state, target, first + i]
                    matrix[state * order + a, target * order + i] -= hazard
    for link in range(len(onward.source)):
        source, target = onward.source[link] * order, onward.target[link] * order
        for a in range(order):
            start = onward.first[link, policy, year] + (own + a) * onward.width[link] + own
            for i in range(order):
                matrix[source + a, target + i] -= onward.chances[start + i]


@compiled
def sweep(
    swept: Indices,
    lengths: Array,
    gauss: Gauss,
    onward: Onward,
    handovers: Handovers,
    clockless: Clockless,
    values: Array,
) -> None:
    """Turn D into W in `values[policy, state, flow, node]`, in the cells that are `swept`.

    Those are each policy's first cell, and the one after its last. D is what a stay pays before it
    ends; or without a clock, before its cell ends.
    """
    order, (states, flows) = len(gauss.nodes), values.shape[1:3]
    size, per_year = states * order, len(lengths) * order
    matrix, sides = np.empty((size, size)), np.empty((size, flows))
    rates, at_edges = clockless
    for policy in range(len(swept)):
        stop = swept[policy, 1]
        for cell in range(stop - 1, swept[policy, 0] - 1, -1):
            year, first, length = cell // len(lengths), cell * order, lengths[cell % len(lengths)]
            _equations_within(policy, cell, lengths, gauss, onward, rates, matrix)
            for row in range(size):
                for flow in range(flows):
                    sides[row, flow] = values[policy, row // order, flow, first + row % order]
            for state in range(rates.shape[1]):
                for a in range(order):
                    for flow in range(flows):
                        sides[state * order + a, flow] += at_edges[policy, state, flow, cell + 1]
            own = first - year * per_year
            for link in range(len(onward.source)):
                source, target, width = onward.source[link], onward.target[link], onward.width[link]
                count = min(stop * order - first, width - own) - order
                for a in range(order):
                    chances = onward.chances[onward.first[link, policy, year] + (own + a) * width :]
                    for flow in range(flows):
                        later = values[policy, target, flow, first + order :]
                        onwards = dot(chances[own + order :], later, count)
                        sides[source * order + a, flow] += onwards
            for each in range(len(handovers.source)):
                source, twin = handovers.source[each], handovers.twin[each]
                edge = (year + handovers.years[each]) * len(lengths)
                if edge < stop:
                    for a in range(order):
                        chance = handovers.chances[each, policy, first + a]
                        for flow in range(flows):
                            then = at_edges[policy, twin, flow, edge]
                            sides[source * order + a, flow] += chance * then
            solve_in_place(matrix, sides)
            for flow in range(flows):
                for row in range(size):
                    values[policy, row // order, flow, first + row % order] = sides[row, flow]
                for state in range(rates.shape[1]):
                    total = at_edges[policy, state, flow, cell + 1]
                    for target in range(states):
                        for i in range(order):
                            rate = gauss.weights[i] * rates[policy, state, target, first + i]
                            total += length * rate * sides[target * order + i, flow]
                    at_edges[policy, state, flow, cell] += total


@compiled
def sweep_onward(
    stops: Indices,
    lengths: Array,
    gauss: Gauss,
    onward: Onward,
    handovers: Handovers,
    rates: Array,
    occupancy: Array,
    entries: Array,
) -> None:
    """Complete `entries[policy, state, node]` and `occupancy[policy, state, cell]`, up to `stops`.

    They start with the entrant's first stay. Without a clock, entries are net of exits, and
    occupancy is the chance of being there as the cell starts.
    """
    order, states = len(gauss.nodes), entries.shape[1]
    size = states * order
    matrix, sides = np.empty((size, size)), np.empty((size, 1))
    for policy in range(len(stops)):
        for cell in range(stops[policy]):
            year, first, length = cell // len(lengths), cell * order, lengths[cell % len(lengths)]
            _equations_within(policy, cell, lengths, gauss, onward, rates, matrix)
            for row in range(size):
                target, i = divmod(row, order)
                sides[row, 0] = entries[policy, target, first + i]
                for state in range(rates.shape[1]):
                    years = occupancy[policy, state, cell] * length * gauss.weights[i]
                    sides[row, 0] += years * rates[policy, state, target, first + i]
                for other in range(row):
                    matrix[row, other], matrix[other, row] = matrix[other, row], matrix[row, other]
            solve_in_place(matrix, sides)
            for row in range(size):
                entries[policy, row // order, first + row % order] = sides[row, 0]
            for state in range(rates.shape[1]):
                occupancy[policy, state, cell + 1] += occupancy[policy, state, cell]
                for a in range(order):
                    occupancy[policy, state, cell + 1] += sides[state * order + a, 0]
            own = cell % len(lengths) * order
            for link in range(len(onward.source)):
                later = entries[policy, onward.target[link], first + order :]
                width = onward.width[link]
                for a in range(order):
                    start = onward.first[link, policy, year] + (own + a) * width + own + order
                    chances = onward.chances[start:]
                    number = sides[onward.source[link] * order + a, 0]
                    for index in range(min(stops[policy] * order - first, width - own) - order):
                        later[index] += number * chances[index]
            for each in range(len(handovers.source)):
                edge = (year + handovers.years[each]) * len(lengths)
                for a in range(order if edge < stops[policy] else 0):
                    number = sides[handovers.source[each] * order + a, 0]
                    chance = handovers.chances[each, policy, first + a]
                    occupancy[policy, handovers.twin[each], edge] += number * chance
