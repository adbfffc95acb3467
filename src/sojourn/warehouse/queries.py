"""Read-only questions: a user's own SQL, and the summary of a version."""

from pathlib import Path
from typing import Any, NamedTuple

import duckdb

from sojourn.model.errors import InputError
from sojourn.model.views import View
from sojourn.warehouse.confinement import confined
from sojourn.warehouse.connection import Connection, identifier, rows, template
from sojourn.warehouse.public_views import look_back
from sojourn.warehouse.snapshots import check_version, read_only


class QueryResult(NamedTuple):
    """The names of a query's columns, and its rows."""

    columns: list[str]
    rows: list[tuple[Any, ...]]


def run_query(root: Path, query: str, version: int | None = None) -> QueryResult:
    """Run a user's SQL, with the views showing `version`, or by default the newest.

    Raises `InputError` if the query fails, or if it would write or download anything.
    """

    def prepare(connection: Connection) -> None:
        if version is not None:
            look_back(connection, check_version(connection, version), query)

    def run(connection: Connection) -> QueryResult:
        if not connection.extract_statements(query):
            raise InputError('The query is empty. Try: sojourn sql "SHOW TABLES"')
        columns = [name for name, *_ in connection.execute(query).description or []]
        return QueryResult(columns, connection.fetchall())

    try:
        return confined(root, query, prepare, run)
    except (duckdb.InternalException, duckdb.OutOfMemoryException):
        raise
    except duckdb.Error as error:
        raise InputError(f"The query failed. {error}") from None


def summarise(root: Path, view: View, study: str, limit: int) -> tuple[QueryResult, int]:
    """The first rows of a study in the newest version, and how many it has."""
    columns = ["variant", *view.summary, "figure_id"]
    query = template(
        "summary", view=identifier(view.name), columns=", ".join(map(identifier, columns))
    )
    with read_only(root) as connection:
        counted_rows = connection.execute(query, {"study": study, "rows": limit}).fetchall()
    total = next((total for *_, total in counted_rows), 0)  # every row ends with it
    return QueryResult(columns, [tuple(values) for *values, _ in counted_rows]), total


def printed_statuses(root: Path) -> dict[str, int]:
    """How many of the papers' figures have each status, such as "reproduced"; commonest first."""
    with read_only(root) as connection:
        return dict(rows(connection, "printed_statuses"))
