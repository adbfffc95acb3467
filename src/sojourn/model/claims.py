"""Bases that give claim incidence, and terminations only after the deferred period.

Incidence has already lost the sicknesses that end within the deferred period. So a life enters the
claim state at onset, and cannot leave it until that period is over. For onset at age y, a duration
of z years since onset and a deferred period of d years, each yearly intensity out of that state is

    μ(y, z) = 0 if z < d, and the basis's own rate if z ≥ d.

CMIR 12 instead gives the inception σ(y) of all sicknesses, and terminations from z = 0. The
incidence of its claims is σ(y) π(y, d), where π is the chance that a sickness outlasts the deferred
period: see "Sickness from claims" in docs/methods.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from sojourn.model.errors import InputError
from sojourn.model.factors import ByFactors, unset
from sojourn.model.intensity import (
    Axis,
    FormulaIntensity,
    Intensity,
    Margin,
    Parameter,
    Points,
    Span,
)
from sojourn.model.lineage import note
from sojourn.model.parts import SUPERSEDED, rewritten
from sojourn.model.rate_table import LATE_START_ALLOWED, RateTable
from sojourn.model.units import INSTANT, WEEKS_A_YEAR, Array
from sojourn.model.year_table import ImprovementFactors

# A factor of this name gives the deferred period of a `[claims]` that states none.
DEFERRED_FACTOR = "deferred_weeks"


class TableTiming(NamedTuple):
    """When a table of a claims basis takes its ages, and from when it counts its durations."""

    ages_at: Literal["onset", "claim"] = "onset"
    durations_from: Literal["onset", "claim"] | None = None


@dataclass(frozen=True)
class Claims:
    """A basis's `[claims]`: which state holds claims, and for what deferred period."""

    state: str
    deferred_weeks: float
    place: str  # where the user wrote it
    keys: frozenset[str]  # its sources, for lineage
    total: str | None  # the move out whose rate was given for all terminations
    timing: TableTiming
    named_timings: tuple[tuple[str, TableTiming], ...] = ()  # of named tables that state their own
    awaits_factor: bool = False  # if so, `deferred_weeks` is only the first of the factor's labels

    @property
    def deferred(self) -> float:
        """The deferred period in years."""
        return self.deferred_weeks / WEEKS_A_YEAR

    def with_timing(self, table: str, change: Callable[[TableTiming], TableTiming]) -> "Claims":
        """With a change to how one named table is timed."""
        timings = dict(self.named_timings)
        timings[table] = change(timings.get(table, self.timing))
        return replace(self, named_timings=tuple(sorted(timings.items())))

    def check_settled(self) -> None:
        """Raise `InputError` if a factor has yet to give the deferred period."""
        if self.awaits_factor:
            raise unset(self.place, [DEFERRED_FACTOR])

    def is_for(self, deferred_weeks: float) -> bool:
        """Whether the basis is for this deferred period, to rounding error."""
        return abs(deferred_weeks - self.deferred_weeks) < 1e-8

    def from_onset(self, table: RateTable, is_incidence: bool, timing: TableTiming) -> RateTable:
        """A table of incidence or of terminations, with its ages and durations moved to onset.

        Raises `InputError` if `timing` leaves that open, or cannot be true of this table.
        """
        if isinstance(table, ImprovementFactors):  # it is no table of claims
            return table
        is_by_duration = not is_incidence and table.clock == "duration"
        if is_by_duration and timing.durations_from == "claim":
            table = replace(table, clock_starts=table.clock_starts + self.deferred)
        elif is_by_duration and not timing.durations_from and not table.clock_starts[0]:
            raise InputError(
                f"{table.place}: its durations start at 0, which could be onset or the start of "
                f'the claim. Set table_durations_from = "onset" or "claim" at {self.place}.'
            )
        if timing.ages_at == "claim" and table.has_ages and (is_incidence or is_by_duration):
            if table.attained or (is_incidence and table.clock):
                raise InputError(
                    f"{table.place}: this has more than one kind of age, so it cannot be moved "
                    "from the age at claim. Give it by onset, and remove table_ages_at."
                )
            # The last edge stays: an onset just before it could claim only after it.
            edges = np.append(table.age_edges[:-1] - self.deferred, table.age_edges[-1])
            table = replace(table, age_edges=edges, knots=table.knots - self.deferred)
        return self._reaching_back(table) if is_by_duration else table

    def timed(self, given: Intensity, is_incidence: bool, timing: TableTiming) -> Intensity:
        """`from_onset` for a transition's own table, if it has one. It may be by factors."""
        if isinstance(given, RateTable) and not self.awaits_factor:
            return self.from_onset(given, is_incidence, timing)
        is_table = isinstance(given, RateTable | ByFactors)
        return FromOnset(given, self, is_incidence, timing) if is_table else given

    def _reaching_back(self, table: RateTable) -> RateTable:
        first, *later = table.clock_starts
        if first > self.deferred * (1 + LATE_START_ALLOWED):
            raise InputError(
                f"{table.place}: the table starts {first * WEEKS_A_YEAR:.4g} weeks after onset, "
                f"but claims start after {self.deferred_weeks:g} ({self.place}). Use the table for "
                "that deferred period."
            )
        return replace(table, clock_starts=np.array([min(first, self.deferred), *later]))

    def termination(self, intensity: Intensity) -> Intensity:
        """`intensity` as a move out of the claim state: 0 within the deferred period."""
        return intensity if isinstance(intensity, Termination) else Termination(intensity, self)


