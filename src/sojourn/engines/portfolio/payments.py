"""When one policy pays a cash flow, how much for each 1 that is counted, and at what discount.

An instalment takes a count at its date. Any other flow takes the rise in a total over each of a
series of intervals. If q is that rise, r the amount by which its second half exceeds its first, and
g the size times the discount factor, the value is

    q (g(a) + 4 g(m) + g(b)) / 6  +  r (g(b) − g(a)) / 3

for an interval from a to b with its middle at m, which is exact if both are parabolas.
"""

from math import ceil, floor
from typing import NamedTuple

from sojourn.engines.compiled import inlined, lean, merged
from sojourn.engines.packs import WIDE, Real, eight, ramp
from sojourn.engines.portfolio.calendars import (
    ACCRUED,
    ADVANCE,
    ARREAR,
    AT_TIMES,
    CONTINUOUS,
    HEADS,
    TALLIED,
    Calendars,
    Discounts,
)
from sojourn.model.units import INSTANT, Array

BESIDE_A_STEP = 1e-7  # years: the interval of a sum that falls due at a duration


class Policy(NamedTuple):
    """One policy's place in its arrays, and its own times."""

    place: int
    state: int
    elapsed: float
    date: float
    term: float
    today: float  # in steps from the start of its first cell
    a_year: int  # steps
    steps: int  # that are followed, from the start of its first cell
    first_step: int  # where that start is, in `Bench.series`


class PaymentList(NamedTuple):
    """Room for one policy's, with a place for each instalment or interval."""

    time: Array  # from today: of each instalment, or of each edge of an interval
    middle: Array  # of each interval
    due: Array  # when an interval's amount is paid
    size: Array  # for each 1 of q
    size_tilt: Array  # and of r
    value: Array  # the same two, discounted
    value_tilt: Array
    factors: Array  # two rows of discount factors


class Listed(NamedTuple):
    """How many payments there are. The times from `first` up to `last` are `stride` steps apart."""

    number: int
    first: int
    last: int
    stride: int


@merged
def discount(discounts: Discounts, date: float) -> float:
    at = (date - discounts.earliest) * discounts.a_year
    opening: float = discounts.factor[int(at)]
    force: float = discounts.force[int(at)]
    return opening * _fall(force * (at - int(at)))


@inlined
def _fall(force: Real) -> Real:
    """exp(−force), for the force of a month or less."""
    return 1 - force * (1 - force * (0.5 - force * (1 / 6 - force * (1 / 24))))


@lean
def list_payments(
    calendars: Calendars, calendar: int, policy: Policy, cuts: Array, room: PaymentList
) -> Listed:
    """Their times and sizes. No interval crosses any of `cuts`, which are in order."""
    kind = calendars.kind[calendar]
    stop = min(calendars.stop[calendar, policy.place], policy.elapsed + policy.term)
    if kind in (ADVANCE, ARREAR):
        return _instalments(calendars, calendar, policy, stop, room)
    if kind == AT_TIMES:
        return _at_times(calendars, calendar, policy, stop, room)
    if kind in (HEADS, TALLIED):
        return _period_ends(calendars, calendar, policy, stop, room)
    return _intervals(calendars, calendar, policy, stop, cuts, room)


@merged
def _discount_all(
    discounts: Discounts, date: float, times: Array, first: int, last: int, factors: Array
) -> None:
    """The times from `first` up to `last` are evenly spaced."""
    if last <= first + 1 or abs((times[first + 1] - times[first]) * discounts.a_year - 1) > 1e-9:
        first = last = 0
    at = (date + (times[first] if last else 0.0) - discounts.earliest) * discounts.a_year
    for index in range(0, last - first, WIDE):
        part = eight(int(at) + index)
        fall = _fall(discounts.force[part] * (at - int(at)))
        factors[eight(first + index)] = discounts.factor[part] * fall
    for index in range(first):
        factors[index] = discount(discounts, date + times[index])
    for index in range(last, len(times)):
        factors[index] = discount(discounts, date + times[index])


@lean
def discount_payments(
    kind: int, listed: Listed, discounts: Discounts, date: float, room: PaymentList
) -> None:
    (count, first, last, _), size, value = listed, room.size, room.value
    factors, between = room.factors[0], room.factors[1]
    if kind == ACCRUED:
        is_each_step = last > 3 and room.due[1] < room.due[2] < room.due[3]
        _discount_all(discounts, date, room.due[:count], first, (last - 1) * is_each_step, factors)
        for index in range(count):
            value[index] = size[index] * factors[index]
            room.value_tilt[index] = room.size_tilt[index] * factors[index]
    elif kind == CONTINUOUS:
        _discount_all(discounts, date, room.time[: count + 1], first, last, factors)
        _discount_all(discounts, date, room.middle[:count], first, last - 1, between)
        for index in range(count):
            early, late, rise = factors[index], factors[index + 1], room.size_tilt[index]
            mean = (early + 4 * between[index] + late) * (1 / 6)
            value[index] = size[index] * mean + rise * (late - early) / 4
            room.value_tilt[index] = size[index] * (late - early) * (1 / 3) + rise * mean
    else:
        _discount_all(discounts, date, room.time[:count], first, last, factors)
        for at in range(0, count, WIDE):
            value[eight(at)] = size[eight(at)] * factors[eight(at)]


@merged
def _row(calendars: Calendars, calendar: int, policy: Policy) -> int:
    """That of the pattern's first period since entry, whether or not it is in the table."""
    return int(calendars.pattern_row[calendars.pattern[calendar], policy.place])


