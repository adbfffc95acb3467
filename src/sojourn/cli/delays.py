"""Publishes a warehouse that has had to wait, or says what it is waiting for."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sojourn.cli.output import say


class NotYetPublished(Exception):
    """A command's work is done and kept, but other programs cannot see it yet."""


@contextmanager
def caught_up(workspace: Path, publishes: bool = False) -> Iterator[None]:
    """Publish what waits before a command, and after it, since it may itself have been in the way.

    If a command that `publishes` leaves anything waiting, this raises `NotYetPublished`.
    """
    _catch_up(workspace)
    yield
    if reason := _catch_up(workspace):
        if publishes:
            raise NotYetPublished(reason)
        say(reason, aside=True)


def _catch_up(workspace: Path) -> str | None:
    """Gives the reason if anything still waits. Any other news is printed."""
    from sojourn.warehouse.waiting import waiting_files

    if not waiting_files(workspace):
        return None
    from sojourn.warehouse.publishing import publish_waiting  # its lock is slow to import

    if standing := publish_waiting(workspace):
        if standing.is_waiting:
            return standing.message
        say(standing.message, aside=True)
    return None
