"""The rows of a file of records as Polars columns, before they are checked."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

import polars as pl

from sojourn.model import limits
from sojourn.model.errors import InputError
from sojourn.reading.cells.numbers import NumberStyle
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.long_csv import Form, LongBody
from sojourn.reading.formats.rows import is_plainly_note
from sojourn.reading.records.distinct_rows import relabelled
from sojourn.reading.tables.header_rows import TITLE_ROWS_OF_RECORDS, Sought
from sojourn.reading.tables.search import NoHeader, find_tables, likeliest_headings
from sojourn.reading.tables.table import ROWS_IN_FULL, Table, TableEntry, TableHead, Wanted
from sojourn.reading.tables.where import check_clear, kept_labels, labels_not_left_out

_LONG_FILE_BYTES = 200_000


@dataclass(frozen=True, kw_only=True, eq=False)
class RecordCells(TableHead):
    """A table of records with its columns of text."""

    rows: pl.Series  # the number in the file of each row
    # A column for each of `header`, in order, under any names. Each is a String, unless it is from
    # the `body` of a long file: then it is tidy, and may be an Enum or plain numbers.
    frame: pl.DataFrame
    body: LongBody | None = None

    @property
    def row_numbers(self) -> Sequence[int]:
        first, last = self.rows[0], self.rows[-1]
        return range(first, last + 1) if last - first + 1 == len(self.rows) else self.rows.to_list()

    def text(self, column: int) -> pl.Series:
        """A column without spaces round its cells, and with "" for an empty one."""
        cells = self.frame.to_series(column)
        if self.body is None:
            return cells.fill_null("").str.strip_chars()
        if cells.dtype.is_numeric():
            cells = self.body.text(column).gather(self.rows - self.body.first_line)
        cells = cells.cast(pl.String)
        return cells.fill_null("") if cells.has_nulls() else cells

    def distinct_text(self, column: int) -> tuple[pl.Series, pl.Series | None]:
        """As `text`; or, for an Enum, each cell once, and each row's position among those."""
        cells = self.frame.to_series(column)
        if cells.dtype != pl.Enum:
            return self.text(column), None
        distinct = cells.unique(maintain_order=True)
        places = {cell: place for place, cell in enumerate(distinct)}
        which = relabelled(cells, places.get, pl.UInt32)
        if None in places:
            which = which.fill_null(places[None])
        return distinct.cast(pl.String).fill_null(""), which

    def numbers(self, column: int) -> pl.Series | None:
        """A column that is known to hold only empty cells and plain numbers."""
        cells = self.frame.to_series(column)
        return cells if cells.dtype.is_numeric() else None

    def is_among(self, column: int, labels: Collection[str]) -> pl.Series:
        cells, which = self.distinct_text(column)
        is_among = cells.is_in(list(labels))
        return is_among if which is None else is_among.gather(which)

    def has_content(self, column: int) -> bool:
        return bool((self.text(column) != "").any())

    def faults(self, bad: pl.DataFrame, column: int | None, fault: str) -> list[str]:
        """The problems for the `row`s of `bad`, whose other columns `fault` may quote by {name}."""
        bad = bad.sort("row")
        faults = map(fault.format_map, bad.head(ROWS_IN_FULL).iter_rows(named=True))
        return self.row_faults(bad["row"].to_list(), column, faults)

    def only(self, is_kept: pl.Series) -> "RecordCells":
        if is_kept.all():
            return self
        frame = self.frame.filter(is_kept) if is_kept.any() else self.frame.clear()
        return replace(self, rows=self.rows.filter(is_kept), frame=frame)

    def apart_from(self, kept: "RecordCells") -> "RecordCells":
        """The other rows, with no hold on the file's bytes. Numbers are not as it wrote them."""
        if len(kept.rows) == len(self.rows):
            return replace(
                self, rows=self.rows.clear(), frame=self.frame.clear().cast(pl.String), body=None
            )
        others = self.only(~self.rows.is_in(kept.rows.implode()))
        return replace(others, frame=others.frame.cast(pl.String), body=None)

    def chosen(
        self, where: Mapping[str, Wanted], leave_out: Mapping[str, Wanted], warnings: list[str]
    ) -> "RecordCells":
        """The rows that have the labels in `where`, and none of those in `leave_out`."""
        cells = self
        for name, unwanted in leave_out.items():
            column, counts, style = self._labels(name)
            kept = labels_not_left_out(self, column, unwanted, where, counts, style, warnings)
            cells = cells.only(cells.is_among(column, kept))
            if not len(cells.rows):
                raise InputError(f"{self.place()}: leave_out leaves no rows. List fewer values.")
        for name, wanted in where.items():
            column, counts, style = cells._labels(name)
            rows_with = partial(cells._rows_with, column)
            kept = kept_labels(self, column, wanted, counts, style, rows_with, warnings)
            cells = cells.only(cells.is_among(column, kept))
        for name, wanted in where.items():
            column, counts, style = cells._labels(name)
            check_clear(self, column, wanted, counts, style, partial(cells._rows_with, column))
        return cells

    def _labels(self, name: str) -> tuple[int, dict[str, int], NumberStyle]:
        """A column, the number of rows with each of its labels, and how they write numbers."""
        column = self.column(name)
        text = self.text(column)
        counts = dict(zip(text.unique(maintain_order=True), text.unique_counts(), strict=True))
        return column, counts, NumberStyle.of(counts, counts, self.separator, self.decimal)

    def _rows_with(self, column: int, labels: set[str]) -> list[int]:
        return self.rows.filter(self.is_among(column, labels)).to_list()


