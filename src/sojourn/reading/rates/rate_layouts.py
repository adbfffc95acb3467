"""How a table of rates is laid out: which cells are rates, and the labels of each."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from sojourn.model.errors import InputError, located, suggest
from sojourn.model.rate_table import Clock
from sojourn.model.units import PERIODS_A_YEAR
from sojourn.reading.cells.axes import (
    AGE_HEADINGS,
    ATTAINED_AGE_HEADINGS,
    FIRST_AGE_HEADINGS,
    LAST_AGE_HEADINGS,
    START_AGE_HEADINGS,
    UNIT_HEADINGS,
    age_band,
    refuse_date,
)
from sojourn.reading.cells.durations import duration_label
from sojourn.reading.cells.names import plain, stem
from sojourn.reading.cells.numbers import NumberStyle, is_number_like
from sojourn.reading.cells.units import unit_in
from sojourn.reading.cells.unsettled import Unsettled
from sojourn.reading.formats.rows import is_label_like
from sojourn.reading.rates.rate_entry import RateTableEntry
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


_CLOCKS: dict[Clock, list[str]] = {
    "duration": _with_units("duration", "dur", "claim duration", "sickness duration"),
    "time": [*_with_units("time", "policy duration"), "policy year", "policy month"],
}
_PERIODS = ("month", "week", "year")
RATE_TABLE = Sought(
    (
        *(*AGE_HEADINGS, *FIRST_AGE_HEADINGS, *ATTAINED_AGE_HEADINGS, *START_AGE_HEADINGS),
        *(*_CLOCKS["duration"], *_CLOCKS["time"], *_PERIODS),
    )
)


class AxisLabel(NamedTuple):
    """An age or a duration as written, and the cell that holds it."""

    text: str
    row: int | None  # None in the header
    column: int


class PrintedRate(NamedTuple):
    """One rate's text and place, and the labels that apply to it."""

    text: str
    row: int
    column: int
    age: AxisLabel | None
    duration: AxisLabel | None
    cause: str


@dataclass(frozen=True)
class RateLayout:
    """The columns that label the rows, and those that hold rates, each with its own label."""

    table: Table
    age: int | None
    attained_age: int | None  # beside the ages at entry, for an ultimate column
    clock: int | None
    unit: int | None
    cause: int | None
    across: str | None  # what the headings of the rates are, if "age" or "duration"
    rates: dict[int, str]  # each column, and the age or duration at its head
    clock_heading: str  # whatever the file calls its durations
    last_age: int | None = None  # where each band is given in two columns

    @property
    def has_durations(self) -> bool:
        return self.clock is not None or self.across == "duration"

    @property
    def age_heading(self) -> str:
        return "" if self.age is None else stem(self.table.header[self.age])

    @property
    def named_clock(self) -> Clock | None:
        """The clock that the heading of the durations names, if it names one."""
        text = stem(self.clock_heading)
        if text in _CLOCKS["time"] or re.search(r"\bpolicy\b|\\ ?time", plain(self.clock_heading)):
            return "time"
        return "duration" if text in _CLOCKS["duration"] else None

    def style(self, label: AxisLabel) -> NumberStyle:
        return self.table.style(label.column) if label.row else self.table.header_style

    def place(self, label: AxisLabel) -> str:
        return self.table.place(label.row or self.table.header_row, label.column)

    def printed(self) -> Iterator[PrintedRate]:
        """Each cell of rates, row by row, but for an empty one whose age is empty too."""
        for number, row in self.table.rows:
            age = None if self.age is None else AxisLabel(row[self.age], number, self.age)
            if age and age.text and self.last_age is not None:
                last = row[self.last_age]
                age = age._replace(text=f"{age.text}-{last}" if last else f"{age.text}+")
            duration = None
            if self.clock is not None:
                unit = "" if self.unit is None else row[self.unit]
                duration = AxisLabel(f"{row[self.clock]} {unit}".strip(), number, self.clock)
            cause = "" if self.cause is None else plain(row[self.cause])
            for column, heading in self.rates.items():
                if self.across == "age":
                    age = AxisLabel(heading, None, column)
                elif self.across == "duration":
                    duration = AxisLabel(heading, None, column)
                cell_age = age
                if self.attained_age is not None and plain(heading).startswith("ult"):
                    cell_age = AxisLabel(row[self.attained_age], number, self.attained_age)
                if row[column] or cell_age is None or cell_age.text:
                    yield PrintedRate(row[column], number, column, cell_age, duration, cause)


