"""Publishing by rename: all or nothing.

A new warehouse is drafted beside the old, and renamed over it. Windows refuses that while a reader
has the old one open, and a writer must not lose it on any system. The new one then waits.
"""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import duckdb
from filelock import BaseFileLock, FileLock, Timeout

from sojourn.system.access import copy_access, make_private_folder, make_read_only
from sojourn.system.held_files import (
    UNKNOWN_PROGRAM,
    holders,
    is_refusal,
    patiently,
    remove,
    replace,
)
from sojourn.warehouse import waiting
from sojourn.warehouse.connection import (
    Connection,
    Unopenable,
    attached,
    literal,
    log_of,
    newest_version,
    rows,
    schema_version,
    template,
)
from sojourn.warehouse.migrations import migrate
from sojourn.warehouse.signatures import now
from sojourn.warehouse.writers import InUse, has_writer, open_for_writing

PRIVATE_FOLDER = ".sojourn"

# An older storage format lets analysts open the file with older DuckDB clients. Each table
# takes at least one block, and most tables are small.
_STORAGE = "STORAGE_VERSION 'v1.4.0', BLOCK_SIZE 32768"
_PATIENCE_SECONDS = 5


def workspace_lock(root: Path) -> BaseFileLock:
    """Held from planning to publishing, so that runs take turns. A thread may take it twice."""
    folder = root.resolve() / PRIVATE_FOLDER
    folder.mkdir(exist_ok=True)
    return FileLock(folder / "lock", is_singleton=True)


def check_no_writer(root: Path) -> None:
    """Raise `InUse` if another program has the warehouse open for writing.

    To replace the file under a writer would lose their work, and strand their log beside it.
    """
    if has_writer(published := waiting.published_file(root)):
        raise open_for_writing(published, "nothing was changed")


@contextmanager
def writers_kept_out(root: Path) -> Iterator[None]:
    """For a calculation: refuse to start under a writer, and on Windows let none in.

    A writer there would keep Sojourn from copying the file, and so from keeping its results.
    """
    check_no_writer(root)
    with ExitStack() as stack:
        if sys.platform == "win32" and (published := waiting.published_file(root)).exists():
            stack.enter_context(published.open("rb"))
        yield


@contextmanager
def next_warehouse(root: Path, rewrite: bool = False) -> Iterator[Connection]:
    """A migrated copy of the newest warehouse, which succeeds it if the block ends without error.

    If the published file is not free within some seconds, the copy waits for `publish_waiting`.
    With `rewrite`, the rows go to a fresh file, so that nothing deleted stays in a free block. That
    never waits: it raises `InUse`, and is dropped.
    """
    with workspace_lock(root), _failure_explained(root), _draft_places(root) as (folder, ready):
        if rewrite:
            check_no_writer(root)
            patiently(lambda: _publish_queue(root), _PATIENCE_SECONDS)
        published, queue = waiting.published_file(root), waiting.successors(root)
        source = queue[-1].path if queue else published
        draft, packed = folder / "draft.duckdb", folder / "packed.duckdb"
        before = _size_and_time(source)
        if before:
            draft.touch(0o600)
            patiently(lambda: shutil.copyfile(source, draft), _PATIENCE_SECONDS)
        with attached(draft, _STORAGE) as connection:
            connection.execute("BEGIN")
            migrate(connection, schema_version(connection, source) if before else 0)
            yield connection
            connection.execute("COMMIT; CHECKPOINT")
            finished = packed if _compact(connection, packed, rewrite) else draft
        _take_out(root, finished, ready)
        patiently(lambda: remove(folder), _PATIENCE_SECONDS)
        if _size_and_time(source) != before:
            raise OSError("another program changed it meanwhile")
        if rewrite:
            patiently(lambda: _swap(root, ready), _PATIENCE_SECONDS)
        else:
            _publish_or_keep(root, ready, queue)


class Standing(NamedTuple):
    """What has become of a warehouse that was waiting, and that in words for the user."""

    is_waiting: bool  # or else it is published, or set aside
    message: str


def publish_waiting(root: Path) -> Standing | None:
    """Publish what waits, if the file is free and no run is under way. None if nothing waits."""
    if not waiting.waiting_files(root):
        return None
    with ExitStack() as stack:
        try:
            stack.enter_context(workspace_lock(root).acquire(timeout=0))
        except OSError as error:
            reason = (
                "a run is under way" if isinstance(error, Timeout) else "you may not write here"
            )
            message = (
                f"Sojourn's commands show changes that are not yet published to "
                f"{waiting.published_file(root)}. This one cannot publish them, since {reason}."
            )
            return Standing(True, message) if waiting.is_waiting(root) else None
        notices = _set_aside_outdated(root)
        if not (queue := waiting.successors(root)):
            return Standing(False, "\n".join(notices)) if notices else None
        standing = _try_to_publish(root, queue)
        return standing._replace(message="\n".join([*notices, standing.message]))


def _try_to_publish(root: Path, queue: list[waiting.WaitingFile]) -> Standing:
    published = waiting.published_file(root)
    version = _version_in(queue[-1].path)
    is_new = not published.exists() or has_writer(published) or version != _version_in(published)
    change = f"Version {version}" if is_new else "A change to the approvals"
    try:
        _publish_queue(root)
    except OSError as error:
        if not is_refusal(error):
            raise
        programs = holders(published, *(file.path for file in queue))
        remedy = "Close it there."
        if programs == UNKNOWN_PROGRAM:
            remedy = "Close it there; or if none has it open, check that you may replace it."
        return Standing(
            True,
            f"{change} is finished and kept, but not yet published, since {published} is open in "
            f"{programs}. {remedy} The next `sojourn run`, query or tick of `sojourn serve` then "
            "publishes it, with nothing to recalculate. Until then Sojourn's own commands show it, "
            "and other programs do not.",
        )
    return Standing(False, f"{change}, which was waiting, is now published to {published}.")