def read_cells(
    file: InputFile,
    entry: TableEntry,
    wanted: Collection[Sequence[str]],
    forms: Callable[[TableHead], Mapping[int, Form]] = lambda _: {},
) -> RecordCells:
    """Every record in the file. `wanted` has the spellings of each column that may be there.

    `forms` says, from the header, how the columns of a long file are best held.
    """
    names = [name for spellings in wanted for name in spellings]
    sought = Sought(names, holds_records=True)
    is_long = file.kind == "text" and len(file.content) > _LONG_FILE_BYTES
    if is_long and entry.range is None and (cells := _read_quickly(file, entry, sought, forms)):
        return cells
    try:
        (table,) = find_tables(file, entry, sought)
    except NoHeader:  # so that a message can list the headings that the file does have
        if not (headings := likeliest_headings(file, entry.sheet)):
            raise
        (table,) = find_tables(file, entry, replace(sought, names=headings))
    schema = {str(column): pl.String for column in range(len(table.header))}
    frame = pl.DataFrame([cells for _, cells in table.rows], schema, orient="row")
    return _with_body(table, pl.Series("row", [row for row, _ in table.rows], pl.Int64), frame)


def _with_body(table: Table, rows: pl.Series, frame: pl.DataFrame) -> RecordCells:
    head = {field.name: getattr(table, field.name) for field in fields(TableHead)}
    return RecordCells(**head, rows=rows, frame=frame)


def _read_quickly(
    file: InputFile,
    entry: TableEntry,
    sought: Sought,
    forms: Callable[[TableHead], Mapping[int, Form]],
) -> RecordCells | None:
    """The header from the first lines, and the body by Polars. None if that is at all irregular."""
    content, end = file.utf8, -1
    for _ in range(2 * TITLE_ROWS_OF_RECORDS):
        end = max(end, content.find(b"\n", end + 1))
    try:
        (table,) = find_tables(
            InputFile(file.path, content[: max(end, 0)].removesuffix(b"\r")), entry, sought
        )
    except InputError:
        return None
    if len(table.header) < 2 or table.separator == " ":
        return None
    first_row, _ = table.rows[0]
    body = LongBody(content, first_row, table.separator, len(table.header))
    limits.ROWS.check(body.lines, file.path)
    if (frame := body.regular(forms(table))) is None:
        return None
    rows = pl.int_range(first_row, first_row + len(frame), eager=True).alias("row")
    titles = [(row, note) for row, note in table.notes if row < table.header_row]
    cells = replace(_with_body(replace(table, file=file, notes=titles), rows, frame), body=body)
    return None if _has_odd_row(cells) or is_plainly_note(body.last_row, table.separator) else cells


def _has_odd_row(cells: RecordCells) -> bool:
    """Empty rows, ruled lines, notes and repeats of the header show in the first column."""
    if (numbers := cells.numbers(0)) is not None:
        return numbers.has_nulls()
    first_column, _ = cells.distinct_text(0)
    first_heading = cells.header[0].partition(" (")[0]
    is_odd = first_column.is_in(["", first_heading, cells.header[0]])
    return bool((is_odd | first_column.str.contains(r"^[-=_+:#]")).any())
