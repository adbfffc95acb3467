"""A study's rate table as a sheet, with an index of its blocks."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import polars as pl
from xlsxwriter.worksheet import Worksheet

from sojourn.report.workbook import sheets
from sojourn.report.workbook.numbers import Digits, digits_for, width_for
from sojourn.report.workbook.premium_tables import (
    INDEX_HEADINGS,
    Combination,
    PremiumTable,
)
from sojourn.report.workbook.sheets import ContentsLine, PagedTable, WorkbookWriter

_LINE_HEIGHT = 15  # points
_DESCRIPTION = (
    "Yearly premiums for the product's benefit, by entry age and deferred period: the first "
    "year's, or a single premium, without any policy fee. A blank key is as the files give it."
)


class _WrittenRow(NamedTuple):
    combination: Combination
    sheet: str
    row: int  # from 1, as Excel shows it
    entry_age: float


def add_rate_table(writer: WorkbookWriter, study: str, table: PremiumTable) -> list[ContentsLine]:
    """Add a study's rate table, on several sheets if its deferred periods are too many for one.

    If it has several blocks, an index comes first.
    """
    index = _start_index(writer, study, table) if len(table.blocks) > 1 else None
    periods, contents, written = list(table.periods), [], list[_WrittenRow]()
    room = (sheets.MAX_COLUMNS - len(table.keys) - 1) // len(table.measures)
    for start in range(0, len(periods), room):
        lines, rows = _add_periods(writer, study, table, periods[start : start + room])
        contents += lines
        written += rows
    if index is None:
        return contents
    _fill_index(writer, index, written)
    widths = [*_key_widths(table), 34, 15, 15, 15, 15]
    return [*index.finish(widths, f"Where each combination of {study} is."), *contents]


def _key_widths(table: PremiumTable) -> list[int]:
    return [
        min(max([len(key) + 6, *(len(value.text) + 4 for value in values if value)]), 60)
        for key, values in zip(table.keys, zip(*table.blocks, strict=True), strict=True)
    ]


def _key_cells(combination: Combination) -> list[object]:
    return [
        value and (value.text if value.number is None else value.number) for value in combination
    ]


def _add_periods(
    writer: WorkbookWriter, study: str, table: PremiumTable, periods: Sequence[float]
) -> tuple[list[ContentsLine], list[_WrittenRow]]:
    beside = [*table.keys, "entry_age"]
    across = [(measure, weeks) for measure in range(len(table.measures)) for weeks in periods]
    notes = ["\n".join(table.periods[weeks]) for _, weeks in across]

    def head(sheet: Worksheet) -> int:
        sheets.allow_digits_as_text(sheet)
        writer.write(sheet, (0, 0), f"Rate table: {study}", "title")
        writer.write(sheet, (1, 0), _DESCRIPTION)
        writer.write(sheet, (2, 0), ", ".join(table.common))
        titles = [
            f"{measure}, {weeks:.15g} {'week' if weeks == 1 else 'weeks'}"
            for measure in table.measures
            for weeks in periods
        ]
        top = 4
        if any(notes):
            sheet.set_row(top, _LINE_HEIGHT * max(note.count("\n") + 1 for note in notes))
            for column, note in enumerate([""] * len(beside) + notes):
                writer.write(sheet, (top, column), note, "heading note")
            top += 1
        for column, title in enumerate([*beside, *titles]):
            writer.write(sheet, (top, column), title, "number heading")
        return top + 1

    rows = (cells for block in table.blocks.values() for cells in block.values())
    figures = pl.Series([value for cells in rows for both in cells.values() for value in both])
    digits = Digits(digits_for(figures).decimals or 2)
    pages, written = PagedTable(writer, f"Rates {study}", head), []
    for combination, block in table.blocks.items():
        keys, style = _key_cells(combination), "first figure"
        for age, cells in block.items():
            sheet, row = pages.next_row()
            for column, key in enumerate([*keys, age]):
                writer.write(sheet, (row, column), key, style)
            for column, (measure, weeks) in enumerate(across, start=len(beside)):
                if weeks in cells:
                    value = cells[weeks][measure]
                    writer.write(sheet, (row, column), value, style, digits.number_format(value))
            written.append(_WrittenRow(combination, sheet.name, row + 1, age))
            style = "figure"
    longest = max(len(line) for note in notes for line in note.split("\n"))
    widths = [*_key_widths(table), len("entry_age") + 6]
    widths += [max(width_for(figures, digits) + 4, 21, min(longest + 5, 60))] * len(across)
    return pages.finish(widths, f"The rate table of {study}.", len(beside)), written


def _start_index(writer: WorkbookWriter, study: str, table: PremiumTable) -> PagedTable:
    def head(sheet: Worksheet) -> int:
        sheets.allow_digits_as_text(sheet)
        for column, title in enumerate([*table.keys, *INDEX_HEADINGS]):
            writer.write(
                sheet, (0, column), title, "heading" if title == "sheet" else "number heading"
            )
        return 1

    return PagedTable(writer, f"Index {study}", head)


def _fill_index(writer: WorkbookWriter, index: PagedTable, written: Sequence[_WrittenRow]) -> None:
    """A line for each block, or for each part of one that runs on to another sheet."""
    for (combination, name), rows in groupby(written, lambda row: (row.combination, row.sheet)):
        block, (sheet, row) = list(rows), index.next_row()
        first, last, keys = block[0], block[-1], _key_cells(combination)
        for column, key in enumerate(keys):
            writer.write(sheet, (row, column), key, "figure")
        writer.link(sheet, (row, len(keys)), name, f"A{first.row}:A{last.row}")
        extent = (first.row, last.row, first.entry_age, last.entry_age)
        for column, value in enumerate(extent, start=len(keys) + 1):
            writer.write(sheet, (row, column), value, "figure")
