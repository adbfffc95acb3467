"""Writes sheets as files that read back as the same cells, in the same rows and columns.

The same cells always give the same bytes.
"""

import csv
import io
from collections.abc import Collection, Sequence
from datetime import datetime
from functools import cache
from math import isfinite
from typing import Any

from sojourn.model.errors import InputError
from sojourn.reading.cells.names import letters
from sojourn.reading.formats.number_formats import PLAIN, Display
from sojourn.reading.formats.rows import Sheet, cell_at
from sojourn.reading.formats.sheets import USUAL_SEPARATORS
from sojourn.reading.formats.typed_cells import cell_text


def as_text(sheet: Sheet, lines: int = 0) -> bytes:
    """Delimited UTF-8, of at least so many `lines`. Text that was set out with spaces gets tabs."""
    separator = sheet.separator.replace(" ", "\t")
    cells_of, text = dict(sheet.rows), io.StringIO()
    if separator not in USUAL_SEPARATORS:  # so its first line declared it
        cells_of[1] = ["sep=", ""]
    numbers = range(1, max(lines, *cells_of, 0) + 1)
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerows(cells_of.get(number, []) for number in numbers)
    return text.getvalue().encode()


def as_parquet(sheet: Sheet) -> bytes:
    """Row 0 names the columns, all of which are text."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    cells_of = dict(sheet.rows)
    rows = [cells_of.get(number, []) for number in range(1, max(cells_of) + 1)]
    names = [name or f"[{letters(column)}]" for column, name in enumerate(cells_of[0])]
    columns = [
        pa.array([cell_at(cells, column) or None for cells in rows], pa.string())
        for column in range(len(names))
    ]
    content = io.BytesIO()
    pq.write_table(pa.table(columns, names=names), content)
    return content.getvalue()


def as_workbook(sheets: Sequence[Sheet], hidden: Collection[str]) -> bytes:
    """An .xlsx file of values, with the number formats that bear on their meaning."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import XlsxWriterException

    content = io.BytesIO()
    from_1904 = any(sheet.formatting.counts_from_1904 for sheet in sheets)
    shown = [sheet.name for sheet in sheets if sheet.name not in hidden]
    try:
        with Workbook(content, {"in_memory": True, "date_1904": from_1904}) as book:
            book.set_properties({"created": datetime(2000, 1, 1)})
            for sheet in sheets:
                worksheet = book.add_worksheet(sheet.name)
                _fill(book, worksheet, sheet)
                if shown and sheet.name not in shown:
                    worksheet.hide()
                elif shown:
                    worksheet.activate()
    except XlsxWriterException as error:
        raise InputError(str(error)) from None
    return content.getvalue()


def _fill(book: Any, worksheet: Any, sheet: Sheet) -> None:
    format_of = cache(lambda display: book.add_format({"num_format": _format_code(display)}))
    displays = {
        (number, column): display
        for column, own in sheet.formatting.displays.items()
        for display, numbers in own.items()
        for number in numbers
    }
    for number, cells in sheet.rows:
        if number in sheet.hidden_rows:
            worksheet.set_row(number - 1, options={"hidden": True})
        for column, cell in enumerate(cells):
            display = displays.get((number, column), PLAIN)
            if (value := _exact_number(cell.removesuffix(display.sign))) is not None:
                worksheet.write_number(number - 1, column, value, format_of(display))
            elif cell:
                worksheet.write_string(number - 1, column, cell)


def _exact_number(text: str) -> float | None:
    """None unless it would be read back as this very text. XlsxWriter keeps 16 digits."""
    try:
        value = float(f"{float(text):.16G}")
    except ValueError:
        return None
    return value if isfinite(value) and cell_text(value) == text else None


def _format_code(display: Display) -> str:
    if display.thousands:
        return "0" + "," * display.thousands
    literal = (display.sign or display.words).replace('"', "")
    return f'General"{literal}"' if literal else "General"
