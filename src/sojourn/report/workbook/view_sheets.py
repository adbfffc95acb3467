"""A view as a sheet, with its headings in the first row so that programs can read it too."""

from itertools import chain

import polars as pl
from xlsxwriter.worksheet import Worksheet

from sojourn.report.workbook.numbers import Digits, digits_for, width_for
from sojourn.report.workbook.sheets import ContentsLine, PagedTable, WorkbookWriter
from sojourn.warehouse.extracts import Extract

_WIDEST = 60
_FILTER_BUTTON = 5  # characters


def add_view(writer: WorkbookWriter, extract: Extract) -> list[ContentsLine]:
    """Add a view on as many sheets as its rows need. Each heading has its meaning as a note."""
    batches = extract.batches()
    first = next(batches)
    is_number = [dtype.is_numeric() for dtype in first.dtypes]

    def head(sheet: Worksheet) -> int:
        for column, (name, description) in enumerate(extract.fields):
            writer.write(
                sheet, (0, column), name, "number heading" if is_number[column] else "heading"
            )
            sheet.write_comment(0, column, description, {"x_scale": 2.5, "y_scale": 1.2})
        return 1

    pages = PagedTable(writer, extract.name, head)
    widths = [len(field.name) + _FILTER_BUTTON for field in extract.fields]
    for batch in chain([first], batches):
        digits = [digits_for(column) for column in batch]
        widths = list(map(max, widths, map(_width, batch, digits)))
        for values in batch.iter_rows():
            sheet, row = pages.next_row()
            for column, value in enumerate(values):
                if isinstance(value, float):
                    shown = digits[column].number_format(value)
                    writer.write(sheet, (row, column), value, "figure", shown)
                elif value is not None:
                    writer.write(
                        sheet, (row, column), value, "figure" if is_number[column] else "plain"
                    )
    frozen = 1 if extract.fields[0].name == "study" else 0
    return pages.finish([min(width, _WIDEST) for width in widths], extract.description, frozen)


def _width(column: pl.Series, digits: Digits) -> int:
    if column.dtype.is_numeric():
        return width_for(column, digits) + _FILTER_BUTTON
    lengths = column.cast(pl.String).str.len_chars().drop_nulls()
    return int(max(lengths.top_k(1), default=0)) + 2
