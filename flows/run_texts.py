"""Erases what Prefect has kept of runs' warnings and errors, which may quote records.

The runs themselves stay, with their times and outcomes. This does not import Prefect.
"""

import sqlite3
from contextlib import closing
from pathlib import Path

from sojourn import sql
from sojourn.flows.server import RECORDS, prefect_home
from sojourn.system.held_files import remove

_BUSY_SECONDS = 30


def has_run_texts(root: Path) -> bool:
    try:
        (prefect_home(root) / RECORDS).stat()
    except OSError as error:
        return isinstance(error, PermissionError)  # another user's folder may hold anything
    return True


def erase_run_texts(root: Path) -> None:
    """It may be done under a running server. Raises `OSError` if anything is left."""
    home = prefect_home(root)
    if not has_run_texts(root):
        return
    try:
        remove(home / "storage")
        for log in home.glob("*.log"):
            log.write_bytes(b"")
        with closing(sqlite3.connect(home / RECORDS, timeout=_BUSY_SECONDS)) as records:
            records.executescript(sql.text("queries/erase_prefect_texts"))
            ((is_busy, *_),) = records.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
            if is_busy:
                raise sqlite3.OperationalError("it is in use")
    except (OSError, sqlite3.Error) as error:
        raise OSError(
            f"Prefect's records in {home} could not be cleared ({error}), so nothing was purged "
            "from the warehouse. Stop `sojourn serve` and try again, or have the folder's owner "
            "delete it."
        ) from error
