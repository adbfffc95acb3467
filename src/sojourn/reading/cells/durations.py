"""A table's durations: each label as written, then the interval of time that it stands for."""

import re
from collections.abc import Collection, Iterable
from itertools import pairwise
from math import inf
from typing import NamedTuple

from sojourn.model.errors import InputError
from sojourn.model.settings import MAX_AGE
from sojourn.model.units import INSTANT, PERIODS_A_YEAR
from sojourn.reading.cells.axes import ONWARDS, TO, refuse_date
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.numbers import NumberStyle
from sojourn.reading.cells.units import UNITS
from sojourn.reading.cells.unsettled import Unsettled

# Week 13 ends a few hours before month 4 starts, and week 104 some days before year 3.
_SLACK = 0.01
_UNIT = "|".join(sorted(UNITS, key=len, reverse=True))
_WORD = "|".join(each for each in sorted(UNITS, key=len, reverse=True) if len(each) > 1)
_COUNT = r"'?[\d.,]{1,20}(?:e[-+]?\d+)?"
_LABEL = re.compile(
    rf"(?:(?:durations?|dur|time)\.? ?(?:\(?(?P<noted>{_WORD})\) ?)?[=:]? ?)?"
    rf"(?:(?:policy |claim )?(?P<ordinal>{_WORD})\.? ?)?"
    rf"(?P<first>{_COUNT})(?:{TO}(?P<last>{_COUNT}))?(?P<plus>\+)? ?(?P<unit>{_UNIT})?"
    rf"(?P<onwards>{ONWARDS})?(?: \((?P<note>.*)\))?"
)
_ULTIMATE = re.compile(r"(duration )?ult(imate)?\.?( \(.*\))?")


class Period(NamedTuple):
    """A duration as its label gives it."""

    first: float
    last: float | None  # of a band; infinite if it is open
    unit: str
    is_ordinal: bool  # "month 4", which is the fourth, as against "4 months"
    is_bare: bool  # only the heading or the entry gives its unit

    def __str__(self) -> str:
        count = f"{self.first:g}" + ("" if self.last in (None, inf) else f"-{self.last:g}")
        return f"{self.unit} {count}" if self.is_ordinal else f"{count} {self.unit}s"


ULTIMATE = Period(inf, inf, "year", False, False)


class Interval(NamedTuple):
    start: float  # in years
    a_year: float  # how many such intervals make a year
    has_end: bool = True  # false if its length is only assumed


def period(text: str, style: NumberStyle, unit: str) -> Period | None:
    """None if the text is no duration. `unit` is for a label that states none."""
    label = plain(text)
    if _ULTIMATE.fullmatch(label):
        return ULTIMATE
    if not (found := _LABEL.fullmatch(label)):
        return None
    stated = found["unit"] or found["ordinal"] or found["noted"]
    stated = stated or (found["note"] if found["note"] in UNITS else None)
    unit = UNITS[stated] if stated else unit
    first, last = style.label(found["first"]), style.label(found["last"] or found["first"])
    if first is None or last is None or not 0 <= first <= last <= MAX_AGE * PERIODS_A_YEAR[unit]:
        return None
    end = inf if found["onwards"] or found["plus"] else last if found["last"] else None
    return Period(first, end, unit, bool(found["ordinal"]), not stated)


def required_period(text: str, style: NumberStyle, unit: str) -> Period:
    if (found := period(text, style, unit)) is None:
        refuse_date(text)
        raise InputError(
            f'"{text}" is not a length of time. Write one such as 2, "13 weeks" or "month 4".'
        )
    return found


def check_bare_are_years(periods: Iterable[Period | None], place: str) -> None:
    """Beside "4 weeks", a bare 13 is in years only if the order of the labels allows no other."""
    written = list(dict.fromkeys(each for each in periods if each and each != ULTIMATE))
    bare = next((each for each in written if each.is_bare and each.first), None)
    others = sorted({each.unit for each in written if not each.is_bare} - {"year"})

    def rises(unit: str) -> bool:
        starts = (e.first / PERIODS_A_YEAR[unit if e.is_bare else e.unit] for e in written)
        return all(before < after for before, after in pairwise(starts))

    if bare and others and (not rises("year") or any(map(rises, others))):
        raise Unsettled(
            f"{place}: the duration {bare.first:g} has no unit, and others are in {others[0]}s. "
            f'Give it one, or set duration_unit = "{others[0]}" or "year".',
            "duration_unit",
            others[0],
        )


