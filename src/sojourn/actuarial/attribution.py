"""Splits a movement among its causes, so that the parts add up to it."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from sojourn.model.units import Array, Indices

MOST_SHAPLEY_CAUSES = 6  # they need 64 calculations

# Each figure once just these causes have changed. NaN where that mixture does not give it.
Valuation = Callable[[frozenset[str]], Array]


class Split(NamedTuple):
    """Each cause's part of the movement in some figures, in those figures' own units."""

    rows: Indices  # the figures that it is for
    parts: dict[str, Array]
    method: str


def attribute(causes: Sequence[str], value: Valuation) -> list[Split]:
    """Split each figure's movement from `value` of no causes to `value` of them all.

    It is by Shapley values where there are few enough causes and every mixture of them gives the
    figure. Otherwise the changes are made in the given order, on which the parts then depend.
    """
    value = cache(value)
    start = value(frozenset())
    rows, splits = np.arange(len(start)), []
    if len(causes) <= MOST_SHAPLEY_CAUSES:
        parts = _shapley(causes, value)
        is_split = np.isfinite(sum(parts.values(), start))
        parts = {cause: part[is_split] for cause, part in parts.items()}
        splits.append(Split(rows[is_split], parts, "Shapley"))
        rows = rows[~is_split]
    if len(rows):
        splits.append(_in_order(causes, value, rows))
    return splits


def _shapley(causes: Sequence[str], value: Valuation) -> dict[str, Array]:
    """Each cause's effect, averaged over every order of making the changes: its Shapley value.

        φ_i = Σ_S (v(S ∪ {i}) − v(S)) / (n C(n − 1, |S|))

    The sum is over the sets S of causes other than i, n is the number of causes, and v is `value`.
    """
    parts = {}
    for cause in causes:
        others = [other for other in causes if other != cause]
        mixtures = (
            frozenset(mixture)
            for size in range(len(causes))
            for mixture in combinations(others, size)
        )
        effects = [
            (value(mixture | {cause}) - value(mixture))
            / (len(causes) * comb(len(others), len(mixture)))
            for mixture in mixtures
        ]
        parts[cause] = np.sum(effects, axis=0)
    return parts


def _in_order(causes: Sequence[str], value: Valuation, rows: Indices) -> Split:
    """A change that cannot be made yet waits. Those that can only be made together are one part."""
    made, waiting, parts = frozenset[str](), list(causes), {}
    while waiting:
        able = ([cause] for cause in waiting if np.isfinite(value(made | {cause})[rows]).all())
        step = next(able, waiting)
        parts[" and ".join(step)] = (value(made.union(step)) - value(made))[rows]
        made, waiting = made.union(step), [cause for cause in waiting if cause not in step]
    return Split(rows, parts, "in order: " + ", ".join(parts))
