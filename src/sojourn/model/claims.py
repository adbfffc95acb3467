"""Bases that give claim incidence, and terminations only after the deferred period.

Incidence has already lost the sicknesses that end within the deferred period. So a life enters the
claim state at onset, and cannot leave it until that period is over. For onset at age y, a duration
of z years since onset and a deferred period of d years, each yearly intensity out of that state is

    μ(y, z) = 0 if z < d, and the basis's own rate if z ≥ d.

CMIR 12 instead gives the inception σ(y) of all sicknesses, and terminations from z = 0. The
incidence of its claims is σ(y) π(y, d), where π is the chance that a sickness outlasts the deferred
period: see "Sickness from claims" in docs/methods.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from sojourn.model.errors import InputError
from sojourn.model.intensity import Axis, Intensity, Margin, Parameter, Points, Span
from sojourn.model.lineage import note
from sojourn.model.rate_table import RateTable
from sojourn.model.units import INSTANT, WEEKS_A_YEAR, Array

# Publishers take 30 days for a month, and 91 or 90 for three. So a table of terminations may start
# late by this share of the deferred period, and its first rate then reaches back.
_LATE_START_ALLOWED = 0.02


@dataclass(frozen=True)
class Claims:
    """A basis's `[claims]`: which state holds claims, and for what deferred period."""

    state: str
    deferred_weeks: float
    place: str  # where the user wrote it
    keys: frozenset[str]  # its sources, for lineage

    @property
    def deferred(self) -> float:
        """The deferred period in years."""
        return self.deferred_weeks / WEEKS_A_YEAR

    def is_for(self, deferred_weeks: float) -> bool:
        """Whether the basis is for this deferred period, to rounding error."""
        return abs(deferred_weeks - self.deferred_weeks) < 1e-8

    def termination(self, intensity: Intensity) -> Intensity:
        """`intensity` as a move out of the claim state: 0 within the deferred period.

        Raises `InputError` for a table by duration that starts too long after that period ends.
        """
        if isinstance(intensity, Termination):
            return intensity
        if isinstance(intensity, RateTable) and intensity.clock == "duration":
            first, *later = intensity.clock_starts
            if first > self.deferred * (1 + _LATE_START_ALLOWED):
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
    """A yearly intensity that is 0 within the deferred period, and `base` from its end."""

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
        # The base is not asked about the deferred period, where a table may have no rates.
        rate = self.base(at._replace(duration=np.maximum(at.duration, deferred)))
        return np.where(at.duration > deferred - INSTANT, rate, 0.0)

    def breaks(self, axis: Axis, span: Span) -> Array:
        claim_start = [self.claims.deferred] if axis == "duration" else []
        return span.within(axis, claim_start, self.base.breaks(axis, span))

    def curves(self) -> list[Margin]:
        return self.base.curves()

    def with_parameter(self, name: str, parameter: Parameter) -> "Termination":
        return Termination(self.base.with_parameter(name, parameter), self.claims)


@dataclass(frozen=True)
class Remainder:
    """A total yearly intensity of leaving a state, less those of the other ways out.

    Competing intensities add, so recovery = all terminations − deaths, say. Nothing is floored:
    `Transition.rate` refuses a result below 0.
    """

    base: Intensity  # the total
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
