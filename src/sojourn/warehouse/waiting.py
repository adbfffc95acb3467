"""The files beside the warehouse, and which of them holds its newest state.

    sojourn.duckdb.next-*            drafts, while something is being published
    sojourn.duckdb.waiting-N-HASH    a whole warehouse that could not yet take the other's place
    sojourn.duckdb.unpublished-TIME  one that waited in vain, since the other was changed
    sojourn.duckdb.wal.TIME          a log that another program left

A waiting file's name is all that is recorded of it, so one rename makes it and one publishes it.
HASH is that of the warehouse that it is to replace. It holds all that those of a lower N hold.
"""

import hashlib
import os
import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from sojourn.system.held_files import is_unreadable_for_now
from sojourn.warehouse.connection import FILE_NAME

_HASH_LENGTH = 16


class WaitingFile(NamedTuple):
    """A finished warehouse that waits to replace the published one, whose hash it `follows`."""

    number: int
    follows: str
    path: Path


def published_file(root: Path) -> Path:
    """The warehouse that other programs read. If it is a link, the file behind that."""
    return (root / FILE_NAME).resolve()


def newest_file(root: Path) -> Path:
    """What Sojourn itself reads and builds on: the file that waits, or else the published one."""
    queue = successors(root)
    return queue[-1].path if queue else root / FILE_NAME


def is_waiting(root: Path) -> bool:
    """Whether anything is finished, but not yet published."""
    return bool(successors(root))


def waiting_files(root: Path) -> list[WaitingFile]:
    """Oldest first, whichever warehouse they follow."""
    matches = _beside(root, r"waiting-(\d+)-([0-9a-f]+)")
    return sorted(WaitingFile(int(match[1]), match[2], path) for path, match in matches.items())


def successors(root: Path) -> list[WaitingFile]:
    """Those that follow the published file as it stands, oldest first."""
    files = waiting_files(root)
    if not files:
        return []
    # While a writer keeps readers out, it cannot be replaced, and nothing shows it to have changed.
    is_hidden = is_unreadable_for_now(published_file(root))
    follows = files[-1].follows if is_hidden else _published_hash(root)
    return [file for file in files if file.follows == follows]


def next_waiting_path(root: Path, queue: list[WaitingFile]) -> Path:
    """The name for a file that is built on the last of `queue`, or else on the published file."""
    number = max((file.number for file in waiting_files(root)), default=0) + 1
    follows = queue[-1].follows if queue else _published_hash(root)
    return path_beside(root, f"waiting-{number}-{follows}")


def path_beside(root: Path, ending: str) -> Path:
    """The published file's path, with a dot and `ending` added."""
    published = published_file(root)
    return published.with_name(f"{published.name}.{ending}")


def drafts(root: Path) -> list[Path]:
    """Those of a run that is publishing or was killed, under release 0.1.0's names too."""
    paths = list(_beside(root, r"next-[0-9a-f]+|(next|packed)(\.wal)?"))
    if stem := _stem_elsewhere(root):
        paths += stem.parent.glob(f"{stem.name}.next-*")
    return paths


def new_draft_paths(root: Path) -> tuple[Path, Path]:
    """For a folder in which DuckDB can write, and for a finished file beside the warehouse."""
    published = published_file(root)
    folder, file = (
        stem.with_name(f"{stem.name}.next-{os.urandom(4).hex()}")
        for stem in (_stem_elsewhere(root) or published, published)
    )
    return folder, file


def _stem_elsewhere(root: Path) -> Path | None:
    """DuckDB cannot write where a path has "?": it takes that for a URL, and misplaces its log."""
    from tempfile import gettempdir

    path = os.fsencode(published_file(root))
    name = f"sojourn-{hashlib.sha256(path).hexdigest()[:_HASH_LENGTH]}"
    return Path(gettempdir(), name) if b"?" in path else None


def other_copies(root: Path) -> list[Path]:
    """The files and folders that hold rows of the warehouse, and will never be published."""
    queue = successors(root)
    outdated = [file.path for file in waiting_files(root) if file not in queue]
    return [*drafts(root), *outdated, *_beside(root, r"(unpublished-|wal\.)[\dT-]+")]


def _beside(root: Path, ending: str) -> dict[Path, re.Match[str]]:
    published = published_file(root)
    pattern = re.compile(rf"{re.escape(published.name)}\.(?:{ending})")
    paths = sorted(published.parent.glob("*.*"))
    return {path: match for path in paths if (match := pattern.fullmatch(path.name))}


def _published_hash(root: Path) -> str:
    """Of its bytes, so that the workspace can be copied or moved while a file waits."""
    path = published_file(root)
    try:
        status = path.stat()
        return _hash(path, status.st_ino, status.st_size, status.st_mtime_ns)
    except FileNotFoundError:
        return "0" * _HASH_LENGTH


@lru_cache(maxsize=1)
def _hash(path: Path, *_signs_of_change: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:_HASH_LENGTH]
