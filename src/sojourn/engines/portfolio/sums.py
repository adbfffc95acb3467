"""Adds up one policy's payments: into the value of each cash flow, or by period."""

from math import ceil, floor
from typing import NamedTuple

from sojourn.engines.compiled import lean, merged
from sojourn.engines.packs import WIDE, eight, only, total
from sojourn.engines.portfolio.calendars import (
    ACCRUED,
    ADVANCE,
    ARREAR,
    CONTINUOUS,
    HEADS,
    TALLIED,
    Calendars,
    Discounts,
)
from sojourn.engines.portfolio.gathering import EARNED, PAID
from sojourn.engines.portfolio.payments import (
    BESIDE_A_STEP,
    Listed,
    PaymentList,
    Policy,
    discount,
    discount_payments,
    list_payments,
)
from sojourn.engines.portfolio.searching import count_below
from sojourn.engines.portfolio.series import Counts, CountSeries, read, read_one
from sojourn.engines.portfolio.stays import StayCurves, polynomial_of, value_of
from sojourn.model.units import INSTANT, Array, Indices

# Two lattices may agree by chance on a whole value, so they are also compared on its first parts.
MARKS = 4
_JUST = 3 * INSTANT  # years before or after a time


class Units(NamedTuple):
    """The distinct flows of 1. Any that are only tallied come after those that are valued."""

    valued: int
    calendar: Indices  # those with the same one are together
    count_of: Indices
    own_weight: Array  # by unit and policy: its `by_onset`, for the present stay
    owed: Array  # likewise: what has accrued since the last date


class KernelFlows(NamedTuple):
    """The cash flows of some policies, which are the same on every lattice."""

    units: Units
    counts: Counts
    calendars: Calendars
    discounts: Discounts


class StaysToday(NamedTuple):
    stay: Indices  # by policy: its own among the `stays`, or -1 if it starts in a stage
    stays: StayCurves
    duration: Array  # by policy
    thresholds: Array  # the durations at which any count starts, stops or steps


class Bench(NamedTuple):
    """Room for the work on one policy."""

    series: Array  # by count and step
    moved: Array  # room for a part of one count
    payments: PaymentList
    cuts: Array
    counted: Array  # by payment: q and r for the later stays, and then for the present one
    by_period: Array
    marks: Indices  # the number of payments before each


class Tables(NamedTuple):
    """What a projection gathers. Each item adds a multiple of one unit to one column."""

    a_year: int  # periods; or 0, for no projection
    earned: Discounts
    unit: Indices  # by item, in order
    measure: Indices
    column: Indices
    weight: Array  # by item and policy
    groups: Indices  # by grouping and policy: its row of `totals`
    totals: Array  # by group, column and period


@merged
def _series(
    counts: Counts, count: int, policy: Policy, has_stay: bool, bench: Bench
) -> CountSeries:
    is_total = counts.is_total[count]
    return CountSeries(
        bench.series[count, policy.first_step :],
        policy.steps,
        policy.today,
        float(policy.a_year),
        policy.today + counts.starts[count] * policy.a_year,
        0.0 if is_total else counts.today[count, policy.state],
        is_total,
        not (has_stay and counts.has_moves[count] and counts.by_stay[count] >= 0),
    )


