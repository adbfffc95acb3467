"""Sheets and cells. Whatever is beyond one of Excel's limits is carried on elsewhere."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from sojourn.report.workbook.numbers import Exact

MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384
MAX_LINKS = 65_530  # on one sheet
_MAX_NAME = 31
_MAX_TEXT = 32_767  # in UTF-16, where a character may count twice
_PIECE = 16_000
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\'\x00-\x1f\U00010000-\U0010ffff]")

LONG_TEXT = "Long text"
_HEADING = {"bold": True, "font_color": "white", "bg_color": "#1F3864", "valign": "top"}
_STYLES: dict[str, dict[str, Any]] = {
    "plain": {},
    "title": {"bold": True, "font_size": 14, "font_color": "#1F3864"},
    "label": {"bold": True, "valign": "top"},
    "wrapped": {"text_wrap": True, "valign": "top", "align": "left"},
    "link": {"font_color": "#0563C1", "underline": 1, "valign": "top"},
    "heading": _HEADING,
    # The indent leaves room for the filter's button.
    "number heading": _HEADING | {"align": "right", "indent": 2},
    "heading note": _HEADING | {"align": "right", "indent": 2, "bold": False, "text_wrap": True},
    "figure": {"align": "right"},
    "first figure": {"align": "right", "top": 1},  # of a block
}


class ContentsLine(NamedTuple):
    """What the first sheet says of another."""

    sheet: str
    rows: int | None
    description: str


class WorkbookWriter:
    """Writes a workbook's sheets and cells in the house styles, and within Excel's limits."""

    def __init__(self, workbook: Workbook) -> None:
        self.workbook = workbook
        self.long_texts: list[list[str]] = []  # each in pieces
        self._names = {"history"}  # Excel keeps this for itself
        self._formats: dict[tuple[str, str], Any] = {}

    def add_sheet(self, wanted: str) -> Worksheet:
        """A new sheet, with the nearest name to `wanted` that Excel allows and no other has."""
        stem = _NOT_IN_NAMES.sub("_", wanted)
        name, count = stem[:_MAX_NAME], 1
        while name.casefold() in self._names:
            count += 1
            name = f"{stem[: _MAX_NAME - len(f' ({count})')]} ({count})"
        self._names.add(name.casefold())
        sheet = self.workbook.add_worksheet(name)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.set_footer("&L&A&RPage &P of &N")
        return sheet

    def format(self, style: str, number_format: str = "General") -> Any:
        """XlsxWriter's format for one of `_STYLES`. Each is made once."""
        if (key := (style, number_format)) not in self._formats:
            self._formats[key] = self.workbook.add_format(
                _STYLES[style] | {"num_format": number_format}
            )
        return self._formats[key]

    def write(
        self,
        sheet: Worksheet,
        at: tuple[int, int],
        value: object,
        style: str = "plain",
        number_format: str = "General",
    ) -> None:
        """Write one cell, `at` a row and a column that count from 0.

        Text is never taken for a formula, a number or a link.
        """
        row, _ = at
        if value is None or value == "":
            error_code = sheet.write_blank(*at, None, self.format(style))
        elif isinstance(value, bool):
            error_code = sheet.write_boolean(*at, value, self.format(style))
        elif isinstance(value, int | float) and math.isfinite(value):
            error_code = sheet.write_number(*at, Exact(value), self.format(style, number_format))
        elif isinstance(value, datetime):
            error_code = sheet.write_datetime(*at, value, self.format(style, "yyyy-mm-dd hh:mm:ss"))
        else:
            error_code = self._write_text(sheet, at, str(value), style)
        if error_code:
            raise ValueError(f"Excel cannot hold row {row + 1} of {sheet.name}. Export CSV")

    def link(self, sheet: Worksheet, at: tuple[int, int], name: str, cells: str) -> None:
        """Write another sheet's name, as a link to some cells of it while there is room for one."""
        if is_link := at[0] < MAX_LINKS:
            sheet.write_url(*at, f"internal:'{name}'!{cells}", self.format("link"), name)
        self.write(sheet, at, name, "link" if is_link else "plain")

    def _write_text(self, sheet: Worksheet, at: tuple[int, int], text: str, style: str) -> int:
        # XlsxWriter takes what lies between <r> and </r> for its own markup.
        is_markup = text.startswith("<r>") and text.endswith("</r>")
        if len(text) > _PIECE and (is_markup or len(text.encode("utf-16-le")) > 2 * _MAX_TEXT):
            self.long_texts.append(
                [text[start : start + _PIECE] for start in range(0, len(text), _PIECE)]
            )
            text = f"{text[:200]}... [in full as text {len(self.long_texts)} on {LONG_TEXT}]"
        elif is_markup:
            return int(sheet.write_rich_string(*at, "<", "r", text[2:], self.format(style)))
        return int(sheet.write_string(*at, text, self.format(style)))


def allow_digits_as_text(sheet: Worksheet) -> None:
    """Keep Excel from flagging a label such as 01, and offering to make it a number."""
    sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})


class PagedTable:
    """A table that goes on to another sheet, under the same headings, when one is full."""

    def __init__(self, writer: WorkbookWriter, name: str, head: Callable[[Worksheet], int]) -> None:
        """`head` writes the top of a sheet, and gives the number of rows that it took."""
        self._writer, self._name, self._head = writer, name, head
        self._sheets: list[Worksheet] = []
        self._counts: list[int] = []
        self._top = 0
        self._start_sheet()

    def _start_sheet(self) -> None:
        self._sheets.append(self._writer.add_sheet(self._name))
        self._counts.append(0)
        self._top = self._head(self._sheets[-1])

    def next_row(self) -> tuple[Worksheet, int]:
        """The sheet and the row on which to write the table's next row."""
        if self._top + self._counts[-1] == MAX_ROWS:
            self._start_sheet()
        self._counts[-1] += 1
        return self._sheets[-1], self._top + self._counts[-1] - 1

    def finish(
        self, widths: Sequence[int], description: str, frozen: int = 0
    ) -> list[ContentsLine]:
        """Set the widths, add filters, and freeze the headings and the first `frozen` columns.

        Returns a line of the contents for each of its sheets.
        """
        contents = []
        for index, (sheet, count) in enumerate(zip(self._sheets, self._counts, strict=True)):
            for column, width in enumerate(widths):
                sheet.set_column(column, column, width)
            sheet.freeze_panes(self._top, frozen)
            sheet.repeat_rows(0, self._top - 1)
            sheet.autofilter(self._top - 1, 0, self._top - 1 + count, len(widths) - 1)
            part = f" Part {index + 1} of {len(self._sheets)}." if len(self._sheets) > 1 else ""
            contents.append(ContentsLine(sheet.name, count, description + part))
        return contents
