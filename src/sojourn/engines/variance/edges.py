"""Merges series of times, each on its own clock, into the edges of each policy's divisions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn.engines.compiled import borrowing
from sojourn.model.units import INSTANT, Array, Indices

# What an edge of a step is, from the least to the most that a stay must stop for.
PLAIN, FREQUENT_DATE, JUMP, LARGE_DATE = range(4)


class EdgeSeries(NamedTuple):
    """Times on some clock, at which edges are wanted."""

    times: Array  # in order
    today: Array  # each policy's time on that clock; infinite if it has none of these edges
    rank: Indices | int = PLAIN


class PolicyEdges(NamedTuple):
    """Those of each policy in turn, from 0 to its term."""

    first: Indices  # of each policy, and one past the last
    time: Array
    rank: Indices


def merged_edges(all_series: Sequence[EdgeSeries], term: Array, longest: Array) -> PolicyEdges:
    """The edges of all the series, and as many more as keep each gap within `longest`."""
    series = [each for each in all_series if len(each.times)]
    offsets = np.cumsum([0, *(len(each.times) for each in series)])
    starts, ends = (
        np.stack([each.times.searchsorted(each.today + ahead) for each in series], 1) + offsets[:-1]
        for ahead in (2 * INSTANT, term - 2 * INSTANT)
    )
    most = int(np.maximum(ends - starts, 0).sum() + (term / longest + 3).sum())
    edges = PolicyEdges(np.zeros(len(term) + 1, np.int64), np.empty(most), np.empty(most, np.int64))
    _merge(
        np.concatenate([each.times for each in series]),
        np.stack([each.today for each in series], 1).astype(np.float64),
        np.stack([np.broadcast_to(each.rank, term.shape) for each in series], 1),
        (starts, ends),
        (term.astype(np.float64), longest),
        edges,
    )
    return PolicyEdges(edges.first, edges.time[: edges.first[-1]], edges.rank[: edges.first[-1]])


@borrowing
def _merge(
    times: Array,
    today: Array,
    ranks: Indices,
    places: tuple[Indices, Indices],
    limits: tuple[Array, Array],
    edges: PolicyEdges,
) -> None:
    (place, end), (terms, longest), count = places, limits, 0
    for policy in range(len(terms)):
        now, term = 0.0, terms[policy]
        edges.time[count], edges.rank[count] = 0.0, LARGE_DATE
        count += 1
        while now < term:
            following = term
            for series in range(place.shape[1]):
                if place[policy, series] < end[policy, series]:
                    following = min(following, times[place[policy, series]] - today[policy, series])
            rank = LARGE_DATE if following == term else PLAIN
            for series in range(place.shape[1]):
                while place[policy, series] < end[policy, series] and (
                    times[place[policy, series]] - today[policy, series] < following + INSTANT
                ):
                    place[policy, series] += 1
                    rank = max(rank, ranks[policy, series])
            parts = int((following - now) / longest[policy] - 1e-6) + 1
            for part in range(1, parts):
                edges.time[count], edges.rank[count] = now + (following - now) * part / parts, PLAIN
                count += 1
            edges.time[count], edges.rank[count] = following, rank
            count, now = count + 1, following
        edges.first[policy + 1] = count
