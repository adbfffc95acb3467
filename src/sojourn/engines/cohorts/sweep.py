"""Each policy's own sweep, from its last cell back to its first.

In a state with a clock, W = D + L W as in `renewal.links`, with L from the stays' outcomes. In one
without, such as healthy, Thiele's equation W' = −Q W − c is collocated at each cell's Gauss points.
Q holds the intensities, with the total exit rate negated on its diagonal, and c is what is paid.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sojourn.engines.compiled import compiled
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
def _dot(left: Array, right: Array, count: int) -> float:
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
                out[policy, year, start] += _dot(stays[first + start], later, count)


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
            matrix.fill(0.0)
            for row in range(size):
                matrix[row, row] = 1.0
                for flow in range(flows):
                    sides[row, flow] = values[policy, row // order, flow, first + row % order]
            for state in range(rates.shape[1]):
                for a in range(order):
                    for flow in range(flows):
                        sides[state * order + a, flow] += at_edges[policy, state, flow, cell + 1]
                    for i in range(order):
                        years = length * (gauss.weights[i] - gauss.partial[a, i])
                        for target in range(states):
                            hazard = years * rates[policy, state, target, first + i]
                            matrix[state * order + a, target * order + i] -= hazard
            own = first - year * per_year
            for link in range(len(onward.source)):
                source, target, width = onward.source[link], onward.target[link], onward.width[link]
                count = min(stop * order - first, width - own) - order
                for a in range(order):
                    chances = onward.chances[onward.first[link, policy, year] + (own + a) * width :]
                    for i in range(order):
                        matrix[source * order + a, target * order + i] -= chances[own + i]
                    for flow in range(flows):
                        later = values[policy, target, flow, first + order :]
                        onwards = _dot(chances[own + order :], later, count)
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
