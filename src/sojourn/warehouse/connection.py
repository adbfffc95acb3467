"""Opening the warehouse, and quoting what goes into SQL."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import duckdb

from sojourn import sql
from sojourn.model.errors import InputError

FILE_NAME = "sojourn.duckdb"

Connection = duckdb.DuckDBPyConnection


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


@contextmanager
def attached(path: Path, options: str) -> Iterator[Connection]:
    """Attaching from memory sees the file as it is now, whatever else this process has open."""
    with closing(duckdb.connect(config={"autoinstall_known_extensions": False})) as connection:
        try:
            connection.execute(f"ATTACH {literal(str(path))} AS sojourn ({options}); USE sojourn")
        except duckdb.IOException as error:
            raise OSError(
                f"{path} cannot be opened. Close any program that has it open for writing. If it "
                f"is damaged, put back a copy, or move it aside to start afresh. ({error})"
            ) from error
        yield connection


@contextmanager
def read_only(root: Path) -> Iterator[Connection]:
    path = root / FILE_NAME
    if not path.is_file():
        raise InputError(
            f"{path}: nothing has been published here yet. Run `sojourn run` first, or name "
            "another workspace with -w."
        )
    with attached(path, "READ_ONLY") as connection:
        schema_version(connection, path)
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


def records(connection: Connection, text: str, **parameters: object) -> list[dict[str, Any]]:
    names = [column[0] for column in connection.execute(text, parameters).description]
    return [dict(zip(names, row, strict=True)) for row in connection.fetchall()]
