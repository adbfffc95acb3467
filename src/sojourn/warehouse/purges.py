"""What has been purged, and the words in which every command says so."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Literal, NamedTuple

import duckdb

from sojourn.warehouse.connection import Connection, Unopenable, attached, log_of, rows
from sojourn.warehouse.waiting import newest_file
from sojourn.warehouse.writers import is_locked

What = Literal["file", "read columns", "unread columns", "results", "warnings"]

_BY_A_PURGE = re.compile(r"\bremoved by purge \d+\b")


class HeldFile(NamedTuple):
    """What the warehouse holds of one of a version's input files."""

    sha256: str  # of the file that was read
    held_sha256: str | None  # of the bytes that are held; None if there are none
    left_out: list[str]  # the headings of the columns whose cells those lack
    purge: int | None  # the last that took anything from it
    lacks_read_cells: bool  # so that its studies cannot be calculated again

    @property
    def is_whole(self) -> bool:
        return self.held_sha256 == self.sha256

    def describe_copy(self, path: str) -> str:
        """For a file that is held, but not whole."""
        headings = listed(f'"{heading}"' for heading in self.left_out)
        without = f", without the cells of {headings}" if self.left_out else ""
        return f"{path} is not the file as it was saved, but a copy of its tables{without}."


class Removal(NamedTuple):
    """One thing that a purge removed from some versions. It prints as a sentence."""

    versions: list[int]
    purge: int
    purged_at: datetime | None  # None only if the record has been altered
    purged_by: str | None
    what: What
    name: str | None  # of the file or the study
    parts: list[str]  # the columns or the views

    @property
    def takes_read_cells(self) -> bool:
        return self.what in ("file", "read columns")

    def __str__(self) -> str:
        when = f", on {self.purged_at:%Y-%m-%d}, by {self.purged_by}" if self.purged_at else ""
        is_one = self.what == "file" or (self.what.endswith("columns") and len(self.parts) == 1)
        return (
            f"{name_versions(self.versions).capitalize()}: "
            f"{name_removed(self.what, self.name, self.parts)} {'was' if is_one else 'were'} "
            f"removed by purge {self.purge}{when}."
        )


def removals(connection: Connection, first: int, last: int) -> list[Removal]:
    """All that has been purged from a range of versions. No seal is checked."""
    return [Removal(*row) for row in rows(connection, "removals", first=first, last=last)]


def may_have_purges(root: Path) -> bool:
    """A quick look, which needs no copy of a warehouse in an earlier format."""
    path = newest_file(root)
    try:
        with attached(path, "READ_ONLY") as connection:
            return bool(rows(connection, "purges"))
    except Unopenable as error:
        return path.is_file() and (is_locked(path, error) or log_of(path.resolve()).exists())
    except duckdb.Error:
        return False


def is_due_to_purge(problem: str) -> bool:
    """Whether a problem in reading stored files quotes a `Removal`."""
    return bool(_BY_A_PURGE.search(problem))


def name_removed(what: What, name: str | None, parts: Sequence[str]) -> str:
    if what == "file":
        return str(name)
    if what == "warnings":
        return "the warnings that quoted records"
    if what == "results":
        return f'the results of "{name}" in {listed(parts)}'
    columns = what.removesuffix("s") if len(parts) == 1 else what
    quoted = listed(f'"{heading}"' for heading in parts)
    return f"the {columns} {quoted} of {name}" if parts else f"the unread cells of {name}"


def name_versions(numbers: Iterable[int]) -> str:
    """Such as "version 2" or "versions 1 to 4 and 7"."""
    ordered, names = sorted(set(numbers)), list[str]()
    for _, pairs in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0]):
        run = [number for _, number in pairs]
        names += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run)
    return f"version{'s' if len(ordered) > 1 else ''} {listed(names)}"


def listed(names: Iterable[str]) -> str:
    """Such as "a, b and c"."""
    *others, last = [*names] or [""]
    return f"{', '.join(others)} and {last}" if others else last