@merged
def _instalments(
    calendars: Calendars, calendar: int, policy: Policy, stop: float, room: PaymentList
) -> Listed:
    often, is_arrear = calendars.frequency[calendar], calendars.kind[calendar] == ARREAR
    elapsed, period = policy.elapsed, 1 / often
    first = floor((elapsed + INSTANT) * often) if is_arrear else ceil((elapsed - INSTANT) * often)
    first = max(first, ceil((max(calendars.start[calendar], 0.0) - INSTANT) * often))
    count = ceil((stop - INSTANT) * often) - first
    if count <= 0 or stop <= elapsed + INSTANT:
        return Listed(0, 0, 0, 0)
    growth = calendars.growth[calendar, policy.place]
    year = floor(first * period + INSTANT)
    level, done = period * growth ** float(year), 0
    while done < count:
        by_year_end = min(ceil((year + 1 - INSTANT) * often) - first, count)
        for at in range(done, by_year_end, WIDE):
            room.size[eight(at)] = level
        year, level, done = year + 1, level * growth, by_year_end
    soonest = (first + is_arrear) * period - elapsed
    for at in range(0, count, WIDE):
        room.time[eight(at)] = soonest + ramp(at) * period
    room.size[count - 1] *= stop * often - (first + count - 1)
    if is_arrear:
        room.time[count - 1] = stop - elapsed
    if calendars.pattern[calendar] >= 0:
        row, a_year = _row(calendars, calendar, policy), calendars.pattern_a_year[calendar]
        for index in range(count):
            place = floor(((first + index) * period + INSTANT) * a_year)
            room.size[index] *= calendars.levels[row + place]
    stride = policy.a_year * period
    is_regular = abs(stride - round(stride)) < 1e-9 and stride > 0.5
    return Listed(count, 0, count - is_arrear if is_regular else 0, round(stride))


@merged
def _at_times(
    calendars: Calendars, calendar: int, policy: Policy, stop: float, room: PaymentList
) -> Listed:
    count, first = 0, calendars.first_time[calendar]
    for number in range(calendars.first_time[calendar + 1] - first):
        time = calendars.times[first + number]
        is_to_come = time > policy.elapsed + INSTANT or policy.elapsed < INSTANT
        if is_to_come and time < stop + INSTANT:
            room.time[count] = max(min(time, stop) - policy.elapsed, 0.0)
            room.size[count] = calendars.growth[calendar, policy.place] ** floor(time + INSTANT)
            if calendars.pattern[calendar] >= 0:
                room.size[count] *= calendars.levels[_row(calendars, calendar, policy) + number]
            count += 1
    return Listed(count, 0, 0, 0)


@merged
def _period_ends(
    calendars: Calendars, calendar: int, policy: Policy, stop: float, room: PaymentList
) -> Listed:
    """A tally's last is the end of its window, which may be within a period."""
    often, years = calendars.frequency[calendar], stop - policy.elapsed
    is_tally = calendars.kind[calendar] == TALLIED
    count = max(
        ceil((years - INSTANT) * often) if is_tally else floor((years + INSTANT) * often), 0
    )
    for index in range(count):
        room.time[index] = min((index + 1) / often, years)
    return Listed(count, 0, count - 1, round(policy.a_year / often))


@merged
def _intervals(
    calendars: Calendars, calendar: int, policy: Policy, stop: float, cuts: Array, room: PaymentList
) -> Listed:
    elapsed, often = policy.elapsed, calendars.frequency[calendar]
    is_accrued, step = calendars.kind[calendar] == ACCRUED, 1 / policy.a_year
    now, end = max(calendars.start[calendar] - elapsed, 0.0), stop - elapsed
    growth, year = calendars.growth[calendar, policy.place], floor(elapsed + now + INSTANT)
    level, count, ahead, is_regular = growth ** float(year), 0, 0, True
    node = floor(policy.today + (now + INSTANT) * policy.a_year) + 1
    room.time[0] = now
    while now < end - INSTANT:
        on_step = (node - policy.today) * step
        reach = on_step if on_step < end - INSTANT else end
        while ahead < len(cuts) and cuts[ahead] <= now + INSTANT:
            ahead += 1
        sooner = cuts[ahead] if ahead < len(cuts) else end
        due = now
        if is_accrued:
            due = min((floor((elapsed + now + INSTANT) * often) + 1) / often - elapsed, end)
            sooner = min(sooner, due)
        if sooner < reach - INSTANT:
            reach, is_regular = sooner, False
        else:
            node += 1
        if elapsed + now + 2 * BESIDE_A_STEP >= year + 1:  # a sum due on an anniversary is after it
            year, level = year + 1, level * growth
        room.time[count + 1], room.middle[count], room.due[count] = reach, (now + reach) / 2, due
        room.size[count], room.size_tilt[count] = level, 0.0
        count, now = count + 1, reach
    if calendars.pattern[calendar] >= 0:
        row, a_year = _row(calendars, calendar, policy), calendars.pattern_a_year[calendar]
        for index in range(count):
            time = elapsed + room.middle[index]
            place, length = floor(time * a_year), room.time[index + 1] - room.time[index]
            slope = room.size[index] * calendars.slopes[row + place]
            room.size[index] *= calendars.levels[row + place]
            room.size[index] += slope * (time - place / a_year)
            room.size_tilt[index] = slope * length / 3
    return Listed(count, 1, count if is_regular else 0, 1)
