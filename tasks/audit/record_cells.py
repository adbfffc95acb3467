"""Looks up the cells of one record, which lineage names but does not hold."""

import re
from dataclasses import replace
from pathlib import Path

from sojourn.reading.formats.files import InputFile
from sojourn.reading.records.record_cells import read_cells
from sojourn.warehouse.explanations import Explanation
from sojourn.warehouse.past import opened

_CELL = re.compile(r'(?:sheet "(.*?)", )?column "(.*)", row (\d+)$')


def with_cells(root: Path, explanation: Explanation) -> Explanation:
    """The explanation, with the cells of its record filled in as the stored file has them."""
    sources = [dict(each) for each in explanation.sources]
    blank = [each for each in sources if each["value"] is None]
    wanted = [(each, cell) for each in blank for cell in _CELL.finditer(each["location"])]
    if wanted:
        (first, place), headings = wanted[0], [[cell[2]] for _, cell in wanted]
        with opened(root, explanation.version) as version:
            file = InputFile(first["file"], version.contents()[first["file"]])
        cells = read_cells(file, place[1], headings)
        row = cells.frame.row(cells.rows.index_of(int(place[3])))
        for source, cell in wanted:
            source["value"] = (row[cells.header.index(cell[2])] or "").strip() or "empty"
    return replace(explanation, sources=sources)
