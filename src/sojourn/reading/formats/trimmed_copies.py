"""A copy of a file of records that holds only some of its columns.

The copy is built from the cells that are kept, so nothing else of the file can come with them: no
title, comment, hidden sheet or cached formula. Each of those cells stays in its row and column.
A column that is left out keeps its heading, and says `NOT_STORED` in each row. Empty cells would
pass for defaults, if a study of the restored file were later to read them.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from sojourn.model.errors import InputError
from sojourn.reading.cells.names import letters, stem
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.rows import Sheet, cell_at
from sojourn.reading.formats.sheet_writers import as_parquet, as_text, as_workbook
from sojourn.reading.formats.sheets import layouts
from sojourn.reading.formats.table_uses import TableUse

NOT_STORED = "not stored"

Choice = Callable[[TableUse], Collection[int]]  # the columns of a table that are to be kept


class TrimmedCopy(NamedTuple):
    content: bytes
    left_out: list[str]  # the headings of the columns whose cells it lacks


def trimmed_copy(file: InputFile, uses: Sequence[TableUse], kept: Choice) -> TrimmedCopy:
    """The tables of these `uses`; and the whole of any other sheet that was read, as for rates.

    A column stays if any of the uses keeps it.
    """
    by_sheet = {use.sheet: [each for each in uses if each.sheet == use.sheet] for use in uses}
    columns = {
        name: {use.left + column for use in own for column in kept(use)}
        for name, own in by_sheet.items()
    }
    left_out = (
        heading or f"[{letters(column)}]"
        for use in uses
        for column, heading in enumerate(use.header, use.left)
        if column not in columns[use.sheet]
    )
    if file.kind in ("zip", "xls"):
        content = _workbook(file, by_sheet, columns)
    elif all(use.is_regular and use.rows == uses[0].rows for use in uses):
        content = _long_text(file, uses, columns[None])
    else:
        whole = _layout(file, uses[0])
        sheet = _trimmed(whole, uses, columns[None])
        write = as_parquet if file.kind == "parquet" else as_text
        content = file.content if sheet.rows == whole.rows else write(sheet)
    return TrimmedCopy(content, list(dict.fromkeys(left_out)))


def _layout(file: InputFile, use: TableUse) -> Sheet:
    """The file, cut into cells as it was for this use."""
    for sheet in layouts(file, use.sheet, set(map(stem, use.header))):
        if sheet.separator == use.separator:
            return sheet
    raise InputError("its cells cannot be told apart")


def _trimmed(sheet: Sheet, uses: Sequence[TableUse], columns: Collection[int]) -> Sheet:
    cells_of = dict(sheet.rows)
    width = max(use.left + len(use.header) for use in uses)
    rows: dict[int, list[str]] = {}
    for use in uses:
        records = [number for number in use.rows if number in cells_of]
        for column, heading in enumerate(use.header, use.left):
            is_kept = column in columns
            if is_kept or heading or any(cell_at(cells_of[each], column) for each in records):
                for number in records:
                    cell = cell_at(cells_of[number], column) if is_kept else NOT_STORED
                    rows.setdefault(number, [""] * width)[column] = cell
    for use in uses:
        for number in cells_of.keys() & use.heading_rows:
            for column in range(use.left, use.left + len(use.header)):
                rows.setdefault(number, [""] * width)[column] = cell_at(cells_of[number], column)
    return replace(sheet, rows=sorted(rows.items()))


def _workbook(
    file: InputFile,
    by_sheet: dict[str | None, list[TableUse]],
    columns: dict[str | None, set[int]],
) -> bytes:
    from sojourn.reading.formats.workbooks import Workbook

    book = Workbook(file)
    sheets = [book.sheet(name) for name in book.names if name in {*file.sheets_read, *by_sheet}]
    sheets = [
        _trimmed(sheet, by_sheet[sheet.name], columns[sheet.name])
        if sheet.name in by_sheet
        else sheet
        for sheet in sheets
    ]
    return as_workbook(sheets, book.hidden)


def _long_text(file: InputFile, uses: Sequence[TableUse], columns: Collection[int]) -> bytes:
    """Its body goes through Polars, a column at a time, as it did when it was read."""
    from sojourn.reading.formats.long_csv import LongBody

    use = uses[0]
    body = LongBody(file.utf8, use.rows[0], use.separator, len(use.header))
    whole = _layout(InputFile(file.path, body.lines_above), use)
    head = _trimmed(whole, [replace(each, rows=()) for each in uses], columns)
    removed = [
        column
        for column, heading in enumerate(use.header)
        if column not in columns and (heading or body.text(column).str.len_bytes().sum())
    ]
    if not removed and head.rows == whole.rows:
        return file.content
    return as_text(head, body.first_line - 1) + body.with_filled(removed, NOT_STORED)
