"""The workbook's sheets, in order."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from xlsxwriter import Workbook

from sojourn.report.workbook.about import (
    add_columns,
    add_long_texts,
    add_provenance,
    write_contents,
)
from sojourn.report.workbook.premium_tables import premium_table
from sojourn.report.workbook.rate_sheets import add_rate_table
from sojourn.report.workbook.sheets import Listed, WorkbookWriter
from sojourn.report.workbook.view_sheets import add_view
from sojourn.warehouse.extracts import ExtractChoice


def write_workbook(selection: ExtractChoice, views: Sequence[str], path: Path) -> list[Listed]:
    with TemporaryDirectory(prefix="sojourn-") as scratch:
        # Rows go to disk as they are written, so each sheet must be written from the top down.
        options = {"constant_memory": True, "tmpdir": scratch, "use_zip64": True}
        workbook = Workbook(path, options)
        workbook.set_properties({"title": f"Sojourn results, version {selection.version.number}"})
        book = WorkbookWriter(workbook)
        contents = book.add_sheet("Contents")
        listed = [add_provenance(book, selection)]
        for study in selection.studies_in("premiums") if "premiums" in views else []:
            table = premium_table(selection.version.premiums(study))
            if len(table.periods) > 1 or len({age for _, age in table.rows}) > 1:
                listed += add_rate_table(book, study, table)
        extracts = [selection.extract(view) for view in views]
        for extract in extracts:
            listed += add_view(book, extract)
        listed += add_columns(book, extracts)
        listed += add_long_texts(book)
        write_contents(book, contents, selection, listed)
        workbook.close()
    return listed
