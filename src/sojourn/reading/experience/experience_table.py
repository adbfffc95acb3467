"""Reads a table of exposure and events, by age and optionally by duration."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.model.errors import InputError, Problems
from sojourn.model.experience import Cells, Experience
from sojourn.model.lineage import Source, note
from sojourn.model.settings import display
from sojourn.model.units import PERIODS_A_YEAR
from sojourn.reading.cells.numbers import NumberStyle
from sojourn.reading.cells.units import Topic, unit_in
from sojourn.reading.experience.experience_cells import ExperienceCell, ExperienceRows
from sojourn.reading.experience.experience_entry import (
    HEADINGS,
    ExperienceEntry,
    find_columns,
    sought_header,
)
from sojourn.reading.experience.experience_labels import (
    Band,
    ByRow,
    read_ages,
    read_by_row,
    read_durations,
)
from sojourn.reading.formats.documents import Document, dotted
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.tables.codes import with_stated_cells
from sojourn.reading.tables.column_keys import LAYOUT_KEYS, how_to_confirm
from sojourn.reading.tables.headings import EVENTS, EXPOSURE, Expectation, question
from sojourn.reading.tables.search import read_table
from sojourn.reading.tables.table import Table, TableEntry
from sojourn.reading.tables.unread_columns import (
    content_of,
    quoted_name,
    read_twice_warnings,
    table_use,
    unread_columns,
    unread_warnings,
    unused_key_warnings,
)

if TYPE_CHECKING:
    import polars as pl

# Each use of a fitted rate cites all that the fit read. So a larger table is cited by its columns.
_MOST_CELLS_CITED = 2000
_CENTRAL = [
    Expectation(topic, "Give central exposure, and set exposure_scale = 1000 for thousands, or 1.")
    for topic in (Topic.SCALE, Topic.INITIAL)
]
_IN_YEARS = Expectation(Topic.UNIT, 'Set exposure_unit = "{meaning}" or "year".', assumed="year")
_COUNTED = [
    Expectation(topic, f"Give the number of events. {how_to_confirm('events are counted')}")
    for topic in (Topic.NOT_A_COUNT, Topic.SCALE)
]


@dataclass(frozen=True, eq=False)
class ExperienceTable:
    """Events and years of exposure in each cell of age and duration, and their sources."""

    place: str
    cells: Cells
    exposure: list[float]
    age_is: str  # "age" if the heading does not say whether it is attained or at onset
    age_heading: str  # in quotes, as `columns` would name it
    has_durations: bool
    keys: tuple[str, ...]
    file: InputFile
    rows: list[list[int]]  # those of the file that were added to give each cell

    @cached_property
    def columns(self) -> "dict[str, pl.Series]":
        """Those of the view `experience`."""
        import polars as pl

        columns = {
            "file_row": [rows[0] for rows in self.rows],
            "rows_added": [len(rows) for rows in self.rows],
            "exposure": self.exposure,
            **self.cells._asdict(),
        }
        absent = () if self.has_durations else ("duration_from", "duration_to")
        return pl.DataFrame(columns).drop(absent).sort("file_row").to_dict()

    def experience(self, by_onset: bool) -> Experience:
        """With each cell's exposure at its middle age and duration. Cites the table."""
        note(self.keys)
        cells = self.cells
        ages = cells.age_from / 2 + cells.age_to / 2
        durations = cells.duration_from / 2 + cells.duration_to / 2
        pieces = np.arange(len(ages)), ages, durations, np.array(self.exposure)
        return Experience(cells, by_onset, *pieces)


