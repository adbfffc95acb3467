"""Keeps a standby going for as long as `sojourn serve` is up."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Event, Lock, Thread

from sojourn.cli.standby_link import standby_file
from sojourn.flows.children import child
from sojourn.flows.schedule import STOP_SECONDS

_RETRY_SECONDS = 30  # after one that could not start, as during an upgrade


@contextmanager
def standby_kept(root: Path, log: Path) -> Iterator[None]:
    """Each that ends is replaced. While there is none, `run` does its own work."""
    closed, turn, current = Event(), Lock(), ExitStack()

    def end_current() -> None:
        with turn, suppress(OSError):
            current.close()
            standby_file(root).unlink()

    def keep() -> None:
        while True:
            was_ready = False
            with suppress(OSError):
                with turn:
                    if closed.is_set():
                        return
                    standby = child("sojourn.cli.standby", str(root), os.environ, log, STOP_SECONDS)
                    lines = current.enter_context(standby)
                for _ in lines:
                    was_ready = True
            end_current()
            closed.wait(0 if was_ready else _RETRY_SECONDS)

    Thread(target=keep, daemon=True).start()
    try:
        yield
    finally:
        closed.set()
        end_current()
