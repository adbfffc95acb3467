"""What each policy pays, in present value, on its own steps.

Flows that go to the same lives at the same durations form a *track*. For one that is paid while in
some states, C(t) is the value of all its payments up to time t, so a stay from s to u costs
C(u) − C(s). For one of lump sums, C(t) is the value of a sum at t. Each is linear within a step.
Track 0 is the cost of staying at home. Outgo is positive.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import NamedTuple, cast

import numpy as np

from sojourn.engines.books import AGE_COSTS, Book
from sojourn.engines.compiled import folded
from sojourn.engines.contract import is_accrued, is_paid_on_dates
from sojourn.engines.variance.edges import PolicyEdges
from sojourn.engines.variance.onsets import GAUSS_OFFSET
from sojourn.engines.variance.stays import StayKinds
from sojourn.model.cash_flows import AtTimes, CashFlow, Due, Timing, While
from sojourn.model.intensity import Points
from sojourn.model.lineage import recording
from sojourn.model.schedules import LEVEL, AtAnniversaries, Pattern, Schedule, UsersAmount
from sojourn.model.table_formula import unbounded
from sojourn.model.units import INSTANT, Array, Indices, Mask

# For each edge and track: C there, after any arrears and before any advances; C just after it, and
# its slope; and those two again, with each frequent instalment spread evenly about its date.
AT_EDGE, START, SLOPE, EVEN_START, EVEN_SLOPE = range(5)
COST_COLUMNS = 5
# For each policy and schedule. Times are from entry.
GROWTH, LAG, OPENS, CLOSES = range(4)

_SUM, _CONTINUOUS, _ACCRUED, _ADVANCE, _ARREAR, _AT_TIMES = range(6)


class TrackedFlows(NamedTuple):
    """The flows of some policies, in the form that a kernel can take."""

    track: Indices  # of each flow
    is_at_home: Mask
    timing: Indices
    frequency: Array
    pattern: Indices  # a row of `patterns`, or -1
    amounts: Array  # by policy and flow
    schedules: Array  # by policy and flow
    patterns: Array  # by row, point and step: at its two Gauss points, or else twice for its date
    discounts: Array  # at each edge


@dataclass(frozen=True, eq=False)
class CostTracks:
    """A book's flows, with any that differ only in amount taken together."""

    stays: StayKinds

    @cached_property
    def _alike(self) -> dict[CashFlow, list[int]]:
        alike: dict[CashFlow, list[int]] = {}
        for index, flow in enumerate(self.stays.shared.flows):
            if flow.states:
                unit = replace(flow, amount=1.0, per="", name="", account="benefit")
                alike.setdefault(unit, []).append(index)
        return alike

    @cached_property
    def tracks(self) -> list[CashFlow]:
        return [CashFlow(While(frozenset())), *dict.fromkeys(map(_track_of, self._alike))]

    def by_onset(self, book: Book) -> Array:
        """The terms of each track's schedule, by policy."""
        return np.stack([_terms(track.by_onset, book) for track in self.tracks], axis=1)

    def terms(self, book: Book, amounts: Array, steps: PolicyEdges, life: Indices) -> TrackedFlows:
        """`life` is the policy of each edge."""
        flows, rows, patterns = list(self._alike), dict[object, int](), list[Array]()
        shape = 2, len(life)
        for flow in flows:
            if (key := _pattern_key(flow)) and key not in rows:
                rows[key] = len(patterns)
                patterns.append(np.broadcast_to(_pattern_by_step(flow, book, steps, life), shape))
        return TrackedFlows(
            np.array([self.tracks.index(_track_of(flow), 1) for flow in flows]),
            np.array([self.stays.is_paid_at_home(flow) for flow in flows]),
            np.array([_timing(flow) for flow in flows]),
            np.array([flow.timing.frequency for flow in flows], np.float64),
            np.array([rows.get(_pattern_key(flow), -1) for flow in flows]),
            np.stack([amounts[each].sum(axis=0, dtype=float) for each in self._alike.values()], 1),
            np.stack([_terms(flow.by_policy_time, book) for flow in flows], axis=1),
            np.array(patterns).reshape(len(patterns), 2, len(life)),
            self._discounts(book.date[life], steps.time),
        )

    def _discounts(self, date: Array, time: Array) -> Array:
        discount = self.stays.shared.interest.discount
        return discount(date + time) / discount(date) if date.any() else discount(time)


