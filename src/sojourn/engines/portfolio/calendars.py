"""The dates and the sizes of cash flows, and the discount factors, as kernels take them."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import AGE_COSTS, Book
from sojourn.engines.contract import is_accrued, is_paid_on_dates
from sojourn.engines.packs import WIDE
from sojourn.engines.portfolio.lines import cell_lines
from sojourn.engines.portfolio.pieces import Grading, pieces_of
from sojourn.engines.resolution import gauss_rule
from sojourn.model import clocks
from sojourn.model.cash_flows import AtTimes, CashFlow, Due, While
from sojourn.model.interest import Interest
from sojourn.model.schedules import Pattern, RunOff, Schedule, UsersAmount
from sojourn.model.units import INSTANT, Array, Indices, distinct

# The last two are for projections: lives at the end of each period, and events within each.
ADVANCE, ARREAR, AT_TIMES, CONTINUOUS, ACCRUED, HEADS, TALLIED = range(7)
_MONTHS = 12
_FOR_ODD_TERMS = 3840  # parts of a year, for a yield curve whose terms are not whole months


class PaymentCalendar(NamedTuple):
    """What some cash flows share, whoever they are paid to."""

    kind: int
    frequency: float
    times: tuple[float, ...]
    schedule: Schedule

    @classmethod
    def of(cls, flow: CashFlow) -> "PaymentCalendar":
        if isinstance(flow.trigger, AtTimes):
            return cls(AT_TIMES, inf, flow.trigger.times, flow.by_policy_time)
        kind = ACCRUED if is_accrued(flow) else CONTINUOUS
        if is_paid_on_dates(flow):
            kind = ADVANCE if flow.timing.due is Due.ADVANCE else ARREAR
        return cls(kind, flow.timing.frequency, (), flow.by_policy_time)

    @classmethod
    def of_tally(cls, flow: CashFlow, periods_a_year: int) -> "PaymentCalendar":
        kind = HEADS if isinstance(flow.trigger, While) else TALLIED
        return cls(kind, periods_a_year, (), flow.by_policy_time)


class Calendars(NamedTuple):
    """By calendar, and then by policy where it is each one's own. Times are policy times."""

    kind: Indices
    frequency: Array
    start: Array
    stop: Array
    growth: Array  # 1 + the rate
    first_time: Indices  # among `times`, and one past the last
    times: Array
    pattern: Indices  # its row of `pattern_row`, or -1
    pattern_a_year: Array  # its periods
    pattern_row: Indices  # by policy: where its periods since entry would start, in the next two
    levels: Array  # at the start of each period, or at each of the calendar's times
    slopes: Array  # a year


class Discounts(NamedTuple):
    """By part of a year."""

    earliest: float  # whole years from the basis's date. The first force holds before that date
    a_year: float
    factor: Array  # at its start
    force: Array  # integrated over it

    @classmethod
    def of(cls, interest: Interest, book: Book) -> "Discounts":
        months = interest.terms[np.isfinite(interest.terms)] * _MONTHS
        a_year = _MONTHS if np.abs(months - months.round()).max() < 1e-6 else _FOR_ODD_TERMS
        back, longest = (
            ceil(1 - min(book.date.min(), 0.0)),
            max(float((book.date + book.term).max()), 0.0),
        )
        parts = np.arange(-back * a_year, ceil(longest * a_year) + 2 + WIDE)
        starts = np.clip(parts / a_year, 0.0, max(longest - 4 * INSTANT, 0.0))
        force = interest.force(np.minimum(starts + 0.5 / a_year, longest)) / a_year
        so_far = force.cumsum() - force
        return cls(-float(back), float(a_year), np.exp(so_far[back * a_year] - so_far), force)


def window_end(schedule: Schedule, book: Book) -> Array:
    """As a policy time."""
    cover = book.elapsed + book.cover if schedule.end_age < inf else np.full(book.size, inf)
    return np.minimum(cover, schedule.stop)


def pattern_at(pattern: Pattern, book: Book, life: Indices, time: Array) -> Array:
    """At these policy times."""
    if pattern is AGE_COSTS:
        year = np.minimum(
            np.floor(time + INSTANT).astype(np.int64), book.costs_by_year.shape[1] - 1
        )
        return np.asarray(book.costs_by_year[life, year])
    today = book.points(life, np.zeros(()))
    return np.broadcast_to(pattern(time, today.entry_age, today.dated_after), time.shape)


def calendars_for(calendars: Sequence[PaymentCalendar], book: Book) -> Calendars:
    patterned = [each for each in calendars if each.schedule.pattern]
    tables = [_pattern_table(each, book) for each in patterned]
    offsets = np.cumsum([0, *(len(levels) for _, levels, _ in tables)])
    rows = [row + offset for (row, _, _), offset in zip(tables, offsets, strict=False)]
    return Calendars(
        np.array([each.kind for each in calendars]),
        np.array([each.frequency for each in calendars], np.float64),
        np.array([each.schedule.start for each in calendars], np.float64),
        np.array([window_end(each.schedule, book) for each in calendars]),
        np.array([1 + book.growth_of(each.schedule) for each in calendars]),
        np.cumsum([0, *(len(each.times) for each in calendars)]),
        np.array([time for each in calendars for time in each.times], np.float64),
        np.array([patterned.index(each) if each in patterned else -1 for each in calendars]),
        np.array([_periods_a_year(each) for each in calendars], np.float64),
        np.array(rows, np.int64).reshape(len(rows), book.size),
        np.concatenate([(), *(levels for _, levels, _ in tables)]),
        np.concatenate([(), *(slopes for _, _, slopes in tables)]),
    )


