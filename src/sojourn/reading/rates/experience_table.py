"""Reads a table of exposure and events, by age and optionally by duration."""

import hashlib
import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from pydantic import Field

from sojourn.model.errors import InputError, Problems
from sojourn.model.experience import Cells, Experience
from sojourn.model.lineage import Source, note
from sojourn.model.settings import Name, Settings, display
from sojourn.model.units import INSTANT, PERIODS_A_YEAR, Unit
from sojourn.reading.cells.axes import (
    AGE_HEADINGS,
    ATTAINED_AGE_HEADINGS,
    FIRST_AGE_HEADINGS,
    LAST_AGE_HEADINGS,
    ONSET_AGE_HEADINGS,
    UNIT_HEADINGS,
    age_band,
)
from sojourn.reading.cells.durations import (
    ULTIMATE,
    DurationLabel,
    check_bare_are_years,
    required_duration_label,
)
from sojourn.reading.cells.names import missing_column, plain, stem
from sojourn.reading.cells.numbers import NumberStyle
from sojourn.reading.cells.units import UNITS, Topic, unit_in
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.rates.conventions import question_years
from sojourn.reading.rates.repeated_rows import repeated_rows_warning
from sojourn.reading.tables.header_rows import Sought
from sojourn.reading.tables.headings import EVENTS, EXPOSURE, Expectation, question
from sojourn.reading.tables.search import read_table
from sojourn.reading.tables.table import DecimalMark, SheetName, Table, TableEntry, TablePath

Band = tuple[float, float]
OwnName = Literal["age", "attained_age", "onset_age", "duration", "exposure", "events"]

_HEADINGS: dict[OwnName, tuple[str, ...]] = {
    "age": (*AGE_HEADINGS, *FIRST_AGE_HEADINGS, "age next birthday", "age next"),
    "attained_age": ATTAINED_AGE_HEADINGS,
    "onset_age": ONSET_AGE_HEADINGS,
    "duration": ("duration",),
    "exposure": ("exposure", "exposures", "central exposure", "exposed to risk"),
    "events": ("events",),
}
_AGES: tuple[OwnName, ...] = ("onset_age", "attained_age", "age")
_KNOWN_BY: tuple[OwnName, ...] = (*_AGES, "exposure")  # any one of these shows the header
# The exact ages that a life labelled x may have, less x.
_BIRTHDAYS = {
    "exact": (0.0, 0.0),
    "last birthday": (0.0, 1.0),
    "nearest birthday": (-0.5, 0.5),
    "next birthday": (-1.0, 0.0),
}
# Each use of a fitted rate cites all that the fit read. So a larger table is cited by its columns.
_MOST_CELLS_CITED = 2000
_NO_MIDDLE = "has no end, and so no middle. Write its last value too, or the mean of the exposure."
_CENTRAL = [
    Expectation(topic, "Give central exposure, and set exposure_scale = 1000 for thousands, or 1.")
    for topic in (Topic.SCALE, Topic.INITIAL)
]
_IN_YEARS = Expectation(Topic.UNIT, 'Set exposure_unit = "{meaning}" or "year".', assumed="year")
_COUNTED = [
    Expectation(topic, 'Give the number of events, headed "events".')
    for topic in (Topic.NOT_A_COUNT, Topic.SCALE)
]


class ExperienceEntry(Settings):
    table: TablePath
    sheet: SheetName = None
    where: dict[str, str | float] = Field({}, description="Keep only rows with these values.")
    decimal: DecimalMark = None
    columns: dict[OwnName, Name] = Field({}, description="The heading for each of our names.")
    ages: Literal["exact", "last birthday", "nearest birthday", "next birthday"] | None = Field(
        None, description="Needed unless the heading says so."
    )
    duration_unit: Unit | None = Field(None, description="Of durations that state none.")
    exposure_unit: Unit | None = Field(None, description="Default: the heading's, or years.")
    exposure_scale: float | None = Field(None, gt=0, description="1000 if it is in thousands.")


