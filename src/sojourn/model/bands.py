"""Bands of a number, such as ages or policy years, and the labels by which views know them."""

from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from sojourn.model.settings import display
from sojourn.model.units import Array, Indices


class Labelled(NamedTuple):
    """A label for each of some things, as its position among `labels`."""

    labels: tuple[str, ...]
    codes: Indices

    def of(self, things: Indices) -> "Labelled":
        return Labelled(self.labels, self.codes[things])


@dataclass(frozen=True)
class Banding:
    """Each runs from one of `starts` up to the next. Another takes whatever is below the first."""

    starts: tuple[float, ...]
    least: float = -inf  # that the number can be
    is_whole: bool = False

    @property
    def limits(self) -> list[tuple[float, float]]:
        """Of each band. The first and the last are open."""
        inner = sorted(start for start in self.starts if start > self.least)
        return list(pairwise([-inf, *inner, inf]))

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self._label(low, high) for low, high in self.limits)

    def _label(self, low: float, high: float) -> str:
        if low == -inf and min(self.starts, default=inf) > self.least:
            return f"under {display(high)}"
        low = max(low, self.least)
        if high == inf:
            return f"{display(low)}+"
        if not self.is_whole:
            return f"{display(low)} to under {display(high)}"
        return display(low) if high == low + 1 else f"{display(low)}-{display(high - 1)}"

    def of(self, values: Array) -> Labelled:
        ends = [high for _, high in self.limits]
        return Labelled(self.labels, np.searchsorted(ends, values, side="right"))


def by_value(values: Array) -> Labelled:
    """A label for each different number, in order."""
    distinct, codes = np.unique(values, return_inverse=True)
    return Labelled(tuple(map(display, distinct.tolist())), codes)


def combined(columns: list[Labelled], count: int) -> tuple[Indices, Indices]:
    """For `count` things: the first with each combination of labels, in order, and each one's."""
    key = np.zeros(count, np.int64)
    for column in columns:
        if key.max(initial=0) > 1 << 31:
            key = np.unique(key, return_inverse=True)[1]
        key = key * len(column.labels) + column.codes
    _, firsts, which = np.unique(key, return_index=True, return_inverse=True)
    return firsts, which
