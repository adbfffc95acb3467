"""Bases that give claim incidence, and terminations only after the deferred period.

Incidence has already lost the sicknesses that end within the deferred period. So a life enters the
claim state at onset, and cannot leave it until that period is over.
"""

from dataclasses import dataclass, replace

import numpy as np

from sojourn.model.errors import InputError
from sojourn.model.intensity import Axis, Intensity, Margin, Parameter, Points, Span
from sojourn.model.lineage import note
from sojourn.model.rate_table import RateTable
from sojourn.model.units import INSTANT, WEEKS_A_YEAR, Array

# Publishers take 30 days for a month, and 91 or 90 for three. A first rate may reach back so far.
_SLACK = 0.02


@dataclass(frozen=True)
class Claims:
    state: str
    deferred_weeks: float
    place: str
    keys: frozenset[str]

    @property
    def deferred(self) -> float:
        return self.deferred_weeks / WEEKS_A_YEAR

    def is_for(self, deferred_weeks: float) -> bool:
        return abs(deferred_weeks - self.deferred_weeks) < 1e-8

    def termination(self, intensity: Intensity) -> Intensity:
        """The rate of a move out of the claim state."""
        if isinstance(intensity, Termination):
            return intensity
        if isinstance(intensity, RateTable) and intensity.clock == "duration":
            first, *later = intensity.clock_starts
            if first > self.deferred * (1 + _SLACK):
                raise InputError(
                    f"{intensity.place}: the table starts {first * WEEKS_A_YEAR:.4g} weeks after "
                    f"onset, but claims start after {self.deferred_weeks:g} ({self.place}). Use "
                    "the table for that deferred period."
                )
            starts = np.array([min(first, self.deferred), *later])
            intensity = replace(intensity, clock_starts=starts)
        return Termination(intensity, self)


@dataclass(frozen=True)
class Termination:
    """0 within the deferred period, and `base` after it."""

    base: Intensity
    claims: Claims

    @property
    def variables(self) -> frozenset[str]:
        return self.base.variables | {"duration"}

    @property
    def keys(self) -> frozenset[str]:
        return self.base.keys | self.claims.keys

    def __call__(self, at: Points) -> Array:
        note(self.claims.keys)
        deferred = self.claims.deferred
        rate = self.base(at._replace(duration=np.maximum(at.duration, deferred)))
        return np.where(at.duration > deferred - INSTANT, rate, 0.0)

    def breaks(self, axis: Axis, span: Span) -> Array:
        own = [self.claims.deferred] if axis == "duration" else []
        return span.within(axis, own, self.base.breaks(axis, span))

    def curves(self) -> list[Margin]:
        return self.base.curves()

    def with_parameter(self, name: str, parameter: Parameter) -> "Termination":
        return Termination(self.base.with_parameter(name, parameter), self.claims)


@dataclass(frozen=True)
class Remainder:
    """A total rate of leaving a state, less those of the other ways out."""

    base: Intensity
    others: tuple[Intensity, ...]

    @property
    def _parts(self) -> tuple[Intensity, ...]:
        return self.base, *self.others

    @property
    def variables(self) -> frozenset[str]:
        return frozenset(name for part in self._parts for name in part.variables)

    @property
    def keys(self) -> frozenset[str]:
        return frozenset(key for part in self._parts for key in part.keys)

    def __call__(self, at: Points) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.base(at) - sum(other(at) for other in self.others))

    def breaks(self, axis: Axis, span: Span) -> Array:
        return span.within(axis, *(part.breaks(axis, span) for part in self._parts))

    def curves(self) -> list[Margin]:
        return [curve for part in self._parts for curve in part.curves()]

    def with_parameter(self, name: str, parameter: Parameter) -> "Remainder":
        base, *others = (part.with_parameter(name, parameter) for part in self._parts)
        return Remainder(base, tuple(others))
