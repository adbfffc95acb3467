"""Makes Ctrl-C end a run promptly. Publishing is all or nothing, so any moment is safe."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sojourn.cli.output import say

_GRACE_SECONDS = 4
_SHOW_CURSOR = "\x1b[?25h\n"


def _end_now(*_: object) -> None:
    if sys.__stderr__ is not None and sys.__stderr__.isatty():
        os.write(sys.__stderr__.fileno(), _SHOW_CURSOR.encode())
    os._exit(1)


def _interrupt(*_: object) -> None:
    signal.signal(signal.SIGINT, _end_now)
    say("Stopping.", aside=True)
    deadline = threading.Timer(_GRACE_SECONDS, _end_now)
    deadline.daemon = True
    deadline.start()
    raise KeyboardInterrupt


@contextmanager
def interruptible() -> Iterator[None]:
    """The first Ctrl-C gives the flow a moment to record its end. A second does not wait."""
    previous = signal.signal(signal.SIGINT, _interrupt)
    yield
    signal.signal(signal.SIGINT, previous)
