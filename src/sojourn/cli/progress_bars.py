"""Shows long work on standard error: as bars on a terminal, and as plain lines in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sojourn.cli.output import say
from sojourn.tasks.progress import watching

_SECONDS_BETWEEN_LINES = 5


@contextmanager
def progress_shown(title: str, bars: bool = True) -> Iterator[None]:
    """Show the progress of the work in the block. Without `bars`, a terminal gets lines too."""
    with _bars(title) if bars and sys.stderr.isatty() else _lines():
        yield


@contextmanager
def _lines() -> Iterator[None]:
    last_shown = time.monotonic()

    def show(work: str, done: int, total: int, unit: str) -> None:
        nonlocal last_shown
        if not done:
            last_shown = time.monotonic()
        elif time.monotonic() - last_shown >= _SECONDS_BETWEEN_LINES:
            last_shown = time.monotonic()
            say(f"  {work}: {done} of {total} {unit}", aside=True)

    with watching(show):
        yield


@contextmanager
def _bars(title: str) -> Iterator[None]:
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        TaskID,
        TaskProgressColumn,
        TextColumn,
        TimeElapsedColumn,
    )

    name = TextColumn("{task.description}", markup=False)
    columns = name, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar_of: dict[str, TaskID] = {}
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:

        def show(work: str, done: int, total: int, unit: str) -> None:
            if work not in bar_of:
                bar_of[work] = display.add_task(f"  {work}", total=total)
            display.update(bar_of[work], completed=done, total=total, visible=done < total)

        display.add_task(title, total=None)
        with watching(show):
            yield