def read_experience(
    document: Document,
    at: KeyPath,
    entry: ExperienceEntry,
    inputs: Inputs,
    studied_ages: Band = (-inf, inf),
) -> ExperienceTable:
    """Read the table to which `document` points `at` a path, and add its sources.

    A faulty cell is left out if its middle is outside `studied_ages`, and otherwise refused.
    """
    entry.check_names(document, at, HEADINGS)
    file = inputs.file(entry.table, document.place(*at))
    options = TableEntry(**entry.model_dump(include={*LAYOUT_KEYS, "part", "where", "leave_out"}))
    as_written = read_table(file, options, sought_header(entry))
    as_written = replace(as_written, is_private=entry.wants_trimming)
    inputs.warn(*entry.unconfirmed(as_written.warnings))
    age_is, in_file = find_columns(as_written, entry)
    table, columns = with_stated_cells(as_written, entry, in_file, inputs.warn)
    rows = _rows(table, columns, age_is, entry, inputs)
    in_cells = rows.cells(studied_ages)

    choosing = map(
        as_written.column, filter(None, [*entry.where, *entry.leave_out, entry.sum_over])
    )
    read = {*in_file.values(), *choosing}
    inputs.files.note(table_use(as_written, document.place(*at), entry, read))
    unread = unread_columns(as_written, entry, read, content_of(as_written))
    advice = list(filter(None, [rows.added_together(in_cells)]))
    inputs.warn(*unread_warnings(as_written, document, at, entry, unread, advice))
    inputs.warn(*read_twice_warnings(as_written, entry, in_file, ["duration", "age_to"]))
    usable = {age_is, "age_to", "duration", "exposure", "events"}
    usable |= {"duration_to", "unit"} if "duration" in columns else set()
    inputs.warn(*unused_key_warnings(document, at, entry, ["defaults"], usable))
    inputs.warn(*unused_key_warnings(document, at, entry, ["codes"], in_file))
    doubts = rows.doubts_of_adding(in_cells, columns.values())
    if "repeated rows" not in entry.confirm:
        inputs.warn(*doubts)

    bounds = np.array([(*cell.age, *cell.duration, cell.events) for cell in in_cells]).T
    cited = {
        name: columns[name]
        for name in (age_is, "duration", "exposure", "events")
        if name in columns
    }
    supplied = {name: value for name, value in entry.defaults.items() if name not in in_file}
    return ExperienceTable(
        place=table.place(),
        cells=Cells(*bounds),
        exposure=[cell.exposure for cell in in_cells],
        age_is=age_is,
        age_heading=quoted_name(table, columns[age_is]),
        has_durations="duration" in columns,
        keys=inputs.add_all(_sources(document, at, table, cited, supplied, in_cells)),
        file=file,
        rows=[[table.rows[index][0] for index in cell.members] for cell in in_cells],
    )


def _rows(
    table: Table, columns: Mapping[str, int], age_is: str, entry: ExperienceEntry, inputs: Inputs
) -> ExperienceRows:
    problems, warnings = Problems(), list[str]()
    with problems.collect():
        ages = read_ages(table, columns, age_is, entry)
    with problems.collect():
        durations = read_durations(table, columns, entry, warnings)
    with problems.collect():
        exposure = _exposure(table, columns["exposure"], entry, warnings)
    with problems.collect():
        if "events are counted" not in entry.confirm:
            warnings += question(table, columns["events"], EVENTS, *_COUNTED)
        events = read_by_row(table, {"events": columns["events"]}, _amount)
    inputs.warn(*warnings)
    problems.raise_any()
    causes = None if entry.sum_over is None else table.column(entry.sum_over)
    return ExperienceRows(table, ages, durations, exposure, events, causes)


def _amount(text: str, style: NumberStyle) -> float:
    value = style.label(text)
    if value is None or not abs(value) < 1e15:
        raise InputError(f'"{text}" is not a number of 0 or more. Give one.')
    return value


def _exposure(
    table: Table, column: int, entry: ExperienceEntry, warnings: list[str]
) -> ByRow[float]:
    """Each row's time at risk, in years."""
    unit = entry.exposure_unit or unit_in(table.header[column])
    if entry.exposure_scale is None:
        warnings += question(table, column, EXPOSURE, *_CENTRAL)
    if unit is None:
        warnings += question(table, column, EXPOSURE, _IN_YEARS)
    scale, a_year = entry.exposure_scale or 1, PERIODS_A_YEAR[unit or "year"]
    written = read_by_row(table, {"exposure": column}, _amount)
    in_years = {index: amount * scale / a_year for index, amount in written.values.items()}
    return replace(written, values=in_years)


def _sources(
    document: Document,
    at: KeyPath,
    table: Table,
    columns: Mapping[str, int],
    supplied: Mapping[str, object],
    cells: Sequence[ExperienceCell],
) -> Iterator[Source]:
    """`columns` starts with the ages. `supplied` has the value of any that the file lacks."""
    age_is = next(iter(columns))
    values: dict[str, Any] = {
        age_is: np.transpose([cell.age for cell in cells]),
        "duration": np.transpose([cell.duration for cell in cells]),
        "exposure": [cell.exposure for cell in cells],
        "events": [cell.events for cell in cells],
    }
    labels = {name: column for name, column in columns.items() if name in (age_is, "duration")}
    for name, column in columns.items():
        digest = hashlib.sha256(np.array(values[name]).tobytes()).hexdigest()
        if name in supplied:
            path = (*at, "defaults", name)
            yield document.source(path, supplied[name], f"{dotted(at)} {name}", digest)
            continue
        summary = f"{len(table.rows)} values"
        if name not in labels:
            summary += f", totalling {np.sum(values[name]):.9g}"
        location = table.column_location(column)
        whole = document.column_source(at, name, table.file, location, summary, digest)
        if name in labels or len(cells) > _MOST_CELLS_CITED:
            yield whole
            continue
        for cell, amount in zip(cells, values[name], strict=True):
            edges = [float(edge) for edge in (*cell.age, *cell.duration)]
            yield _of_cell(whole, table, column, labels, edges, cell.members, amount)


def _of_cell(
    whole: Source,
    table: Table,
    column: int,
    labels: Mapping[str, int],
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
