"""Each policy's own divisions of time, in years from the valuation date.

Its *steps* have an edge at every payment date and at every jump in a rate or an amount. Its *cells*
are of onset. The value of a stay that starts at s jumps wherever s + θ is a payment date, for each
duration θ at which a flow starts or stops, so a cell has an edge there too. But instalments that
are small beside the cover left are *frequent*, and a cell may then hold many. Each of its two
values is then a mean over one period's onsets, which are cut at those same places.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from sojourn.engines.books import Book
from sojourn.engines.contract import is_paid_on_dates
from sojourn.engines.variance.edges import (
    FREQUENT_DATE,
    JUMP,
    LARGE_DATE,
    EdgeSeries,
    PolicyEdges,
    merged_edges,
)
from sojourn.engines.variance.hazards import LONGEST, StayRates
from sojourn.engines.variance.onsets import CellOnsets, place_onsets
from sojourn.engines.variance.paces import grading, round_trip_paces
from sojourn.model.cash_flows import AtTimes, CashFlow, OnReaching, While
from sojourn.model.clocks import Jumps, jumps
from sojourn.model.schedules import RunOff, Schedule, UsersAmount
from sojourn.model.units import INSTANT, Array, Mask, distinct

_PERIODS_IF_FREQUENT = 36  # the fewest in the cover left
_LONGEST_FREQUENT, _LONGEST_IN_A_WINDOW = 1 / 4, 1 / 12  # periods, at up to one round trip a year
_PERIODS_IF_FAR = 48  # from the end, where values change slowly beside the period
_FEW_JUMPS = 4  # on one clock. Each of so few may be large
_SHORT_TERM = 3.0  # years, within which one jump in a rate is a large share of the whole
_HAZARD = 1.0  # across the last cell before a jump in value
_ROUND_TRIPS = 1.2  # in a cell. With many more, its stays would end before they met the next
_ONCE = np.zeros(1)


def _every(frequency: float) -> Array:
    return np.arange(LONGEST * frequency) / frequency


@dataclass(frozen=True, eq=False)
class PolicyDivisions:
    """The rules for a policy's steps, cells and onsets. They owe nothing to any other policy."""

    rates: StayRates
    fineness: float

    @property
    def flows(self) -> tuple[CashFlow, ...]:
        return self.rates.stays.shared.flows

    @cached_property
    def _in_stays(self) -> list[CashFlow]:
        """The flows that make a stay cost more or less than one at home."""
        stays = self.rates.stays
        kinds = [kind for kind in stays.kinds if stays.is_entered(kind)]
        return [flow for flow in self.flows if any(stays.differs(flow, kind) for kind in kinds)]

    @cached_property
    def deferred(self) -> float:
        return max((flow.by_duration.after for flow in self.flows), default=0.0)

    @cached_property
    def frequencies(self) -> list[float]:
        return sorted({flow.timing.frequency for flow in self.flows} - {inf})

    @cached_property
    def _dates(self) -> dict[float, Array]:
        return {frequency: _every(frequency) for frequency in {1.0, *self.frequencies}}

    @cached_property
    def _lags(self) -> dict[float, Array]:
        """By frequency: how long before each date the onsets need an edge."""
        lags: dict[float, list[Array]] = {}
        for flow in self._in_stays:
            if isinstance(flow.trigger, While) and is_paid_on_dates(flow):
                frequency = flow.timing.frequency
                lags.setdefault(frequency, []).append(self._lags_of(flow, 1 / frequency))
        return {key: distinct(np.concatenate(each) % (1 / key)) for key, each in lags.items()}

    def _lags_of(self, flow: CashFlow, longest: float) -> Array:
        start = flow.by_duration.after
        if isinstance(flow.trigger, OnReaching):
            start = flow.trigger.duration
        if (start, longest) not in self._gradings:
            distances = grading(self.rates, start, longest, _HAZARD / self.fineness)
            self._gradings[start, longest] = start + np.append(0.0, distances)
        return np.append(self._gradings[start, longest], sorted(flow.thresholds))

    @cached_property
    def _gradings(self) -> dict[tuple[float, float], Array]:
        return {}

    @cached_property
    def _final_lags(self) -> Array:
        """How long before the end of the cover, or before any single date."""
        lags = (self._lags_of(flow, 1.0) for flow in self._in_stays)
        return distinct(np.concatenate([_ONCE, *lags]))

    @cached_property
    def _amount_jumps(self) -> Jumps:
        patterns = (flow.by_policy_time.pattern for flow in self.flows)
        return jumps([each.values for each in patterns if isinstance(each, UsersAmount)])

    def _cover_left(self, book: Book) -> Array:
        """The years in which a sickness can start, and be paid."""
        left = np.where(book.term > self.deferred, book.term - self.deferred, book.term)
        if any(flow.by_onset.end_age < inf for flow in self.flows):
            left = np.where(book.cover > 0, np.minimum(left, book.cover), left)
        return left

    def frequent_period(self, book: Book) -> Array:
        """For each policy, the longest period of instalments that counts as frequent."""
        left = self._cover_left(book)
        return (
            np.minimum(left / (_PERIODS_IF_FREQUENT * self.fineness), _LONGEST_FREQUENT) + INSTANT
        )

    def _windowed_period(self, book: Book) -> Array:
        """The longest period of which a cell may hold several.

        Where lives soon fall sick again, when they do so in a period depends on their last stay.
        """
        longest = _LONGEST_IN_A_WINDOW / np.maximum(self._pace(book), 1.0)
        return np.minimum(self.frequent_period(book), longest + INSTANT)

    def steps(self, book: Book) -> PolicyEdges:
        frequent = self.frequent_period(book)
        series = [EdgeSeries(self._dates[1.0], book.elapsed, JUMP), *self._single_dates(book)]
        for frequency in self.frequencies:
            rank = np.where(1 / frequency < frequent, FREQUENT_DATE, LARGE_DATE)
            series.append(EdgeSeries(self._dates[frequency], book.elapsed, rank))
        all_jumps = [self._amount_jumps, *(kind.time_jumps for kind in self.rates.kinds)]
        series += [each for found in all_jumps for each in _running(found, book)]
        a_year = 48 if any(found.curves for found in all_jumps) else 6
        return merged_edges(
            series, book.term, np.minimum(book.term / 12, 1 / a_year) / self.fineness
        )

    def _single_dates(self, book: Book) -> Iterator[EdgeSeries]:
        """Those of `AtTimes`, and where a flow's window of policy time opens or closes."""
        times: set[float] = set()
        for flow in self.flows:
            schedule = flow.by_policy_time
            times.update(flow.trigger.times if isinstance(flow.trigger, AtTimes) else ())
            times.update([schedule.start, schedule.stop])
            times.update([schedule.pattern.years] if isinstance(schedule.pattern, RunOff) else ())
        yield EdgeSeries(np.array(sorted(times - {inf, -inf})), book.elapsed, LARGE_DATE)
        if any(min(f.by_policy_time.end_age, f.by_onset.end_age) < inf for f in self.flows):
            yield EdgeSeries(_ONCE, -book.cover, LARGE_DATE)

    @cached_property
    def _paces(self) -> Array:
        return round_trip_paces(self.rates)

    def _pace(self, book: Book) -> Array:
        youngest, oldest = book.age.astype(int), (book.age + book.term - INSTANT).astype(int)
        return np.asarray(self._paces[youngest, oldest])

    def longest_cell(self, book: Book) -> Array:
        longest = np.minimum(book.term / 5, 1 / np.maximum(self._pace(book) / _ROUND_TRIPS, 1.0))
        return np.asarray(longest / self.fineness)

    def cells(self, book: Book, is_at_home: Mask) -> PolicyEdges:
        longest = self.longest_cell(book)
        frequent, lags = self._windowed_period(book), self._final_lags
        # A claim's benefit steps up at the anniversary, so its value does a deferred period sooner.
        series = [EdgeSeries(self._dates[1.0], book.elapsed + self.deferred % 1)]
        for times, today, _ in (EdgeSeries(_ONCE, -book.term), *self._single_dates(book)):
            series.append(EdgeSeries(distinct(times[:, None] - lags), today))
        is_lumpy = np.zeros(book.size, np.bool_)
        for frequency, own in self._lags.items():
            is_large = 1 / frequency >= frequent
            today = np.where(is_large, book.elapsed, inf)
            series += [EdgeSeries(self._dates[frequency], today + lag) for lag in own]
            is_lumpy |= is_large
        for schedule in {flow.by_onset for flow in self.flows}:
            series += self._onset_steps(schedule, book)
        # The present stay may end within days, and needs the values of just those days.
        series += [EdgeSeries(_ONCE, np.where(is_at_home, inf, -longest / part)) for part in (3, 9)]
        series += self._rate_jumps(book, is_lumpy)
        return merged_edges(series, book.term, longest)

    def _onset_steps(self, schedule: Schedule, book: Book) -> Iterator[EdgeSeries]:
        yield EdgeSeries(
            np.array(sorted({schedule.start, schedule.stop} - {inf, -inf})), book.elapsed
        )
        if schedule.growth or schedule.index:
            yield EdgeSeries(self._dates[1.0], book.elapsed + schedule.lag % 1)

    def _rate_jumps(self, book: Book, is_lumpy: Mask) -> Iterator[EdgeSeries]:
        """Over a long term, a yearly step in a rate matters only to the value of a jagged stay."""
        stays, is_short = self.rates.stays, book.term < _SHORT_TERM + self.deferred
        for rates in self.rates.kinds:
            is_jagged = stays.is_entered(rates.kind) and stays.is_jagged(rates.kind)
            yield from _at_onset(rates.stay_jumps, book)
            for found in (rates.time_jumps, rates.stay_jumps):
                for times, today, _ in _running(found, book):
                    is_needed = (is_jagged or len(times) <= _FEW_JUMPS) | is_lumpy | is_short
                    yield EdgeSeries(times, np.where(is_needed, today, inf))
                    if is_jagged:
                        yield EdgeSeries(times, np.where(is_short, today + self.deferred, inf))
                if is_jagged:  # a stress's window can multiply a rate many times
                    yield EdgeSeries(found.at["date"], book.date + self.deferred)

    def onsets(self, book: Book, cells: PolicyEdges) -> CellOnsets:
        """Where several frequencies are frequent, those of the longest period count."""
        frequent, frequencies = self._windowed_period(book), sorted(self._lags)
        chosen = np.full(book.size, -1)
        phases = np.full((len(frequencies) + 1, max([0, *map(len, self._lags.values())]) + 1), inf)
        for index, frequency in reversed(list(enumerate(frequencies))):
            chosen[1 / frequency < frequent] = index
            own = np.sort(-self._lags[frequency] * frequency % 1)
            phases[index, : len(own)] = own
        periods = np.append(1 / np.array(frequencies), 0.0)[chosen]
        values = 2 * len(cells.time)
        most = values * (2 * phases.shape[1] + 3)
        onsets = CellOnsets(np.zeros(values + 1, np.int64), *map(np.zeros, (values, most, most)))
        far = self._cover_left(book) - periods * _PERIODS_IF_FAR * self.fineness
        far[chosen != 0] = -inf  # larger instalments keep values changing fast throughout
        place_onsets(cells, book.elapsed.astype(np.float64), periods, far, phases[chosen], onsets)
        count = onsets.first[-1]
        return onsets._replace(time=onsets.time[:count], weight=onsets.weight[:count])


def _running(found: Jumps, book: Book) -> Iterator[EdgeSeries]:
    for clock, today in (("age", book.age), ("time", book.elapsed), ("date", book.date)):
        yield EdgeSeries(found.at[clock], today, JUMP)


def _at_onset(found: Jumps, book: Book) -> Iterator[EdgeSeries]:
    clocks = ("onset_age", book.age), ("onset time", book.elapsed), ("onset date", book.date)
    for clock, today in clocks:
        yield EdgeSeries(found.at[clock], today)
