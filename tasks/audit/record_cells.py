"""Looks up the cells of one record, which lineage names but does not hold."""

import json
import re
from dataclasses import replace
from pathlib import Path

from sojourn.reading.formats.files import InputFile
from sojourn.reading.records.record_cells import RecordCells, read_cells
from sojourn.reading.tables.table import TableEntry
from sojourn.warehouse.explanations import Explanation
from sojourn.warehouse.past import opened

# How the location of a source starts, if it is in a file of records.
IN_COLUMN = (
    r'(?:sheet "(?P<sheet>.*?)", )?'
    r'column (?:"(?P<heading>.*)"(?: \[(?P<beside>[A-Z]+)\])?|(?P<letter>[A-Z]+))'
)
_CELL = re.compile(IN_COLUMN + r", row (?P<row>\d+)$")
_OF_POLICIES = re.compile(r"^(grid\.)?policies(\[\d+\])?\.")


def column_at(cells: RecordCells, place: re.Match[str]) -> int:
    """The column of a location that has matched `IN_COLUMN`."""
    letter = place["letter"] or place["beside"]
    return cells.column(f"[{letter}]") if letter else cells.header.index(place["heading"])


def with_cells(root: Path, explanation: Explanation) -> Explanation:
    """The explanation, with the cells of its record filled in as the stored file has them."""
    sources = [dict(each) for each in explanation.sources]
    blank = [each for each in sources if each["value"] is None]
    wanted = [(each, cell) for each in blank for cell in _CELL.finditer(each["location"])]
    if wanted:
        (first, place), headings = wanted[0], [[cell["heading"] or ""] for _, cell in wanted]
        with opened(root, explanation.version) as version:
            if version.files[first["file"]].lacks_read_cells:
                for source in blank:
                    source["value"] = "purged"
                return replace(explanation, sources=sources)
            file = InputFile(first["file"], version.contents()[first["file"]])
        of_study = (each for each in sources if each["owner"] == first["owner"])
        stated = {_OF_POLICIES.sub("", each["name"]): each["value"] for each in of_study}
        entry = TableEntry(
            table=file.path,
            sheet=place["sheet"],
            range=stated.get("range"),
            header_rows=json.loads(stated.get("header_rows", "null")),
        )
        cells = read_cells(file, entry, headings)
        row = cells.frame.row(cells.rows.index_of(int(place["row"])))
        for source, cell in wanted:
            source["value"] = (row[column_at(cells, cell)] or "").strip() or "empty"
    return replace(explanation, sources=sources)
