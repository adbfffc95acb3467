"""How a table of rates is laid out: which cells are rates, and the labels of each."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sojourn.model.errors import InputError, located, suggest
from sojourn.model.rate_table import Clock
from sojourn.model.settings import MAX_AGE
from sojourn.reading.cells.axes import UNIT_HEADINGS
from sojourn.reading.cells.durations import duration_label
from sojourn.reading.cells.names import plain, stem
from sojourn.reading.cells.numbers import EITHER_MARK, NumberStyle, is_number_like
from sojourn.reading.cells.unsettled import Unsettled
from sojourn.reading.cells.worded_labels import bare_durations, reworded
from sojourn.reading.formats.rows import is_label_like
from sojourn.reading.rates.across import Across, ages_across, durations_across, rate_columns
from sojourn.reading.rates.rate_axes import CLOCK_HEADINGS, NAME_THE_AXES, Axes, find_axes
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.rates.year_axes import years_across
from sojourn.reading.tables.table import Table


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
    axes: Axes
    across: str | None  # what the headings of the rates are, if "age", "duration" or "year"
    rates: dict[int, str]  # each column, and the age or duration at its head
    clock_heading: str = ""  # whatever the file calls its durations
    has_unknown_words: bool = False  # about its durations, which may give their unit
    unit: int | None = None
    cause: int | None = None
    plainer: Mapping[str, str] = field(default_factory=dict)  # durations, in words that are known

    @property
    def has_durations(self) -> bool:
        return self.axes.clock is not None or self.across == "duration"

    @property
    def has_years(self) -> bool:
        """Whether calendar years stand where durations would."""
        return self.axes.year is not None or self.across == "year"

    @property
    def age_heading(self) -> str:
        return "" if self.axes.age is None else stem(self.table.header[self.axes.age])

    @property
    def named_clock(self) -> Clock | None:
        """The clock that the heading of the durations names, if it names one."""
        text = stem(self.clock_heading)
        names_time = re.search(r"\bpolicy\b|\\ ?time", plain(self.clock_heading))
        if text in CLOCK_HEADINGS["time"] or names_time:
            return "time"
        return "duration" if text in CLOCK_HEADINGS["duration"] else None

    def style(self, label: AxisLabel) -> NumberStyle:
        return self.table.style(label.column) if label.row else self.table.header_style

    def place(self, label: AxisLabel) -> str:
        return self.table.place(label.row or self.table.header_row, label.column)

    def _band(self, first: AxisLabel, last_text: str) -> str:
        """One label from two columns. A last age beyond any life, such as 999, leaves it open."""
        style = self.style(first)
        with located(self.place(first)):
            start, last = style.label(first.text), EITHER_MARK.label(last_text)
        youngest = first.text if start is None else f"{start:g}"
        if not last_text or (last is not None and last > MAX_AGE):
            return f"{youngest}+"
        is_whole = last is not None and (last % 1 == 0 or last % 1 > 0.89)  # 29.99 is still 29
        return f"{youngest}-{int(last) if last is not None and is_whole else last_text}"

    def printed(self) -> Iterator[PrintedRate]:
        """Each cell of rates, row by row, but for an empty one whose age is empty too."""
        first_age, last_age, attained_age, clock, year = self.axes
        clock = year if clock is None else clock
        for number, row in self.table.rows:
            age = None if first_age is None else AxisLabel(row[first_age], number, first_age)
            if age and age.text and last_age is not None:
                age = age._replace(text=self._band(age, row[last_age]))
            duration = None
            if clock is not None:
                count = self.plainer.get(row[clock], row[clock])
                unit = "" if self.unit is None else self.plainer.get(row[self.unit], row[self.unit])
                duration = AxisLabel(f"{count} {unit}".strip(), number, clock)
            cause = "" if self.cause is None else plain(row[self.cause])
            for column, heading in self.rates.items():
                if self.across == "age":
                    age = AxisLabel(heading, None, column)
                elif self.across:
                    duration = AxisLabel(heading, None, column)
                cell_age = age
                if attained_age is not None and plain(heading).startswith("ult"):
                    cell_age = AxisLabel(row[attained_age], number, attained_age)
                if row[column] or cell_age is None or cell_age.text:
                    yield PrintedRate(row[column], number, column, cell_age, duration, cause)


def layout(table: Table, entry: RateTableEntry) -> RateLayout:
    """Which columns label the rows and which hold rates, by their headings and the entry."""
    axes = find_axes(table, entry)
    if turned := _by_year(table, entry, axes) or _along_a_row(table, entry, axes):
        return turned
    age, clock = axes.age, axes.clock
    unit = None if clock is None else table.find(*UNIT_HEADINGS)
    if entry.unit_column:
        unit = table.column(entry.unit_column)
    cause = table.column(entry.sum_over) if entry.sum_over else None
    taken = {*axes, unit, cause, *map(table.column, entry.where)}
    across, headings = None, Across({})
    if clock is None and age is not None:
        across, headings = "duration", durations_across(table, entry, taken, age)
    elif age is None and clock is not None and (entry.column is None or entry.across):
        across, headings = "age", ages_across(table, entry, taken, clock)
    elif age is None and clock is None:
        raise InputError(
            f"{table.place(table.header_row)}: no column holds ages or durations. {NAME_THE_AXES}"
        )
    if entry.across and (not headings.labels or across != entry.across):
        raise _not_across(table, entry.across)
    if entry.unit_column and clock is None:
        raise InputError(f"{table.place()}: no column holds durations. Remove unit_column.")
    if entry.ultimate_column and not (across == "duration" and headings.labels):
        raise InputError(
            f"{table.place(table.header_row)}: the durations do not run across, so no column is "
            'ultimate. Set across = "duration", or remove ultimate_column.'
        )
    if rates := headings.labels:
        _check_headed(table, max(age or 0, clock or 0), max(rates), str(across))
    else:
        across, rates = None, {table.value_column(entry.column, taken): ""}
    laid_out = RateLayout(
        table, axes, across, rates, headings.title, headings.has_unknown_words, unit, cause
    )
    return laid_out if clock is None else _with_durations_down(laid_out, clock, entry)


def _by_year(table: Table, entry: RateTableEntry, axes: Axes) -> RateLayout | None:
    """With calendar years down a column or across the top; or else None."""
    if axes.clock is not None:
        return None
    cause = table.column(entry.sum_over) if entry.sum_over else None
    taken = {*axes, cause, *map(table.column, entry.where)}
    if (year := axes.year) is not None:
        may_be_wide = axes.age is None and (entry.column is None or entry.across == "age")
        ages = ages_across(table, entry, taken, year).labels if may_be_wide else {}
        if entry.across and not (ages and entry.across == "age"):
            raise _not_across(table, entry.across)
        if ages:
            _check_headed(table, year, max(ages), "age")
        rates = ages or {table.value_column(entry.column, taken): ""}
        plainer = {cells[year]: reworded(cells[year], entry.labels) for _, cells in table.rows}
        across, title = "age" if ages else None, table.header[year]
        return RateLayout(table, axes, across, rates, title, cause=cause, plainer=plainer)
    if axes.age is None:
        return _years_along_a_row(table, entry, taken) if entry.is_by_year else None
    if not (years := years_across(table, entry, rate_columns(table, entry, taken))):
        if entry.across == "year" or entry.clock == "year":
            raise _no_years(table)
        return None
    _check_headed(table, axes.age, max(years), "year")
    corner = re.split(r"[\\/]", table.header[axes.age], maxsplit=1)[1:]
    title = " ".join(corner).strip() or table.group(min(years))
    return RateLayout(table, axes, "year", years, title, cause=cause)


def _years_along_a_row(table: Table, entry: RateTableEntry, taken: set[int | None]) -> RateLayout:
    side = None if re.search(r"\d", table.header[0]) else 0
    if not (years := years_across(table, entry, table.others({*taken, side}))):
        raise _no_years(table)
    _check_headed(table, side or 0, max(years), "year")
    return RateLayout(_one_row(table, entry, side, "year"), Axes(), "year", years)


def _no_years(table: Table) -> InputError:
    return InputError(
        f"{table.place(table.header_row)}: no calendar years were found, down a column or across "
        'the top. Name their column with year_column = "...", or any ages with age_column; or say '
        "what their words stand for with labels."
    )


def _with_durations_down(laid_out: RateLayout, clock: int, entry: RateTableEntry) -> RateLayout:
    table = laid_out.table
    laid_out = replace(laid_out, clock_heading=table.header[clock])
    columns = [clock] if laid_out.unit is None else [clock, laid_out.unit]
    texts = {cells[column] for _, cells in table.rows for column in columns}
    plainer = {text: reworded(text, entry.labels) for text in texts if entry.labels}
    if not entry.duration_column:
        return replace(laid_out, plainer=plainer)
    counts = {cells[clock]: plainer.get(cells[clock], cells[clock]) for _, cells in table.rows}
    bare, _ = bare_durations(
        text for text in counts.values() if not duration_label(text, table.style(clock), "year")
    )
    plainer |= {text: bare[count] for text, count in counts.items() if count in bare}
    is_unknown = bool(bare) or not laid_out.named_clock
    return replace(laid_out, plainer=plainer, has_unknown_words=is_unknown)


def _not_across(table: Table, across: str) -> InputError:
    other = "duration_column" if across == "age" else "age_column"
    return InputError(
        f"{table.place(table.header_row)}: the headings are not {across}s. Leave out other columns "
        f"with range, name the one that labels the rows with {other}, say what their words stand "
        'for with labels, or remove "across".'
    )


def _check_headed(table: Table, first: int, last: int, across: str) -> None:
    """If a column of rates were passed over, the one before would hold in its place."""
    for column in range(first + 1, min(last + 2, len(table.header))):
        if not table.header[column] and any(is_number_like(row[column]) for _, row in table.rows):
            raise InputError(
                f"{table.place(table.header_row)}: column {table.letter(column)} holds "
                f"numbers, but has no heading. Give it its {across}, or leave it out with range."
            )


def _along_a_row(table: Table, entry: RateTableEntry, axes: Axes) -> RateLayout | None:
    """Ages or durations along the top, and the name of each rate down the side; or else None."""
    if axes.age is not None and axes.clock is not None:
        return None
    side = axes.age if axes.clock is None else axes.clock
    if side is None:
        if not (across := entry.across):
            return None
        side = None if re.search(r"\d", table.header[0]) else 0
    else:
        across = "age" if axes.clock is None else "duration"
        if entry.across != across and not _names_rows(table, entry, side, across == "duration"):
            return None
    taken = {side, *map(table.column, entry.where)}
    turned = _one_row(table, entry, side, across)
    stated = entry.model_copy(update={"across": across, "column": None})
    if across == "age":
        labels = Across({i: table.header[i] for i in table.others(taken)})
    else:
        labels = durations_across(table, stated, taken, None)
    if not labels.labels:
        raise _not_across(table, across)
    _check_headed(table, side or 0, max(labels.labels), across)
    title = table.header[axes.clock] if axes.clock is not None else labels.title
    laid_out = RateLayout(turned, Axes(), across, labels.labels, title, labels.has_unknown_words)
    is_unknown = across == "duration" and side is not None and not laid_out.named_clock
    return replace(laid_out, has_unknown_words=True) if is_unknown else laid_out


def _names_rows(table: Table, entry: RateTableEntry, side: int, is_clock: bool) -> bool:
    """Whether a column that is headed as an axis holds names, and the labels are beside it."""
    headings = [table.header[i] for i in table.others({side})]
    if not headings or not all(is_number_like(text) or is_label_like(text) for text in headings):
        return False
    names = [cells[side] for _, cells in table.rows]
    if not all(name[:1].isalpha() and not is_label_like(name) for name in names):
        return False
    # Rows such as "dur 1", or "Mois 1" in a column that the entry names, are labelled after all.
    may_be_numbered = entry.age_column or is_clock
    is_numbered = may_be_numbered and all(re.search(r"\d", name) for name in names)
    return not is_numbered or plain(entry.column or "") in map(plain, names)


def _one_row(table: Table, entry: RateTableEntry, side: int | None, across: str) -> Table:
    """The table with only the row that `column` names."""
    names = ["" if side is None else cells[side] for _, cells in table.rows]
    chosen = [
        (row, name)
        for row, name in zip(table.rows, names, strict=True)
        if not entry.column or plain(entry.column) == plain(name)
    ]
    if len(chosen) != 1:
        place = f"{table.place(table.header_row)}: the {across}s run across"
        if side is None:
            raise InputError(
                f"{place}, and no column names the rows. Choose one row with range, or name the "
                "column that labels them with age_column or duration_column."
            )
        raise Unsettled(
            f'{place}, and it is not clear which row holds the rates. Name it with column = "...". '
            + suggest(entry.column or "", names),
            "column",
            names[0],
        )
    ((row, name),) = chosen
    style = NumberStyle.of(row[1], (), table.separator, table.decimal)
    columns = range(len(table.header))
    # The row's name heads every rate, and may state their units.
    return replace(
        table, rows=[row], groups=[name for _ in columns], styles=dict.fromkeys(columns, style)
    )