def _track_of(flow: CashFlow) -> CashFlow:
    trigger = While(flow.states) if isinstance(flow.trigger, AtTimes) else flow.trigger
    return replace(flow, trigger=trigger, timing=Timing(), by_policy_time=LEVEL)


def _timing(flow: CashFlow) -> int:
    if not isinstance(flow.trigger, While):
        return _AT_TIMES if isinstance(flow.trigger, AtTimes) else _SUM
    if is_paid_on_dates(flow):
        return _ADVANCE if flow.timing.due is Due.ADVANCE else _ARREAR
    return _ACCRUED if is_accrued(flow) else _CONTINUOUS


def _terms(schedule: Schedule, book: Book) -> Array:
    cover = book.elapsed + book.cover if schedule.end_age < inf else inf
    terms = book.growth_of(schedule), schedule.lag, schedule.start, np.minimum(schedule.stop, cover)
    return np.column_stack([np.broadcast_to(each, book.size) for each in terms]).astype(float)


def _pattern_key(flow: CashFlow) -> object:
    pattern = flow.by_policy_time.pattern
    if isinstance(flow.trigger, AtTimes):
        return pattern, flow.trigger.times
    return pattern and (pattern, is_paid_on_dates(flow) and flow.timing.frequency)


def _pattern_by_step(flow: CashFlow, book: Book, steps: PolicyEdges, life: Indices) -> Array:
    pattern, elapsed = flow.by_policy_time.pattern, book.elapsed[life]
    ends = np.append(steps.time[1:], 0.0)
    ends[steps.first[1:] - 1] = book.term
    if isinstance(flow.trigger, AtTimes):
        dates = (np.abs(elapsed + ends - time) < 3 * INSTANT for time in flow.trigger.times)
        due: Array = np.array(list(dates), np.float64).sum(axis=0)
        return due * _values(pattern, book, life, elapsed + ends) if pattern else due
    time = elapsed + (steps.time + ends) / 2
    if is_paid_on_dates(flow):
        time = np.floor(time * flow.timing.frequency) / flow.timing.frequency
    else:
        time = time + (ends - steps.time) * np.array([[-GAUSS_OFFSET], [GAUSS_OFFSET]])
    return _values(cast(Pattern, pattern), book, life, time)


class _RoundedPoints(Points):
    def variable(self, name: str) -> Array:
        # So that a date on a step of a pattern is exactly there, as it is for the exact solver.
        return np.round(super().variable(name), 10)


def _values(pattern: Pattern, book: Book, life: Indices, time: Array) -> Array:
    """At these policy times, some of which may be outside its flow's window."""
    if pattern is AGE_COSTS:
        years = np.minimum((time + INSTANT).astype(np.int64), book.costs_by_year.shape[1] - 1)
        return np.asarray(book.costs_by_year[life, years])
    if isinstance(pattern, AtAnniversaries):
        first = _values(pattern.base, book, np.arange(book.size), np.zeros(book.size))
        return _values(pattern.base, book, life, np.floor(time + INSTANT)) / first[life]
    entry_age = np.round(book.age - book.elapsed, 11)[life]
    if not isinstance(pattern, UsersAmount):
        return np.broadcast_to(pattern(time, cast(float, entry_age)), time.shape)
    age, dated_after = entry_age + time, (book.elapsed - book.date)[life]
    at = _RoundedPoints(age, np.zeros(()), age, cast(float, entry_age), dated_after)
    with recording(), np.errstate(all="ignore"):
        values = unbounded(pattern.values)(at)
    return np.broadcast_to(np.nan_to_num(values, posinf=0.0, neginf=0.0), time.shape)


