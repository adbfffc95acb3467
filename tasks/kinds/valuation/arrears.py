"""What unreported sicknesses have earned by the valuation date, whether or not they still last.

It is all that a reserve for the sick life leaves out as already paid. It bears no interest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np

from sojourn.engines.books import AGE_COSTS, Book
from sojourn.engines.contract import is_accrued
from sojourn.engines.portfolio.calendars import pattern_at, window_end
from sojourn.model.cash_flows import AtTimes, CashFlow, Due, OnMove, OnReaching, States, While
from sojourn.model.schedules import Schedule
from sojourn.model.units import INSTANT, Array
from sojourn.tasks.kinds.valuation.exposure import PastOnsets, since_last_date
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.past_sickness import SicknessCourse


def course_and_arrears(lot: Lot, book: Book, onsets: PastOnsets) -> tuple[SicknessCourse, Array]:
    """The arrears are by flow and sickness, for 1 of the flow's unit. `book` is the lot's."""
    shared, book, ago = lot.shared, book.take(onsets.policy), onsets.ago
    of_spells = [flow for flow in shared.flows if flow.states <= shared.spell]
    longest = float(ago.max())
    thresholds = {each for flow in of_spells for each in flow.thresholds if each < longest}
    calendars = {_calendar(flow): flow for flow in of_spells}.values()
    dates = [ago - date for flow in calendars for date in _dates(flow, book, longest)]
    anniversary = ago - since_last_date(book, 1.0)
    course = SicknessCourse.of(
        shared, book, onsets.move.target, ago, [*thresholds, *dates, anniversary]
    )
    past = _Past(book, onsets, course, shared.spell, lot.compiler.statuses.in_force_states)
    return course, np.array([past.earned(flow) for flow in shared.flows])


def _calendar(flow: CashFlow) -> object:
    return flow.trigger.times if isinstance(flow.trigger, AtTimes) else flow.timing.frequency


def _dates(flow: CashFlow, book: Book, longest: float) -> Iterator[Array]:
    """How many years ago each of its payments was due, if it has dates."""
    if isinstance(flow.trigger, AtTimes):
        yield from (book.elapsed - time for time in flow.trigger.times)
    elif not flow.timing.is_continuous:
        frequency = flow.timing.frequency
        last = since_last_date(book, frequency)
        yield from (last + number / frequency for number in range(ceil(longest * frequency)))


@dataclass(frozen=True)
class _Past:
    book: Book  # with a life for each sickness
    onsets: PastOnsets
    course: SicknessCourse
    spell: States
    in_force: States

    def earned(self, flow: CashFlow) -> Array:
        """0 for a flow that does not turn on sickness, since that has been paid as usual."""
        trigger, course, ago = flow.trigger, self.course, self.onsets.ago
        if isinstance(trigger, OnMove):
            return self._on_moves(flow, trigger)
        if not flow.states <= self.spell:
            return np.zeros(len(ago))
        chances = course.among(course.chances, flow.states)
        if isinstance(trigger, OnReaching):
            reached = course.at(chances, trigger.duration) * (ago >= trigger.duration)
            return reached * self._level(flow, np.minimum(ago, trigger.duration))
        if isinstance(trigger, While) and (flow.timing.is_continuous or is_accrued(flow)):
            years = course.among(course.years, flow.states)
            if is_accrued(flow):  # the reserve of a life that is still sick has the last period's
                last = ago - since_last_date(self.book, flow.timing.frequency)
                years -= chances[-1] * np.diff(course.durations, axis=0) * (self._middles > last)
            return np.asarray((years * self._level(flow, self._middles)).sum(axis=0))
        period = 1 / flow.timing.frequency
        is_advance, total = flow.timing.due is Due.ADVANCE, np.zeros(len(ago))
        for date in _dates(flow, self.book, float(ago.max())):
            is_past = (date > (INSTANT if is_advance else -INSTANT)) & (date < ago)
            duration = np.clip(ago - date, 0.0, ago)
            level = self._level(flow, duration, 0.0 if is_advance else period)
            total += is_past * (period or 1.0) * course.at(chances, duration) * level
        return total

    def _on_moves(self, flow: CashFlow, trigger: OnMove) -> Array:
        """A move that ends the policy, such as death, is known of and has been paid for."""
        first, total = self.onsets.move, np.zeros(self.book.size)
        if (first.source, first.target) in trigger.moves:
            total += self._level(flow, total + INSTANT)
        for move, chance in self.course.moves:
            if (move.source, move.target) in trigger.moves and move.target in self.in_force:
                total += (chance * self._level(flow, self._middles)).sum(axis=0)
        return total

    @property
    def _middles(self) -> Array:
        return np.asarray((self.course.durations[:-1] + self.course.durations[1:]) / 2)

    def _level(self, flow: CashFlow, duration: Array, period: float = 0.0) -> Array:
        """At these durations. An instalment in arrear has the level of its `period`'s start."""
        onset = self.book.elapsed - self.onsets.ago
        by_time = self._of_schedule(flow.by_policy_time, onset + duration - period)
        return flow.by_duration(duration) * self._of_schedule(flow.by_onset, onset) * by_time

    def _of_schedule(self, schedule: Schedule, time: Array) -> Array:
        book, now = self.book, time + INSTANT
        level = (1 + book.growth_of(schedule)) ** np.floor(now + schedule.lag)
        level *= (now > schedule.start) & (now < window_end(schedule, book))
        if schedule.pattern and (is_due := level > 0).any():
            # Age-costed premiums are known only from this policy year on.
            first = np.floor(book.elapsed + INSTANT) if schedule.pattern is AGE_COSTS else 0.0
            lives, times = is_due.nonzero()[-1], np.maximum(time, first)[is_due]
            level[is_due] *= pattern_at(schedule.pattern, book, lives, times)
        return np.asarray(level)
