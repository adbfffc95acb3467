"""The cells of a rate table as printed, each with its ages, its duration and its place."""

from dataclasses import dataclass
from itertools import chain, pairwise
from math import inf, nan
from typing import Literal, NamedTuple, get_args

from pydantic import Field

from sojourn.model.errors import InputError, Problems
from sojourn.model.rate_table import Clock, Interpolation
from sojourn.model.units import PERIODS_A_YEAR
from sojourn.reading.axes import AGE_HEADINGS, age_band, required_years, unit_in, years
from sojourn.reading.files import InputFile
from sojourn.reading.headings import check_heading
from sojourn.reading.numbers import NumberStyle
from sojourn.reading.tables import Table, TableEntry, read_table

Unit = Literal["year", "month", "week", "day"]
Values = Literal["intensity", "probability", "independent probability", "survivors"]

_CLOCKS: dict[Clock, list[str]] = {
    clock: [clock, *(f"{clock} {unit}s" for unit in PERIODS_A_YEAR)] for clock in get_args(Clock)
}


class RateTableEntry(TableEntry):
    values: Values = "intensity"
    per: Unit = Field("year", description="The period that each intensity or probability is for.")
    interpolation: Interpolation = "constant"
    duration_unit: Unit | None = Field(None, description="Of durations and times that state none.")


class Cell(NamedTuple):
    age_from: float
    age_to: float
    clock_from: float
    number: float  # NaN if the text is no number
    text: str
    age_text: str
    row: int
    column: int


@dataclass(frozen=True)
class RateCells:
    """Sorted by age, then by clock. Their values, and the fit of their ages, are unchecked."""

    table: Table
    entry: RateTableEntry
    clock: Clock | None
    has_bands: bool
    cells: list[Cell]
    problems: tuple[str, ...]  # with its labels; if there are any, only the values mean anything

    @property
    def place(self) -> str:
        columns = {cell.column for cell in self.cells}
        return self.table.place(column=columns.pop() if len(columns) == 1 else None)


def read_rate_cells(file: InputFile, entry: RateTableEntry) -> RateCells:
    table = read_table(file, entry, (*AGE_HEADINGS, *chain(*_CLOCKS.values())))
    age_column = table.find(*AGE_HEADINGS)
    clock, clock_column = _clock_column(table)
    heading = table.header[clock_column if clock_column is not None else age_column or 0]
    stated = unit_in(heading) if clock_column is not None or "\\" in heading else None
    unit = entry.duration_unit or stated or "year"
    taken = {age_column, clock_column, *map(table.column, entry.where)}
    across = {} if clock or entry.column else _durations_across(table, taken, unit)
    columns = across or {table.value_column(entry.column, taken): 0.0}
    for column in columns:
        check_heading(table, column, entry)

    problems = Problems()
    found: list[tuple[float | None, Cell]] = []
    for number, row in table.rows:
        start: float = 0.0
        end: float | None = inf
        offset = 0.0
        if age_column is not None:
            with problems.collect(table.place(number, age_column)):
                start, end = age_band(row[age_column], table.style(age_column))
        if clock_column is not None:
            with problems.collect(table.place(number, clock_column)):
                offset = required_years(row[clock_column], table.style(clock_column), unit)
        label = "" if age_column is None else row[age_column]
        for column, duration in columns.items():
            with problems.collect(table.place(number, column)):
                value = table.style(column).number(row[column])
                value = nan if value is None else value
                cell = Cell(
                    start, inf, offset + duration, value, row[column], label, number, column
                )
                found.append((end, cell))
    if not found:
        problems.raise_any()
    clock = "duration" if across else clock
    cells = _with_ends(found) if clock else _trimmed(_with_ends(found))
    if not any(cell.text for cell in cells):
        problems.raise_any()
        raise InputError(f"{table.place(column=next(iter(columns)))}: this is empty. Fill it in.")
    has_bands = any(end is not None and end < inf for end, _ in found)
    return RateCells(table, entry, clock, has_bands, cells, problems.found)


def _clock_column(table: Table) -> tuple[Clock | None, int | None]:
    found = [(clock, table.find(*headings)) for clock, headings in _CLOCKS.items()]
    present = [(clock, column) for clock, column in found if column is not None]
    if len(present) > 1:
        raise InputError(
            f"{table.place(table.header_row)}: a table cannot run by both duration and time. "
            "Keep one, or use a formula."
        )
    return present[0] if present else (None, None)


def _durations_across(table: Table, taken: set[int | None], unit: str) -> dict[int, float]:
    """The duration at the head of each column, if that is how the table is laid out."""
    style = NumberStyle.of(table.header, [], table.separator)
    found = {i: years(table.header[i], style, unit) for i in table.others(taken)}
    durations = {i: length for i, length in found.items() if length is not None}
    if len(durations) < 2:
        return {}
    if odd := [table.header[i] for i in found if i not in durations]:
        raise InputError(
            f'{table.place(table.header_row)}: "{odd[0]}" is not a duration, as the other headings '
            'are. Write one such as 2 or "13 weeks", or choose one column with column = "...".'
        )
    return durations


def _with_ends(found: list[tuple[float | None, Cell]]) -> list[Cell]:
    """A row with one age runs to the next row; the last spans as much as the row before."""
    starts = sorted({cell.age_from for _, cell in found})
    last = starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else 1)
    following = dict(pairwise([*starts, last]))
    cells = (cell._replace(age_to=end or following[cell.age_from]) for end, cell in found)
    return sorted(cells, key=lambda cell: (*cell[:3], cell.row))


def _trimmed(cells: list[Cell]) -> list[Cell]:
    """A column may cover fewer ages than its table does."""
    filled = [index for index, cell in enumerate(cells) if cell.text]
    return cells[filled[0] : filled[-1] + 1] if filled else []
