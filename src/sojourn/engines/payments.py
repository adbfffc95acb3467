"""Payments of 1 that depend on a life's history: the language that every solver understands.

A product is a sum of these, each times an amount. A payment with `growth` g has the size (1 +
g)^⌊t⌋ at t years from entry. Ages and durations are in years. Its `thresholds` are the durations at
which it starts, stops or falls due.
"""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from sojourn.model.intensity import Span
from sojourn.model.interest import Interest
from sojourn.model.units import INSTANT, Array, Indices, cut, every


class Timing(Enum):
    """When an annuity's instalments fall, unless the contract's payments are continuous."""

    ADVANCE = "advance"
    ARREAR = "arrear"
    CONTINUOUS = "continuous"


@dataclass(frozen=True)
class Annuity:
    """1 a year while in `states` with a duration between `after` and `until`.

    An instalment is paid in full if the life qualifies on its date, and otherwise not at all.
    """

    states: frozenset[str]
    timing: Timing
    growth: float = 0.0
    after: float = 0.0
    until: float = inf

    @property
    def thresholds(self) -> frozenset[float]:
        return frozenset([self.after, self.until]) - {0.0, inf}


@dataclass(frozen=True)
class OnTransition:
    """1 at each of the named transitions."""

    transitions: frozenset[tuple[str, str]]
    growth: float = 0.0

    @property
    def states(self) -> frozenset[str]:
        return frozenset(source for source, _ in self.transitions)

    @property
    def thresholds(self) -> frozenset[float]:
        return frozenset()


@dataclass(frozen=True)
class OnReaching:
    """1 when the duration in `states` reaches `duration`, which is more than 0."""

    states: frozenset[str]
    duration: float
    growth: float = 0.0

    @property
    def thresholds(self) -> frozenset[float]:
        return frozenset([self.duration])


@dataclass(frozen=True)
class OnDates(OnTransition):
    """The intensity of the named transitions, on each of the contract's dates after entry.

    Its expected value is the rate at which they are happening then.
    """


Payment = Annuity | OnTransition | OnReaching


@dataclass(frozen=True)
class Contract:
    """Payments, with the calendar and the interest that they share."""

    span: Span
    payments: tuple[Payment, ...]
    interest: Interest
    frequency: float = inf  # instalments a year
    spell: frozenset[str] = frozenset()  # a move among these does not restart the duration
    listed_dates: tuple[float, ...] = ()  # ages to use as dates, in place of those at `frequency`
    bands: tuple[float, ...] = ()  # ages that no step may cross

    @cached_property
    def dates(self) -> Array:
        """The ages that bound the periods of instalments. A short last period is paid pro rata."""
        if self.listed_dates:
            return cut(self.span.entry_age, self.span.end_age, self.listed_dates)
        if self.frequency == inf:
            return np.empty(0)
        return every(1 / self.frequency, self.span.entry_age, self.span.end_age)

    @cached_property
    def breaks(self) -> Array:
        """The ages at which the size of a payment, or the force of interest, jumps."""
        start, end, _ = self.span
        grows = any(payment.growth for payment in self.payments)
        anniversaries = every(1, start, end) if grows else np.empty(0)
        return cut(start, end, anniversaries, start + self.interest.terms, self.bands)

    @cached_property
    def thresholds(self) -> Array:
        """The durations at which a payment starts, stops or falls due."""
        durations = {duration for payment in self.payments for duration in payment.thresholds}
        return np.array(sorted(durations))

    def has_instalments(self, annuity: Annuity) -> bool:
        """Whether it is paid on the contract's dates, and not continuously."""
        return self.frequency < inf and annuity.timing is not Timing.CONTINUOUS

    def size(self, payment: Payment, age: Array) -> Array:
        """What a payment of 1 at entry has grown to by each age."""
        if not payment.growth:
            return np.ones(())
        return np.asarray((1 + payment.growth) ** np.floor(age - self.span.entry_age + INSTANT))

    def discount(self, age: Array) -> Array:
        """The value at entry of 1 that is due at each age."""
        return self.interest.discount(age - self.span.entry_age)

    def instalments(self, annuity: Annuity) -> tuple[Array, Array]:
        """The age and amount of each. One in arrear has the size of the period that it ends."""
        amounts = np.diff(self.dates) * self.size(annuity, self.dates[:-1])
        return (self.dates[:-1] if annuity.timing is Timing.ADVANCE else self.dates[1:]), amounts


class Lives(NamedTuple):
    """Lives to be valued. On a payment date, arrears have been paid and advances have not."""

    state: Indices  # in the basis's list of states
    age: Array
    duration: Array  # years in the state; or in the spell, for one of the contract's `spell`

    def take(self, which: Indices) -> "Lives":
        """The lives at these positions."""
        return Lives(self.state[which], self.age[which], self.duration[which])


def onset_ages(age: Array, duration: Array) -> Array:
    """The age at which each stay started.

    It is rounded, so that 32.3 less 2.3 is 30 and falls on the right side of a boundary there.
    """
    return np.where(duration > 0, np.round(age - duration, 11), age)


class Estimate(NamedTuple):
    """Values, each with an estimate of its error in the same units."""

    value: Array
    error: Array  # absolute
