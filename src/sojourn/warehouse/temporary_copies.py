"""Finds the copies of a warehouse that killed commands have left in the temporary folder."""

import tempfile
from contextlib import suppress
from pathlib import Path

import duckdb

from sojourn.warehouse.connection import FILE_NAME, attached, rows
from sojourn.warehouse.snapshots import read_only


def temporary_copies(root: Path) -> list[Path]:
    """The folder of each one whose versions are all this workspace's, by their seals."""
    with read_only(root) as connection:
        own = _version_seals(rows(connection, "seals"))
    folders = []
    for folder in sorted(Path(tempfile.gettempdir()).glob("sojourn-*")):
        # It may be another user's, or be cut short.
        with suppress(OSError, duckdb.Error), attached(folder / FILE_NAME, "READ_ONLY") as copy:
            seals = _version_seals(rows(copy, "seals"))
            if seals and seals <= own and folder.resolve() != root.resolve():
                folders.append(folder)
    return [folder for folder in folders if _holds_nothing_else(folder)]


def _version_seals(seals: list[tuple[str, int, str]]) -> set[str]:
    return {seal for kind, _, seal in seals if kind == "version"}


def _holds_nothing_else(folder: Path) -> bool:
    """A user may keep a workspace there, under such a name."""
    with suppress(OSError):
        return all(path.name.startswith(FILE_NAME) for path in folder.iterdir())
    return False
