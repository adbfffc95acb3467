"""Turns the text of a file of records into numbers and dates, and finds each bad cell."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from sojourn.model.errors import InputError, Problems
from sojourn.model.settings import display
from sojourn.reading.cells.dates import Order, date_parts, dates_from, order_shown
from sojourn.reading.cells.number_columns import NumberColumns
from sojourn.reading.cells.time_zones import local_dates
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.records.cell_schema import EMPTY, TYPES, cell_schema
from sojourn.reading.records.currencies import CURRENCY_SIGNS, mixed_currency_warning
from sojourn.reading.records.distinct_rows import as_labels
from sojourn.reading.records.record_cells import RecordCells
from sojourn.reading.records.record_entries import RecordColumn, RecordsEntry
from sojourn.reading.tables.column_keys import StatedValue
from sojourn.reading.tables.unread_columns import quoted_name

Value = str | float | date | None
Meanings = Mapping[str, Value]  # what cells stand for, by their text in lower case


@dataclass
class TypedColumns:
    """Each column that can be read at all. A bad cell is null."""

    values: dict[str, pl.Series] = field(default_factory=dict)
    problems: Problems = field(default_factory=Problems)
    warnings: list[str] = field(default_factory=list)
    spoilt: list[pl.Series] = field(default_factory=list)  # the numbers of rows with a bad cell


def stated_meanings(
    document: Document, at: KeyPath, entry: RecordsEntry, columns: Sequence[RecordColumn]
) -> dict[str, Meanings]:
    """For each column, the values that `defaults` and `codes` give its cells, once checked."""
    problems, meanings = Problems(), dict[str, Meanings]()
    for column in columns:
        name, values = column.name, {}
        for cell, stated in entry.meanings(name).items():
            key = "defaults" if stated == entry.defaults.get(name) else "codes"
            with problems.collect(document.place(*at, key, name)):
                values[cell] = _checked(stated, column, entry.scale.get(name, 1.0))
        if "" in values and column.type != "text":
            values = {cell.lower(): values[""] for cell in EMPTY} | values
        meanings[name] = values
    problems.raise_any()
    return meanings


def _checked(stated: StatedValue, column: RecordColumn, scale: float) -> Value:
    if stated == "":
        if not column.may_be_empty:
            raise InputError(f"{column.name} cannot be empty. Give it a value.")
        return None
    if column.type == "text":
        return display(stated)
    if column.type == "date":
        with suppress(ValueError):
            return date.fromisoformat(display(stated))
        raise InputError(f'"{display(stated)}" is not a date. Write it as 2019-12-31.')
    if stated == "inf":
        raise InputError(f"{column.name} cannot be infinite. Give a finite number.")
    if isinstance(stated, str | date):
        raise InputError(f'"{stated}" is not a number. Give one, without quotes.')
    if not column.minimum <= stated * scale <= column.maximum:
        raise InputError(
            f"{column.name} lies from {column.minimum:g} to {column.maximum:g}. Check the sign and "
            f"the unit of {stated:g}."
        )
    return stated


def in_every_row(column: RecordColumn, value: Value, count: int, scale: float) -> pl.Series:
    """A column that the file lacks."""
    values = pl.repeat(value, count, dtype=TYPES[column.type], eager=True)
    return values * scale if column.type == "number" else values


def typed_columns(
    cells: RecordCells,
    entry: RecordsEntry,
    columns: Sequence[RecordColumn],
    positions: Mapping[str, int],
    meanings: Mapping[str, Meanings],
) -> TypedColumns:
    """Read each of `columns` that has a position in the file."""
    columns = [column for column in columns if column.name in positions]
    plain = _plain_numbers(cells, entry, columns, positions, meanings)
    written, which = {}, {}
    for column in (each for each in columns if each.name not in plain):
        name, position = column.name, positions[column.name]
        is_number = column.type == "number"
        written[name], which[name] = (
            (cells.text(position), None) if is_number else cells.distinct_text(position)
        )
    # A cell whose meaning is stated is no evidence of how numbers and dates are written.
    text = {name: less_stated(written[name], meanings[name]) for name in written}
    number_texts = {
        column.name: text[column.name]
        for column in columns
        if column.type == "number" and not plain
    }
    numbers = NumberColumns(number_texts, cells.separator, cells.decimal)
    parts = {
        column.name: date_parts(text[column.name], cells.formatting.counts_from_1904)
        for column in columns
        if column.type == "date"
    }
    typed, order = TypedColumns(), entry.dates
    if parts and not order:
        with typed.problems.collect(cells.place()):
            order = order_shown(parts.values())
    for column in columns:
        name, place = column.name, cells.place(column=positions[column.name])
        values, placeholders = None, list[str]()
        if name in plain:
            typed.values[name] = plain[name]
        elif column.type == "text":
            values = text[name].replace("", None) if (text[name] == "").any() else text[name]
        elif column.type == "number":
            with typed.problems.collect(place):
                values = numbers.read(name)
        elif order:
            dates = _dates(column, parts[name], order, entry, place, typed.warnings)
            values = text[name].replace_strict(dates["cell"], dates["date"], default=None)
            placeholders = dates.filter("is_placeholder")["cell"].to_list()
        if values is None:
            continue
        values = _with_stated(values, written[name], meanings[name])
        if column.type == "number" and name in entry.scale:
            values *= entry.scale[name]
            typed.warnings += _scaled_twice_warnings(cells, positions[name], entry.scale[name])
        frame = pl.DataFrame({"cell": text[name], "value": values})
        shown = f" ({order})" if name in parts and parts[name]["first"].count() else ""
        heading = quoted_name(cells, positions[name])
        schema = cell_schema(column, heading, entry.scale.get(name), shown, placeholders)
        if (spread := which[name]) is not None:
            values = (as_labels(values) if column.is_label else values).gather(spread)
        if not schema.rows.passes(frame):
            frame = frame if spread is None else frame[spread]
            for rule, bad in schema.broken(frame.with_columns(row=cells.rows)):
                typed.problems.add(*cells.faults(bad, positions[name], rule.fault))
                typed.spoilt.append(bad["row"])
                is_sound = ~cells.rows.is_in(bad["row"].implode())
                values = pl.select(pl.when(is_sound).then(values)).to_series()
        typed.values[name] = values
    if not (plain or numbers.are_plain) and "one currency" not in entry.confirm:
        typed.warnings += _currency_warnings(cells, number_texts, positions)
    return typed


def _plain_numbers(
    cells: RecordCells,
    entry: RecordsEntry,
    columns: Sequence[RecordColumn],
    positions: Mapping[str, int],
    meanings: Mapping[str, Meanings],
) -> dict[str, pl.Series]:
    """Every column of numbers, if they have been read as numbers and none has a fault to quote."""
    plain = {}
    for column in (each for each in columns if each.type == "number"):
        name, values = column.name, cells.numbers(positions[column.name])
        if values is None:
            return {}
        if (default := meanings[name].get("")) is not None:
            values = values.fill_null(default)
        if name in entry.scale:
            values *= entry.scale[name]
        extremes = [values.min(), values.max(), *([None] if values.has_nulls() else [])]
        tried = pl.DataFrame({"value": pl.Series(extremes, dtype=pl.Float64), "cell": ""})
        if not cell_schema(column).rows.passes(tried):
            return {}
        plain[name] = values
    return plain


def less_stated(cells: pl.Series, meanings: Meanings) -> pl.Series:
    """The cells, with "" for each whose meaning is stated."""
    if not meanings:
        return cells
    is_stated = cells.str.to_lowercase().is_in(list(meanings))
    return pl.select(pl.when(is_stated).then(pl.lit("")).otherwise(cells)).to_series()


def _with_stated(values: pl.Series, cells: pl.Series, meanings: Meanings) -> pl.Series:
    stated = {cell: value for cell, value in meanings.items() if value is not None}
    if not stated:
        return values
    lower = cells.str.to_lowercase()
    return values.fill_null(lower.replace_strict(stated, default=None, return_dtype=values.dtype))


def _dates(
    column: RecordColumn,
    parts: pl.DataFrame,
    order: Order,
    entry: RecordsEntry,
    place: str,
    warnings: list[str],
) -> pl.DataFrame:
    start = entry.century_from.get(column.name, column.century_from)
    dates, doubt = local_dates(dates_from(parts, order, start), entry.time_zone)
    if doubt:
        warnings.append(f"{place}: {doubt}")
    if dates["is_short"].any() and column.name not in entry.century_from:
        warnings.append(
            f"{place}: two-digit years are taken to lie from {start} to {start + 99}. To confirm "
            f"or change that, set century_from = {{ {column.name} = {start} }}."
        )
    return dates


def _scaled_twice_warnings(cells: RecordCells, column: int, scale: float) -> list[str]:
    """A cell's own sign, or its format in a workbook, may do already what `scale` is set to do."""
    if scale < 1:
        rows = cells.rows.filter(cells.text(column).str.contains("[%‰]$")).to_list()
        doubt = "this is read as a fraction already, and scale divides it again"
    else:
        divided = (rows for shown, rows in cells.displays(column).items() if shown.thousands)
        rows = [row for rows in divided for row in rows if scale >= 1000]
        doubt = "its format only shows this in thousands, and scale multiplies all that it holds"
    return [f"{cells.place(row, column)}: {doubt}. Set the scale to 1." for row in rows[:1]]


def _currency_warnings(
    cells: RecordCells, texts: Mapping[str, pl.Series], positions: Mapping[str, int]
) -> list[str]:
    first_places: dict[str, str] = {}
    for name, text in texts.items():
        for sign in (sign for sign in CURRENCY_SIGNS if sign not in first_places):
            if len(rows := cells.rows.filter(text.str.contains(sign, literal=True))):
                first_places[sign] = cells.location(rows[0], positions[name])
    return mixed_currency_warning(cells, first_places)
