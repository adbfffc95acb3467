"""How the size of a cash flow changes: with policy time, and with the duration of a spell.

Times and durations are in years. At a step, a schedule has the level that follows it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Literal, Protocol

import numpy as np

from sojourn.model import rewrites
from sojourn.model.anniversaries import YearlyRenewable
from sojourn.model.errors import InputError
from sojourn.model.intensity import Intensity, Points, Span
from sojourn.model.units import INSTANT, Array, every

# What a flow is indexed to. A policy file, a stress or a random economy can change that growth.
Index = Literal["benefit", "premium", "expense"]


class Pattern(Protocol):
    """A factor that varies with policy time in some other way than by steady growth."""

    @property
    def is_stepped(self) -> bool:
        """Whether it is level between its `breaks`."""

    def __call__(self, time: Array, entry_age: float, dated_after: Array | float = 0.0) -> Array:
        """Its values, in any shape that broadcasts to that of `time`. See `Points` for the rest."""

    def breaks(self, span: Span) -> Array:
        """The ages at which it jumps or kinks."""


@dataclass(frozen=True)
class Schedule:
    """At policy time t: (1 + growth)^⌊t + lag⌋ × pattern(t) within its window, and 0 outside it.

    The window runs from the time `start` until the time `stop` or the age `end_age`.
    """

    growth: float = 0.0
    index: Index | None = None
    lag: float = 0.0
    pattern: Pattern | None = None
    start: float = -inf
    stop: float = inf
    end_age: float = inf

    @property
    def has_window(self) -> bool:
        return (self.start, self.stop, self.end_age) != (-inf, inf, inf)

    @property
    def is_level(self) -> bool:
        """Whether it is 1 throughout."""
        return not (self.growth or self.pattern or self.has_window)

    @property
    def is_stepped(self) -> bool:
        """Whether it is level between its `breaks`."""
        return self.pattern is None or self.pattern.is_stepped

    @property
    def is_ageless(self) -> bool:
        """Whether an entry whole years later changes it only by the growth of those years."""
        return self.pattern is None and (self.start, self.stop) == (-inf, inf)

    @property
    def may_be_negative(self) -> bool:
        return isinstance(self.pattern, UsersAmount) and self.pattern.may_be_negative

    @property
    def unindexed(self) -> "Schedule":
        return replace(self, index=None) if self.index else self

    def last_age(self, span: Span) -> float:
        """The age at which its window closes, or else the span ends."""
        return min(span.end_age, span.entry_age + self.stop, self.end_age)

    def grown(self, time: Array) -> Array:
        """The part that comes from `growth`."""
        if not self.growth:
            return np.ones(())
        return np.asarray((1 + self.growth) ** np.floor(time + self.lag + INSTANT))

    def level(self, time: Array, entry_age: float) -> Array:
        """Its values, whether or not the window is open."""
        if self.pattern is None:
            return self.grown(time)
        return self.grown(time) * self.pattern(time, entry_age)

    def __call__(self, time: Array, entry_age: float) -> Array:
        """Its values, in a shape that broadcasts to that of `time`."""
        if not self.has_window:
            return self.level(time, entry_age)
        stop = min(self.stop, self.end_age - entry_age)
        is_open = np.asarray((time + INSTANT > self.start) & (time + INSTANT < stop))
        levels = np.zeros(is_open.shape)
        if is_open.any():  # a table need have no values outside the window
            levels[is_open] = self.level(time[is_open], entry_age)
        return levels

    def breaks(self, span: Span) -> Array:
        """The ages within the span at which it jumps or kinks."""
        entry_age, last_age = span.entry_age, self.last_age(span)
        ages = [np.array([entry_age + self.start, last_age])]
        if self.growth:
            ages.append(every(1, entry_age - self.lag % 1, last_age))
        if self.pattern and last_age > entry_age:
            ages.append(self.pattern.breaks(span._replace(end_age=last_age)))
        return span.within("age", *ages)


@dataclass(frozen=True, eq=False)
class UsersAmount:
    """A formula or a table in age and time, as the user gave it."""

    values: Intensity
    place: str
    may_be_negative: bool = False

    @property
    def is_stepped(self) -> bool:
        return isinstance(self.values, YearlyRenewable)

    @cached_property
    def open_factors(self) -> tuple[str, ...]:
        """Those that have yet to choose among its tables."""
        return tuple(dict.fromkeys(rewrites.factors_awaited(self.values)))

    def for_levels(self, levels: Mapping[str, str]) -> "UsersAmount":
        """With the table that `levels` choose. The same levels give the same object each time."""
        if not (own := tuple(item for item in levels.items() if item[0] in self.open_factors)):
            return self
        if own not in self._chosen:
            values = rewrites.for_levels(self.values, levels, None)
            self._chosen.setdefault(own, replace(self, values=values))
        return self._chosen[own]

    @cached_property
    def _chosen(self) -> dict[object, "UsersAmount"]:
        return {}

    def __call__(self, time: Array, entry_age: float, dated_after: Array | float = 0.0) -> Array:
        age = np.asarray(entry_age + time)
        at = _PolicyPoints(age, np.zeros(()), age, entry_age, dated_after)
        values = np.broadcast_to(self.values(at), np.shape(time))
        is_bad = ~np.isfinite(values) | ((values < 0) & (not self.may_be_negative))
        if is_bad.any():
            raise InputError(
                f"{self.place}: this is {values[is_bad][0]:.4g} at age "
                f"{age[is_bad][0]:.5g}, for entry at {at.first(is_bad, 'entry age'):.5g}. "
                "It must be "
                f"finite{'' if self.may_be_negative else ' and 0 or more'}: mend it, or floor a "
                "formula with max(0, ...)."
            )
        return values

    def breaks(self, span: Span) -> Array:
        return self.values.breaks("age", span)


class _PolicyPoints(Points):
    def variable(self, name: str) -> Array:
        # Rounded, so that ten years from an entry at 30.1 are not 9.999999999999996.
        return np.round(super().variable(name), 12)


@dataclass(frozen=True)
class AtAnniversaries:
    """Another pattern as it stood at the last anniversary, relative to its value at entry."""

    base: UsersAmount

    @property
    def is_stepped(self) -> bool:
        return True

    def __call__(self, time: Array, entry_age: float, dated_after: Array | float = 0.0) -> Array:
        first = self.base(np.zeros(np.shape(entry_age) or 1), entry_age, dated_after)
        if not first.all():
            age = np.broadcast_to(entry_age, first.shape)[first == 0][0]
            raise InputError(
                f"{self.base.place}: this is 0 for entry at {age:.5g}, so no later premium "
                "can be a multiple of the first. Make it positive at entry."
            )
        later = self.base(np.floor(time + INSTANT), entry_age, dated_after)
        return np.asarray(later / first.reshape(np.shape(entry_age)))

    def breaks(self, span: Span) -> Array:
        return every(1, span.entry_age, span.end_age)


@dataclass(frozen=True)
class ByPolicyYear:
    """A level for each policy year, from the first. The last of them runs on."""

    levels: tuple[float, ...]

    @property
    def is_stepped(self) -> bool:
        return True

    def __call__(self, time: Array, entry_age: float, dated_after: Array | float = 0.0) -> Array:
        year = np.floor(time + INSTANT).astype(np.int64)
        return np.asarray(np.take(self.levels, year, mode="clip"))

    def breaks(self, span: Span) -> Array:
        return every(1, span.entry_age, span.end_age)


@dataclass(frozen=True)
class RunOff:
    """Falls evenly from 1 at entry to 0 after `years`."""

    years: float

    @property
    def is_stepped(self) -> bool:
        return False

    def __call__(self, time: Array, entry_age: float, dated_after: Array | float = 0.0) -> Array:
        return np.asarray(np.maximum(1 - time / self.years, 0.0))

    def breaks(self, span: Span) -> Array:
        return np.array([span.entry_age + self.years])


@dataclass(frozen=True)
class DurationSteps:
    """At duration z between `after` and `until`: level(z) × (1 + growth)^⌊z − after⌋; or else 0.

    The level is 1 until the first of `steps`. Each of those is a duration, and the level from then.
    """

    after: float = 0.0
    until: float = inf
    steps: tuple[tuple[float, float], ...] = ()  # ascending
    growth: float = 0.0

    @property
    def thresholds(self) -> frozenset[float]:
        """The durations at which it starts, stops or steps. They leave out its `rises`."""
        steps = (duration for duration, _ in self.steps if self.after < duration < self.until)
        return frozenset([self.after, self.until, *steps]) - {0.0, inf}

    def rises(self, longest: float) -> Array:
        """The durations, short of `longest`, at which `growth` is applied."""
        if not self.growth:
            return np.empty(0)
        return self.after + np.arange(1.0, min(self.until, longest) - self.after - INSTANT)

    def grown(self, duration: Array) -> Array:
        """The part that comes from `growth`."""
        years = np.floor(np.maximum(duration - self.after, 0.0) + INSTANT)
        return np.asarray((1 + self.growth) ** years)

    def __call__(self, duration: Array) -> Array:
        """Its values. On the very edge of its window or of a step, the side is not defined."""
        levels = np.asarray((duration > self.after) & (duration < self.until), dtype=np.float64)
        if self.steps:
            starts, stepped = zip(*self.steps, strict=True)
            levels = levels * np.array([1.0, *stepped])[np.searchsorted(starts, duration)]
        return levels * self.grown(duration) if self.growth else levels

    def jumps(self, longest: float) -> tuple[tuple[float, float], ...]:
        """Each duration at which its level changes, and by how much. Rises stop at `longest`."""
        durations = np.unique([self.after, *self.thresholds, *self.rises(longest)])
        changes = np.diff(self(durations + INSTANT), prepend=0.0)
        pairs = zip(durations.tolist(), changes.tolist(), strict=True)
        return tuple((duration, change) for duration, change in pairs if change)


LEVEL = Schedule()
AT_ANY_DURATION = DurationSteps()