@dataclass(frozen=True)
class FromOnset:
    """`Claims.from_onset` for each table in `given`, as soon as factors have chosen it."""

    given: Intensity = field(metadata=SUPERSEDED)
    claims: Claims
    is_incidence: bool
    timing: TableTiming
    base: Intensity = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "base", rewritten(self.given, self._moved))

    def _moved(self, part: Intensity) -> Intensity | None:
        if self.claims.awaits_factor or isinstance(part, ByFactors | FormulaIntensity):
            return part  # a formula's tables are each timed by their own names
        if isinstance(part, RateTable):
            return _from_onset(self.claims, part, self.is_incidence, self.timing)
        return None

    @property
    def variables(self) -> frozenset[str]:
        return self.base.variables

    @property
    def keys(self) -> frozenset[str]:
        return self.base.keys | self.claims.keys

    def __call__(self, at: Points) -> Array:
        self.claims.check_settled()
        note(self.claims.keys)
        return self.base(at)

    def breaks(self, axis: Axis, span: Span) -> Array:
        return self.base.breaks(axis, span)

    def curves(self) -> list[Margin]:
        return self.base.curves()

    def with_parameter(self, name: str, parameter: Parameter) -> "FromOnset":
        given = self.given.with_parameter(name, parameter)
        return self if given is self.given else replace(self, given=given)


# So that cases which choose the same table share one copy of it.
_from_onset = lru_cache(maxsize=512)(Claims.from_onset)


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
        self.claims.check_settled()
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
    names: tuple[str, ...]  # of the transitions: the total's, and then the others'
    is_unfitted: bool = False  # some part is only a stand-in, so the difference means nothing

    def place_of(self, total_place: str) -> str:
        """Where the user wrote it, for a message about its value."""
        return f"{total_place}, less {' and '.join(self.names[1:])}"

    def with_part(self, name: str, change: Callable[[Intensity], Intensity]) -> "Remainder":
        """The same, with a change to the total or to one of the others."""
        parts = zip(self.names, self._parts, strict=True)
        base, *others = (change(part) if move == name else part for move, part in parts)
        return replace(self, base=base, others=tuple(others))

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
            rest = np.asarray(self.base(at) - sum(other(at) for other in self.others))
        return np.ones(()) if self.is_unfitted else rest

    def breaks(self, axis: Axis, span: Span) -> Array:
        return span.within(axis, *(part.breaks(axis, span) for part in self._parts))

    def curves(self) -> list[Margin]:
        return [curve for part in self._parts for curve in part.curves()]

    def with_parameter(self, name: str, parameter: Parameter) -> "Remainder":
        base, *others = (part.with_parameter(name, parameter) for part in self._parts)
        return replace(self, base=base, others=tuple(others))
