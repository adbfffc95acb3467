"""Child processes that Ctrl-C does not reach, and that cannot outlive their parent."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import PIPE, Popen, TimeoutExpired
from typing import IO


@contextmanager
def child(
    module: str, argument: str, environment: Mapping[str, str], log: Path, stop_seconds: float
) -> Iterator[IO[str]]:
    """Run a module, and give what it prints. It must call `when_parent_ends`."""
    with log.open("wb") as errors:
        process = Popen(
            [sys.executable, "-P", "-m", module, argument],
            stdin=PIPE,
            stdout=PIPE,
            stderr=errors,
            env=environment,
            cwd=log.parent,
            encoding="utf-8",
            start_new_session=True,  # so that after Ctrl-C it can still record a run's end
        )
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        yield process.stdout
    finally:
        process.stdin.close()
        with suppress(TimeoutExpired):
            process.wait(stop_seconds)
        process.stdout.close()


def when_parent_ends(stop: Callable[[], None]) -> None:
    def wait() -> None:
        os.read(sys.stdin.fileno(), 1)  # returns when the parent closes the pipe, or dies
        stop()

    threading.Thread(target=wait, daemon=True).start()