@folded
def tabulate_costs(
    terms: TrackedFlows,
    policy: int,
    first: int,
    times: Array,
    elapsed: float,
    period: float,
    costs: Array,
) -> None:
    """Fill in `costs` by edge and track, for a policy whose edges are `times`, from `first` on.

    Instalments are frequent if their periods are no longer than `period`.
    """
    edges, tracks = len(times), costs.shape[1]
    for edge in range(edges):
        for track in range(tracks):
            for column in range(COST_COLUMNS):
                costs[edge, track, column] = 0.0
    for flow in range(len(terms.track)):
        if terms.amounts[policy, flow]:
            _add_flow(terms, policy, flow, first, times, elapsed, period, costs)
    for flow in range(len(terms.track)):
        if terms.is_at_home[flow] and _is_first_of_track(terms.track, flow):
            for edge in range(edges):
                for column in range(COST_COLUMNS):
                    costs[edge, 0, column] += costs[edge, terms.track[flow], column]


@folded
def _is_first_of_track(track: Indices, flow: int) -> bool:
    earliest = 0
    while track[earliest] != track[flow]:
        earliest += 1
    return earliest == flow


@folded
def _add_flow(
    terms: TrackedFlows,
    policy: int,
    flow: int,
    first: int,
    times: Array,
    elapsed: float,
    period: float,
    costs: Array,
) -> None:
    timing, track, frequency = terms.timing[flow], terms.track[flow], terms.frequency[flow]
    schedule, discounts, row = terms.schedules[policy, flow], terms.discounts, terms.pattern[flow]
    steps, is_instalment = len(times) - 1, _ADVANCE <= timing <= _ARREAR
    closes = min(schedule[CLOSES] - elapsed, times[steps])
    paid = opened = grown = instalment = even = 0.0
    years = whole = -inf  # the anniversaries that `grown` allows for, and the periods since entry
    due = 0  # the edge that ends the period
    for step in range(steps):
        start, end = times[step], times[step + 1]
        sized_at, is_open = (start + end) / 2, (start + end) / 2 < closes
        is_new = is_open and frequency < inf and step == due
        if is_new and np.floor((sized_at + elapsed) * frequency) == whole:
            is_new, due, instalment = False, step + 1, 0.0  # a sliver between a jump and a date
        if is_new:
            whole = np.floor((sized_at + elapsed) * frequency)
            opened, due = whole / frequency - elapsed, step + 1
            last = min(opened + 1 / frequency, closes) - 3 * INSTANT
            while times[due] < last:
                due += 1
        size = rise = 0.0  # at the step's middle, and from its start to its end
        if is_open and (is_new or not is_instalment):
            sized_at = opened if is_instalment else end if timing == _AT_TIMES else sized_at
            passed = np.floor(sized_at + elapsed + schedule[LAG] + INSTANT)
            if passed != years:
                years, grown = passed, (1 + schedule[GROWTH]) ** passed
            if timing == _AT_TIMES or sized_at + elapsed + INSTANT > schedule[OPENS]:
                size = terms.amounts[policy, flow] * grown
            if row >= 0:
                early, late = (
                    terms.patterns[row, 0, first + step],
                    terms.patterns[row, 1, first + step],
                )
                size, rise = size * (early + late) / 2, size * (late - early) / (2 * GAUSS_OFFSET)
        before, after = discounts[first + step], discounts[first + step + 1]
        costs[step, track, AT_EDGE] += paid
        slope = ripple = ripple_slope = 0.0
        if timing == _SUM:
            paid = (size - rise / 2) * before
            slope = ((size + rise / 2) * after - paid) / (end - start)
        elif timing == _CONTINUOUS:
            slope = size * (before + after) / 2
        elif timing == _ACCRUED:
            slope = size * discounts[first + due]
        elif is_instalment and is_open:
            if is_new:
                even = size * (before if timing == _ADVANCE else discounts[first + due])
                instalment = even * (times[due] - opened)
                paid += instalment if timing == _ADVANCE and opened > -INSTANT else 0.0
            if 1 / frequency <= period:
                ripple, ripple_slope = even * (start - opened) - instalment / 2, even
        costs[step, track, START] += paid
        costs[step, track, SLOPE] += slope
        costs[step, track, EVEN_START] += paid + ripple
        costs[step, track, EVEN_SLOPE] += slope + ripple_slope
        paid += slope * (end - start)
        if timing == _ARREAR and is_open and step + 1 == due:
            paid += instalment
        elif timing == _AT_TIMES:
            paid += size * after
    costs[steps, track, AT_EDGE] += paid
