"""The standby: a process of `sojourn serve` that has imported everything, and does `run`'s work.

It takes one run at a time, and only from a command that is like itself. Whenever it might no longer
be as good as a new process, it ends, and `serve` starts another.
"""

import gc
import json
import os
import secrets
import signal
import sys
import threading
import time
from contextlib import closing, suppress
from importlib import import_module
from multiprocessing import AuthenticationError, connection
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import sojourn
from sojourn.cli.standby_link import (
    POLL_SECONDS,
    Channel,
    RunRequest,
    circumstances,
    receive,
    send,
    standby_file,
)
from sojourn.collector import collect_less_often
from sojourn.flows.children import when_parent_ends
from sojourn.system.private_files import write_private

_MOST_RUNS = 200
_LARGE_RUN_SECONDS = 20  # of processor time. The memory that such a run took is best given back
_STOP_SECONDS = 3  # for the flow to record its end; the command itself waits for longer
_SOURCES = (".py", ".sql", ".html", ".css")


def software_stamp() -> list[object]:
    """Changes with any edit to Sojourn, and when any library is installed or removed."""
    stamp: list[object] = []
    # In a checkout, these lie beside the package.
    parts = (import_module(f"sojourn.{name}").__path__[0] for name in ("flows", "sql", "tasks"))
    for top in (sojourn.__path__[0], *parts):
        for folder, _, names in os.walk(top):
            for path in (Path(folder, name) for name in names if name.endswith(_SOURCES)):
                with suppress(OSError):
                    status = path.stat()
                    stamp.append((path, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return stamp + [sorted(Path(folder).glob("*.dist-info")) for folder in sys.path]


class Standby:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._software, self._circumstances = software_stamp(), circumstances()
        self._key = secrets.token_bytes(32)
        self._requests = SimpleQueue[tuple[RunRequest, Channel]]()
        self._busy = threading.Lock()  # from accepting a request to the end of its run
        self._is_running = False
        self._is_stopping = False

    def listen(self) -> None:
        """From the start, since to wait for this process is no slower than to start another."""
        listener = connection.Listener(("127.0.0.1", 0), backlog=16)

        def accept() -> None:
            while True:
                with suppress(ConnectionError):
                    caller = listener.accept()
                    threading.Thread(target=self._greet, args=[caller], daemon=True).start()

        threading.Thread(target=accept, daemon=True).start()
        write_private(standby_file(self._root), json.dumps([listener.address[1], self._key.hex()]))

    def _greet(self, caller: Any) -> None:
        """Nothing that a caller sends is read until it has shown that it holds the key."""
        with suppress(
            AssertionError, AuthenticationError, EOFError, OSError, TypeError, ValueError
        ):
            connection.deliver_challenge(caller, self._key)
            connection.answer_challenge(caller, self._key)
            request = RunRequest(*receive(caller))
            if (
                request.circumstances == self._circumstances
                and Path(request.folder, request.workspace).samefile(self._root)
                and self._busy.acquire(blocking=False)
            ):
                self._requests.put((request, caller))
                return
            send(caller, "declined")
        caller.close()

    def stop(self) -> None:
        """As Ctrl-C would stop a run. From any thread."""
        if self._is_stopping:
            return
        self._is_stopping = True
        self.withdraw()
        if not self._is_running:
            os._exit(0)
        deadline = threading.Timer(_STOP_SECONDS, os._exit, [1])
        deadline.daemon = True
        deadline.start()
        if sys.platform == "win32":
            signal.raise_signal(signal.SIGINT)
        else:  # only this wakes the thread from a wait
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

    def withdraw(self) -> None:
        with suppress(OSError):
            standby_file(self._root).unlink()

    def work(self) -> None:
        """Take runs for as long as this process is fit to."""
        from sojourn.flows.launch import hide_logs, report_to
        from sojourn.flows.preloading import preload
        from sojourn.flows.server import served

        if (server := served(self._root)) is None:
            return
        hide_logs()
        report_to(server)
        from sojourn.cli.standby_run import carry_out

        preload()
        print("ready", flush=True)
        for _ in range(_MOST_RUNS):
            request, channel = self._next()
            with closing(channel):
                if software_stamp() != self._software or served(self._root) != server:
                    return
                is_ours = not request.api_url or server.is_at(request.api_url)
                if is_ours and not channel.poll(0):  # or else its command has given up waiting
                    self._is_running, began = True, time.process_time()
                    is_sound = carry_out(request, channel, self.stop)
                    is_large = time.process_time() - began > _LARGE_RUN_SECONDS
                    if not is_sound or is_large or self._is_stopping:
                        return
                    self._is_running = False
            self._busy.release()
            gc.collect()

    def _next(self) -> tuple[RunRequest, Channel]:
        while True:
            with suppress(Empty):
                return self._requests.get(timeout=20 * POLL_SECONDS)


def _main(root: Path) -> None:
    collect_less_often()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # `serve &` starts with it ignored
    standby = Standby(root)
    standby.listen()
    when_parent_ends(standby.stop)
    try:
        with suppress(KeyboardInterrupt):
            standby.work()
    finally:
        standby.withdraw()


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