def _version_in(path: Path) -> int:
    with attached(path, "READ_ONLY") as connection:
        schema_version(connection, path)
        return newest_version(connection)


def _set_aside_outdated(root: Path) -> list[str]:
    """To publish a file that follows another warehouse would undo somebody's change."""
    queue, notices = waiting.successors(root), []
    for file in reversed(waiting.waiting_files(root)):
        if file not in queue:
            aside = waiting.path_beside(root, f"unpublished-{_moment()}-{file.number}")
            with suppress(PermissionError):  # it is open, and is set aside another time
                file.path.rename(aside)
                notices.append(
                    f"{waiting.published_file(root)} was changed or replaced while a newer "
                    f"warehouse waited to take its place. That one is not published, and is kept "
                    f"as {aside.name}. Either put it in the other's place yourself, or delete it "
                    "and repeat the runs and approvals that it holds."
                )
    return notices


def _publish_or_keep(root: Path, ready: Path, queue: list[waiting.WaitingFile]) -> None:
    if not queue:  # or else a kill could leave those behind, looking outdated
        with _unless_refused():
            return _swap(root, ready)
    kept = waiting.next_waiting_path(root, queue)
    patiently(lambda: ready.rename(kept), _PATIENCE_SECONDS)
    _flush_folder(kept.parent)
    with _unless_refused():
        patiently(lambda: _publish_queue(root), _PATIENCE_SECONDS)
    return None


def _publish_queue(root: Path) -> None:
    if queue := waiting.successors(root):
        for superseded in queue[:-1]:
            remove(superseded.path)
        _swap(root, queue[-1].path)


def _swap(root: Path, successor: Path) -> None:
    published = waiting.published_file(root)
    _give_access(root, successor)  # again, since the user may have changed it while this waited
    check_no_writer(root)
    # A log left by a writer belongs to the old file, and would make the new one unopenable.
    if (log := log_of(published)).exists():
        log.rename(log.with_name(f"{log.name}.{_moment()}"))
    replace(published, successor)
    _flush_folder(published.parent)


def _give_access(root: Path, successor: Path) -> None:
    """A first warehouse is read-only, so that an analyst's tool does not lock others out.

    After that the mode is the user's. Windows has only that flag, which each rename has to clear.
    """
    published = waiting.published_file(root)
    if published.exists():
        copy_access(published, successor)
    if sys.platform == "win32" or not published.exists():
        make_read_only(successor)


@contextmanager
def _unless_refused() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not is_refusal(error):
            raise


@contextmanager
def _draft_places(root: Path) -> Iterator[tuple[Path, Path]]:
    """A folder for drafts, and a path for the finished one. Neither outlasts the block.

    DuckDB makes its own files and logs, so only their folder can keep them from other users.
    """
    folder, ready = waiting.new_draft_paths(root)
    is_private = folder.parent != ready.parent or waiting.published_file(root).exists()
    _remove_drafts(root)
    try:
        if is_private:
            make_private_folder(folder)
        else:  # the first warehouse has whatever access its own folder gives
            folder.mkdir()
        yield folder, ready
    finally:
        _remove_drafts(root)


def _take_out(root: Path, finished: Path, ready: Path) -> None:
    """Move a draft from its folder, which may be on another disk, to beside the warehouse."""
    is_beside = finished.parent.parent == ready.parent
    if not is_beside:
        ready.touch(0o600 if waiting.published_file(root).exists() else 0o666)
        finished = shutil.copyfile(finished, ready)
    _flush(finished, os.O_RDWR)
    _give_access(root, finished)
    if is_beside:
        patiently(lambda: finished.rename(ready), _PATIENCE_SECONDS)


def _remove_drafts(root: Path) -> None:
    for path in waiting.drafts(root):
        with suppress(OSError):  # it may be another user's
            remove(path)


@contextmanager
def _failure_explained(root: Path) -> Iterator[None]:
    published = waiting.published_file(root)
    try:
        yield
    except (Unopenable, InUse):
        raise
    except (
        OSError,
        duckdb.IOException,
        duckdb.FatalException,
        duckdb.TransactionException,
    ) as error:
        if isinstance(error, OSError) and is_refusal(error):
            raise InUse(
                f"{published} could not be updated, and is as it was: {error}. If it is open in "
                f"{holders(published)}, close it there. Or else check that you may write to its "
                "folder. Then try again."
            ) from error
        raise OSError(
            f"{published} could not be updated, and is as it was: {error}. Check that the disk "
            "has room for two more copies of it, and try again."
        ) from error


def _size_and_time(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None


def _compact(connection: Connection, packed: Path, always: bool) -> bool:
    """Copy the rows to the new file `packed` if that is due, and say whether it was.

    Each publish leaves blocks free or part-used, so the file would otherwise keep growing.
    """
    ((is_due,),) = rows(connection, "compaction_is_due")
    if always or is_due:
        connection.execute(template("compact", path=literal(str(packed)), options=_STORAGE))
    return always or bool(is_due)


def _moment() -> str:
    return f"{now():%Y%m%dT%H%M%S%f}"


def _flush_folder(folder: Path) -> None:
    if sys.platform != "win32":
        _flush(folder, os.O_RDONLY)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
