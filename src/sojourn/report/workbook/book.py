"""The workbook's sheets, in order."""

from pathlib import Path
from tempfile import TemporaryDirectory

from xlsxwriter import Workbook

from sojourn.report.case_keys import case_values
from sojourn.report.workbook.about import (
    add_columns,
    add_long_texts,
    add_products,
    add_provenance,
    write_contents,
)
from sojourn.report.workbook.premium_tables import premium_table
from sojourn.report.workbook.rate_sheets import add_rate_table
from sojourn.report.workbook.scope import Scope
from sojourn.report.workbook.sheets import ContentsLine, WorkbookWriter
from sojourn.report.workbook.view_sheets import add_view
from sojourn.warehouse.extracts import RATE_COLUMNS, ChosenStudies


def write_workbook(chosen: ChosenStudies, scope: Scope, path: Path) -> int:
    """Write what `scope` takes of the chosen studies, and return the number of sheets."""
    with TemporaryDirectory(prefix="sojourn-") as scratch:
        # Rows go to disk as they are written, so each sheet must be written from the top down.
        options = {"constant_memory": True, "tmpdir": scratch, "use_zip64": True}
        workbook = Workbook(path, options)
        workbook.set_properties({"title": f"Sojourn results, version {chosen.version.number}"})
        writer = WorkbookWriter(workbook)
        first_sheet = writer.add_sheet("Contents")
        contents = [add_provenance(writer, chosen), *add_products(writer, chosen)]
        contents += _add_rate_tables(writer, chosen, scope)
        for extract in scope.views:
            contents += add_view(writer, extract)
        contents += add_columns(writer, scope.views) if scope.views else []
        contents += add_long_texts(writer)
        write_contents(writer, first_sheet, chosen, contents, scope.notes)
        workbook.close()
    return len(workbook.worksheets())


def _add_rate_tables(
    writer: WorkbookWriter, chosen: ChosenStudies, scope: Scope
) -> list[ContentsLine]:
    """One for each study that has several ages or deferred periods."""
    contents, cases = [], chosen.version.cases()
    for study in scope.priced:
        premiums = chosen.version.table(study, chosen.priced[study])
        if premiums.n_unique(["entry_age", "deferred_weeks"]) > 1 or study in scope.always_tabled:
            keys = {case["variant"]: case_values(case) for case in cases if case["study"] == study}
            table = premium_table(premiums, keys, RATE_COLUMNS[chosen.priced[study]])
            contents += add_rate_table(writer, study, table)
    return contents
