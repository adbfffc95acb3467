"""Publishing by rename: all or nothing, and never blocked by a reader."""

import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from filelock import BaseFileLock, FileLock

from sojourn import sql
from sojourn.warehouse.connection import FILE_NAME, Connection, attached, schema_version

PRIVATE_FOLDER = ".sojourn"


def workspace_lock(root: Path) -> BaseFileLock:
    """Held from planning to publishing, so that runs take turns. A thread may take it twice."""
    folder = root.resolve() / PRIVATE_FOLDER
    folder.mkdir(exist_ok=True)
    return FileLock(folder / "lock", is_singleton=True)


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


@contextmanager
def next_warehouse(root: Path) -> Iterator[Connection]:
    """A migrated copy of the warehouse, which replaces it if the block ends without error."""
    current = (root / FILE_NAME).resolve()
    draft = current.with_name(f"{current.name}.next")
    with workspace_lock(root):
        try:
            _remove(draft)
            is_new = not current.exists()
            if not is_new:
                shutil.copyfile(current, draft)
            # An older storage format lets analysts open the file with older DuckDB clients.
            with attached(draft, "STORAGE_VERSION 'v1.4.0'") as connection:
                connection.execute("BEGIN")
                _migrate(connection, 0 if is_new else schema_version(connection, current))
                yield connection
                connection.execute("COMMIT; CHECKPOINT")
            _flush(draft, os.O_RDWR)
            _replace(current, draft)
        finally:
            _remove(draft)


def _migrate(connection: Connection, applied: int) -> None:
    for number, name in enumerate(sql.names_in("migrations"), start=1):
        if number > applied:
            connection.execute(sql.text(name))
            connection.execute(sql.text("queries/record_migration"), [number, now()])


def _replace(current: Path, draft: Path) -> None:
    # Read-only, so that an analyst's tool does not open it for writing and lock others out.
    draft.chmod(stat.S_IMODE(draft.stat().st_mode) & 0o444)
    # A log left by such a tool belongs to the old file, and would make the new one unopenable.
    if (log := _log(current)).exists():
        log.rename(log.with_name(f"{log.name}.{now():%Y%m%dT%H%M%S%f}"))
    if os.name == "nt" and current.exists():  # Windows will not replace a read-only file
        current.chmod(0o644)
    draft.replace(current)
    if os.name == "posix":
        _flush(current.parent, os.O_RDONLY)


def _log(database: Path) -> Path:
    return database.with_name(f"{database.name}.wal")


def _remove(database: Path) -> None:
    database.unlink(missing_ok=True)
    _log(database).unlink(missing_ok=True)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
