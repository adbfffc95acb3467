"""Interest: a flat rate, or a yield curve with a constant force between its terms."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from sojourn.model.errors import InputError
from sojourn.model.lineage import CellSources, note, note_cells
from sojourn.model.units import INSTANT, Array, Indices


@dataclass(frozen=True, eq=False)
class Interest:
    """Yearly effective `rates`, one for each term after the first, in years since entry."""

    terms: Array
    rates: Array  # forward from the term before; or, if `are_spot`, from entry
    cell_keys: tuple[tuple[str, ...], ...]  # behind the force up to each term
    option_keys: frozenset[str] = frozenset()
    place: str = ""
    are_spot: bool = False
    extrapolates: bool = False

    @classmethod
    def flat(cls, rate: float, keys: tuple[str, ...] = ()) -> "Interest":
        return cls(np.array([0.0, inf]), np.array([rate], dtype=np.float64), (keys,))

    @cached_property
    def forces(self) -> Array:
        """`forces[i]` applies from `terms[i]` to `terms[i + 1]`."""
        return self._forward(np.log1p(self.rates))

    def _forward(self, by_term: Array) -> Array:
        if not self.are_spot:
            return by_term
        return np.asarray(np.diff(by_term * self.terms[1:], prepend=0.0) / np.diff(self.terms))

    def force_slope(self, time: Array) -> Array:
        """d force / d ln k, where k multiplies all the rates."""
        slopes = self._forward(self.rates / (1 + self.rates))
        return np.broadcast_to(slopes[self._interval(time)], time.shape)

    @property
    def is_flat(self) -> bool:
        return len(self.rates) == 1

    @property
    def keys(self) -> frozenset[str]:
        return self.option_keys | self._cells.all_keys()

    @cached_property
    def _cells(self) -> CellSources:
        ever = np.full(len(self.rates), inf)
        return CellSources(self.cell_keys, -ever, ever, self.terms[:-1])

    @cached_property
    def _accumulated(self) -> Array:
        return np.concatenate([[0.0], np.cumsum(self.forces[:-1] * np.diff(self.terms[:-1]))])

    def check_term(self, term: float) -> None:
        if term > self.terms[-1] + INSTANT and not self.extrapolates:
            raise InputError(
                f"{self.place}: the yield curve ends at {self.terms[-1]:g} years, but {term:g} "
                "are needed. Extend it, or set extrapolate = true to carry its last forward "
                "rate on."
            )

    def _interval(self, time: Array) -> Indices:
        self.check_term(float(time.max(initial=0.0)))
        if self.is_flat:
            interval = np.zeros((), dtype=np.int64)
        else:
            interval = np.searchsorted(self.terms[1:-1], time - INSTANT)
        note(self.option_keys)
        note_cells(self._cells, np.arange(interval.max(initial=0) + 1))
        return interval

    def force(self, time: Array) -> Array:
        return np.broadcast_to(self.forces[self._interval(time)], time.shape)

    def discount(self, time: Array) -> Array:
        """The value at entry of 1 due `time` years later."""
        i = self._interval(time)
        return np.exp((self.terms[i] - time) * self.forces[i] - self._accumulated[i])
