"""Cash flows on the calendar of one entry age, and the lives for which they are to be valued."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from sojourn.model.cash_flows import AtTimes, CashFlow, Due, RateAtTimes, While
from sojourn.model.intensity import Span
from sojourn.model.interest import Interest
from sojourn.model.units import INSTANT, Array, Indices, Mask, cut, every, position


class Instalments(NamedTuple):
    """What a flow of 1 pays on dates, before `by_onset` and `by_duration`, and undiscounted."""

    ages: Array
    amounts: Array
    in_advance: Mask  # whether each is due just after its age, and not just before


@dataclass(frozen=True)
class Contract:
    """Cash flows, with the ages and the interest that they share."""

    span: Span
    flows: tuple[CashFlow, ...]
    interest: Interest
    spell: frozenset[str] = frozenset()  # a move among these does not restart the duration
    period_ends: tuple[float, ...] = ()  # the ages that divide a projection
    bands: tuple[float, ...] = ()  # ages that no step may cross

    @classmethod
    def of(
        cls, span: Span, flows: Iterable[CashFlow], interest: Interest, sick: frozenset[str]
    ) -> "Contract":
        """One whose `sick` states share a clock only if some flow depends on it."""
        contract = cls(span, tuple(flows), interest)
        return replace(contract, spell=sick) if contract.is_clocked else contract

    @cached_property
    def is_clocked(self) -> bool:
        """Whether any flow depends on when a spell began."""
        return any(flow.is_clocked for flow in self.flows)

    @cached_property
    def periods(self) -> Array:
        """The ages that bound the periods of a projection."""
        return cut(self.span.entry_age, self.span.end_age, self.period_ends)

    def dates_of(self, flow: CashFlow) -> Array:
        """The ages that bound the periods of its instalments, or at which it is due."""
        entry_age, last_age = self.span.entry_age, flow.by_policy_time.last_age(self.span)
        if isinstance(flow.trigger, AtTimes | RateAtTimes):
            ages = entry_age + np.array(flow.trigger.times)
            return np.asarray(np.minimum(ages[ages < last_age + INSTANT], last_age))
        if isinstance(flow.trigger, While) and not flow.timing.is_continuous:
            return every(1 / flow.timing.frequency, entry_age, last_age)
        return np.empty(0)

    def dates(self, up_to: float = inf) -> Array:
        """The span's ends, and each series of dates or periods that has at most `up_to` a year."""
        start, end, _ = self.span
        series = [self.periods] if 0 < len(self.period_ends) <= up_to * (end - start) else []
        for flow in self.flows:
            if isinstance(flow.trigger, While):
                frequency = flow.timing.frequency
            else:
                frequency = len(self.dates_of(flow)) / (end - start)
            if frequency <= up_to and frequency < inf:
                series.append(self.dates_of(flow))
        return cut(start, end, *series)

    @cached_property
    def breaks(self) -> Array:
        """The ages at which the size of a flow, or the force of interest, jumps or kinks."""
        start, end, _ = self.span
        schedules = {flow.by_policy_time for flow in self.flows if not flow.by_policy_time.is_level}
        ages = (schedule.breaks(self.span) for schedule in schedules)
        return cut(start, end, *ages, start + self.interest.terms, self.bands)

    @cached_property
    def onset_breaks(self) -> Array:
        """The ages at onset at which the size of a flow jumps."""
        schedules = {flow.by_onset for flow in self.flows if not flow.by_onset.is_level}
        return self.span.within("age", *(schedule.breaks(self.span) for schedule in schedules))

    @cached_property
    def thresholds(self) -> Array:
        """The durations at which a flow starts, stops, steps or falls due."""
        return np.array(sorted({duration for flow in self.flows for duration in flow.thresholds}))

    @cached_property
    def rises(self) -> Array:
        """The durations at which a flow grows in claim."""
        _, longest = self.span.limits("duration")
        rises = (flow.by_duration.rises(longest) for flow in self.flows)
        return cut(0.0, inf, *rises)[1:-1]

    def size(self, flow: CashFlow, age: Array) -> Array:
        """Its `by_policy_time` at each age, in a shape that broadcasts to theirs."""
        return flow.by_policy_time(age - self.span.entry_age, self.span.entry_age)

    def size_by_onset(self, flow: CashFlow, onset_age: Array) -> Array:
        """Its `by_onset` likewise."""
        return flow.by_onset(onset_age - self.span.entry_age, self.span.entry_age)

    def discount(self, age: Array) -> Array:
        """The value at entry of 1 that is due at each age."""
        return self.interest.discount(age - self.span.entry_age)

    def instalments(self, flow: CashFlow) -> Instalments:
        """Those of a flow that `is_paid_on_dates`. One in arrear has its period's size."""
        dates, entry_age = self.dates_of(flow), self.span.entry_age
        if not isinstance(flow.trigger, While):
            sizes = flow.by_policy_time.level(dates - entry_age, entry_age)
            return Instalments(dates, sizes * np.ones(len(dates)), dates < entry_age + INSTANT)
        amounts = np.diff(dates) * self.size(flow, dates[:-1])
        in_advance = flow.timing.due is Due.ADVANCE
        ages = dates[:-1] if in_advance else dates[1:]
        return Instalments(ages, amounts, np.full(len(ages), in_advance))

    def period_of(self, flow: CashFlow, age: Array) -> Indices:
        """The period in which an accrued flow pays what is earned just after each age."""
        period = position(self.periods, self.paid_at(flow, age) - 4 * INSTANT)
        return np.clip(period, 0, len(self.periods) - 2)

    def paid_at(self, flow: CashFlow, age: Array) -> Array:
        """The age at which what is earned just after each age is paid."""
        if not is_accrued(flow):
            return age
        dates = self.dates_of(flow)
        return dates[np.minimum(position(dates, age) + 1, len(dates) - 1)]


def is_accrued(flow: CashFlow) -> bool:
    """Whether it is earned continuously, and paid on the next of its dates."""
    return isinstance(flow.trigger, While) and flow.timing.due is Due.ACCRUED


def is_paid_on_dates(flow: CashFlow) -> bool:
    """Whether it is paid in full to a life that qualifies on a date, and otherwise not at all."""
    if isinstance(flow.trigger, While):
        return not (flow.timing.is_continuous or is_accrued(flow))
    return isinstance(flow.trigger, AtTimes)


def reaches(threshold: float, start: Array, end: Array) -> Mask:
    """Whether a piece of a stay, between these durations, ends at a threshold. Just one can."""
    return (start < threshold - 2 * INSTANT) & (np.abs(end - threshold) <= 2 * INSTANT)


class Lives(NamedTuple):
    """Lives to be valued. On a payment date, arrears have been paid and advances have not."""

    state: Indices  # in the basis's list of states
    age: Array
    duration: Array  # years in the state; or in the spell, for one of the contract's `spell`

    @classmethod
    def at_entry(cls, state: int, span: Span) -> "Lives":
        """One life, at the start of a span."""
        return cls(np.array([state]), np.array([span.entry_age]), np.array([span.entry_duration]))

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
