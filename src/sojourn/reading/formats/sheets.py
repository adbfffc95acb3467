"""A file as rows of text, each with its true row number, however the file was saved."""

import csv
import gc
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sojourn.model import limits
from sojourn.model.errors import InputError
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.rows import Row, Sheet, tidy_rows
from sojourn.reading.formats.spaced_text import spaced_sheet

USUAL_SEPARATORS = "\t;|,"
_SAMPLE = 100_000  # characters, from which the separator is told
_DECLARED = re.compile(r'"?sep=([^\w"\n])"?[,;\t]*\n', re.IGNORECASE)
_KEPT = ContextVar[dict[tuple[InputFile, str | None], Sheet] | None]("kept sheets", default=None)


def layouts(
    file: InputFile, sheet: str | None, axes: Collection[str] = (), is_scaled: bool = False
) -> Iterator[Sheet]:
    """Each way to read the file, likeliest first. The right one is that in which a header shows.

    In text that is set out with spaces, `axes` are the headings that tell a header from a title.
    If the entry states a scale, so that it `is_scaled`, a workbook's numbers are `Sheet.as_held`.
    """
    if file.kind in ("zip", "xls"):
        layout = _worksheet(file, sheet)
        file.sheets_read.add(layout.name)
        yield layout.as_held() if is_scaled else layout
        return
    if sheet is not None:
        raise InputError(
            f'{file.path}: this is not a workbook, so it has no sheets. Remove "sheet".'
        )
    if file.kind == "parquet":
        from sojourn.reading.formats.parquet_files import read_parquet

        with _uncollected():
            layout = read_parquet(file)
        yield layout
        return
    if file.kind == "xml":
        raise InputError(
            f"{file.path}: this is XML or HTML, which can serve only as an XTbML table of rates. "
            "Save the table as .xlsx or CSV."
        )
    limits.ROWS.check(file.text.count("\n") - 1, file.path)
    declared = _DECLARED.match(file.text)
    for separator in [declared[1]] if declared else _separators(file.text[:_SAMPLE]):
        with _uncollected():
            layout = _delimited(file, separator, bool(declared))
        yield layout
    with _uncollected():
        layout = spaced_sheet(file, axes)
    yield layout


@contextmanager
def keeping_sheets() -> Iterator[None]:
    """Unpack a sheet only once within this, however large, for a reader that looks at it often."""
    token = _KEPT.set({} if (kept := _KEPT.get()) is None else kept)
    try:
        yield
    finally:
        _KEPT.reset(token)


def _worksheet(file: InputFile, name: str | None) -> Sheet:
    from sojourn.reading.formats.workbooks import read_worksheet

    kept = _KEPT.get()
    kept = {} if kept is None else kept
    if (file, name) not in kept:
        with _uncollected():
            kept[file, name] = read_worksheet(file, name)
    return kept[file, name]


@contextmanager
def _uncollected() -> Iterator[None]:
    """Rows hold no cycles, and searching millions of them for one takes longer than reading."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _separators(sample: str) -> list[str]:
    """First those that cut most lines into the same number of cells."""
    lines = re.sub(r'"[^"]*"', "", sample).split("\n")

    def agreement(separator: str) -> int:
        counts = Counter(filter(None, (line.count(separator) for line in lines)))
        return max(counts.values(), default=0)

    return sorted(
        (separator for separator in USUAL_SEPARATORS if separator in sample),
        key=agreement,
        reverse=True,
    )


def _delimited(file: InputFile, separator: str, is_declared: bool) -> Sheet:
    faults: list[str] = []

    def rows() -> Iterator[Row]:
        lines = (line[0] for line in re.finditer(r".*\n|.+", file.text))
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
        number, width = 1, 0
        try:
            for cells in reader:
                if reader.line_num > number and not faults:
                    faults.extend(_swallowed(file, number, cells, separator, width))
                width = len(cells) or width
                if not (is_declared and number == 1):  # that row is "sep=;"
                    yield number, cells
                number = reader.line_num + 1
        except csv.Error as error:
            faults.append(f"{file.path}, row {number}: {error}. Check its quotes.")

    tidied = tidy_rows(rows(), file.path)
    return Sheet(None, tidied, separator, faults[0] if faults else "")


def _swallowed(
    file: InputFile, number: int, cells: list[str], separator: str, width: int
) -> Iterator[str]:
    """A stray quote, such as a ditto mark, turns the rows after it into one cell.

    If the row still has the `width` of the one before, that cell has a whole row's separators.
    An address on several lines has fewer.
    """
    if len(cells) == width and all(cell.count(separator) < width - 1 for cell in cells):
        return
    lines = (line for cell in cells for line in cell.split("\n")[1:])
    if any((separator in line or len(cells) == 1) and re.search(r"\d", line) for line in lines):
        yield (
            f'{file.path}, row {number}: a quote (") opens here and takes in the next row. '
            "Remove it, or close it on the same row."
        )
