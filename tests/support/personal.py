"""Workspaces whose files hold people's names, and a search for those in whatever is stored."""

import io
import zipfile
from datetime import date

import duckdb
import polars as pl
import pyarrow.parquet as pq
import xlsxwriter

NAME, STREET = "Quixbrough", "Zephyrgate"
RATES = {"healthy->sick": 0.1, "healthy->dead": 0.01, "sick->healthy": 1.0, "sick->dead": 0.05}


def book(count=4, first=0):
    """Policies, of which a valuation reads neither the first column nor the last."""
    numbers = range(first, first + count)
    return pl.DataFrame(
        {
            "Surname": [f"{NAME}{n}" for n in numbers],
            "policy_id": [f"Kestrel{n}" for n in numbers],
            "age": [30 + n % 30 + 1 / 3 for n in numbers],
            "state": ["healthy"] * count,
            "benefit": [1000.0 + 7 * n for n in numbers],
            "premium": [100] * count,
            "Address": [f"{n}, {STREET}" for n in numbers],
        }
    )


def office(folder):
    return folder.basis(RATES).product()


def valuation(folder, name="s", table="book.csv", day=date(2026, 12, 31), study=None, **keys):
    entry = {"table": table, "confirm": ["anniversary today"], **keys}
    own = {"kind": "valuation", "entry_ages": None, "valuation_date": day, "policies": entry}
    return folder.study(name, **own | (study or {}))


def workbook(sheets, decorate=lambda book, sheets: None, **options):
    """`sheets` has the rows of each, by name."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True, **options}) as made:
        for name, rows in sheets.items():
            sheet = made.add_worksheet(name)
            for number, cells in enumerate(rows):
                sheet.write_row(number, 0, cells)
        decorate(made, {sheet.name: sheet for sheet in made.worksheets()})
    return content.getvalue()


def rows_of(frame):
    return [frame.columns, *frame.rows()]


def parquet(frame):
    content = io.BytesIO()
    frame.write_parquet(content)
    return content.getvalue()


def unpacked(content):
    """Bytes, and all that they give if they are a workbook or a Parquet file."""
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return content + b"".join(map(archive.read, archive.namelist()))
    if content.startswith(b"PAR1"):
        return content + repr(pq.read_table(io.BytesIO(content)).to_pylist()).encode()
    return content


def every_value(database):
    """Each value in each table, since DuckDB compresses them; and each stored file, unpacked."""
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{database}' AS d (READ_ONLY); USE d")
        tables = connection.execute("SELECT schema_name, table_name FROM duckdb_tables()")
        for schema, table in tables.fetchall():
            yield repr(connection.execute(f'FROM {schema}."{table}"').fetchall()).encode()
        for (content,) in connection.execute("SELECT content FROM store.files").fetchall():
            yield unpacked(content)


def holders(root, text, but=()):
    """The files under `root` that hold the text in any form, `but` for the user's own."""
    found = []
    for path in sorted(path for path in root.rglob("*") if path.is_file()):
        name = path.relative_to(root).as_posix()
        if name in but:
            continue
        parts = [unpacked(content := path.read_bytes())]
        if content[8:12] == b"DUCK":
            parts += every_value(path)
        if any(text.encode() in part for part in parts):
            found.append(name)
    return found
