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
    rows: Indices  # the figures that it is for
    parts: dict[str, Array]
    method: str


def attribute(causes: Sequence[str], value: Valuation) -> list[Split]:
    """By Shapley values where every mixture gives the figure, and otherwise in the given order."""
    value = cache(value)
    start = value(frozenset())
    rows, splits = np.arange(len(start)), []
    if len(causes) <= MOST_SHAPLEY_CAUSES:
        parts = _shapley(causes, value)
        is_split = np.isfinite(sum(parts.values(), start))
        splits.append(Split(rows[is_split], {k: v[is_split] for k, v in parts.items()}, "Shapley"))
        rows = rows[~is_split]
    return splits + ([_in_order(causes, value, rows)] if len(rows) else [])


def _shapley(causes: Sequence[str], value: Valuation) -> dict[str, Array]:
    """Each cause's effect, averaged over every order of making the changes (Shapley 1953)."""
    parts = {}
    for cause in causes:
        others = [each for each in causes if each != cause]
        mixtures = (frozenset(some) for n in range(len(causes)) for some in combinations(others, n))
        effects = [
            (value(some | {cause}) - value(some)) / (len(causes) * comb(len(others), len(some)))
            for some in mixtures
        ]
        parts[cause] = np.sum(effects, axis=0)
    return parts


def _in_order(causes: Sequence[str], value: Valuation, rows: Indices) -> Split:
    """A change that cannot be made yet waits. Those that can only be made together are one part."""
    made, waiting, parts = frozenset[str](), list(causes), {}
    while waiting:
        able = ([each] for each in waiting if np.isfinite(value(made | {each})[rows]).all())
        step = next(able, waiting)
        parts[" and ".join(step)] = (value(made.union(step)) - value(made))[rows]
        made, waiting = made.union(step), [each for each in waiting if each not in step]
    return Split(rows, parts, "in order: " + ", ".join(parts))
