"""Shows long work on standard error: as bars on a terminal, and as plain lines in a log."""

import sys
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import ceil
from threading import Lock

from sojourn.cli.output import say
from sojourn.tasks.progress import watching

_SECONDS_BETWEEN_LINES = 5
_SECONDS_TO_JUDGE = 1


@contextmanager
def progress_shown(title: str, bars: bool = True) -> Iterator[None]:
    """Show the progress of the work in the block. Without `bars`, a terminal gets lines too."""
    with _bars(title) if bars and sys.stderr.isatty() else _lines():
        yield


class Pace:
    """Judges the time that some work has left, by the later half of the time that it has taken.

    So a slow start, or batches that an earlier run had finished, are soon forgotten.
    """

    def __init__(self) -> None:
        self._samples: deque[tuple[float, int]] = deque()  # the time, and how much was done
        self._started = 0.0

    def time_left(self, now: float, done: int, total: int) -> str:
        """Such as "about 3 min left"; or nothing, if it is too soon to say."""
        samples = self._samples
        if not samples or done < samples[-1][1]:  # the same name may be used again
            samples.clear()
            self._started = now
        if not samples or done > samples[-1][1]:
            samples.append((now, done))
        while len(samples) > 2 and samples[1][0] <= (self._started + now) / 2:
            samples.popleft()
        (then, done_then), (last, _) = samples[0], samples[-1]
        if last - then < _SECONDS_TO_JUDGE or done == total:
            return ""
        seconds = (total - done) * (last - then) / (done - done_then)
        if seconds < 90:
            return f"about {ceil(seconds)} s left"
        minutes = round(seconds / 60)
        return f"about {minutes} min left" if minutes < 90 else f"about {minutes / 60:.1f} h left"


@contextmanager
def _paced(show: Callable[[str, int, int, str], None]) -> Iterator[None]:
    """`show` is given the work, how much of it is done, its total, and all that in words."""
    paces, lock = defaultdict[str, Pace](Pace), Lock()

    def listen(work: str, done: int, total: int, unit: str) -> None:
        with lock:
            left = paces[work].time_left(time.monotonic(), done, total)
            show(work, done, total, f"{done:,} of {total:,} {unit}{left and ', '}{left}")

    with watching(listen):
        yield


@contextmanager
def _lines() -> Iterator[None]:
    last_shown = time.monotonic()

    def show(work: str, done: int, total: int, words: str) -> None:
        nonlocal last_shown
        if not done:
            last_shown = time.monotonic()
        elif time.monotonic() - last_shown >= _SECONDS_BETWEEN_LINES:
            last_shown = time.monotonic()
            say(f"  {work}: {words}", aside=True)

    with _paced(show):
        yield


@contextmanager
def _bars(title: str) -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

    name = TextColumn("{task.description}", markup=False)
    columns = name, BarColumn(), TimeElapsedColumn(), TextColumn("{task.fields[words]}")
    bar_of: dict[str, TaskID] = {}
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:

        def show(work: str, done: int, total: int, words: str) -> None:
            if work not in bar_of:
                bar_of[work] = display.add_task(f"  {work}", total=total, words=words)
            is_shown = done < total
            display.update(bar_of[work], completed=done, total=total, visible=is_shown, words=words)

        display.add_task(title, total=None, words="")
        with _paced(show):
            yield
