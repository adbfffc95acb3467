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
    with _bars(title) if bars and sys.stderr.isatty() else _lines():
        yield


@contextmanager
def _lines() -> Iterator[None]:
    last = time.monotonic()

    def show(work: str, done: int, total: int, unit: str) -> None:
        nonlocal last
        if not done:
            last = time.monotonic()
        elif time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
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
    shown: dict[str, TaskID] = {}
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:

        def show(work: str, done: int, total: int, unit: str) -> None:
            if work not in shown:
                shown[work] = display.add_task(f"  {work}", total=total)
            display.update(shown[work], completed=done, total=total, visible=done < total)

        display.add_task(title, total=None)
        with watching(show):
            yield
