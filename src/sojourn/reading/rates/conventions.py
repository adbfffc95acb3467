"""What a rate table's ages and durations mean: from its entry, or else from its headings."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from math import inf

from sojourn.model.errors import InputError, located
from sojourn.model.rate_table import Clock
from sojourn.reading.cells.axes import (
    ATTAINED_AGE_HEADINGS,
    ENTRY_AGE_HEADINGS,
    ONSET_AGE_HEADINGS,
    START_AGE_HEADINGS,
    required_years,
)
from sojourn.reading.cells.durations import ULTIMATE, DurationLabel, by_start, unsettled_count
from sojourn.reading.cells.names import plain, stem
from sojourn.reading.cells.numbers import DECIMAL_POINT
from sojourn.reading.cells.units import Topic, unit_in
from sojourn.reading.cells.unsettled import Doubt, Unsettled
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.rates.rate_layouts import RateLayout
from sojourn.reading.rates.year_axes import settled_years
from sojourn.reading.tables.headings import AGES, DURATIONS, TIMES_DOWN, Expectation, question
from sojourn.reading.tables.table import Table

_ABOUT_AGES = ("age_at", "age_shift", "pivot_ages", "interpolation")
_IN_YEARS = Expectation(
    Topic.UNIT,
    'The durations are read as years. Set duration_unit = "{meaning}" or "year".',
    assumed="year",
    key="duration_unit",
)


def settled(
    entry: RateTableEntry,
    layouts: Sequence[RateLayout],
    labels: Collection[DurationLabel],
    place: str,
    warnings: list[str],
) -> RateTableEntry:
    """The entry, with `clock`, `age_at` and `count_from` as the table shows them.

    `labels` are all its durations. Raises `Unsettled` for a key that the table leaves open, and
    adds lesser doubts to `warnings`.
    """
    if entry.values.startswith("surviv") and entry.sum_over:
        raise InputError(f"{place}: survivors cannot be added over causes. Remove sum_over.")
    is_apart = labels and not all(part.has_durations or part.has_years for part in layouts)
    if "ultimate_age_at" in entry.model_fields_set and not is_apart:
        raise InputError(f"{place}: no ultimate table stands apart. Remove ultimate_age_at.")
    for part in layouts:
        _check_age_heading(entry, part, warnings)
    has_ages = any(part.axes.age is not None or part.across == "age" for part in layouts)
    idle = [] if labels else [("duration_unit", "durations")]
    idle += [] if has_ages else [(key, "ages") for key in _ABOUT_AGES]
    warnings += [
        f"{place}: this table has no {axis}, so {key} changes nothing. Remove it, or name their "
        f"column with {axis[:-1]}_column."
        for key, axis in idle
        if key in entry.model_dump(exclude_defaults=True)
    ]
    if any(part.has_years for part in layouts):
        if not all(part.has_years for part in layouts):
            raise InputError(
                f"{place}: only some of these tables run by year. Give part one number."
            )
        return settled_years(
            entry, layouts[0].table, layouts[0].age_heading, layouts[0].clock_heading
        )
    if not labels:
        return _by_age_alone(entry, layouts[0], place)
    layout = next(part for part in layouts if part.has_durations)
    select = sorted((label for label in labels if label != ULTIMATE), key=by_start)
    _check_unit(entry, layout, select, place, warnings)
    shown = {
        "clock": entry.clock or _clock(entry, layout, labels, place),
        "age_at": entry.age_at or _age_at(layouts, layout, labels, place),
        "count_from": _count_from(entry, layout, select, place, warnings),
    }
    is_yearly = all(label.unit == "year" for label in select)
    if "probability" in entry.values and "per" not in entry.model_fields_set and not is_yearly:
        raise Unsettled(
            f"{place}: the durations are not all years, so it is not clear what period each "
            'probability is for. Set per = "interval" if it is for its own month, week or year, '
            'or per = "year".',
            "per",
            "interval",
        )
    if entry.values == "survivors":
        _check_counted_exactly(entry.model_copy(update=shown), labels, place)
    return entry.model_copy(update=shown)


def _check_counted_exactly(
    entry: RateTableEntry, labels: Collection[DurationLabel], place: str
) -> None:
    fault = f"{place}: survivors are counted at exact durations, for each age at the start."
    if ULTIMATE in labels or entry.age_at not in (None, "start"):
        raise InputError(f'{fault} Set age_at = "start", and leave out any ultimate column.')
    is_numbered = any(label.is_ordinal for label in labels) and all(label.first for label in labels)
    if entry.count_from == 1 or (is_numbered and entry.count_from is None):
        raise Unsettled(f"{fault} Set count_from = 0 if the durations are so.", "count_from", 0)


def skipped(entry: RateTableEntry, layouts: Sequence[RateLayout], place: str) -> float:
    """The duration, in years, before which cells are left out."""
    if entry.skip_before is None:
        return 0.0
    stated = {unit_in(layout.clock_heading) or "year" for layout in layouts if layout.has_durations}
    if not isinstance(entry.skip_before, str) and entry.duration_unit is None and stated - {"year"}:
        raise InputError(f'{place}: give skip_before a unit, as in "3 months".')
    with located(f"{place}, skip_before"):
        return required_years(str(entry.skip_before), DECIMAL_POINT, entry.duration_unit or "year")


def _check_unit(
    entry: RateTableEntry,
    layout: RateLayout,
    select: list[DurationLabel],
    place: str,
    warnings: list[str],
) -> None:
    """Durations that state no unit are years, unless anything in the file says otherwise."""
    stated = unit_in(layout.clock_heading)
    counts = {label.first for label in select if label.is_bare}
    if counts and stated and entry.duration_unit not in (None, stated):
        raise InputError(f"{place}: its heading says {stated}s. Remove duration_unit.")
    if stated or entry.duration_unit or not any(counts):
        return
    warnings += question_years(layout.table, layout.axes.clock, layout.rates, counts, place)


def question_years(
    table: Table, down: int | None, spanned: Iterable[int], counts: set[float], place: str
) -> list[str]:
    """Question whether `counts`, which are durations with no unit, are years; return any warnings.

    `down` is their column, if they have one. A heading above any of `spanned` may give their unit.
    """
    warnings = [] if down is None else question(table, down, TIMES_DOWN, _IN_YEARS)
    for column in {table.group(column): column for column in spanned}.values():
        warnings += question(table, column, DURATIONS, _IN_YEARS)
    for unit, usual in (("week", {13, 26}), ("month", {6, 12, 24})):
        if usual <= counts and max(usual) - 1 not in counts:
            warning = (
                f"{place}: the durations are read as years, but look like {unit}s. Set "
                f'duration_unit = "{unit}" or "year".'
            )
            warnings.append(Doubt(warning, "duration_unit", unit))
    return warnings


def _check_age_heading(entry: RateTableEntry, layout: RateLayout, warnings: list[str]) -> None:
    if layout.axes.age is None:
        return
    heading, place = (
        layout.table.header[layout.axes.age],
        layout.table.place(column=layout.axes.age),
    )
    about_age = re.split(r"[\\/]", plain(heading))[0]
    if not entry.age_column:
        remedy = 'Ages must be in years. If they are, confirm it with age_column = "{heading}".'
        in_years = Expectation(Topic.UNIT, remedy, "year")
        warnings += question(layout.table, layout.axes.age, AGES, in_years)
    if re.search(r"\bnext\b", about_age) and "age_shift" not in entry.model_fields_set:
        warning = (
            f"{place}: the row for age x is taken to start at exact age x, but age x next birthday "
            "starts at x - 1. Set age_shift = -1 if so, or 0 to confirm."
        )
        warnings.append(Doubt(warning, "age_shift", -1))


def _by_age_alone(entry: RateTableEntry, layout: RateLayout, place: str) -> RateTableEntry:
    """The entry for a table with no durations. It has a clock only if its ages are at a start."""
    needless = [key for key in ("count_from", "skip_before") if getattr(entry, key) is not None]
    needless += ['per = "interval"'] if entry.per == "interval" else []
    needless += ["clock"] if entry.clock and entry.age_at != "start" else []
    if needless:
        raise InputError(f"{place}: this table has no durations. Remove {needless[0]}.")
    is_start = layout.age_heading in START_AGE_HEADINGS
    if is_start and entry.age_at is None:
        raise Unsettled(
            f'{place}: the ages are headed "{layout.age_heading}". Set age_at = "start" if a life '
            'keeps the rate for that age, or age_at = "attained" if it moves down the table.',
            "age_at",
            "start",
        )
    if entry.age_at != "start":
        return entry
    if entry.values == "survivors":
        raise InputError(f'{place}: survivors run along attained ages. Set age_at = "attained".')
    if entry.clock is None and not (is_start or entry.holds_amounts):
        raise _unsettled_clock(place, "duration")
    named = "duration" if layout.age_heading in ONSET_AGE_HEADINGS else "time"
    return entry.model_copy(update={"clock": entry.clock or named})


def _clock(
    entry: RateTableEntry, layout: RateLayout, labels: Collection[DurationLabel], place: str
) -> Clock:
    """Whether durations run from entry ("time") or from the start of a stay ("duration")."""
    if layout.named_clock == "time":
        return "time"
    if layout.age_heading in ONSET_AGE_HEADINGS:
        return "duration"
    if entry.holds_amounts:
        return "duration" if re.search("claim|sick", plain(layout.clock_heading)) else "time"
    in_years = all(label.unit == "year" for label in labels)
    is_numbered = stem(layout.clock_heading) == "year" or any(label.is_ordinal for label in labels)
    is_select = ULTIMATE in labels or _is_as_the_cmi_prints(layout)
    if layout.age_heading in ENTRY_AGE_HEADINGS or (
        in_years and (is_select or (is_numbered and not layout.named_clock))
    ):
        raise _unsettled_clock(place, "time")
    return "duration"


def _unsettled_clock(place: str, likely: Clock) -> Unsettled:
    return Unsettled(
        f'{place}: it is not clear when the durations start. Set clock = "time" if they run from '
        'entry, as in select mortality, or clock = "duration" if from the start of each stay in '
        "the state, as in claim termination.",
        "clock",
        likely,
    )


def _is_as_the_cmi_prints(layout: RateLayout) -> bool:
    """Duration 0, Duration 1, Durations 2+: each row is then for one attained age."""
    return any(re.match(r"dur[a-z. ]*\d+ ?\+", plain(text)) for text in layout.rates.values())


def _age_at(
    layouts: Sequence[RateLayout], layout: RateLayout, labels: Collection[DurationLabel], place: str
) -> str | None:
    """What a row's age is; None for the default, which is the age when the clock started."""
    if layout.age_heading in ATTAINED_AGE_HEADINGS:
        return "attained"
    is_start = layout.age_heading in START_AGE_HEADINGS
    has_own_ages = layout.axes.attained_age is not None and layout.across == "duration"
    is_apart = not all(part.has_durations for part in layouts)
    has_ages = layout.axes.age is not None or layout.across == "age"
    if ULTIMATE in labels and has_ages and not (has_own_ages or is_apart):
        likely = "start" if layout.across else "start, then attained"
    elif _is_as_the_cmi_prints(layout) and not is_start:
        likely = "attained"
    else:
        return None
    raise Unsettled(
        f"{place}: select tables are printed in three ways. If the row for age x holds q[x], "
        'q[x-1]+1 and q(x), as the CMI prints them, set age_at = "attained". If it holds q[x], '
        'q[x]+1 and q(x+2), set age_at = "start", and name the last as the ultimate_column. If it '
        'holds q[x], q[x]+1 and q(x), set age_at = "start, then attained".',
        "age_at",
        likely,
    )


