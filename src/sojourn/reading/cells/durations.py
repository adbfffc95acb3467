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
_WORD = "|".join(word for word in sorted(UNITS, key=len, reverse=True) if len(word) > 1)
_COUNT = r"'?[\d.,]{1,20}(?:e[-+]?\d+)?"
_LABEL = re.compile(
    rf"(?:(?:durations?|dur|time)\.? ?(?:\(?(?P<noted>{_WORD})\) ?)?[=:]? ?)?"
    rf"(?:(?:policy |claim )?(?P<ordinal>{_WORD})\.? ?)?"
    rf"(?P<first>{_COUNT})(?:{TO}(?P<last>{_COUNT}))?(?P<plus>\+)? ?(?P<unit>{_UNIT})?"
    rf"(?P<onwards>{ONWARDS})?(?: \((?P<note>.*)\))?"
)
_ULTIMATE = re.compile(r"(duration )?ult(imate)?\.?( \(.*\))?")


class DurationLabel(NamedTuple):
    """A duration as its label gives it."""

    first: float  # in `unit`s
    last: float | None  # of a band; infinite if it is open
    unit: str
    is_ordinal: bool  # "month 4", which is the fourth, as against "4 months"
    is_bare: bool  # only the heading or the entry gives its unit

    def __str__(self) -> str:
        count = f"{self.first:g}" + ("" if self.last in (None, inf) else f"-{self.last:g}")
        return f"{self.unit} {count}" if self.is_ordinal else f"{count} {self.unit}s"


ULTIMATE = DurationLabel(inf, inf, "year", False, False)


class Interval(NamedTuple):
    """The stretch of time for which one rate holds."""

    start: float  # in years
    a_year: float  # how many such intervals make a year
    has_end: bool = True  # false if its length is only assumed


def duration_label(text: str, style: NumberStyle, unit: str) -> DurationLabel | None:
    """The duration that a label gives, or None. `unit` is for a label that states none."""
    label = plain(text)
    if _ULTIMATE.fullmatch(label):
        return ULTIMATE
    if not (parts := _LABEL.fullmatch(label)):
        return None
    stated = parts["unit"] or parts["ordinal"] or parts["noted"]
    stated = stated or (parts["note"] if parts["note"] in UNITS else None)
    unit = UNITS[stated] if stated else unit
    first, last = style.label(parts["first"]), style.label(parts["last"] or parts["first"])
    if first is None or last is None or not 0 <= first <= last <= MAX_AGE * PERIODS_A_YEAR[unit]:
        return None
    end = last if parts["last"] else None
    if parts["onwards"] or parts["plus"]:
        end = inf
    return DurationLabel(first, end, unit, bool(parts["ordinal"]), not stated)


def required_duration_label(text: str, style: NumberStyle, unit: str) -> DurationLabel:
    """As `duration_label`, but refuses a text that is no duration."""
    if (duration := duration_label(text, style, unit)) is None:
        refuse_date(text)
        raise InputError(
            f'"{text}" is not a length of time. Write one such as 2, "13 weeks" or "month 4".'
        )
    return duration


def check_bare_are_years(labels: Iterable[DurationLabel | None], place: str) -> None:
    """Beside "4 weeks", a bare 13 is in years only if the order of the labels allows no other."""
    written = list(dict.fromkeys(label for label in labels if label and label != ULTIMATE))
    bare = next((label for label in written if label.is_bare and label.first), None)
    others = sorted({label.unit for label in written if not label.is_bare} - {"year"})

    def rises(unit: str) -> bool:
        starts = (
            label.first / PERIODS_A_YEAR[unit if label.is_bare else label.unit] for label in written
        )
        return all(before < after for before, after in pairwise(starts))

    if bare and others and (not rises("year") or any(map(rises, others))):
        raise Unsettled(
            f"{place}: the duration {bare.first:g} has no unit, and others are in {others[0]}s. "
            f'Give it one, or set duration_unit = "{others[0]}" or "year".',
            "duration_unit",
            others[0],
        )


