"""Run as a program: the bytes of an .xls workbook in, and its sheets out, as JSON.

A damaged .xls file can make Calamine ask for more memory than there is, which ends the process.
So it is given a process of its own.
"""

import io
import json
import sys

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_COLUMNS = 256  # the format's own limit


def _sheets(content: bytes) -> list[dict[str, object]]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets: list[dict[str, object]] = []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            if sheet.end and sheet.end[1] >= _COLUMNS:
                raise ValueError("a cell is outside the sheet")
            sheets.append(
                {
                    "name": about.name,
                    "hidden": about.visible != SheetVisibleEnum.Visible,
                    "cells": sheet.to_python(skip_empty_area=False),
                    "merged": sheet.merged_cell_ranges or [],
                }
            )
    return sheets


if __name__ == "__main__":
    if sys.platform == "linux":
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_AS)
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30 if most < 0 else min(most, 4 << 30), most))
    sys.stdout.write(json.dumps(_sheets(sys.stdin.buffer.read()), default=str))