def label_columns(table: Table, entry: RateTableEntry) -> tuple[int | None, int | None, int | None]:
    """The columns of ages, of attained ages beside those, and of durations."""
    start, attained = table.find(*START_AGE_HEADINGS), table.find(*ATTAINED_AGE_HEADINGS)
    ages = start, table.find(*AGE_HEADINGS, *FIRST_AGE_HEADINGS), attained
    present = [column for column in ages if column is not None]
    clock = _clock_column(table, entry, present)
    if start is not None and len(present) > 1 and entry.age_at == "attained":
        return present[1], None, clock
    age, beside, *_ = [*present, None, None]
    return age, beside, clock


def layout(table: Table, entry: RateTableEntry) -> RateLayout:
    """Which columns label the rows and which hold rates, by their headings and the entry."""
    age, attained, clock = label_columns(table, entry)
    if age is not None and clock is None and (turned := _transposed(table, entry, age)):
        return turned
    last = None if age is None else table.find(*LAST_AGE_HEADINGS)
    unit = None if clock is None else table.find(*UNIT_HEADINGS)
    cause = table.column(entry.sum_over) if entry.sum_over else None
    taken = {age, last, attained, clock, unit, cause, *map(table.column, entry.where)}
    heading = "" if clock is None else table.header[clock]
    across, rates = None, dict[int, str]()
    if clock is None and age is not None:
        across, (rates, heading) = "duration", _durations_across(table, entry, taken, age)
    elif age is None and clock is not None and entry.column is None:
        across, rates = "age", _ages_across(table, entry, taken, clock)
    if age is None and clock is None:
        raise InputError(
            f'{table.place(table.header_row)}: no column holds ages or durations. Head one "age", '
            '"duration" or "time".'
        )
    if entry.across and (not rates or across != entry.across):
        raise InputError(
            f"{table.place(table.header_row)}: the headings are not {entry.across}s. Mend them, "
            'or remove "across".'
        )
    if rates:
        _check_headed(table, max(age or 0, clock or 0), max(rates), str(across))
    else:
        across, rates = None, {table.value_column(entry.column, taken): ""}
    return RateLayout(table, age, attained, clock, unit, cause, across, rates, heading, last)


def _check_headed(table: Table, first: int, last: int, across: str) -> None:
    """If a column of rates were passed over, the one before would hold in its place."""
    for column in range(first, min(last + 2, len(table.header))):
        if not table.header[column] and any(is_number_like(row[column]) for _, row in table.rows):
            raise InputError(
                f"{table.place(table.header_row)}: column {table.letter(column)} holds "
                f"numbers, but has no heading. Give it its {across}, or delete it."
            )


def _is_transposed(table: Table, age: int) -> bool:
    """Ages along the top, and the name of each rate down the side."""
    headings = [table.header[i] for i in table.others({age})]
    has_ages = all(is_number_like(text) or is_label_like(text) for text in headings)
    names = (cells[age] for _, cells in table.rows)
    return has_ages and all(name[:1].isalpha() and not is_label_like(name) for name in names)


def _transposed(table: Table, entry: RateTableEntry, age: int) -> RateLayout | None:
    if not table.others({age}) or not _is_transposed(table, age):
        return None
    names = [cells[age] for _, cells in table.rows]
    rows = [
        (number, cells)
        for number, cells in table.rows
        if not entry.column or plain(entry.column) == plain(cells[age])
    ]
    if len(rows) != 1:
        raise Unsettled(
            f"{table.place(table.header_row)}: the ages run across, and it is not clear which row "
            f'holds the rates. Name it with column = "...". {suggest(entry.column or "", names)}',
            "column",
            names[0],
        )
    ((_, cells),) = rows
    # The row's name heads every rate, and may state their units.
    turned = replace(table, rows=rows, groups=[cells[age]] * len(table.header))
    style = NumberStyle.of(cells, (), table.separator, table.decimal)
    turned = replace(turned, styles=dict.fromkeys(range(len(table.header)), style))
    rates = {i: table.header[i] for i in table.others({age})}
    _check_headed(table, age, max(rates), "age")
    return RateLayout(
        turned,
        age=None,
        attained_age=None,
        clock=None,
        unit=None,
        cause=None,
        across="age",
        rates=rates,
        clock_heading="",
    )


