"""Opening the warehouse, and running the files in sql/ against it."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from sojourn import sql
from sojourn.model.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

FILE_NAME = "sojourn.duckdb"

Connection = duckdb.DuckDBPyConnection
Records = list[dict[str, Any]]


def identifier(name: str) -> str:
    """A name, quoted for SQL."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Text, quoted for SQL."""
    return "'" + text.replace("'", "''") + "'"


class Unopenable(OSError):
    """DuckDB cannot open the file: it may be damaged, or held by a writer."""


def log_of(database: Path) -> Path:
    """Where DuckDB keeps the database's write-ahead log."""
    return database.with_name(f"{database.name}.wal")


def in_memory() -> closing[Connection]:
    """A connection to an empty database, which downloads no extension."""
    return closing(duckdb.connect(config={"autoinstall_known_extensions": False}))


@contextmanager
def attached(path: Path, options: str) -> Iterator[Connection]:
    """A connection to the database at `path`, with the `options` of DuckDB's ATTACH.

    Attaching from memory sees the file as it stands, whatever else this process has open.
    """
    with in_memory() as connection:
        try:
            connection.execute(f"ATTACH {literal(str(path))} AS sojourn ({options}); USE sojourn")
        except duckdb.Error as error:
            raise Unopenable(
                f"{path} cannot be opened. If it is damaged, put back a copy, or move it aside to "
                f"start afresh. ({error})"
            ) from error
        yield connection


def schema_version(connection: Connection, path: Path) -> int:
    """The number of the last migration applied. A file from a later release is refused."""
    try:
        ((number,),) = rows(connection, "schema_version")
    except duckdb.CatalogException:
        raise InputError(f"{path}: this is not a Sojourn warehouse. Move it elsewhere.") from None
    if number > len(sql.names_in("migrations")):
        raise InputError(
            f"{path}: this was written by a newer release of Sojourn (format {number}). Upgrade "
            "Sojourn to use it."
        )
    return int(number)


def rows(connection: Connection, query: str, **parameters: object) -> list[tuple[Any, ...]]:
    """The rows of one of the queries in sql/queries."""
    return connection.execute(sql.text(f"queries/{query}"), parameters).fetchall()


def records(connection: Connection, query: str, **parameters: object) -> Records:
    """The rows of one of the queries in sql/queries, each as a dictionary by column."""
    return as_records(connection.execute(sql.text(f"queries/{query}"), parameters))


def as_records(result: Connection) -> Records:
    """The rows of the query that has just been run, each as a dictionary by column."""
    names = [name for name, *_ in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def newest_version(connection: Connection) -> int:
    """The number of the newest version; 0 before the first is added."""
    return next((int(number) for number, *_ in rows(connection, "newest_version")), 0)


def approved_version(connection: Connection) -> int:
    """The number of the newest version whose approval stands, or 0."""
    ((number,),) = rows(connection, "approved_version")
    return int(number)


def template(name: str, /, **parts: object) -> str:
    """A file of sql/templates with its gaps filled. The caller must quote names and text."""
    return sql.text(f"templates/{name}").format(**parts)


def define(connection: Connection, statements: Iterable[str]) -> None:
    """Run statements that only define things, such as a comment for each column of each view.

    A version has two thousand. To optimise each, and wake other threads for it, doubles the time.
    """
    connection.execute("SET threads = 1; SET enable_optimizer = false")
    connection.execute("".join(statements))
    connection.execute("RESET threads; RESET enable_optimizer")


def insert(connection: Connection, table: str, content: "Records | pa.Table", **ids: int) -> None:
    """Add rows to a table. Each of `ids` is a further column, with one value for them all.

    Users' text reaches DuckDB as Arrow data, never as part of a statement.
    """
    import pyarrow as pa

    if not len(content):
        return
    connection.register(
        "incoming", pa.Table.from_pylist(content) if isinstance(content, list) else content
    )
    constants = "".join(f"{number:d} AS {name}, " for name, number in ids.items())
    connection.execute(template("insert", table=table, constants=constants))
    connection.unregister("incoming")
