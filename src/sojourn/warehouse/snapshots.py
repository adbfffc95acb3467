"""Opens the warehouse for reading, whatever state it is in, and changes nothing."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeVar

from sojourn.model.errors import InputError
from sojourn.system.held_files import is_unreadable_for_now
from sojourn.warehouse.connection import (
    FILE_NAME,
    Connection,
    Unopenable,
    attached,
    log_of,
    newest_version,
    schema_version,
)
from sojourn.warehouse.migrations import is_behind, migrate
from sojourn.warehouse.waiting import newest_file
from sojourn.warehouse.writers import is_locked, open_for_writing

T = TypeVar("T")


@contextmanager
def read_only(root: Path) -> Iterator[Connection]:
    """A read-only connection to a workspace's newest warehouse, in the present format.

    That may be one which waits to be published. If a writer holds the file, its log is unusable or
    its format is old, this reads a temporary copy.
    """
    with ExitStack() as stack:
        yield _with_newest(root, lambda path: stack.enter_context(_readable(path)))


def copy_newest(root: Path, folder: Path) -> Path:
    """Copy the newest warehouse into a folder that no other user can read. Gives the copy."""
    return _with_newest(root, lambda path: _copy(path, folder))


def _with_newest(root: Path, use: Callable[[Path], T]) -> T:
    while True:
        path = newest_file(root)
        if path == root / FILE_NAME and not path.is_file():
            raise InputError(
                f"{path}: nothing has been published here yet. Run `sojourn run` first, or name "
                "another workspace with -w."
            )
        try:
            return use(path)
        except OSError:
            if path == newest_file(root):  # or else it was published just now, under its own name
                raise


@contextmanager
def _readable(path: Path) -> Iterator[Connection]:
    with ExitStack() as stack:
        try:
            connection = stack.enter_context(attached(path, "READ_ONLY"))
            needs_copy = is_behind(schema_version(connection, path))
        except Unopenable as error:
            if not (is_locked(path, error) or log_of(path.resolve()).exists()):
                raise
            needs_copy = True
        yield stack.enter_context(_migrated_copy(path)) if needs_copy else connection


@contextmanager
def _migrated_copy(path: Path) -> Iterator[Connection]:
    from tempfile import TemporaryDirectory

    with TemporaryDirectory(prefix="sojourn-") as folder:
        copy = _copy(path, Path(folder))
        with attached(copy, "READ_WRITE") as connection:
            connection.begin()  # or each of some thousands of comments would wait for the disk
            migrate(connection, schema_version(connection, path))
            connection.commit()
        with attached(copy, "READ_ONLY") as connection:
            yield connection


def _copy(path: Path, folder: Path) -> Path:
    if is_unreadable_for_now(path):
        raise open_for_writing(path, "it cannot be read")
    return shutil.copyfile(path, folder / FILE_NAME)


def check_version(connection: Connection, version: int | None) -> int:
    """The number of a version that exists, or else an `InputError`. None stands for the newest."""
    newest = newest_version(connection)
    if version is not None and not 1 <= version <= newest:
        raise InputError(
            f"There is no version {version}. The newest is {newest}; list them with: "
            'sojourn sql "FROM versions"'
        )
    return version or newest
