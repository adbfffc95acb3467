"""A file as rows of text, each with its true row number, however the file was saved."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sojourn.model.errors import InputError, suggest
from sojourn.reading.files import InputFile

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Drops invisible marks and narrows full-width ones. Unicode's own normalisation would also turn a
# footnote's superscript into a digit.
_PLAIN_CHARACTERS = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff")) | {
    wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)
}

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    name: str | None  # in a workbook
    rows: list[Row]  # those that hold anything
    separator: str = ""  # a space stands for any run of them
    fault: str = ""  # matters only if this proves to be the right way to read the file


def layouts(file: InputFile, sheet: str | None) -> Iterator[Sheet]:
    """Each way to read the file, likeliest first. The right one is that in which a header shows."""
    if file.content.startswith(_WORKBOOK_SIGNATURES):
        yield _worksheet(file, sheet)
        return
    if sheet is not None:
        raise InputError(
            f'{file.path}: this is not a workbook, so it has no sheets. Remove "sheet".'
        )
    for separator in "\t;|,":
        if separator in file.text:
            rows = list(_delimited(file, separator))
            yield Sheet(None, _tidy(rows), separator, _swallowed_rows(file, rows, separator))
    lines = enumerate(file.text.split("\n"), start=1)
    yield Sheet(None, _tidy((number, line.split()) for number, line in lines), " ")


def _delimited(file: InputFile, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(file.text), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{file.path}, row {number}: {error}. Check its quotes.") from None


def _swallowed_rows(file: InputFile, rows: list[Row], separator: str) -> str:
    """A stray quote, such as a ditto mark, turns the rows after it into one cell."""
    for number, cells in rows:
        lines = (line for cell in cells for line in cell.split("\n")[1:])
        if any(separator in line and re.search(r"\d", line) for line in lines):
            return (
                f'{file.path}, row {number}: a quote (") opens here and takes in the next row. '
                "Remove it, or close it on the same row."
            )
    return ""


def _worksheet(file: InputFile, sheet: str | None) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        names = workbook.sheet_names
        if sheet is None and len(names) > 1:
            raise InputError(
                f'{file.path}: this workbook has several sheets. Add sheet = "...". '
                + suggest("", names)
            )
        chosen = [name for name in names if sheet is None or plain(name) == plain(sheet)]
        if not chosen:
            raise InputError(
                f'{file.path}: there is no sheet "{sheet}". {suggest(sheet or "", names)}'
            )
        cells = workbook.get_sheet_by_name(chosen[0]).to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(f"{file.path}: unreadable workbook ({error}). Save it again.") from None
    rows = ([_cell_text(cell) for cell in row] for row in cells)
    return Sheet(chosen[0], _tidy(enumerate(rows, start=1)))


def _cell_text(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _tidy(rows: Iterable[Row]) -> list[Row]:
    tidied = (
        (number, [" ".join(cell.translate(_PLAIN_CHARACTERS).split()) for cell in cells])
        for number, cells in rows
    )
    return [(number, cells) for number, cells in tidied if any(cells)]


def plain(name: str) -> str:
    """A name without the differences of case and spacing that people do not mean."""
    return re.sub(r"[\s_]+", " ", name).strip().casefold()
