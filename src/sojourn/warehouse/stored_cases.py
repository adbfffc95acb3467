"""Stored cases, found by their own fingerprints and read back for a new result."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import duckdb

from sojourn import sql
from sojourn.model.errors import AuditError
from sojourn.model.views import View
from sojourn.warehouse.connection import Connection, rows, template
from sojourn.warehouse.public_views import result_parts
from sojourn.warehouse.snapshots import read_only

if TYPE_CHECKING:
    import polars as pl


class StoredCase(NamedTuple):
    result_id: int
    case_no: int
    grid_sources: list[str]
    calculated_in_version: int


@contextmanager
def reading_cases(root: Path) -> Iterator[Connection]:
    """As `read_only`. Raises `AuditError` if the file proves to be damaged."""
    try:
        with read_only(root) as connection:
            yield connection
    except duckdb.Error as error:
        raise AuditError("its stored cases cannot be read") from error


def find_cases(connection: Connection, fingerprints: Sequence[str]) -> dict[str, StoredCase]:
    """Those that any version holds, by fingerprint. No seal is checked."""
    found = rows(connection, "stored_cases", fingerprints=list(fingerprints))
    return {fingerprint: StoredCase(*place) for fingerprint, *place in found}


def case_rows(
    connection: Connection, result_id: int, cases: list[int], view: View
) -> "pl.DataFrame":
    """Some cases' rows of a view, in order: `case_no`, its own columns, and those for lineage."""
    query = template("case_rows", **result_parts(view))
    return _frame(connection, query, result_id, cases)


def case_reads(connection: Connection, result_id: int, cases: list[int]) -> "pl.DataFrame":
    """What some cases read."""
    return _frame(connection, sql.text("queries/case_reads"), result_id, cases)


def _frame(connection: Connection, query: str, result_id: int, cases: list[int]) -> "pl.DataFrame":
    parameters = {"result_id": result_id, "cases": cases}
    frame: pl.DataFrame = connection.sql(query, params=parameters).pl()
    return frame