def _periods_a_year(calendar: PaymentCalendar) -> float:
    pattern = calendar.schedule.pattern
    if pattern is None or pattern.is_stepped:
        return 1
    return calendar.frequency if calendar.kind in (ADVANCE, ARREAR) else _MONTHS


def _pattern_table(calendar: PaymentCalendar, book: Book) -> tuple[Indices, Array, Array]:
    """It is worked out only where it is paid, since a table need have no other values."""
    pattern, often, elapsed = calendar.schedule.pattern, calendar.frequency, book.elapsed
    assert pattern is not None
    stop = np.minimum(window_end(calendar.schedule, book), elapsed + book.term)
    if calendar.kind == AT_TIMES:
        times = np.array(calendar.times)
        is_to_come = (times > elapsed[:, None] + INSTANT) | (elapsed[:, None] < INSTANT)
        life, number = np.nonzero(is_to_come & (times < stop[:, None] + INSTANT))
        levels = np.zeros((book.size, len(times)))
        levels[life, number] = pattern_at(
            pattern, book, life, np.minimum(times[number], stop[life])
        )
        return np.arange(book.size) * len(times), levels.ravel(), 0 * levels.ravel()
    since, a_year = elapsed, _periods_a_year(calendar)
    if calendar.kind == ARREAR:
        since = np.floor((elapsed + INSTANT) * often) / often
    elif calendar.kind == ADVANCE:
        since = np.ceil((elapsed - INSTANT) * often) / often
    first = np.floor((since + INSTANT) * a_year).astype(np.int64)
    periods = np.maximum(np.ceil((stop - INSTANT) * a_year).astype(np.int64) - first, 0)
    periods *= stop > elapsed + INSTANT
    rows, life = periods.cumsum() - periods - first, np.arange(book.size).repeat(periods)
    starts = (np.arange(len(life)) - rows[life]) / a_year
    if pattern.is_stepped or calendar.kind in (ADVANCE, ARREAR) or not len(life):
        return rows, pattern_at(pattern, book, life, starts), np.zeros(len(life))
    paying = book._replace(term=stop - elapsed).take(periods > 0)
    lines = cell_lines(
        lambda life, time: pattern_at(pattern, paying, life, paying.elapsed[life] + time),
        _jumps_in(pattern),
        paying,
        _MONTHS,
        periods[periods > 0],
    )
    length = starts + 1 / a_year - np.maximum(starts, elapsed[life])
    slopes = 2 * lines.slope / length * (length > 1e-6)
    return rows, lines.mean - slopes * (1 / a_year - length / 2), slopes


def _jumps_in(pattern: Pattern | None) -> clocks.Jumps:
    jumps = clocks.jumps([pattern.values] if isinstance(pattern, UsersAmount) else [], True)
    if isinstance(pattern, RunOff):
        jumps.at["time"] = np.array([pattern.years])
    return jumps


def earned_and_unpaid(flow: CashFlow, book: Book) -> Array:
    """What each life has accrued since the last date, if it is in the flow's states.

    It is not discounted, nor weighted by its onset.
    """
    schedule, often, owed = flow.by_policy_time, flow.timing.frequency, np.zeros(book.size)
    back = np.minimum(
        book.elapsed - np.floor((book.elapsed + INSTANT) * often) / often, book.duration
    )
    is_owed = (back > INSTANT) & (window_end(schedule, book) > book.elapsed + INSTANT)
    if not is_owed.any():
        return owed
    book, back = book.take(is_owed), back[is_owed]
    clocks_then = {
        name: getattr(book, name) - back for name in ("age", "duration", "elapsed", "date")
    }
    then, jumps = book._replace(**clocks_then, term=back), _jumps_in(schedule.pattern)
    steps = [*flow.thresholds, *flow.by_duration.rises(book.duration.max())]
    jumps.at["duration"] = distinct(steps)
    jumps.at["time"] = distinct([*jumps.at["time"], *np.arange(book.elapsed.max() + 1)])
    life, start, end = pieces_of(then, jumps, Grading())
    time = start + gauss_rule(3).nodes[:, None] * (end - start)
    since_entry = then.elapsed[life] + time
    rates = flow.by_duration(then.duration[life] + time)
    rates = rates * replace(schedule, pattern=None, growth=0.0, end_age=inf)(since_entry, 0.0)
    rates = rates * (1 + book.growth_of(schedule)[life]) ** np.floor(since_entry)
    if schedule.pattern:
        rates = rates * pattern_at(schedule.pattern, then, life, since_entry)
    means = sum(weight * each for weight, each in zip(gauss_rule(3).weights, rates, strict=True))
    owed[is_owed] = np.bincount(life, means * (end - start), book.size)
    return owed
