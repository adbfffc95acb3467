"""Finds the header and the rows of a file of records, still as text."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import polars as pl

from sojourn.model import limits
from sojourn.model.errors import InputError
from sojourn.reading.cells.names import stem
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.long_csv import regular_body
from sojourn.reading.formats.rows import Row, Sheet
from sojourn.reading.formats.sheets import layouts

_ROWS_IN_FULL, _RUNS_LISTED, _ROWS_ABOVE_HEADER = 20, 10_000, 100
_LONG_FILE_BYTES = 200_000


@dataclass(frozen=True, eq=False)
class RecordCells:
    file: InputFile
    sheet: str | None
    separator: str
    header_row: int
    header: list[str]
    rows: pl.Series  # the true number of each row
    frame: pl.DataFrame  # a String column for each of `header`, in order, under any names
    hidden_rows: frozenset[int] = frozenset()

    def text(self, column: int) -> pl.Series:
        return self.frame.to_series(column).fill_null("").str.strip_chars()

    def location(self, row: int | None = None, column: int | None = None) -> str:
        sheet = [f'sheet "{self.sheet}"'] if self.sheet else []
        heading = [] if column is None else [f'column "{self.header[column]}"']
        return ", ".join([*sheet, *([f"row {row}"] if row else []), *heading])

    def place(self, row: int | None = None, column: int | None = None) -> str:
        return ", ".join(filter(None, [self.file.path, self.location(row, column)]))

    def faults(self, bad: pl.DataFrame, column: int | None, fault: str) -> list[str]:
        """A problem for each `row` of `bad`, whose columns fill `fault`; after 20, a list."""
        bad = bad.sort("row")
        found = [
            f"{self.place(values['row'], column)}: {fault.format_map(values)}"
            for values in bad.head(_ROWS_IN_FULL).iter_rows(named=True)
        ]
        if len(rest := bad["row"][_ROWS_IN_FULL:]):
            found.append(self.more_rows(rest, column))
        return found

    def more_rows(self, rows: pl.Series, column: int | None, like: int | None = None) -> str:
        same = "the same fault" + (f" as row {like}" if like else "")
        return f"{self.place(column=column)}: {len(rows):,} more row(s) have {same}: {_runs(rows)}."


def _runs(rows: pl.Series) -> str:
    """Sorted row numbers, as "3, 7-12"."""
    starts, ends = (rows.filter((rows.diff(step) != step).fill_null(True)) for step in (1, -1))
    runs = zip(starts.head(_RUNS_LISTED), ends.head(_RUNS_LISTED), strict=True)
    listed = ", ".join(str(start) if start == end else f"{start}-{end}" for start, end in runs)
    return listed + (", ..." if len(starts) > _RUNS_LISTED else "")


@lru_cache(maxsize=4096)
def squeezed(heading: str) -> str:
    """So that "Policy ID", "policy_id" and "PolicyId" are one name."""
    return re.sub(r"[\s_.-]+", "", heading).casefold()


def columns_named(header: Sequence[str], spellings: Sequence[str]) -> list[int]:
    """Those with the first of `spellings` that any has, with or without a note in brackets."""
    stems = [heading.partition("(")[0].partition("[")[0] for heading in header]
    matches = (
        [index for index, heading in enumerate(headings) if squeezed(heading) == squeezed(spelling)]
        for spelling in spellings
        for headings in (header, stems)
    )
    return next(filter(None, matches), [])


def read_cells(
    file: InputFile, sheet: str | None, wanted: Collection[Sequence[str]]
) -> RecordCells:
    """The header is the first row that names the most of `wanted`: each column's spellings.

    A rate table is known by where its numbers start and stop. Records may hold no numbers, so
    here only a repeat of the header, and closing notes in a single cell, are left out.
    """
    is_long = file.kind == "text" and len(file.content) > _LONG_FILE_BYTES
    if is_long and (found := _read_quickly(file, sheet, wanted)):
        return found
    return _read_carefully(file, sheet, wanted)


def _read_quickly(
    file: InputFile, sheet: str | None, wanted: Collection[Sequence[str]]
) -> RecordCells | None:
    """The first lines settle the header. None if the rest has anything irregular."""
    *head, rest = file.text.split("\n", 2 * _ROWS_ABOVE_HEADER)
    try:
        start = _read_carefully(InputFile(file.path, "\n".join(head).encode()), sheet, wanted)
    except InputError:
        return None
    if len(start.header) < 2 or start.separator == " ":
        return None
    limits.ROWS.check(rest.count("\n"), file.path)
    frame = regular_body(
        "\n".join([*head[start.header_row :], rest]), start.separator, len(start.header)
    )
    if frame is None:
        return None
    rows = pl.int_range(len(frame), eager=True).alias("row") + start.header_row + 1
    found = replace(start, file=file, rows=rows, frame=frame)
    # Empty rows, ruled lines, notes and repeats of the header show in the first column.
    first = found.text(0)
    is_odd = first.is_in(["", start.header[0]]) | first.str.contains(r"^[-=_+:#]")
    last = len(frame), [cell or "" for cell in frame.row(-1)]
    return None if is_odd.any() or _is_note(last, start.separator) else found


def _read_carefully(
    file: InputFile, sheet: str | None, wanted: Collection[Sequence[str]]
) -> RecordCells:
    best: tuple[tuple[int, int], Sheet, int] | None = None
    for layout in layouts(file, sheet, [stem(name) for names in wanted for name in names]):
        for index, (_, cells) in enumerate(layout.rows[:_ROWS_ABOVE_HEADER]):
            named = sum(bool(columns_named(cells, spellings)) for spellings in wanted)
            score = named, 0 if named else sum(map(bool, cells)) * (layout.separator != " ")
            if best is None or score > best[0]:
                best = score, layout, index
        if best and best[0][0] >= min(2, len(wanted)):
            break
    if best is None:
        raise InputError(f"{file.path}: this is empty. Give it a header row, and records below.")
    if best[1].fault:
        raise InputError(best[1].fault)
    return _below_header(file, *best[1:])


def _below_header(file: InputFile, sheet: Sheet, start: int) -> RecordCells:
    header_row, full = sheet.rows[start]
    header = full[: max(index for index, name in enumerate(full) if name) + 1]
    width = len(header)
    body = [row for row in sheet.rows[start + 1 :] if row[1] != full]
    while body and width > 1 and _is_note(body[-1], sheet.separator):
        body.pop()
    padded = [(cells + [""] * width)[:width] for _, cells in body]
    frame = pl.DataFrame(padded, {str(i): pl.String for i in range(width)}, orient="row")
    rows = pl.Series("row", [number for number, _ in body], pl.Int64)
    found = RecordCells(
        file, sheet.name, sheet.separator, header_row, header, rows, frame, sheet.hidden_rows
    )
    if not body:
        raise InputError(
            f"{found.place(header_row)}: there are no rows below the header. Add them."
        )
    ragged = [(n, len(cells)) for n, cells in body if len(cells) < width or any(cells[width:])]
    if sheet.separator and ragged:
        fault = (
            f"this row has {{cells}} cells, but the header has {width}. Give every row one cell "
            "for each column, and put quotes round any that holds the separator."
        )
        raise InputError(
            *found.faults(pl.DataFrame(ragged, ["row", "cells"], orient="row"), None, fault)
        )
    return found


def _is_note(row: Row, separator: str) -> bool:
    filled = [cell for cell in row[1] if cell]
    if re.match(r"#( |$)|(sources?|notes?):", filled[0], re.IGNORECASE):
        return True
    return separator != " " and len(filled) == 1 and len(filled[0].split()) > 2
