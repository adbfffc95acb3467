"""Reads a file with a row for each policy or claim into typed columns.

This imports Polars, so import it only where a file is read. `record_entries` has the settings.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf

import polars as pl

from sojourn.model.errors import InputError, Problems, located, suggest
from sojourn.model.lineage import note
from sojourn.model.settings import display
from sojourn.reading.cells.dates import date_parts, dates_from, order_shown
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.number_columns import numbers_from, shapes_of
from sojourn.reading.cells.numbers import NumberStyle
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.records.record_cells import RecordCells, columns_named, read_cells, squeezed
from sojourn.reading.records.record_entries import RecordColumn, RecordsEntry

_EMPTY = ("", "-", "NA", "N/A", "n/a", "NULL", "null", "None", "NaT", "\\N")
_REMEDIES = {
    "text": "",
    "number": "is not a finite number. Give one, with no unit.",
    "date": "is not a date{order}. Write one such as 2011-01-15 or 15 Jan 2011.",
}


@dataclass(frozen=True, eq=False)
class Records:
    """By default sorted by each column in turn, so that the order of the rows changes nothing."""

    cells: RecordCells  # with no text, which would double the memory of a long file
    left_out: RecordCells  # the rows that `where` did not keep
    frame: pl.DataFrame  # `row`, and each column that the file has. Reading it leaves no lineage
    positions: dict[str, int]  # of each column in the file
    keys: dict[str, str]  # each column is one source
    spoilt: pl.Series  # the rows that have a bad cell, which is null in `frame`

    def __contains__(self, name: str) -> bool:
        return name in self.positions

    def __getitem__(self, name: str) -> pl.Series:
        note([self.keys[name]])
        return self.frame[name]

    def heading(self, name: str) -> str:
        return self.cells.header[self.positions[name]]

    def place(self, row: int | None = None, name: str | None = None) -> str:
        return self.cells.place(row, None if name is None else self.positions[name])

    def unselected(self, name: str) -> list[str]:
        """The text of a column, in the rows that `where` left out."""
        return self.left_out.text(self.positions[name]).to_list()

    def faults(self, is_bad: pl.Expr, name: str, fault: str) -> list[str]:
        """A problem for each bad row, at the column `name`. `fault` may quote any {column}."""
        return self.cells.faults(self.frame.filter(is_bad), self.positions[name], fault)

    def repeats(self, name: str) -> list[str]:
        """A problem for each row whose value of `name` an earlier row has."""
        if self.frame[name].n_unique() == len(self.frame):
            return []
        first = pl.col("row").min().over(name)
        again = self.frame.with_columns(first=first).filter(pl.col("row") != pl.col("first"))
        fault = f'"{{{name}}}" is also in row {{first}}. Give each one row.'
        return self.cells.faults(again, self.positions[name], fault)

    def merged(self, *names: str) -> "Records":
        """One row for each value of `names`. Rows that share one must agree in every column."""
        frame, problems = self.frame.sort("row"), Problems()
        for other in (each for each in self.positions if each not in names):
            pairs = frame.with_columns(
                first=pl.col("row").first().over(names), before=pl.col(other).first().over(names)
            )
            fault = (
                f'"{{{names[0]}}}" has {{{other}}} here, but {{before}} in row {{first}}. Make '
                "its rows agree, or keep one of them with where = {{ ... }}."
            )
            differing = pairs.filter(pl.col(other).ne_missing(pl.col("before")))
            problems.add(*self.cells.faults(differing, self.positions[other], fault))
        problems.raise_any()
        return replace(self, frame=self.frame.unique(names, keep="first", maintain_order=True))


def read_records(
    document: Document,
    at: KeyPath,
    entry: RecordsEntry,
    inputs: Inputs,
    columns: Sequence[RecordColumn],
    by_row: bool = False,
) -> Records:
    """Every bad row is reported, and none is dropped.

    `by_row` is for a study with a result for each row. Rows then keep their order, and their
    numbers count. Bad cells join the workspace's problems, so that other rows can still be checked.
    """
    _check_names(document, at, entry, columns)
    file = inputs.file(entry.table, document.place(*at))
    cells = read_cells(file, entry.sheet, [spellings(each, entry) for each in columns])
    positions = _positions(cells, entry, columns)
    present = [each for each in columns if each.name in positions]
    whole, cells = cells, _selected(cells, entry)
    frame, problems, spoilt = _typed(cells, entry, present, positions, inputs)
    if not by_row or frame.width <= len(present):
        problems.raise_any()
    inputs.problems.add(*problems.messages)
    frame = frame if by_row else frame.sort([*positions, "row"])
    order = _digest(frame["row"]) if by_row else ""
    if len(hidden := cells.rows.filter(cells.rows.is_in(list(cells.hidden_rows)))):
        inputs.warn(
            f"{cells.place(hidden[0])}: {len(hidden):,} hidden record(s) are read like the rest. "
            "Show them, or delete them."
        )
    rows = f"rows {cells.rows[0]}-{cells.rows[-1]}"
    keys = {}
    for name, position in positions.items():
        location = f"{cells.location(column=position)}, {rows}"
        value, digest = f"{len(frame)} values", _digest(frame[name]) + order
        keys[name] = inputs.add(document.column_source(at, name, file, location, value, digest))
    left_out = _only(whole, ~whole.rows.is_in(cells.rows.implode()))
    return Records(replace(cells, frame=pl.DataFrame()), left_out, frame, positions, keys, spoilt)


def _only(cells: RecordCells, keep: pl.Series) -> RecordCells:
    frame = cells.frame.filter(keep) if keep.any() else cells.frame.clear()
    return replace(cells, rows=cells.rows.filter(keep), frame=frame)


def spellings(column: RecordColumn, entry: RecordsEntry) -> tuple[str, ...]:
    given = entry.columns.get(column.name)
    return (given,) if given else (column.name, *column.also)


def _check_names(
    document: Document, at: KeyPath, entry: RecordsEntry, columns: Sequence[RecordColumn]
) -> None:
    known = {
        "columns": [each.name for each in columns],
        "century_from": [each.name for each in columns if each.type == "date"],
    }
    problems = [
        f'{document.place(*at, key, name)}: "{name}" is not a column that is read here. '
        f"{suggest(name, names)} Our name goes on the left of the =."
        for key, names in known.items()
        for name in getattr(entry, key)
        if name not in names
    ]
    if problems:
        raise InputError(*problems)


def _position(cells: RecordCells, names: Sequence[str], remedy: str = "") -> int:
    found, place = columns_named(cells.header, names), cells.place(cells.header_row)
    if len(found) > 1:
        raise InputError(
            f'{place}: {len(found)} columns could be "{names[0]}". Give each its own name.'
        )
    if not found:
        # All of them, since the nearest to one date's name is often another date.
        choices = suggest("", filter(None, cells.header))
        raise InputError(f'{place}: there is no column "{names[0]}". {remedy}{choices}')
    return found[0]


def _positions(
    cells: RecordCells, entry: RecordsEntry, columns: Sequence[RecordColumn]
) -> dict[str, int]:
    problems, positions = Problems(), {}
    for each in columns:
        names = spellings(each, entry)
        if each.name in entry.columns or not each.optional or columns_named(cells.header, names):
            with problems.collect():
                remedy = f'Give its heading with columns = {{ {each.name} = "..." }}. '
                positions[each.name] = _position(cells, names, remedy)
    problems.raise_any()
    # "Duration (weeks)" is not also "duration", if another column claims the whole of it.
    is_whole = {
        each.name: squeezed(cells.header[positions[each.name]])
        in map(squeezed, spellings(each, entry))
        for each in columns
        if each.name in positions
    }
    claimed = {position for name, position in positions.items() if is_whole[name]}
    needed = {each.name for each in columns if not each.optional or each.name in entry.columns}
    return {
        name: position
        for name, position in positions.items()
        if is_whole[name] or name in needed or position not in claimed
    }


def _style(cells: RecordCells, entry: RecordsEntry, *shapes: pl.Series) -> NumberStyle:
    """For the first column of `shapes`, with the evidence of the others."""
    if entry.decimal:
        return NumberStyle.stated(entry.decimal)
    every = (shape for column in shapes for shape in column)
    return NumberStyle.of(shapes[0].to_list(), every, cells.separator)


def _selected(cells: RecordCells, entry: RecordsEntry) -> RecordCells:
    for name, wanted in entry.where.items():
        column = _position(cells, [name])
        text = cells.text(column)
        values = text.unique(maintain_order=True)
        if isinstance(wanted, str):
            kept = [value for value in values if plain(value) == plain(wanted)]
            unclear = [""] if wanted else []
        else:
            with located(cells.place(column=column)):
                numbers = {value: _style(cells, entry, values).number(value) for value in values}
            kept = [value for value, number in numbers.items() if number == wanted]
            unclear = [value for value, number in numbers.items() if number is None]
        if len(bad := pl.DataFrame({"row": cells.rows, "cell": text}).filter(text.is_in(unclear))):
            fault = '"{cell}" leaves it unclear whether the row is wanted. Fill it in, or mend it.'
            raise InputError(*cells.faults(bad, column, fault))
        if not kept:
            raise InputError(
                f'{cells.place(column=column)}: no row has "{display(wanted)}". '
                + suggest(display(wanted), values.head(1000))
            )
        cells = _only(cells, text.is_in(kept))
    return cells


def _typed(
    cells: RecordCells,
    entry: RecordsEntry,
    columns: Sequence[RecordColumn],
    positions: dict[str, int],
    inputs: Inputs,
) -> tuple[pl.DataFrame, Problems, pl.Series]:
    """Each column that can be read at all, the problems, and the rows that have a bad cell."""
    text = {each.name: cells.text(positions[each.name]) for each in columns}
    numbers = {each.name: text[each.name] for each in columns if each.type == "number"}
    plain_numbers = (
        _plain_numbers(numbers) if cells.separator == "," and entry.decimal != "," else {}
    )
    shapes = {name: shapes_of(each) for name, each in numbers.items() if not plain_numbers}
    distinct = {name: each.unique() for name, each in shapes.items()}
    parts = {each.name: date_parts(text[each.name]) for each in columns if each.type == "date"}
    problems, order = Problems(), entry.dates
    if parts and not order:
        with problems.collect(cells.place()):
            order = order_shown(parts.values())
    typed, spoilt = {"row": cells.rows}, [cells.rows.clear()]
    for each in columns:
        name, position = each.name, positions[each.name]
        if each.type == "text":
            typed[name] = text[name].replace("", None)
        elif name in plain_numbers:
            typed[name] = plain_numbers[name]
        elif each.type == "number":
            with problems.collect(cells.place(column=position)):
                style = _style(cells, entry, distinct[name], *distinct.values())
                typed[name] = numbers_from(text[name], shapes[name], style)
        elif order:
            start = entry.century_from.get(name, each.century_from)
            read = dates_from(parts[name], order, start)
            typed[name] = text[name].replace_strict(read["cell"], read["date"], default=None)
            if read["is_short"].any() and name not in entry.century_from:
                inputs.warn(
                    f"{cells.place(column=position)}: two-digit years are taken to lie from "
                    f"{start} to {start + 99}. To confirm or change that, set century_from = "
                    f"{{ {name} = {start} }}."
                )
        if name in typed:
            frame = pl.DataFrame({"row": cells.rows, "cell": text[name], "value": typed[name]})
            stated = f" ({order})" if name in parts and parts[name]["first"].count() else ""
            for bad, fault in _bad_cells(each, frame, stated):
                if len(bad):
                    problems.add(*cells.faults(bad, position, fault))
                    spoilt.append(bad["row"])
                    is_sound = ~cells.rows.is_in(bad["row"].implode())
                    typed[name] = pl.select(pl.when(is_sound).then(typed[name])).to_series()
    return pl.DataFrame(typed), problems, pl.concat(spoilt)


def _plain_numbers(columns: dict[str, pl.Series]) -> dict[str, pl.Series]:
    """All the columns, if every cell is empty or a finite number as a program would write it."""
    found = {name: text.cast(pl.Float64, strict=False) for name, text in columns.items()}
    is_plain = (
        (found[name].is_finite().fill_null(False) | (text == "")).all()
        for name, text in columns.items()
    )
    return found if all(is_plain) else {}


def _bad_cells(
    column: RecordColumn, frame: pl.DataFrame, order: str
) -> Iterator[tuple[pl.DataFrame, str]]:
    unread, is_empty = frame.filter(pl.col("value").is_null()), pl.col("cell").is_in(_EMPTY)
    remedy = _REMEDIES[column.type].format(order=order)
    yield unread.filter(~is_empty), '"{cell}" ' + remedy
    if not column.may_be_empty:
        yield unread.filter(is_empty), "this has no value. Give it one."
    limits = (("less", pl.Expr.lt, column.minimum), ("more", pl.Expr.gt, column.maximum))
    for word, passes, limit in limits:
        if abs(limit) < inf:
            fault = f"{{cell}} is {word} than {limit:g}. Check its sign and its unit."
            yield frame.filter(passes(pl.col("value"), limit)), fault


def _digest(values: pl.Series) -> str:
    if values.dtype == pl.String:
        return hashlib.sha256(values.fill_null("").str.join("\0").item().encode()).hexdigest()
    numbers = values.to_physical().cast(pl.Float64).fill_null(inf)
    return hashlib.sha256(numbers.to_numpy().tobytes()).hexdigest()
