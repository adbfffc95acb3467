"""The sheets that say what a workbook holds, and where it came from."""

import json
from collections.abc import Iterable, Sequence
from textwrap import shorten

from xlsxwriter.worksheet import Worksheet

from sojourn.report.workbook.sheets import LONG_TEXT, ContentsLine, PagedTable, WorkbookWriter
from sojourn.report.workings import product_terms
from sojourn.warehouse.extracts import ChosenStudies, Extract

_NOTES = (
    "Cells hold every digit that was calculated, and show fewer. Infinity is the text inf.",
    "Point to a heading for its meaning. `sojourn explain FIGURE_ID` shows a row's working.",
)
_ON_SCREEN_AND_PAPER = 2  # XlsxWriter's code for where to hide gridlines
_RECORD = {
    "version": "Version",
    "message": "Message",
    "published_at": "Published (UTC)",
    "published_by": "Published by",
    "seal": "Seal",
    "code_sha256": "Hash of the code",
    "flow_run_name": "Prefect flow run",
    "flow_run_id": "Its id",
}


def write_contents(
    writer: WorkbookWriter,
    sheet: Worksheet,
    chosen: ChosenStudies,
    contents: Sequence[ContentsLine],
    notes: Sequence[str],
) -> None:
    """Fill the first sheet: the version, some notes, and a link to each other sheet."""
    details = chosen.version.details
    scope = f"Studies: {', '.join(chosen.studies)}." if chosen.studies else None
    published = f"Published {details['published_at']:%Y-%m-%d %H:%M} UTC."
    # Provenance has the message and the studies in full.
    about_version = (shorten(line, 200) for line in (details["message"], published, scope) if line)
    lines = [*about_version, *notes, *_NOTES]
    writer.write(sheet, (0, 0), f"Sojourn results, version {details['version']}", "title")
    for row, line in enumerate(lines, start=1):
        writer.write(sheet, (row, 0), line)
    top = len(lines) + 2
    for column, heading in enumerate(("Sheet", "Rows", "Holds")):
        writer.write(sheet, (top, column), heading, "heading")
    for row, (name, count, description) in enumerate(contents, start=top + 1):
        writer.link(sheet, (row, 0), name, "A1")
        writer.write(sheet, (row, 1), count, "wrapped", "#,##0")
        writer.write(sheet, (row, 2), description, "wrapped")
    _lay_out(sheet, (34, 11, 110))


def add_provenance(writer: WorkbookWriter, chosen: ChosenStudies) -> ContentsLine:
    """Add a sheet with the version's record, software, approvals, studies and input files."""
    sheet, details = writer.add_sheet("Provenance"), chosen.version.details
    rows: list[tuple[str, Sequence[object]]] = [("title", ["Provenance"])]
    rows += [("record", [title, details[key]]) for key, title in _RECORD.items()]
    rows += _section("Software", ("Name", "Release"), json.loads(details["software"]).items())
    approvals = [
        (
            "Approved" if approval["approved"] else "Withdrawn",
            *(approval[key] for key in ("message", "approved_by", "approved_at", "recorded_by")),
        )
        for approval in chosen.extract("approvals").records()
    ]
    headings = ("Action", "Message", "By", "At (UTC)", "Recorded by")
    rows += _section("Approvals", headings, approvals or [("None",)])
    studies = chosen.extract("studies").records()
    rows += _section(
        "Studies",
        ("Study", "Fingerprint", "Kind", "Calculated in version"),
        (
            (study["study"], study["fingerprint"], study["kind"], study["calculated_in_version"])
            for study in studies
        ),
    )
    files = (file.values() for file in chosen.extract("files").records())
    rows += _section("Input files", ("File", "SHA-256", "Bytes"), files)
    for row, (style, values) in enumerate(rows):
        for column, value in enumerate(values):
            cell_style = style
            if style == "record":  # a label, and then its value
                cell_style = "label" if column == 0 else "wrapped"
            writer.write(sheet, (row, column), value, cell_style)
    _lay_out(sheet, (44, 72, 22, 22, 18))
    return ContentsLine(
        sheet.name, None, "The version, its software, seal, approvals and input files."
    )


def _section(
    title: str, headings: Sequence[str], rows: Iterable[Iterable[object]]
) -> list[tuple[str, Sequence[object]]]:
    body = [("wrapped", list(row)) for row in rows]
    return [("plain", []), ("title", [title]), ("heading", headings), *body]


def _lay_out(sheet: Worksheet, widths: Sequence[int]) -> None:
    sheet.hide_gridlines(_ON_SCREEN_AND_PAPER)
    for column, width in enumerate(widths):
        sheet.set_column(column, column, width)


def add_products(writer: WorkbookWriter, chosen: ChosenStudies) -> list[ContentsLine]:
    """Add a sheet with the keys of each product that the chosen studies read, if there are any."""
    version = chosen.version
    cases = (c for c in version.cases() if c["study"] in chosen.studies or not chosen.studies)
    owners = {owner for case in cases for owner in case["owners"]}
    rows = [
        (product, source.name, source.value, source.file, source.location)
        for product, given in product_terms(version.sources().values()).items()
        for source in given
        if source.owner in owners
    ]
    if not rows:
        return []
    pages = _list(writer, "Products", ("product", "key", "value", "file", "location"), rows)
    description = "The terms of each product, as its file gives them. A grid may change them."
    return pages.finish((26, 32, 44, 36, 40), description)


def add_columns(writer: WorkbookWriter, extracts: Sequence[Extract]) -> list[ContentsLine]:
    """Add a sheet that says what each column of each exported view means."""
    rows = ((extract.name, *field) for extract in extracts for field in extract.fields)
    pages = _list(writer, "Columns", ("view", "column", "meaning"), rows)
    return pages.finish((30, 34, 110), "What each column of each view means.")


def add_long_texts(writer: WorkbookWriter) -> list[ContentsLine]:
    """Add a sheet with any text that was too long for its cell. Call it after the others."""
    if not writer.long_texts:
        return []
    rows = [
        (number, piece)
        for number, pieces in enumerate(writer.long_texts, start=1)
        for piece in pieces
    ]
    pages = _list(writer, LONG_TEXT, ("text", "piece"), rows)
    return pages.finish((8, 150), "Text that is too long for one cell, in pieces.")


def _list(
    writer: WorkbookWriter, name: str, headings: Sequence[str], rows: Iterable[Sequence[object]]
) -> PagedTable:
    def write(sheet: Worksheet, row: int, values: Sequence[object], style: str) -> int:
        for column, value in enumerate(values):
            writer.write(sheet, (row, column), value, style)
        return 1

    pages = PagedTable(writer, name, lambda sheet: write(sheet, 0, headings, "heading"))
    for values in rows:
        write(*pages.next_row(), values, "plain")
    return pages