@dataclass(frozen=True, eq=False)
class ExperienceTable:
    """Events and years of exposure in each cell of age and duration, and their sources."""

    place: str
    cells: Cells
    exposure: list[float]
    age_is: OwnName  # "age" if the heading does not say whether it is attained or at onset
    has_durations: bool
    keys: tuple[str, ...]

    def experience(self, by_onset: bool) -> Experience:
        """With each cell's exposure at its middle age and duration. Cites the table."""
        note(self.keys)
        cells = self.cells
        ages = cells.age_from / 2 + cells.age_to / 2
        durations = cells.duration_from / 2 + cells.duration_to / 2
        pieces = np.arange(len(ages)), ages, durations, np.array(self.exposure)
        return Experience(cells, by_onset, *pieces)


def read_experience(
    document: Document, at: KeyPath, entry: ExperienceEntry, inputs: Inputs
) -> ExperienceTable:
    """Read the table to which `document` points `at` a path, and add its sources."""
    file = inputs.file(entry.table, document.place(*at))
    options = TableEntry(**entry.model_dump(include={"table", "sheet", "where", "decimal"}))
    names = [heading for name in _KNOWN_BY for heading in _spellings(entry, name)]
    table = read_table(file, options, Sought(names))
    inputs.warn(*table.warnings)
    columns = _columns(table, entry)
    age_is, problems = next(iter(columns)), Problems()
    ages, durations, exposure, events = [], [(0.0, 0.0)] * len(table.rows), [], []
    with problems.collect():
        ages = _ages(table, columns[age_is], entry)
    if "duration" in columns:
        with problems.collect():
            durations = _durations(table, columns["duration"], entry, inputs)
    with problems.collect():
        exposure = _exposure(table, columns["exposure"], entry, inputs)
    with problems.collect():
        inputs.warn(*question(table, columns["events"], EVENTS, *_COUNTED))
        events = table.read_column(columns["events"], _amount)
    problems.raise_any()
    cells, totals, members = _in_cells(table, ages, durations, exposure, events)
    if repeated := [rows for rows in members if len(rows) > 1]:
        inputs.warn(repeated_rows_warning(table, repeated, exposure, columns.values()))
    values: dict[str, Any] = {
        age_is: (cells.age_from, cells.age_to),
        "duration": (cells.duration_from, cells.duration_to),
        "exposure": totals,
        "events": cells.events,
    }
    sources = []
    for name, column in columns.items():
        is_amount = name in ("exposure", "events")
        summary = f"{len(table.rows)} values"
        if is_amount:
            summary += f", totalling {np.sum(values[name]):.9g}"
        whole = document.column_source(
            at,
            name,
            file,
            table.column_location(column),
            summary,
            hashlib.sha256(np.array(values[name]).tobytes()).hexdigest(),
        )
        if is_amount and len(totals) <= _MOST_CELLS_CITED:
            labels = {key: at for key, at in columns.items() if key in (age_is, "duration")}
            edges = np.transpose([*values[age_is], *values["duration"]]).tolist()
            by_cell = zip(edges, members, values[name], strict=True)
            sources += [_of_cell(whole, table, column, labels, *cell) for cell in by_cell]
        else:
            sources.append(whole)
    keys = inputs.add_all(sources)
    return ExperienceTable(table.place(), cells, totals, age_is, "duration" in columns, keys)


def _of_cell(
    whole: Source,
    table: Table,
    column: int,
    labels: Mapping[OwnName, int],
    edges: list[float],
    members: list[int],
    amount: float,
) -> Source:
    """`members` are the positions of the rows that were added together to give the cell."""
    numbers, first = [table.rows[index][0] for index in members], table.rows[members[0]][1]
    location = table.location(numbers[0], column)
    if len(numbers) > 1:
        noun = "rows" if len(numbers) > 2 else "row"
        location += f", and {noun} {', '.join(map(str, numbers[1:]))}"
    return whole._replace(
        key=f"{whole.key} {edges}",
        location=location,
        value=display(float(amount)),
        meaning=repr(float(amount)),
        covers=", ".join(f"{name} {first[at]}" for name, at in labels.items()),
    )


def _spellings(entry: ExperienceEntry, name: OwnName) -> tuple[str, ...]:
    if name in entry.columns:
        return (entry.columns[name],)
    if name in ("duration", "exposure"):
        units = (f"{name}{link}{unit}s" for unit in PERIODS_A_YEAR for link in (" ", " in "))
        return (*_HEADINGS[name], *units)
    return _HEADINGS[name]


