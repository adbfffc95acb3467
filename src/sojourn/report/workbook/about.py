"""The sheets that say what a workbook holds, and where it came from."""

import json
from collections.abc import Iterable, Sequence
from textwrap import shorten

from xlsxwriter.worksheet import Worksheet

from sojourn.report.workbook.sheets import LONG_TEXT, Listed, Pages, WorkbookWriter
from sojourn.warehouse.extracts import Extract, ExtractChoice

_NOTES = (
    "Cells hold every digit that was calculated, and show fewer. Infinity is the text inf.",
    "Point to a heading for its meaning. `sojourn explain FIGURE_ID` shows a row's working.",
)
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
    book: WorkbookWriter, sheet: Worksheet, selection: ExtractChoice, listed: Sequence[Listed]
) -> None:
    details = selection.version.details
    scope = f"Studies: {', '.join(selection.studies)}." if selection.studies else None
    published = f"Published {details['published_at']:%Y-%m-%d %H:%M} UTC."
    # Provenance has the message and the studies in full.
    own = (shorten(line, 200) for line in (details["message"], published, scope) if line)
    lines = [*own, *_NOTES]
    book.write(sheet, (0, 0), f"Sojourn results, version {details['version']}", "title")
    for row, line in enumerate(lines, start=1):
        book.write(sheet, (row, 0), line)
    top = len(lines) + 2
    for column, heading in enumerate(("Sheet", "Rows", "Holds")):
        book.write(sheet, (top, column), heading, "heading")
    for row, (name, count, description) in enumerate(listed, start=top + 1):
        sheet.write_url(row, 0, f"internal:'{name}'!A1", book.format("link"), name)
        book.write(sheet, (row, 0), name, "link")
        book.write(sheet, (row, 1), count, "wrapped", "#,##0")
        book.write(sheet, (row, 2), description, "wrapped")
    _lay_out(sheet, (34, 11, 110))


def add_provenance(book: WorkbookWriter, selection: ExtractChoice) -> Listed:
    sheet, details = book.add_sheet("Provenance"), selection.version.details
    rows: list[tuple[str, Sequence[object]]] = [("title", ["Provenance"])]
    rows += [("record", [title, details[key]]) for key, title in _RECORD.items()]
    rows += _section("Software", ("Name", "Release"), json.loads(details["software"]).items())
    approvals = [
        (
            "Approved" if each["approved"] else "Withdrawn",
            *(each[key] for key in ("message", "approved_by", "approved_at", "recorded_by")),
        )
        for each in selection.extract("approvals").records()
    ]
    headings = ("Action", "Message", "By", "At (UTC)", "Recorded by")
    rows += _section("Approvals", headings, approvals or [("None",)])
    studies = selection.extract("studies").records()
    rows += _section(
        "Studies",
        ("Study", "Fingerprint", "Kind", "Calculated in version"),
        ((s["study"], s["fingerprint"], s["kind"], s["calculated_in_version"]) for s in studies),
    )
    files = (each.values() for each in selection.extract("files").records())
    rows += _section("Input files", ("File", "SHA-256", "Bytes"), files)
    for row, (style, values) in enumerate(rows):
        for column, value in enumerate(values):
            own = ("wrapped" if column else "label") if style == "record" else style
            book.write(sheet, (row, column), value, own)
    _lay_out(sheet, (44, 72, 22, 22, 18))
    return Listed(sheet.name, None, "The version, its software, seal, approvals and input files.")


def _section(
    title: str, headings: Sequence[str], rows: Iterable[Iterable[object]]
) -> list[tuple[str, Sequence[object]]]:
    body = [("wrapped", list(row)) for row in rows]
    return [("plain", []), ("title", [title]), ("heading", headings), *body]


def _lay_out(sheet: Worksheet, widths: Sequence[int]) -> None:
    sheet.hide_gridlines(2)
    for column, width in enumerate(widths):
        sheet.set_column(column, column, width)


def add_columns(book: WorkbookWriter, extracts: Sequence[Extract]) -> list[Listed]:
    rows = ((each.name, *field) for each in extracts for field in each.fields)
    pages = _list(book, "Columns", ("view", "column", "meaning"), rows)
    return pages.finish((30, 34, 110), "What each column of each view means.")


def add_long_texts(book: WorkbookWriter) -> list[Listed]:
    if not book.long_texts:
        return []
    rows = [(n, piece) for n, pieces in enumerate(book.long_texts, start=1) for piece in pieces]
    pages = _list(book, LONG_TEXT, ("text", "piece"), rows)
    return pages.finish((8, 150), "Text that is too long for one cell, in pieces.")


def _list(
    book: WorkbookWriter, name: str, headings: Sequence[str], rows: Iterable[Sequence[object]]
) -> Pages:
    def write(sheet: Worksheet, row: int, values: Sequence[object], style: str) -> int:
        for column, value in enumerate(values):
            book.write(sheet, (row, column), value, style)
        return 1

    pages = Pages(book, name, lambda sheet: write(sheet, 0, headings, "heading"))
    for values in rows:
        write(*pages.next_row(), values, "plain")
    return pages
