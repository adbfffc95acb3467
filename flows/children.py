"""Child processes that Ctrl-C does not reach, and that cannot outlive their parent."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from subprocess import PIPE, Popen, TimeoutExpired
from typing import IO

_POLL_SECONDS = 0.1
# A child has a group of its own, so that after Ctrl-C it can still record a run's end.
_OWN_GROUP_ON_WINDOWS: int = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)


class PrintedLines:
    """What a child prints. Unlike a read from its pipe on Windows, Ctrl-C ends a wait for it."""

    def __init__(self, pipe: IO[str]) -> None:
        self._lines: SimpleQueue[str] = SimpleQueue()
        threading.Thread(target=self._gather, args=[pipe], daemon=True).start()

    def _gather(self, pipe: IO[str]) -> None:
        try:
            with pipe:
                for line in pipe:
                    self._lines.put(line)
        finally:
            self._lines.put("")

    def readline(self) -> str:
        """The next line, or "" once there are no more."""
        while True:
            with suppress(Empty):
                line = self._lines.get(timeout=_POLL_SECONDS)
                if not line:
                    self._lines.put("")
                return line

    def __iter__(self) -> Iterator[str]:
        return iter(self.readline, "")


@contextmanager
def child(
    module: str, argument: str, environment: Mapping[str, str], log: Path, stop_seconds: float
) -> Iterator[PrintedLines]:
    """Run a module, and give what it prints. It must call `when_parent_ends`."""
    with log.open("wb") as errors:
        process = Popen(
            [sys.executable, "-P", "-m", module, argument],
            stdin=PIPE,
            stdout=PIPE,
            stderr=errors,
            env={**environment, "PYTHONIOENCODING": "utf-8"},
            cwd=log.parent,
            encoding="utf-8",
            start_new_session=sys.platform != "win32",
            creationflags=_OWN_GROUP_ON_WINDOWS,
        )
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        yield PrintedLines(process.stdout)
    finally:
        process.stdin.close()
        with suppress(TimeoutExpired):
            process.wait(stop_seconds)


def when_parent_ends(stop: Callable[[], None]) -> None:
    """In a child: call `stop`, on another thread, once the parent has closed its pipe or died."""
    if sys.platform == "win32":
        from sojourn.system.windows import end_descendants_with_this_process

        end_descendants_with_this_process()

    def wait() -> None:
        if sys.platform == "win32":
            from sojourn.system.windows import is_pipe_open

            # A read that waited would hold up whatever else touches the pipe, such as a new child.
            while is_pipe_open(sys.stdin.fileno()):
                time.sleep(_POLL_SECONDS)
        else:
            os.read(sys.stdin.fileno(), 1)
        stop()

    threading.Thread(target=wait, daemon=True).start()


def terminate_self() -> None:
    """Run this process's handler for SIGTERM. On Windows `os.kill` would end it at once."""
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGTERM)
    else:
        os.kill(os.getpid(), signal.SIGTERM)


def end_group() -> None:
    """In a child: end it at once, with every process that it has started."""
    if sys.platform == "win32":
        os._exit(1)  # `when_parent_ends` has tied the others to it
    else:
        os.killpg(os.getpid(), signal.SIGKILL)
