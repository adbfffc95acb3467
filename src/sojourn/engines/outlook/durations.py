"""The durations at which lives are held on anniversaries, and how each leads to the next year's.

Each *tier* is one year of duration, cut into cells with Gauss points. Later tiers have fewer cells,
since less can still change. A point stands for the lives of its cell, weighted by its Lagrange
polynomial ℓ. So instalments, which make a reserve jagged in duration, need no edges.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sojourn.engines.cohorts.year import Year, YearlyDates, lagrange_values, phases
from sojourn.model.schedules import DurationSteps
from sojourn.model.units import INSTANT, Array, Indices, cut, position

_GROWTH = 4.0  # from each of the first tier's cells to the next
_NEAR = 1.5  # an edge that grading wants is left out if another is within this ratio


class HeldDurations(NamedTuple):
    """At anniversary k, the points from `first[k]` up to `stop[k]` have lives."""

    duration: Array  # by point
    first: Indices
    stop: Indices
    following: Indices  # by point: the first of those that it leads to; or -1 after the last tier
    shares: Array  # by point, and each that it leads to
    tiers: tuple[Year, ...] = ()  # none, if each point is a single life

    @classmethod
    def of_entrant(cls, duration: float, years: int) -> "HeldDurations":
        """For a life that has not moved since its entry."""
        each = np.arange(years)
        following = np.where(each + 1 < years, each + 1, -1)
        durations = duration + each.astype(np.float64)
        return cls(durations, each, each + 1, following, np.ones((years, 1)))

    def levels(self, steps: DurationSteps, dates: YearlyDates) -> Array:
        """By point and date in the coming year: the mean level of a payment to its lives."""
        if not self.tiers:
            nudged = dates.phases + np.where(dates.in_advance, 2, -2) * INSTANT
            return steps(self.duration[:, None] + nudged)
        gauss, tiers = self.tiers[0].gauss, list(enumerate(self.tiers))
        start = np.concatenate([whole + tier.edges[:-1] for whole, tier in tiers])[:, None]
        length = np.concatenate([tier.lengths for tier in self.tiers])[:, None]
        levels = np.zeros((len(start), len(dates.phases), len(gauss.nodes)))
        for duration, change in steps.jumps(len(tiers) + 1):
            x = (duration - dates.phases - start) / length  # the share of the cell that falls short
            levels[x < 1] += change
            is_cut = (x > 0) & (x < 1)
            short = x[is_cut, None]
            means = gauss.weights @ lagrange_values(gauss, short * gauss.nodes)
            levels[is_cut] -= change * short * means / gauss.weights
        return levels.transpose(0, 2, 1).reshape(len(self.duration), -1)


@lru_cache(maxsize=32)
def in_tiers(
    count: int,
    years: int,
    edges: tuple[float, ...],
    breaks: tuple[float, ...],
    first_tier: tuple[float, ...],
    pace: float,
    level: int,
) -> HeldDurations:
    """`count` tiers, for stays that start after entry.

    Something jumps at the year's `edges`, and at the durations `breaks`. The first tier also has
    edges at `first_tier`, and cells short enough for exits at the rate `pace`.
    """
    order, parts = 3 + min(level, 2) + level % 2 * (level > 2), 2 ** max(level - 1, 0)
    tiers, by_edges = [], dict[bytes, Year]()
    for whole in range(count):
        ahead = np.array([0.0, *(each for each in breaks if each > whole)])
        fixed = phases(np.subtract.outer(ahead, edges))
        if not whole:
            fixed = _graded(cut(0.0, 1.0, fixed, first_tier), pace * parts)
        finer = np.interp(np.arange((len(fixed) - 1) * parts + 1) / parts, range(len(fixed)), fixed)
        tiers.append(by_edges.setdefault(finer.tobytes(), Year(finer, order)))
    starts = np.cumsum([0, *(len(tier.nodes) for tier in tiers)])
    following, shares = np.full(starts[-1], -1), np.zeros((starts[-1], order))
    for whole, (tier, after) in enumerate(pairwise(tiers)):
        own = slice(starts[whole], starts[whole + 1])
        cell, shares[own] = interpolation(after, tier.nodes)
        following[own] = starts[whole + 1] + cell * order
    duration = np.concatenate([whole + tier.nodes for whole, tier in enumerate(tiers)])
    stop = starts[np.minimum(np.arange(years), count)]
    return HeldDurations(duration, np.zeros_like(stop), stop, following, shares, tuple(tiers))


def interpolation(year: Year, times: Array) -> tuple[Indices, Array]:
    """For each phase: its cell, and the weight there of each of the cell's Gauss points."""
    cell = position(year.edges, times)
    return cell, lagrange_values(year.gauss, (times - year.edges[cell]) / year.lengths[cell])


def _graded(fixed: Sequence[float] | Array, pace: float) -> Array:
    edges = [0.0]
    for edge in fixed[1:]:
        while edge > _NEAR * (wanted := max(1 / pace, _GROWTH * edges[-1])):
            edges.append(wanted)
        edges.append(edge)
    return np.array(edges)
