"""Files that other programs have open. Windows neither replaces nor deletes such a file."""

import errno
import os
import shutil
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

if sys.platform == "win32":
    from sojourn.system import windows

UNKNOWN_PROGRAM = "another program"

_SECONDS_BETWEEN_TRIES = 0.2


def is_refusal(error: OSError) -> bool:
    """Whether a file that is open elsewhere could be the cause, here or on a Windows share."""
    return error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY)


def patiently(action: Callable[[], object], seconds: float) -> None:
    """Try again for so long as it is refused: a virus scanner, or a query, soon lets go."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            action()
            return
        except OSError as error:
            if not is_refusal(error) or time.monotonic() >= deadline:
                raise
        time.sleep(_SECONDS_BETWEEN_TRIES)


def replace(target: Path, successor: Path) -> None:
    """Rename `successor` to `target` in one step, even if that is read-only."""
    is_protected = _allow_deleting(target)
    try:
        successor.replace(target)
    except OSError:
        if is_protected:
            target.chmod(stat.S_IREAD)
        raise


def remove(path: Path) -> None:
    """Delete a file, or a folder with all that it holds, if it is there; read-only or not."""
    if path.is_dir() and not path.is_symlink():
        if sys.platform == "win32":
            for each in path.rglob("*"):
                _allow_deleting(each)
        shutil.rmtree(path)
    else:
        _allow_deleting(path)
        path.unlink(missing_ok=True)


def _allow_deleting(path: Path) -> bool:
    """Windows deletes no read-only file. Says whether this had to be made writable."""
    if sys.platform == "win32" and path.exists() and not path.stat().st_mode & stat.S_IWRITE:
        path.chmod(stat.S_IWRITE)
        return True
    return False


def holders(*paths: Path) -> str:
    """The programs that have any of the files open, in words; or `UNKNOWN_PROGRAM`."""
    programs: dict[int, str] = {}
    for path in paths:
        programs |= _programs(path.resolve())
    programs.pop(os.getpid(), None)
    names = (f"{name} (process {number})" for number, name in sorted(programs.items()))
    return " and ".join(names) or UNKNOWN_PROGRAM


def is_unreadable_for_now(path: Path) -> bool:
    """Whether another program keeps all readers out, as a writer can on Windows."""
    if sys.platform == "win32":
        return not windows.can_read(path, beside_a_writer=True)
    return False


def being_written(paths: Iterable[Path]) -> set[Path]:
    """Those that a program has open for writing. Linux shows the user's own, and macOS none."""
    if sys.platform == "win32":
        busy = (path for path in paths if not windows.can_read(path, beside_a_writer=False))
        # Excel holds whatever it shows, for hours, and saves it whole by a rename.
        return {path for path in busy if "Excel" not in holders(path)}
    files = {file for _, file, is_writing in _open_files() if is_writing}
    return {path for path in paths if path.resolve() in files}


def _programs(file: Path) -> dict[int, str]:
    programs: dict[int, str] = {}
    with suppress(OSError):  # one may end meanwhile
        if sys.platform == "win32":
            return windows.programs_using(file)
        for process in {process for process, opened, _ in _open_files() if opened == file}:
            programs[int(process.name)] = os.fsdecode((process / "comm").read_bytes()).strip()
    return programs


def _open_files() -> Iterator[tuple[Path, Path, bool]]:
    """A process's folder in /proc, a file that it has open, and whether that is for writing."""
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            for link in (process / "fd").iterdir():
                with suppress(OSError):
                    yield process, link.readlink(), bool(link.lstat().st_mode & stat.S_IWUSR)