def intervals(
    labels: Collection[DurationLabel], count_from: int | None, place: str
) -> dict[DurationLabel, Interval]:
    """The interval of each label. An ultimate one starts where the others end.

    `count_from` is the number of the first period. If it is None, "month 4" counts from 1 unless
    there is a 0, and "4 months" counts from 0.
    """
    select = sorted((label for label in labels if label != ULTIMATE), key=by_start)
    if not select:
        return dict.fromkeys(labels, Interval(0.0, 1.0))
    has_zero = select[0].first == 0
    if count_from == 1 and has_zero:
        raise InputError(f"{place}: this has a duration of 0. Remove count_from = 1.")
    if count_from is None and select[0].first == 1 and not select[0].is_ordinal:
        raise unsettled_count(place, select[0])

    def counted(label: DurationLabel) -> int:
        if count_from is not None:
            return count_from
        return 1 if label.is_ordinal and not has_zero else 0

    if early := [label for label in select if label.first < counted(label)]:
        raise InputError(f"{place}: {early[0]} cannot count from 1. Set count_from = 0.")
    starts = {
        label: (label.first - counted(label)) / PERIODS_A_YEAR[label.unit] for label in select
    }
    starts = _merged(starts)
    ordered = sorted(select, key=lambda label: starts[label])
    edges = sorted(set(starts.values()))
    following = dict(pairwise(edges))
    timeline = {}
    for label in ordered:
        start, in_unit = starts[label], PERIODS_A_YEAR[label.unit]
        has_end = True
        is_band = label.last is not None and label.last < inf
        if (label.is_ordinal or counted(label)) and not is_band:
            a_year = in_unit
        elif start in following:
            a_year = 1 / (following[start] - start)
        elif is_band and label.last is not None:
            touches = any(other.last == label.first for other in select if other != label)
            # After 0-4, the band 4-13 is 9 long. After 0-3, the band 4-12 includes its last.
            length = label.last - label.first + (0 if touches else 1)
            a_year = in_unit / (length or 1)
        else:  # the last is as long as the one before, or else one of its own unit
            has_same_unit = len(edges) > 1 and ordered[-2].unit == label.unit
            a_year = 1 / (start - edges[-2]) if has_same_unit else in_unit
            steps = {round(after - before, 9) for before, after in pairwise(edges[-3:])}
            is_even = len(edges) > 2 and len(steps) == 1
            has_end = is_even or (has_same_unit and abs(a_year - in_unit) < 1e-6)
        timeline[label] = Interval(start, round(a_year, 10), has_end)
    for before, after in pairwise(ordered):
        if starts[before] != starts[after]:
            _check_fit(before, after, starts[after], counted(before), place)
    if ULTIMATE in labels:
        last = timeline[ordered[-1]]
        timeline[ULTIMATE] = Interval(round(last.start + 1 / last.a_year, 9), 1.0)
    return timeline


def unsettled_count(place: str, first: DurationLabel) -> Unsettled:
    """The refusal of durations that may count from 0 or from 1."""
    return Unsettled(
        f"{place}: the durations start at {first.first:g}, which may be {first.unit} number "
        f"{first.first:g} or the time after {first.first:g} whole {first.unit}(s). Set "
        f"count_from = 1 if the first {first.unit} is numbered 1, or count_from = 0.",
        "count_from",
        1,
    )


def by_start(label: DurationLabel) -> tuple[float, str]:
    """A key that sorts labels by their first number, in years."""
    return label.first / PERIODS_A_YEAR[label.unit], str(label)


def _merged(starts: dict[DurationLabel, float]) -> dict[DurationLabel, float]:
    """Starts that only rounding tells apart, as 7 days and 1 week, become the same."""
    merged: dict[float, float] = {}
    latest = -inf
    for start in sorted(starts.values()):
        latest = merged[start] = start if start - latest > INSTANT else latest
    return {label: merged[start] for label, start in starts.items()}


def _check_fit(
    before: DurationLabel, after: DurationLabel, next_start: float, counted: int, place: str
) -> None:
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