def _clock_column(table: Table, entry: RateTableEntry, ages: list[int]) -> int | None:
    present = [named for names in _CLOCKS.values() if (named := table.find(*names)) is not None]
    if len(present) > 1:
        raise InputError(
            f"{table.place(table.header_row)}: a table cannot run by both duration and time. "
            "Keep one, or use a formula."
        )
    if present:
        return present[0]
    # A column headed "year" may as well hold calendar years, or be there to filter on.
    taken = {*map(table.column, entry.where), *ages}
    for name in _PERIODS:
        column = table.find(name)
        if column is not None and column not in taken and plain(entry.column or "") != name:
            style = table.style(column)
            if any(duration_label(cells[column], style, name) for _, cells in table.rows[:50]):
                return column
    return None


def _durations_across(
    table: Table, entry: RateTableEntry, taken: set[int | None], age: int
) -> tuple[dict[int, str], str]:
    """The duration at the head of each column, and the heading that describes them all.

    Both are empty if the table is not laid out that way.
    """
    others = table.others(taken)
    if entry.column is not None:  # it may name a heading that spans the durations, as "Males"
        others = [i for i in others if plain(table.group(i)) == plain(entry.column)]
    corner = re.split(r"[\\/]", table.header[age], maxsplit=1)[1:]
    spanning = [
        group
        for group in dict.fromkeys(map(table.group, others))
        if stem(group) in (*_CLOCKS["duration"], *_CLOCKS["time"], *_PERIODS) or _is_unit(group)
    ]
    heading = " ".join([*corner, *spanning[:1]]).strip()
    labels = {}
    for i in others:
        group = table.group(i)
        prefix = f"{unit_in(group)} " if stem(group) in _PERIODS else ""
        suffix = f" {unit_in(group)}" if len(spanning) > 1 and unit_in(group) and not prefix else ""
        is_bare = re.fullmatch(r"[\d.,+ –-]+", table.header[i])
        labels[i] = prefix + table.header[i] + suffix if is_bare else table.header[i]
    unit = entry.duration_unit or unit_in(heading) or "year"
    with located(table.place(table.header_row)):
        read = {i: duration_label(text, table.header_style, unit) for i, text in labels.items()}
    durations = {i: labels[i] for i, duration in read.items() if duration}
    if len(durations) < (1 if entry.across else 2):
        return {}, ""
    if odd := [text for i, text in labels.items() if i not in durations]:
        with located(table.place(table.header_row)):
            refuse_date(odd[0])
        raise InputError(
            f'{table.place(table.header_row)}: "{odd[0]}" is not a duration, as the other headings '
            'are. Write one such as 2 or "13 weeks", or choose one column with column = "...".'
        )
    groups = list(dict.fromkeys(map(table.group, durations)))
    if len(set(durations.values())) < len(durations) and len(groups) > 1:
        raise Unsettled(
            f"{table.place(table.header_row)}: the durations repeat under {', '.join(groups)}. "
            f'Choose one: column = "{groups[0]}".',
            "column",
            groups[0],
        )
    # The labels stand in for a heading, but one label's unit is not that of a bare one beside it.
    has_bare = any(duration and duration.is_bare and duration.first for duration in read.values())
    stated = [
        text for text in durations.values() if not has_bare or unit_in(text) in (None, "year")
    ]
    return durations, heading or " ".join(stated)


def _is_unit(text: str) -> bool:
    return plain(text).strip("()") in {f"{unit}s" for unit in PERIODS_A_YEAR}


def _ages_across(
    table: Table, entry: RateTableEntry, taken: set[int | None], clock: int
) -> dict[int, str]:
    """The age at the head of each column; empty if the table is not laid out that way."""
    labels = {i: table.header[i] for i in table.others(taken)}
    try:
        bands = [age_band(text, table.header_style) for text in labels.values()]
    except InputError:
        return {}
    if len(labels) < 2 and not entry.across:
        return {}
    words = " ".join([table.header[clock], *labels.values(), *map(table.group, labels)])
    starts = [start for start, _ in bands]
    steps = {after - before for before, after in pairwise(starts)}
    is_adult = bool(starts) and starts[0] >= 14
    is_plain = (
        re.search(r"\bage", plain(words))
        or (is_adult and all(end for _, end in bands))
        or (is_adult and len(bands) >= 5 and len(steps) == 1)
    )
    if not (is_plain or entry.across):
        raise Unsettled(
            f"{table.place(table.header_row)}: the headings may be ages, or may name separate "
            'columns. Set across = "age", or choose one with column = "...".',
            "across",
            "age",
        )
    return labels
