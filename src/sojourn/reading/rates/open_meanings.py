"""Warns where a default, and neither the entry nor a heading, has said what a table means.

Each warning lasts until its key is set. None is given if every reading has the same rates.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from statistics import median

from sojourn.reading.cells.axes import ATTAINED_AGE_HEADINGS, FIRST_AGE_HEADINGS, START_AGE_HEADINGS
from sojourn.reading.cells.durations import DurationLabel
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.units import unit_in
from sojourn.reading.cells.unsettled import Doubt
from sojourn.reading.rates.printed_rates import RateCells
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.rates.rate_layouts import RateLayout

_NAMES_ITS_START = {"time": r"\b(policy|entry|issue)\b", "duration": r"\b(claim|sick|onset|disab)"}
_AT_START = re.compile("entry|issue|select|onset|disab")
_LIKELY_BY_POLICY = re.compile(r"laps|withdraw|surrender|persisten|policy|select|since entry")
_LONGEST_TERM = 60  # years; a table that runs on beyond this may be in months


def open_meanings(
    given: RateTableEntry,
    printed: RateCells,
    layouts: Sequence[RateLayout],
    labels: Collection[DurationLabel],
) -> Iterator[Doubt]:
    """`given` is the entry as the user wrote it, and `labels` are the table's durations."""
    layout = next((part for part in layouts if part.has_durations), layouts[0])
    if labels and printed.clock != "year":
        yield from _clock(given, printed, layout, labels)
        yield from _unit(given, printed, layout, labels)
        yield from _age_at(given, printed, layout)
    elif not (labels or given.age_at) and _AT_START.search(_whole_age_heading(layout)):
        yield Doubt(
            f"{printed.place}: by default the ages are attained, but their heading suggests "
            'otherwise. Set age_at = "start" if a life keeps the rate for that age, or '
            'age_at = "attained" if it moves down the table.',
            "age_at",
            "start",
        )
    if layout.age_heading not in FIRST_AGE_HEADINGS:
        yield from _ages_apart(given, printed)


def _whole_age_heading(layout: RateLayout) -> str:
    return "" if layout.axes.age is None else plain(layout.table.header[layout.axes.age])


def _clock(
    given: RateTableEntry, printed: RateCells, layout: RateLayout, labels: Collection[DurationLabel]
) -> Iterator[Doubt]:
    is_yearly = all(label.unit == "year" for label in labels)
    headings = plain(f"{layout.clock_heading} {layout.age_heading}")
    named = {clock for clock, words in _NAMES_ITS_START.items() if re.search(words, headings)}
    if given.clock or given.holds_amounts or named == {printed.clock}:
        return
    if not (_varies(printed, by_age=False) or _varies(printed, by_age=True)):
        return
    table = layout.table
    words = plain(" ".join([*table.header, *(cell for _, cells in table.notes for cell in cells)]))
    seems_by_policy = _LIKELY_BY_POLICY.search(words) or _rises(printed) or printed.clock == "time"
    is_by_policy = is_yearly and seems_by_policy and "duration" not in named
    default = "at entry" if printed.clock == "time" else "afresh with each stay in the state"
    yield Doubt(
        f"{printed.place}: nothing says when the durations start, and by default it is {default}. "
        'Set clock = "time" if they run from entry, as those of lapses and select mortality do, or '
        'clock = "duration" if from the start of each stay, as those of claim termination do.',
        "clock",
        "time" if is_by_policy else "duration",
    )


def _unit(
    given: RateTableEntry, printed: RateCells, layout: RateLayout, labels: Collection[DurationLabel]
) -> Iterator[Doubt]:
    """Policies are counted in years, but stays as often in weeks or months."""
    counts = {label.first for label in labels if label.is_bare and label.first}
    if given.duration_unit or unit_in(layout.clock_heading) or not counts:
        return
    is_by_policy_year = printed.clock == "time" and max(counts) <= _LONGEST_TERM
    has_years = any(count % 1 for count in counts) or any(not label.is_bare for label in labels)
    if (is_by_policy_year or has_years) and not layout.has_unknown_words:
        return
    named = unit_in(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", " ".join(layout.table.header)))
    yield Doubt(
        f"{printed.place}: the durations state no unit, and by default are years. Set "
        'duration_unit = "year", "month", "week" or "day".',
        "duration_unit",
        named or ("month" if max(counts) > _LONGEST_TERM else "year"),
    )


def _age_at(given: RateTableEntry, printed: RateCells, layout: RateLayout) -> Iterator[Doubt]:
    is_named = layout.age_heading in (*START_AGE_HEADINGS, *ATTAINED_AGE_HEADINGS)
    if given.age_at or is_named or given.values == "survivors" or not _varies(printed, by_age=True):
        return
    start = "entry" if printed.clock == "time" else "the start of the stay"
    is_clock_open = not given.clock and printed.clock == "duration"
    also = ' If the durations are policy years, set clock = "time" too.' if is_clock_open else ""
    yield Doubt(
        f"{printed.place}: nothing says which ages these are, and by default they are those at "
        f'{start}. Set age_at = "start" if a life keeps to the rates for its age when the clock '
        'started, or age_at = "attained" if it takes those for its age now.' + also,
        "age_at",
        "start",
    )


def _ages_apart(given: RateTableEntry, printed: RateCells) -> Iterator[Doubt]:
    """Single ages that are years apart may start bands, stand at their middles, or be pivots."""
    entry = printed.entry
    is_stated = given.model_fields_set & {"central_ages", "pivot_ages"} or (
        "interpolation" in given.model_fields_set
        and (entry.values == "intensity" or entry.interpolation == "constant")
    )
    is_life_table = entry.per == "band" or (entry.values == "survivors" and not printed.clock)
    ages = sorted({cell.age_from for cell in printed.cells if cell.series == 0})
    if is_stated or is_life_table or printed.has_bands or not _varies(printed, by_age=True):
        return
    steps = [after - age for age, after in pairwise(ages)]
    wide = [step for step in steps if step > 1]
    if len(wide) > 1 or 2 * len(wide) >= len(steps) > 0:  # one among many is a lost row
        step = median(wide)
        is_central = step == 5 and all(age % 5 == 2 for age in ages)  # 22 is the middle of 20-24
        yield Doubt(
            f"{printed.place}: it has ages {step:g} years apart, and by default each starts a "
            "band. Set pivot_ages = true to fill in the ages between, central_ages = true if each "
            "is the middle of a band, or either to false to confirm.",
            "central_ages" if is_central else "pivot_ages",
            is_central,
        )


def _varies(printed: RateCells, by_age: bool) -> bool:
    """Whether any rate differs from another of its duration; or else from another of its age."""
    lines = defaultdict(set)
    for cell in printed.cells:
        if cell.text:
            lines[cell.cause, cell.clock_from if by_age else cell.age_from].add(cell.text)
    return any(len(texts) > 1 for texts in lines.values())


def _rises(printed: RateCells) -> bool:
    """Select mortality rises with duration, whereas claims end ever more slowly."""
    first_age = [cell for cell in printed.cells if cell.age_from == printed.cells[0].age_from]
    return first_age[-1].number > first_age[0].number
