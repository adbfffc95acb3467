"""Opens the warehouse for reading, whatever state it is in, and changes nothing."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sojourn.model.errors import InputError
from sojourn.warehouse.connection import (
    FILE_NAME,
    Connection,
    Unopenable,
    attached,
    is_locked,
    log_of,
    newest_version,
    schema_version,
)
from sojourn.warehouse.migrations import is_behind, migrate


@contextmanager
def read_only(root: Path) -> Iterator[Connection]:
    """A read-only connection to a workspace's warehouse, in the present format.

    If a writer holds the file, its log is unusable or its format is old, this reads a temporary
    copy.
    """
    path = root / FILE_NAME
    if not path.is_file():
        raise InputError(
            f"{path}: nothing has been published here yet. Run `sojourn run` first, or name "
            "another workspace with -w."
        )
    with ExitStack() as stack:
        try:
            connection = stack.enter_context(attached(path, "READ_ONLY"))
            needs_copy = is_behind(schema_version(connection, path))
        except Unopenable as error:
            if not (is_locked(error) or log_of(path.resolve()).exists()):
                raise
            needs_copy = True
        yield stack.enter_context(_migrated_copy(path)) if needs_copy else connection


@contextmanager
def _migrated_copy(path: Path) -> Iterator[Connection]:
    from tempfile import TemporaryDirectory

    with TemporaryDirectory(prefix="sojourn-") as folder:
        copy = shutil.copyfile(path, Path(folder, FILE_NAME))
        with attached(copy, "READ_WRITE") as connection:
            connection.begin()  # or each of some thousands of comments would wait for the disk
            migrate(connection, schema_version(connection, path))
            connection.commit()
        with attached(copy, "READ_ONLY") as connection:
            yield connection


def check_version(connection: Connection, version: int | None) -> int:
    """The number of a version that exists, or else an `InputError`. None stands for the newest."""
    newest = newest_version(connection)
    if version is not None and not 1 <= version <= newest:
        raise InputError(
            f"There is no version {version}. The newest is {newest}; list them with: "
            'sojourn sql "FROM versions"'
        )
    return version or newest