@merged
def _list_cuts(present: StaysToday, policy: Policy, periods_a_year: int, cuts: Array) -> int:
    """The times at which the present stay passes a threshold, and any ends of periods."""
    thresholds = present.thresholds[: len(present.thresholds) * (present.stay[policy.place] >= 0)]
    count, period = 0, 1
    for index in range(2 * len(thresholds) + 1):
        time = policy.term
        if index < 2 * len(thresholds):
            time = thresholds[index // 2] - present.duration[policy.place]
            time = min(time - (0.0 if index % 2 else BESIDE_A_STEP), policy.term)
        while period < time * periods_a_year:
            cuts[count], count, period = period / periods_a_year, count + 1, period + 1
        if 0 < time < policy.term:
            cuts[count], count = time, count + 1
    return count


@lean
def _read_stay(
    stays: StayCurves, stay: int, count: int, times: Array, side: float, values: Array
) -> None:
    done = 0
    for piece in range(stays.first[stay], stays.first[stay + 1]):
        start, end, later = stays.start[piece], stays.end[piece], times[done:]
        own, within = values[done:], count_below(later, len(later), end - side)
        powers, scale = polynomial_of(stays, piece, count), 1 / (end - start)
        for index in range(within):
            own[index] = value_of(powers, (later[index] - start) * scale)
        done += within


@merged
def _count_payments(
    kind: int,
    listed: Listed,
    series: CountSeries,
    stays: StayCurves,
    stay: int,
    by_stay: int,
    bench: Bench,
) -> float:
    """Fill in `bench.counted`. Gives how far interpolation may put the value out."""
    room, (count, first, last, stride) = bench.payments, listed
    is_interval = kind in (CONTINUOUS, ACCRUED)
    times, middles = room.time[: count + is_interval], room.middle[: count * is_interval]
    read(series, times, first, last, stride, bench.counted[0])
    if is_interval:
        read(series, middles, first, last - 1, stride, bench.counted[1])
    if stay >= 0:
        side = _JUST if kind == ADVANCE or series.is_total else -_JUST
        _read_stay(stays, stay, by_stay, times, side, bench.counted[2])
        _read_stay(stays, stay, by_stay, middles, side, bench.counted[3])
    if not is_interval:
        doubt = 0.0
        for index in range(0 if kind in (HEADS, TALLIED) else max(last, 0), count):
            doubt += abs(room.value[index]) * read_one(series, times[index])[1]
        # The errors at dates that are closer than the steps largely cancel.
        return doubt / 4 if count > 2 * series.last else doubt
    for part in range(0, 4 if stay >= 0 else 2, 2):
        rise, tilt = bench.counted[part], bench.counted[part + 1]
        for index in range(count):
            tilt[index] = rise[index + 1] + rise[index] - 2 * tilt[index]
        for index in range(count):
            rise[index] = rise[index + 1] - rise[index]
    early, late = read_one(series, times[0])[1], read_one(series, times[count])[1]
    return float(abs(room.value[0]) * early + abs(room.value[count - 1]) * late)


@merged
def _dot(first: Array, second: Array, start: int, stop: int) -> float:
    whole = start + max(stop - start, 0) // WIDE * WIDE
    sums = only(first[eight(whole)] * second[eight(whole)], stop - whole)
    for at in range(start, whole, WIDE):
        sums += first[eight(at)] * second[eight(at)]
    return total(sums)


@merged
def value_policy(
    flows: KernelFlows,
    present: StaysToday,
    policy: Policy,
    bench: Bench,
    values: Array,
) -> None:
    """`values` is by unit: its value up to each mark; that of the present stay; and the doubt."""
    units, counts, calendars, discounts = flows
    room, own = bench.payments, present.stay[policy.place]
    cuts, listed = bench.cuts[: _list_cuts(present, policy, 0, bench.cuts)], Listed(0, 0, 0, 0)
    passed = policy.elapsed - floor(policy.elapsed + INSTANT) + 1e-6
    for unit in range(units.valued):
        calendar, count = units.calendar[unit], units.count_of[unit]
        kind, weight = calendars.kind[calendar], units.own_weight[unit, policy.place]
        if unit == 0 or calendar != units.calendar[unit - 1]:
            listed = list_payments(calendars, calendar, policy, cuts, room)
            discount_payments(kind, listed, discounts, policy.date, room)
            for mark in range(MARKS - 1):  # just before anniversaries, which every lattice has
                time = 1 + floor(mark * policy.term / (MARKS - 1)) - passed
                bench.marks[mark] = count_below(room.time, listed.number, time)
            bench.marks[MARKS - 1] = listed.number
        stay = own if counts.by_stay[count] >= 0 and weight else -1
        series = _series(counts, count, policy, own >= 0, bench)
        doubt = 0.0
        if listed.number:
            by_stay = counts.by_stay[count]
            doubt = _count_payments(kind, listed, series, present.stays, stay, by_stay, bench)
        later = present_stay = 0.0
        if units.owed[unit, policy.place] and listed.number:
            factor = discount(discounts, policy.date + room.due[0])
            present_stay = units.owed[unit, policy.place] * factor
        start = 0
        for mark in range(MARKS):
            stop = bench.marks[mark]
            later += _dot(room.value, bench.counted[0], start, stop)
            if stay >= 0:
                present_stay += weight * _dot(room.value, bench.counted[2], start, stop)
            if kind in (CONTINUOUS, ACCRUED):
                later += _dot(room.value_tilt, bench.counted[1], start, stop)
                if stay >= 0:
                    present_stay += weight * _dot(room.value_tilt, bench.counted[3], start, stop)
            values[unit, mark], start = later + present_stay, stop
        values[unit, MARKS], values[unit, MARKS + 1] = present_stay, doubt


@lean
def project_policy(
    flows: KernelFlows,
    present: StaysToday,
    policy: Policy,
    bench: Bench,
    tables: Tables,
) -> None:
    units, counts, calendars, discounts = flows
    room, own, listed, item = bench.payments, present.stay[policy.place], Listed(0, 0, 0, 0), 0
    cuts = bench.cuts[: _list_cuts(present, policy, tables.a_year, bench.cuts)]
    periods = min(ceil((policy.term - INSTANT) * tables.a_year), tables.totals.shape[2])
    for unit in range(len(units.count_of)):
        calendar, count = units.calendar[unit], units.count_of[unit]
        kind, weight = calendars.kind[calendar], units.own_weight[unit, policy.place]
        if unit == 0 or calendar != units.calendar[unit - 1]:
            listed = list_payments(calendars, calendar, policy, cuts, room)
        stay = own if counts.by_stay[count] >= 0 and weight else -1
        if listed.number:
            series = _series(counts, count, policy, own >= 0, bench)
            _count_payments(kind, listed, series, present.stays, stay, counts.by_stay[count], bench)
        for part in range(2 if stay >= 0 else 0):
            for index in range(listed.number):
                bench.counted[part, index] += weight * bench.counted[part + 2, index]
        measure = -1
        while item < len(tables.unit) and tables.unit[item] == unit:
            if listed.number and tables.weight[item, policy.place]:
                if measure != tables.measure[item]:
                    measure = tables.measure[item]
                    rate = tables.earned if measure == EARNED else discounts
                    owed = units.owed[unit, policy.place]
                    _by_period(kind, listed, measure, rate, owed, tables.a_year, periods, bench)
                for grouping in range(len(tables.groups)):
                    row = tables.totals[tables.groups[grouping, policy.place], tables.column[item]]
                    multiple = tables.weight[item, policy.place]
                    for period in range(periods):
                        row[period] += multiple * bench.by_period[period]
            item += 1


@merged
def _by_period(
    kind: int,
    listed: Listed,
    measure: int,
    discounts: Discounts,
    owed: float,
    a_year: int,
    periods: int,
    bench: Bench,
) -> None:
    room, amounts, counted = bench.payments, bench.by_period, bench.counted[0]
    count = listed.number
    for period in range(periods):
        amounts[period] = 0.0
    if kind in (HEADS, TALLIED):
        before = 1.0 if kind == TALLIED else 0.0
        amounts[0] = counted[0]
        for period in range(1, min(count, periods)):
            amounts[period] = counted[period] - before * counted[period - 1]
        return
    if measure != PAID:
        discount_payments(kind, listed, discounts, 0.0, room)
    size, tilt = (room.size, room.size_tilt) if measure == PAID else (room.value, room.value_tilt)
    times = room.due if kind == ACCRUED else room.middle if kind == CONTINUOUS else room.time
    side = 0.0 if kind == CONTINUOUS else _JUST if kind == ADVANCE else -_JUST
    is_interval = kind in (CONTINUOUS, ACCRUED)
    # Instalments that fall one in each period, but for the last, need no search.
    in_turn = max(listed.last - 1, 0) if kind in (ADVANCE, ARREAR) else 0
    in_turn *= abs((times[1] - times[0]) * a_year - 1) < 1e-9
    later = amounts[min(max(int((times[0] + side) * a_year), 0), periods - 1) :]
    for index in range(in_turn):
        later[index] = size[index] * counted[index]
    for index in range(in_turn, count):
        amount = size[index] * counted[index]
        if is_interval:
            amount += tilt[index] * bench.counted[1, index]
        if owed and not index:
            amount += owed * (1.0 if measure == PAID else discount(discounts, times[0]))
        amounts[min(max(int((times[index] + side) * a_year), 0), periods - 1)] += amount
