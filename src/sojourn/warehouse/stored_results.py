"""A stored result, read back for another study to build on."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import duckdb

from sojourn.model.errors import AuditError
from sojourn.model.views import View
from sojourn.warehouse.connection import Connection, rows, template
from sojourn.warehouse.public_views import result_parts
from sojourn.warehouse.seals import is_result_intact
from sojourn.warehouse.snapshots import read_only

if TYPE_CHECKING:
    import polars as pl


class StoredResult(NamedTuple):
    tables: dict[str, "pl.DataFrame"]  # by view: figure_id, variant and the view's own columns
    keys: frozenset[str]  # the sources that were read for it


def stored_result(root: Path, fingerprint: str, views: Sequence[View]) -> StoredResult | None:
    """From whichever version holds it; None if none does.

    Raises `AuditError` if it has been altered, or the file is damaged.
    """
    try:
        with read_only(root) as connection:
            for (result_id,) in rows(connection, "result_by_fingerprint", fingerprint=fingerprint):
                if not is_result_intact(connection, result_id):
                    raise AuditError("its stored result has been altered")
                keys = (key for (key,) in rows(connection, "result_reads", result_id=result_id))
                tables = {view.name: _table(connection, result_id, view) for view in views}
                return StoredResult(tables, frozenset(keys))
    except duckdb.Error as error:
        raise AuditError("its stored result cannot be read") from error
    return None


def _table(connection: Connection, result_id: int, view: View) -> "pl.DataFrame":
    query = template("result_rows", **result_parts(view))
    frame: pl.DataFrame = connection.sql(query, params={"result_id": result_id}).pl()
    return frame