def _columns(table: Table, entry: ExperienceEntry) -> dict[OwnName, int]:
    """The column for each of our names that is read. The age comes first."""
    columns = {
        name: table.column(entry.columns[name])
        if name in entry.columns
        else table.find(*_spellings(entry, name))
        for name in _HEADINGS
    }
    ages = [name for name in _AGES if name in entry.columns]
    ages = ages or [name for name in _AGES if columns[name] is not None]
    wanted: list[OwnName] = [(ages or ["age"])[0], "duration", "exposure", "events"]
    if missing := [name for name in wanted if columns[name] is None and name != "duration"]:
        raise InputError(
            *(f"{table.place(table.header_row)}: {missing_column(name)}" for name in missing)
        )
    return {name: column for name in wanted if (column := columns[name]) is not None}


def _amount(text: str, style: NumberStyle) -> float:
    value = style.label(text)
    if value is None or not 0 <= value < 1e15:
        raise InputError(f'"{text}" is not a number of 0 or more. Give one, or remove the row.')
    return value


def _exposure(table: Table, column: int, entry: ExperienceEntry, inputs: Inputs) -> list[float]:
    """Each row's time at risk, in years."""
    unit = entry.exposure_unit or unit_in(table.header[column])
    if entry.exposure_scale is None:
        inputs.warn(*question(table, column, EXPOSURE, *_CENTRAL))
    if unit is None:
        inputs.warn(*question(table, column, EXPOSURE, _IN_YEARS))
    scale, a_year = entry.exposure_scale or 1, PERIODS_A_YEAR[unit or "year"]
    return [amount * scale / a_year for amount in table.read_column(column, _amount)]


def _ages(table: Table, column: int, entry: ExperienceEntry) -> list[Band]:
    """The exact ages between which each row's lives lie."""

    def closed(text: str, style: NumberStyle) -> tuple[float, float | None]:
        start, end = age_band(text, style)
        is_open_below = text[0] in "uUbBlL<"  # under, below or less than
        if end == math.inf or is_open_below:
            raise InputError(f'"{text}" {_NO_MIDDLE}')
        return start, end

    labels = table.read_column(column, closed, table.find(*LAST_AGE_HEADINGS), "-")
    heading = re.sub(r"\balb\b", "last", plain(table.header[column]))
    if not entry.ages and (re.search(r"\banb\b", heading) or _lacks_ends(table, column)):
        raise InputError(
            f"{table.place(column=column)}: it is not clear which ages each row covers. Write "
            'bands (30-34); or set ages = "exact", "last birthday", "nearest birthday" or "next '
            'birthday".'
        )
    stated = next((name for name in _BIRTHDAYS if name.split()[0] in heading), "exact")
    low, high = _BIRTHDAYS[entry.ages or stated]
    # In 30-35, 35-40 the labels are exact edges; in 30-34, 35-39 they are whole years.
    starts = {start for start, _ in labels}
    touches = any(end and end - 1 > start and end - 1 in starts for start, end in labels)
    if low == high and not touches and len({end is None for _, end in labels}) > 1:
        raise InputError(
            f"{table.place(column=column)}: beside bands, a single age may be exact or a whole "
            'year of age. Write it as a band too (30-30), or set ages = "last birthday".'
        )
    overlap = 1 if touches else 0
    return [
        (start + low, start + high if end is None else end + low - overlap) for start, end in labels
    ]


def _lacks_ends(table: Table, column: int) -> bool:
    return stem(table.header[column]) in FIRST_AGE_HEADINGS and not any(
        map(table.has, LAST_AGE_HEADINGS)
    )


def _unit_column(table: Table) -> int | None:
    """One that gives each duration's unit. Another of that name may be a business unit."""
    column = table.find(*UNIT_HEADINGS)
    is_of_time = column is not None and any(plain(row[column]) in UNITS for _, row in table.rows)
    return column if is_of_time else None