def intervals(
    periods: Collection[Period], count_from: int | None, place: str
) -> dict[Period, Interval]:
    """The interval of each period. An ultimate one starts where the others end."""
    select = sorted((each for each in periods if each != ULTIMATE), key=by_start)
    if not select:
        return dict.fromkeys(periods, Interval(0.0, 1.0))
    has_zero = select[0].first == 0
    if count_from == 1 and has_zero:
        raise InputError(f"{place}: this has a duration of 0. Remove count_from = 1.")
    if count_from is None and select[0].first == 1 and not select[0].is_ordinal:
        raise unsettled_count(place, select[0])

    def counted(each: Period) -> int:
        return int(each.is_ordinal and not has_zero) if count_from is None else count_from

    if early := [each for each in select if each.first < counted(each)]:
        raise InputError(f"{place}: {early[0]} cannot count from 1. Set count_from = 0.")
    starts = {each: (each.first - counted(each)) / PERIODS_A_YEAR[each.unit] for each in select}
    starts = _merged(starts)
    ordered = sorted(select, key=lambda each: starts[each])
    edges = sorted(set(starts.values()))
    following = dict(pairwise(edges))
    found = {}
    for each in ordered:
        start, in_unit = starts[each], PERIODS_A_YEAR[each.unit]
        has_end = True
        is_band = each.last is not None and each.last < inf
        if (each.is_ordinal or counted(each)) and not is_band:
            a_year = in_unit
        elif start in following:
            a_year = 1 / (following[start] - start)
        elif is_band and each.last is not None:
            touches = any(other.last == each.first for other in select if other != each)
            a_year = in_unit / (each.last - each.first + (not touches) or 1)
        else:
            same = len(edges) > 1 and ordered[-2].unit == each.unit
            a_year = 1 / (start - edges[-2]) if same else in_unit
            steps = {round(after - before, 9) for before, after in pairwise(edges[-3:])}
            is_even = len(edges) > 2 and len(steps) == 1
            has_end = is_even or (same and abs(a_year - in_unit) < 1e-6)
        found[each] = Interval(start, round(a_year, 10), has_end)
    for before, after in pairwise(ordered):
        if starts[before] != starts[after]:
            _check_fit(before, after, starts[after], counted(before), place)
    if ULTIMATE in periods:
        last = found[ordered[-1]]
        found[ULTIMATE] = Interval(round(last.start + 1 / last.a_year, 9), 1.0)
    return found


def unsettled_count(place: str, first: Period) -> Unsettled:
    return Unsettled(
        f"{place}: the durations start at {first.first:g}, which may be {first.unit} number "
        f"{first.first:g} or the time after {first.first:g} whole {first.unit}(s). Set "
        f"count_from = 1 if the first {first.unit} is numbered 1, or count_from = 0.",
        "count_from",
        1,
    )


def by_start(each: Period) -> tuple[float, str]:
    return each.first / PERIODS_A_YEAR[each.unit], str(each)


def _merged(starts: dict[Period, float]) -> dict[Period, float]:
    """Starts that only rounding tells apart, as 7 days and 1 week, become the same."""
    same: dict[float, float] = {}
    latest = -inf
    for start in sorted(starts.values()):
        latest = same[start] = start if start - latest > INSTANT else latest
    return {each: same[start] for each, start in starts.items()}


def _check_fit(before: Period, after: Period, next_start: float, counted: int, place: str) -> None:
    """A label that says where it ends must end where the next one starts."""
    is_numbered = before.is_ordinal or counted
    changes_unit = before.unit != after.unit
    if before.last is None and not (is_numbered and changes_unit):
        return
    last = before.first if before.last is None else before.last
    # Both 0-4, 4-13 and 0-3, 4-12 are in use.
    ends = [last + 1 - counted] if is_numbered else [last, last + 1]
    slack = _SLACK if changes_unit else INSTANT
    if all(abs(end / PERIODS_A_YEAR[before.unit] - next_start) > slack for end in ends):
        raise InputError(
            f"{place}: {before} is followed by {after}, which leaves a gap or an overlap. Mend the "
            "durations, or set count_from to the number of the first period: 0 or 1."
        )
