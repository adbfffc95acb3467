"""Which columns of a rate table hold its ages and its durations: as stated, or by their names."""

from typing import NamedTuple

from sojourn.model.errors import InputError, located
from sojourn.model.rate_table import Clock
from sojourn.model.units import PERIODS_A_YEAR
from sojourn.reading.cells.axes import (
    AGE_HEADINGS,
    ATTAINED_AGE_HEADINGS,
    FIRST_AGE_HEADINGS,
    LAST_AGE_HEADINGS,
    START_AGE_HEADINGS,
)
from sojourn.reading.cells.cell_ranges import is_column_letter
from sojourn.reading.cells.durations import duration_label
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.years import YEAR_HEADINGS, year_label
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.rates.year_axes import year_column
from sojourn.reading.tables.header_rows import Sought
from sojourn.reading.tables.table import Table


def _with_units(*names: str) -> list[str]:
    joints = ("", " in")
    units = [
        f"{joint} {unit}{plural}"
        for unit in PERIODS_A_YEAR
        for plural in ("", "s")
        for joint in joints
    ]
    return [name + unit for name in names for unit in ("", *units)]


CLOCK_HEADINGS: dict[Clock, list[str]] = {
    "duration": _with_units("duration", "dur", "claim duration", "sickness duration"),
    "time": [*_with_units("time", "policy duration"), "policy year", "policy month"],
}
PERIOD_HEADINGS = ("month", "week", "year")
NAME_THE_AXES = (
    'Name the column of ages with age_column = "...", or that of durations with duration_column. '
    'One with no heading is named by its letter, "[A]", and header_rows gives the row of headings.'
)
RATE_TABLE = Sought(
    (
        *(*AGE_HEADINGS, *FIRST_AGE_HEADINGS, *ATTAINED_AGE_HEADINGS, *START_AGE_HEADINGS),
        *(*CLOCK_HEADINGS["duration"], *CLOCK_HEADINGS["time"], *PERIOD_HEADINGS),
        *YEAR_HEADINGS,
    ),
    remedy=f"{NAME_THE_AXES} `sojourn inspect` proposes such keys.",
)


class Axes(NamedTuple):
    """The columns that label a table's rows. None stands for one that it does not have."""

    age: int | None = None
    last_age: int | None = None  # where each band is given in two columns
    attained_age: int | None = None  # beside the ages at entry, for an ultimate column
    clock: int | None = None
    year: int | None = None  # calendar years, in place of a clock


def sought_for(entry: RateTableEntry) -> Sought:
    """How the table's header is known: by the columns that the entry names, if it names any."""
    stated = [*entry.age_column, *filter(None, [entry.duration_column, entry.year_column])]
    if headings := [name for name in stated if not is_column_letter(name)]:
        return Sought(headings, remedy="Check its spelling, or give the row with header_rows.")
    return RATE_TABLE


def find_axes(table: Table, entry: RateTableEntry) -> Axes:
    stated_ages = [table.column(name) for name in entry.age_column]
    stated_clock = table.column(entry.duration_column) if entry.duration_column else None
    stated = [*stated_ages, *([] if stated_clock is None else [stated_clock])]
    if len(set(stated)) < len(stated):
        raise InputError(
            f"{table.place(column=stated[0])}: this is named twice. Give age_column and "
            "duration_column different columns."
        )
    axes = _stated_ages(table, entry, stated) if stated_ages else _named_ages(table, entry, stated)
    clock = _named_clock(table, entry, set(axes)) if stated_clock is None else stated_clock
    if clock is None:
        return axes._replace(year=year_column(table, entry, axes.age))
    if entry.year_column or entry.clock == "year":
        raise InputError(
            f"{table.place(column=clock)}: a table cannot run by both duration and calendar year. "
            "Choose one year with where, and give the trend as a table of its own."
        )
    return axes._replace(clock=clock)


def _stated_ages(table: Table, entry: RateTableEntry, stated: list[int]) -> Axes:
    last_age = stated[1] if entry.age_column[1:] else None
    attained = table.find(*ATTAINED_AGE_HEADINGS)
    return Axes(stated[0], last_age, None if attained in stated else attained)


def _named_ages(table: Table, entry: RateTableEntry, taken: list[int]) -> Axes:
    start, attained = table.find(*START_AGE_HEADINGS), table.find(*ATTAINED_AGE_HEADINGS)
    ages = start, table.find(*AGE_HEADINGS, *FIRST_AGE_HEADINGS), attained
    present = [column for column in ages if column is not None and column not in taken]
    if not present:
        return Axes()
    last_age = table.find(*LAST_AGE_HEADINGS)
    if start is not None and len(present) > 1 and entry.age_at == "attained":
        return Axes(present[1], last_age)
    return Axes(present[0], last_age, present[1] if present[1:] else None)


def _is_year(text: str, heading: str) -> bool:
    """Under "days", 2027 is a duration."""
    return heading in YEAR_HEADINGS and year_label(text) is not None


def _named_clock(table: Table, entry: RateTableEntry, ages: set[int | None]) -> int | None:
    named = (table.find(*headings) for headings in CLOCK_HEADINGS.values())
    present = [column for column in named if column is not None and column not in ages]
    if len(present) > 1:
        raise InputError(
            f"{table.place(table.header_row)}: a table cannot run by both duration and time. "
            "Choose one with duration_column, and a value of the other with where."
        )
    if present:
        return present[0]
    # A column headed "year" may as well hold calendar years, or be there to filter on.
    taken = {*map(table.column, entry.where), *ages}
    for name in PERIOD_HEADINGS:
        column = table.find(name)
        if column is not None and column not in taken and plain(entry.column or "") != name:
            style = table.style(column)
            texts = (cells[column] for _, cells in table.rows[:50])
            with located(table.place(column=column)):
                if any(
                    not _is_year(each, name) and duration_label(each, style, name) for each in texts
                ):
                    return column
    return None
