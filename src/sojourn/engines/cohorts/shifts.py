"""Sums what happens along stays by the node, or the date, at which it happens.

A start's onsets are spread over its cell with the density f(s) = ℓ_a(s) / ∫ ℓ_a. Whatever happens
τ years later is spread in the same way, but shifted. So an event counts at node b of a later cell
for ∫ f(s) ℓ_b(s + τ) ds, and a year spent in a state counts on the date t for f(t − τ). These
weights are the same in every year, so each piece's are found once and used for every row.
"""

from typing import NamedTuple

import numpy as np

from sojourn.engines.cohorts.paths import StayPaths
from sojourn.engines.cohorts.year import YearlyDates
from sojourn.engines.compiled import compiled, inlined
from sojourn.engines.renewal.polynomials import lagrange
from sojourn.engines.resolution import Gauss
from sojourn.model.units import INSTANT, Array, Indices


class Followed(NamedTuple):
    """By start and row: which columns, of a table by point and piece, hold that stay's pieces."""

    first: Indices
    pieces: Indices  # how many


@inlined
def _edge(edges: Array, cell: int) -> float:
    """Where a cell starts, with cells counted on from one year to the next."""
    cells = len(edges) - 1
    return float(cell // cells + edges[cell % cells])


@inlined
def _elapsed(paths: StayPaths, piece: int, x: float) -> float:
    """The years since the start, a share x of the way through a piece's rule."""
    share = x * x if paths.is_rooted[piece] else x
    return float(paths.begin[piece] + paths.length[piece] * share)


@inlined
def _share(paths: StayPaths, piece: int, elapsed: float) -> float:
    """The inverse of `_elapsed`, kept between 0 and 1."""
    share = min(max((elapsed - paths.begin[piece]) / paths.length[piece], 0.0), 1.0)
    return float(np.sqrt(share) if paths.is_rooted[piece] else share)


@inlined
def _density(gauss: Gauss, point: int, x: float) -> float:
    """f, a share x of the way across a cell of length 1."""
    product = gauss.scales[point] / gauss.weights[point]
    for other in range(len(gauss.nodes)):
        if other != point:
            product *= x - gauss.nodes[other]
    return float(product)


@compiled
def _add_rows(
    followed: Followed,
    start: int,
    step: int,
    samples: Array,
    weights: Array,
    first: int,
    width: int,
    out: Array,
) -> None:
    """For each row that reaches a start's piece number `step`: add its weighted samples."""
    width = min(width, out.shape[2] - first)
    for row in range(len(out)):
        if step < followed.pieces[start, row]:
            column, into = followed.first[start, row] + step, out[row, start, first:]
            for sample in range(len(samples)):
                value, weight = samples[sample, column], weights[sample]
                for index in range(width):
                    into[index] += value * weight[index]


@compiled
def onto_nodes(
    paths: StayPaths,
    followed: Followed,
    levels: Array,
    events: Array,
    at_end: bool,
    edges: Array,
    gauss: Gauss,
    out: Array,
) -> None:
    """Add `events`, times each piece's level, to `out[row, start, node]`.

    They are at each piece's Gauss points, or else `at_end` of it. Nodes are counted from the
    start of the row's year.
    """
    order = len(gauss.nodes)
    weights, basis = np.empty((len(events), (len(edges) + 1) * order)), np.empty(order)
    for start in range(len(paths.node)):
        node, first = paths.node[start], 0
        low = paths.earliest[start]
        size = edges[node // order + 1] - low if node >= 0 else 0.0
        for piece in range(paths.offsets[start], paths.offsets[start + 1]):
            if not levels[piece]:
                continue
            middle = paths.begin[piece] + paths.length[piece] / 2
            while _edge(edges, first + 1) < low + middle:
                first += 1
            stop = first + 1
            while _edge(edges, stop) < low + size + middle:
                stop += 1
            weights[:, : (stop - first) * order] = 0.0
            for cell in range(first, stop):
                left, column = _edge(edges, cell), (cell - first) * order
                right = _edge(edges, cell + 1)
                for sample in range(len(events)):
                    elapsed = _elapsed(paths, piece, 1.0 if at_end else gauss.nodes[sample])
                    begin, end = max(low + elapsed, left), min(low + size + elapsed, right)
                    for k in range(order if size else 1):
                        time, mass = low + elapsed, levels[piece]
                        if size:
                            time = begin + (end - begin) * gauss.nodes[k]
                            mass *= _density(gauss, node % order, (time - elapsed - low) / size)
                            mass *= gauss.weights[k] * (end - begin) / size
                        lagrange(gauss, (time - left) / (right - left), basis)
                        for b in range(order):
                            weights[sample, column + b] += mass * basis[b]
            step, width = piece - paths.offsets[start], (stop - first) * order
            _add_rows(followed, start, step, events, weights, first * order, width, out)


@inlined
def _date(dates: YearlyDates, index: int) -> float:
    """Its time, nudged to the side on which it is due. Dates are counted on from year to year."""
    count = len(dates.phases)
    nudge = 2 * INSTANT if dates.in_advance[index % count] else -2 * INSTANT
    return float(index // count + dates.phases[index % count] + nudge)


@compiled
def onto_dates(
    paths: StayPaths,
    followed: Followed,
    levels: Array,
    presence: Array,
    dates: YearlyDates,
    edges: Array,
    gauss: Gauss,
    out: Array,
) -> None:
    """Add the chance of being there on each date, times the level, to `out[row, start, date]`.

    `presence` has the expected years at each Gauss point of each piece; and then the chances at
    its opening and at its close.
    """
    order = len(gauss.nodes)
    weights, basis = np.empty((order + 2, 2 * len(dates.phases) + 2)), np.empty(order)
    for start in range(len(paths.node)):
        node, first = paths.node[start], 0
        low = paths.earliest[start]
        size = edges[node // order + 1] - low if node >= 0 else 0.0
        for piece in range(paths.offsets[start], paths.offsets[start + 1]):
            if not levels[piece]:
                continue
            begin, length = paths.begin[piece], paths.length[piece]
            while _date(dates, first) < low + begin:
                first += 1
            stop = first
            while _date(dates, stop) < low + size + begin + length:
                stop += 1
            weights[:, : stop - first] = 0.0
            for index in range(stop - first):
                time = _date(dates, first + index) - low
                if size:
                    left, right = _share(paths, piece, time - size), _share(paths, piece, time)
                    for k in range(order):
                        x = left + (right - left) * gauss.nodes[k]
                        onset = (time - _elapsed(paths, piece, x)) / size
                        mass = _density(gauss, node % order, onset) * gauss.weights[k]
                        mass *= levels[piece] * (right - left) / size
                        lagrange(gauss, x, basis)
                        for i in range(order):
                            weights[i, index] += mass * basis[i] / gauss.weights[i]
                elif time - begin < 4 * INSTANT:
                    weights[order, index] = levels[piece]
                elif begin + length - time < 4 * INSTANT:
                    weights[order + 1, index] = levels[piece]
                else:
                    lagrange(gauss, _share(paths, piece, time), basis)
                    for i in range(order):
                        stretch = length * (2 * gauss.nodes[i] if paths.is_rooted[piece] else 1.0)
                        weights[i, index] = levels[piece] * basis[i] / (gauss.weights[i] * stretch)
            step, samples = piece - paths.offsets[start], presence[:order] if size else presence
            _add_rows(followed, start, step, samples, weights, first, stop - first, out)


@compiled
def add_missed_steps(
    paths: StayPaths,
    followed: Followed,
    exits: Array,
    dates: YearlyDates,
    shares_before: Array,
    edges: Array,
    gauss: Gauss,
    out: Array,
) -> None:
    """For single lives, mend the chances that those who leave are in time for each date.

    W holds only averages, by which a life that arrives at u is in time for a date in the same cell
    with the chance Σ ℓ_a(u) `shares_before[date, a]`. That suits entries that are smooth over the
    cell, but a life that has just fallen sick may be back within days. This adds the difference.
    """
    order, count = len(gauss.nodes), len(dates.phases)
    weights, basis = np.empty((order, count + 1)), np.empty(order)
    for start in range(len(paths.node)):
        cell, first = 0, 0
        for piece in range(paths.offsets[start], paths.offsets[start + 1]):
            if paths.node[start] >= 0:
                break
            while _edge(edges, cell + 1) < paths.begin[piece] + paths.length[piece] / 2:
                cell += 1
            left, right = _edge(edges, cell), _edge(edges, cell + 1)
            if paths.length[piece] > right - left - 4 * INSTANT:
                continue  # exits that need only one piece in a cell are smooth over it
            while _date(dates, first) < left:
                first += 1
            stop = first
            while _date(dates, stop) < right:
                stop += 1
            weights.fill(0.0)
            for index in range(stop - first):
                x = _share(paths, piece, _date(dates, first + index))
                for k in range(order):
                    lagrange(gauss, x * gauss.nodes[k], basis)
                    for i in range(order):
                        weights[i, index] += x * gauss.weights[k] * basis[i] / gauss.weights[i]
                    time = _elapsed(paths, piece, gauss.nodes[k])
                    lagrange(gauss, (time - left) / (right - left), basis)
                    for a in range(order):
                        weights[k, index] -= basis[a] * shares_before[(first + index) % count, a]
            step = piece - paths.offsets[start]
            _add_rows(followed, start, step, exits, weights, first, stop - first, out)
