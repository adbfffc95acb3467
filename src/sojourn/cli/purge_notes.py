"""Tells the user of any command what has been purged from the versions that it shows."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

from sojourn.cli.output import say
from sojourn.warehouse.connection import approved_version
from sojourn.warehouse.past import Version, opened
from sojourn.warehouse.purges import Removal, may_have_purges, removals

_SHOWN = 10


def note_purges(workspace: Path, *numbers: int | None) -> None:
    """On standard error. None stands for the newest version."""
    _note(workspace, lambda newest: [each for n in numbers for each in newest.other(n).removals])


def note_purges_for_query(workspace: Path, query: str, number: int | None) -> None:
    """Those of each version that a user's query may show."""
    words = set(re.findall(r"\w+", query.lower()))

    def bearing_on_it(newest: Version) -> list[Removal]:
        if words & {"purged", "purges"}:
            return []
        if words & {"history", "store", "results", "inputs"}:
            return removals(newest.connection, 1, newest.number)
        approved = approved_version(newest.connection) if "approved" in words else 0
        return [*newest.other(number).removals, *removals(newest.connection, approved, approved)]

    _note(workspace, bearing_on_it)


def _note(workspace: Path, find: Callable[[Version], Iterable[Removal]]) -> None:
    """Unread columns are left out, since no answer lacks anything without them."""
    if not may_have_purges(workspace):
        return
    with opened(workspace) as newest:
        found = (str(each) for each in find(newest) if each.what != "unread columns")
        notes = list(dict.fromkeys(found))
    for note in notes[:_SHOWN]:
        say(f"Note: {note}", aside=True)
    if len(notes) > _SHOWN:
        say(f"... and {len(notes) - _SHOWN} more, in the view history.purged.", aside=True)
