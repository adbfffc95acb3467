"""The Society of Actuaries' two formats, XTbML and its CSV export, as tables of labelled cells."""

import csv
import io
import re
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from sojourn.model import limits
from sojourn.model.errors import InputError
from sojourn.reading.cells.names import letters, plain, tidy
from sojourn.reading.cells.numbers import EITHER_MARK
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.rows import Row, tidy_rows
from sojourn.reading.formats.sheets import layouts
from sojourn.reading.formats.xml_files import XmlElement, parse_xml

_CORNER = "row\\column"
_CORNER_LINE = re.compile(r'(?im)^\W{0,9}row\\column"? *([,;\t|])?')


class SoaCell(NamedTuple):
    """One value as printed, and where it is in the file."""

    labels: tuple[str, ...]  # one for each axis
    text: str
    line: int
    location: str


@dataclass
class SoaTable:
    """One of a file's tables, numbered from 1, with what the file declares about it."""

    number: int
    description: str = ""
    scaling: str = ""
    axes: list[str] = field(default_factory=list)  # the outermost first
    extents: list[tuple[str, str]] = field(default_factory=list)  # as declared, for each axis
    cells: list[SoaCell] = field(default_factory=list)


@dataclass(frozen=True)
class SoaFile:
    """A published file. Its `content_type` says what its rates are, as in "Claim Termination"."""

    file: InputFile
    format: str
    name: str
    content_type: str
    tables: list[SoaTable]
    sheet: str | None = None


def read_soa_file(file: InputFile, sheet: str | None) -> SoaFile | None:
    """None if the file is in neither format. The export may have been saved as a workbook."""
    if file.kind in ("zip", "xls"):
        worksheet = next(layouts(file, sheet))
        if not any(_CORNER in map(plain, cells) for _, cells in worksheet.rows[:100]):
            return None
        return _checked(_export(file, worksheet.rows, worksheet.name), file)
    return _from_text(file) if sheet is None else None


# `inspect` reads a file again for each key that it tries. A workbook is not remembered here, since
# each run's copy must note which of its sheets were read.
@lru_cache(maxsize=1)
def _from_text(file: InputFile) -> SoaFile | None:
    if file.kind == "xml":
        return _checked(_xtbml(file), file)
    if file.kind == "text" and (corner := _CORNER_LINE.search(file.text[:200_000])):
        return _checked(_export(file, _rows(file, corner[1] or ","), None), file)
    return None


def _checked(soa: SoaFile, file: InputFile) -> SoaFile:
    if not soa.tables:
        raise InputError(f"{file.path}: this holds no table. Download it again.")
    limits.TABLES.check(len(soa.tables), file.path)
    return soa


def _xtbml(file: InputFile) -> SoaFile:
    root = parse_xml(file)
    if root.name != "xtbml":
        raise InputError(
            f"{file.path}: this is XML or HTML, but not XTbML. Save the table as .xlsx or CSV."
        )
    tables = []
    for number, element in enumerate(root.all("table"), start=1):
        axes = element.all("metadata", "axisdef")
        table = SoaTable(
            number,
            element.text_of("metadata", "tabledescription"),
            element.text_of("metadata", "scalingfactor"),
            [axis.text_of("axisname") or axis.attributes.get("id", "") for axis in axes],
            [(axis.text_of("minscalevalue"), axis.text_of("maxscalevalue")) for axis in axes],
        )
        for values in element.all("values"):
            _gather(values, (), table)
        tables.append(table)
    name = root.text_of("contentclassification", "tablename")
    content_type = root.text_of("contentclassification", "contenttype")
    return SoaFile(file, "XTbML", name, content_type, tables)


def _gather(element: XmlElement, labels: tuple[str, ...], table: SoaTable) -> None:
    """Add the cells within `element`. Each enclosing axis gives them a label, its attribute t."""
    for child in element.children:
        inner_labels = (*labels, tidy(child.attributes["t"])) if "t" in child.attributes else labels
        if child.name == "axis":
            _gather(child, inner_labels, table)
        elif child.name == "y":
            table.cells.append(SoaCell(inner_labels, child.text, child.line, f"line {child.line}"))


def _rows(file: InputFile, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(file.text), delimiter=separator)
    try:
        return tidy_rows(enumerate(reader, start=1), file.path)
    except csv.Error as error:
        place = f"{file.path}, line {reader.line_num}"
        raise InputError(f"{place}: {error}. Check its quotes.") from None


def _export(file: InputFile, rows: list[Row], sheet: str | None) -> SoaFile:
    """The CSV export: rows of "key:, value", and for each table a grid under "Row\\Column"."""
    about: dict[str, str] = {}
    tables: list[SoaTable] = []
    header: list[str] = []
    lowest: list[str] = []
    limits.RATES.check(sum(len(row) for _, row in rows), file.path)
    for number, cells in rows:
        row = cells[: max(i for i, cell in enumerate(cells) if cell) + 1]
        margin = next((i for i, cell in enumerate(row) if cell), 0) if not header else 0
        key, values = plain(row[margin]).removesuffix(":"), row[margin + 1 :]
        if plain(next(filter(None, row))).startswith("table #"):
            tables.append(SoaTable(len(tables) + 1))
            header = []
        elif not tables:
            about[key] = " ".join(values)
        elif header:
            _add_row(tables[-1], header, number, row, file)
        elif key == _CORNER:
            header = row
        elif key.endswith("->axisname"):
            tables[-1].axes = list(takewhile(bool, values))
        elif key.endswith("->minscalevalue"):
            lowest = values
        elif key.endswith("->maxscalevalue"):
            tables[-1].extents = list(zip(lowest, values, strict=False))
        elif key == "table description":
            tables[-1].description = " ".join(values)
        elif key == "scaling factor":
            tables[-1].scaling = " ".join(values)
    name, content = about.get("table name", ""), about.get("content type", "")
    return SoaFile(file, "SOA CSV export", name, content, tables, sheet)


def _whole(label: str) -> str:
    """A spreadsheet may have saved 12 as 12.00, or as 1.2E+01."""
    if re.fullmatch(r"[0-9]{1,6}([.,][0-9]{1,20})?([eE]\+?0?[0-5])?", label):
        return f"{EITHER_MARK.label(label):.12g}"
    return label


def _add_row(
    table: SoaTable, header: list[str], number: int, row: list[str], file: InputFile
) -> None:
    if not any(re.fullmatch(r"[\d.,]+", cell) for cell in row):  # a note below the table
        return
    margin = next(i for i, cell in enumerate(header) if cell)
    if len(row) > len(header) or any(row[:margin]):
        raise InputError(
            f"{file.path}, row {number}: this row has cells with no heading. Remove them, and "
            "write decimals with a point if commas separate the cells."
        )
    row = row + [""] * (len(header) - len(row))
    # A lone column is headed 1, even where the table declares a second axis of one other value.
    is_lone = header[margin + 1 :] == ["1"] and any(a == b != "" for a, b in table.extents[1:2])
    labelled = 1 if is_lone else max(len(table.axes), 1)
    for column in range(margin + 1, len(header)):
        labels = (_whole(row[margin]), _whole(header[column]))[:labelled]
        location = f"row {number}, column {letters(column)}"
        table.cells.append(SoaCell(labels, row[column], number, location))