def _count_from(
    entry: RateTableEntry,
    layout: RateLayout,
    select: list[DurationLabel],
    place: str,
    warnings: list[str],
) -> int | None:
    """The number of the first period; None if each label shows it."""
    if entry.count_from is not None or not select or select[0].first == 0:
        return entry.count_from
    heading, first = stem(layout.clock_heading), select[0]
    if heading in ("policy year", "policy month"):
        return 1
    steps = {after.first - before.first for before, after in pairwise(select[:4])}
    if first.is_ordinal:
        # Months 3, 6 and 12 are more likely moments than the third, sixth and twelfth months.
        same = [label.first for label in select if label.unit == first.unit and label.last is None]
        if len(same) > 1 and same[1] - same[0] > 1:
            raise unsettled_count(place, first)
        return None
    if layout.unit is not None or re.search(r"(^|duration )(week|month|year)$", heading):
        raise unsettled_count(place, first)
    if first.first > 1 and steps == {1} and first.is_bare and first.last in (None, inf):
        warning = (
            f"{place}: the first rate is taken to start after {first.first:g} whole {first.unit}s. "
            f"Set count_from = 1 if it is for {first.unit} number {first.first:g}, or "
            "count_from = 0 to confirm."
        )
        warnings.append(Doubt(warning, "count_from", 0))
    return None
