"""Publishing by rename: all or nothing, and never blocked by a reader."""

import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
from filelock import BaseFileLock, FileLock

from sojourn.warehouse.connection import (
    FILE_NAME,
    Connection,
    Unopenable,
    attached,
    is_locked,
    literal,
    log_of,
    rows,
    schema_version,
    template,
)
from sojourn.warehouse.migrations import migrate
from sojourn.warehouse.signatures import now

PRIVATE_FOLDER = ".sojourn"

# An older storage format lets analysts open the file with older DuckDB clients. Each table
# takes at least one block, and most tables are small.
_STORAGE = "STORAGE_VERSION 'v1.4.0', BLOCK_SIZE 32768"


def workspace_lock(root: Path) -> BaseFileLock:
    """Held from planning to publishing, so that runs take turns. A thread may take it twice."""
    folder = root.resolve() / PRIVATE_FOLDER
    folder.mkdir(exist_ok=True)
    return FileLock(folder / "lock", is_singleton=True)


@contextmanager
def next_warehouse(root: Path) -> Iterator[Connection]:
    """A migrated copy of the warehouse, which replaces it if the block ends without error."""
    current = (root / FILE_NAME).resolve()
    draft, packed = (current.with_name(f"{current.name}.{end}") for end in ("next", "packed"))
    with workspace_lock(root):
        try:
            _remove(draft, packed)
            before = _size_and_time(current)
            if before:
                shutil.copyfile(current, draft)
            with attached(draft, _STORAGE) as connection:
                connection.execute("BEGIN")
                migrate(connection, schema_version(connection, current) if before else 0)
                yield connection
                connection.execute("COMMIT; CHECKPOINT")
                ready = packed if _compact(connection, packed) else draft
            _flush(ready, os.O_RDWR)
            check_no_writer(root)
            if _size_and_time(current) != before:
                raise OSError("another program changed it meanwhile")
            _replace(current, ready)
        except (
            OSError,
            duckdb.IOException,
            duckdb.FatalException,
            duckdb.TransactionException,
        ) as error:
            if isinstance(error, Unopenable | InUse):
                raise
            raise OSError(
                f"{current} could not be updated, and is as it was: {error}. Check that the disk "
                "has room for two more copies of it, and try again."
            ) from error
        finally:
            _remove(draft, packed)


class InUse(OSError):
    """Another program has the warehouse open for writing."""


def check_no_writer(root: Path) -> None:
    """Raise `InUse` if another program has the warehouse open for writing.

    To replace the file under a writer would lose their work, and strand their log beside it.
    """
    path = root / FILE_NAME
    try:
        if path.exists():
            with attached(path, "READ_ONLY"):
                return
    except Unopenable as error:
        if is_locked(error):
            raise InUse(
                f"{path} is open for writing in another program, so nothing was changed. Close it "
                f"there, or open it read-only. ({error.__cause__})"
            ) from error


def _size_and_time(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None


def _compact(connection: Connection, packed: Path) -> bool:
    """Copy the rows to the new file `packed` if that is due, and say whether it was.

    Each publish leaves blocks free or part-used, so the file would otherwise keep growing.
    """
    ((is_due,),) = rows(connection, "compaction_is_due")
    if is_due:
        connection.execute(template("compact", path=literal(str(packed)), options=_STORAGE))
    return bool(is_due)


def _replace(current: Path, draft: Path) -> None:
    # Read-only, so that an analyst's tool does not open it for writing and lock others out.
    draft.chmod(stat.S_IMODE(draft.stat().st_mode) & 0o444)
    # A log left by such a tool belongs to the old file, and would make the new one unopenable.
    if (log := log_of(current)).exists():
        log.rename(log.with_name(f"{log.name}.{now():%Y%m%dT%H%M%S%f}"))
    if os.name == "nt" and current.exists():  # Windows will not replace a read-only file
        current.chmod(0o644)
    draft.replace(current)
    if os.name == "posix":
        _flush(current.parent, os.O_RDONLY)


def _remove(*databases: Path) -> None:
    for database in databases:
        database.unlink(missing_ok=True)
        log_of(database).unlink(missing_ok=True)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
