"""Makes Ctrl-C end a run promptly. Publishing is all or nothing, so any moment is safe."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from sojourn.cli.output import say

# Those that ask a command to stop. On Windows SIGTERM cannot be caught, but Ctrl-Break can.
STOP_SIGNALS = (signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGTERM))

_GRACE_SECONDS = 4
_SHOW_CURSOR = "\x1b[?25h\n"


def _end_now(*_: object) -> None:
    if sys.__stderr__ is not None and sys.__stderr__.isatty():
        os.write(sys.__stderr__.fileno(), _SHOW_CURSOR.encode())
    os._exit(1)


@contextmanager
def interruptible() -> Iterator[None]:
    """The first Ctrl-C gives the flow a moment to record its end. A second does not wait."""
    deadline = threading.Timer(_GRACE_SECONDS, _end_now)
    deadline.daemon = True

    def begin_stopping() -> None:
        if not deadline.is_alive():
            deadline.start()
            say("Stopping.", aside=True)

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, _end_now)
        begin_stopping()
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGINT, interrupt)
    with ExitStack() as stack:
        if sys.platform == "win32":  # where a main thread that is waiting runs no handler
            from sojourn.system.windows import hearing_ctrl_c

            stack.enter_context(
                hearing_ctrl_c(lambda: _end_now() if deadline.is_alive() else begin_stopping())
            )
        yield
    signal.signal(signal.SIGINT, previous)