def _durations(table: Table, column: int, entry: ExperienceEntry, inputs: Inputs) -> list[Band]:
    """The durations, in years, between which each row's lives lie."""
    unit, place = unit_in(table.header[column]) or "year", table.place(column=column)

    def closed(text: str, style: NumberStyle) -> DurationLabel:
        duration = required_duration_label(text, style, entry.duration_unit or unit)
        if duration == ULTIMATE or duration.last == math.inf:
            raise InputError(f'"{text}" {_NO_MIDDLE}')
        return duration

    labels = table.read_column(column, closed, _unit_column(table))
    distinct, has_zero = set(labels), any(label.first == 0 for label in labels)
    if not (entry.duration_unit or unit_in(table.header[column])):
        check_bare_are_years(labels, place)
        counts = {
            count
            for label in distinct
            if label.is_bare
            for count in (label.first, label.last)
            if count
        }
        if counts:
            inputs.warn(*question_years(table, column, [column], counts, place))

    def band(label: DurationLabel, before: int = 0, after: int = 0) -> Band:
        first, last = label.first - before, (label.last or label.first) + after
        return first / PERIODS_A_YEAR[label.unit], last / PERIODS_A_YEAR[label.unit]

    if all(label.is_ordinal for label in distinct) and not has_zero:
        return [band(label, before=1) for label in labels]
    if all(label.last is None and not label.is_ordinal for label in distinct):
        firsts = {label.first for label in distinct}
        if {0, 1} <= firsts or (min(firsts) == 1 and {2, 3} <= firsts):
            inputs.warn(
                f"{place}: these are taken as exact durations. If each stands for a whole "
                "period, write bands (0-1, 1-2) or their middles (0.5, 1.5)."
            )
        return [band(label) for label in labels]
    gaps = [start - end for (_, end), (start, _) in pairwise(sorted(map(band, distinct)))]
    if all(label.last for label in distinct) and min(map(abs, gaps), default=0) < 1e-3:
        return [band(label) for label in labels]
    whole = sorted(band(label, after=1) for label in distinct)
    gaps = [start - end for (_, end), (start, _) in pairwise(whole)]
    if has_zero and min(map(abs, gaps), default=0) < 1e-3:
        return [band(label, after=1) for label in labels]
    raise InputError(
        f"{place}: it is not clear where these bands start and end. Write each with its exact "
        'edges, such as "4-13 weeks" and "13-26 weeks".'
    )


def _in_cells(
    table: Table,
    ages: list[Band],
    durations: list[Band],
    exposure: list[float],
    events: list[float],
) -> tuple[Cells, list[float], list[list[int]]]:
    """The cells, the exposure of each, and the positions of each one's rows.

    Rows with the same labels, such as those of several years, are added together.
    """
    rows, problems = defaultdict(list), Problems()
    for index, labels in enumerate(zip(durations, ages, strict=True)):
        if exposure[index]:
            rows[labels].append(index)
        elif events[index]:
            problems.add(
                f"{table.place(table.rows[index][0])}: this has events but no exposure. Give the "
                "time at risk."
            )
    if not rows:
        problems.add(f"{table.place()}: there is no exposure. Give the years at risk in each row.")
    for order in (sorted(rows), sorted(rows, key=lambda labels: labels[::-1])):
        for one, other in pairwise(order):
            if all(
                band == other_band or _overlap(band, other_band)
                for band, other_band in zip(one, other, strict=True)
            ):
                first, second = (table.rows[rows[cell][0]][0] for cell in (one, other))
                problems.add(
                    f"{table.place(second)}: this overlaps row {first}, so lives may be counted "
                    "twice. Remove any subtotal, or mend the bands."
                )
    problems.raise_any()
    order = sorted(rows)
    members = [rows[cell] for cell in order]
    total_exposure = [math.fsum(exposure[index] for index in indices) for indices in members]
    total_events = [math.fsum(events[index] for index in indices) for indices in members]
    age_from, age_to, duration_from, duration_to = np.array(
        [(*age, *duration) for duration, age in order]
    ).T
    cells = Cells(age_from, age_to, duration_from, duration_to, np.array(total_events))
    return cells, total_exposure, members


def _overlap(one: Band, other: Band) -> bool:
    """By more than the hours between the end of week 13 and the start of month 4."""
    (start, end), (other_start, other_end) = one, other
    slack = min(0.01, min(end - start, other_end - other_start) / 10) + INSTANT
    return start == other_start or (start < other_end - slack and other_start < end - slack)
