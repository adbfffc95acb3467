"""How fast some typical lives move. That sets the lengths of cells, so it need not be exact."""

import numpy as np

from sojourn.engines.variance.hazards import LONGEST, StayRates, product_of
from sojourn.model.intensity import Points
from sojourn.model.units import Array

_TYPICAL_AGES = np.array([25.0, 45.0, 65.0])
_TYPICAL_TIMES = np.array([0.04, 0.5, 1.5, 5.5, 20.5])  # since entry, or since the valuation date
_EARLY_DURATIONS = np.array([0.002, 0.02, 0.1])
_FASTEST = 1e4  # a year


def grading(rates: StayRates, duration: float, longest: float, hazard: float) -> Array:
    """Distances beyond a duration, short of `longest`, between which survival is smooth.

    The first is that over which the quickest state has so much hazard.
    """
    edges = np.append(0.0, np.geomspace(1e-3, 1.0, 40))
    middles = duration + (edges[:-1] + edges[1:]) / 2
    at = Points.in_stays(_TYPICAL_AGES[:, None], middles, 20.0)._replace(dated_after=25.0)
    totals = dict.fromkeys(rates.stays.states, np.zeros(at.age.shape))
    for each in rates.kinds:
        for move, (by_time, by_stay) in zip(each.kind.moves, each.anywhere, strict=True):
            totals[move.source] = totals[move.source] + product_of(by_time + by_stay, at)
    sums = np.append(0.0, np.cumsum(np.max([*totals.values()], axis=(0, 1)) * np.diff(edges)))
    first = max(float(np.interp(hazard, sums, edges)), 2e-3)
    is_steep = np.interp(first / 4, edges, sums) > 0.4 * hazard
    distances = np.append([first / 5] * int(is_steep), first * 3.0 ** np.arange(7))
    return np.asarray(distances[distances < 0.8 * longest])


def round_trip_paces(rates: StayRates) -> Array:
    """By the first and the last whole age: the rate of the slowest move on the fastest circuit."""
    stays, ages = rates.stays, np.arange(LONGEST + 1)[:, None, None] + 0.5
    age = ages + np.zeros((len(_TYPICAL_TIMES), len(_EARLY_DURATIONS)))
    entry_age = ages - _TYPICAL_TIMES[:, None]
    at = Points(age, _EARLY_DURATIONS, age - _EARLY_DURATIONS, entry_age)
    kind_of = {state: index for index, kind in enumerate(stays.kinds) for state in kind.states}
    paces = np.zeros((len(stays.kinds), len(stays.kinds), len(ages)))  # of the fastest way
    for source, each in enumerate(rates.kinds):
        for move, (by_time, by_stay) in zip(each.kind.moves, each.anywhere, strict=True):
            if move.target in kind_of and not stays.keeps_clock(move):
                own = paces[source, kind_of[move.target]]
                np.maximum(own, product_of(by_time + by_stay, at).max(axis=(1, 2)), out=own)
    for via in range(len(paces)):
        paces = np.maximum(paces, np.minimum(paces[:, [via]], paces[[via]]))
    by_age = np.minimum(paces.diagonal().max(axis=1), _FASTEST)
    return np.maximum.accumulate(np.triu(np.tile(by_age, (len(ages), 1))), axis=1)
