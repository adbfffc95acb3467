"""Other programs that have the warehouse open for writing."""

import errno
from pathlib import Path

from sojourn.system.held_files import holders, is_unreadable_for_now
from sojourn.warehouse.connection import Unopenable, attached

_LOCKED = ("Could not set lock", "File is already open in")  # DuckDB's words; the last on Windows


class InUse(OSError):
    """Another program has the warehouse open, and so it cannot be changed or cannot be read."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.errno = errno.EBUSY


def is_locked(path: Path, error: Unopenable) -> bool:
    """Whether DuckDB could not open the file because a writer has it."""
    # Its message is in the system's language if it cannot name the program, as on a share.
    return any(words in str(error) for words in _LOCKED) or is_unreadable_for_now(path)


def has_writer(path: Path) -> bool:
    """Whether another program has this database open for writing."""
    try:
        if path.exists():
            with attached(path, "READ_ONLY"):
                pass
    except Unopenable as error:
        return is_locked(path, error)
    return False


def open_for_writing(path: Path, outcome: str) -> InUse:
    """The error that says so, with its `outcome`."""
    return InUse(
        f"{path} is open for writing in {holders(path)}, so {outcome}. Close it there, or open it "
        "read-only."
    )
