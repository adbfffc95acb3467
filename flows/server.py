"""A Prefect server on loopback, in a child process that cannot outlive its parent."""

import os
import socket
import subprocess
import sys
import threading
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

_START_SECONDS = 300  # the first start builds Prefect's database, slowly on a busy machine
_STOP_SECONDS = 10


@dataclass(frozen=True)
class Server:
    api_url: str
    log: Path

    def wait_until_ready(self) -> None:
        # The port listens from the start, so this request waits in its queue.
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            direct.open(f"{self.api_url}/health", timeout=_START_SECONDS).close()
        except OSError as error:
            raise RuntimeError(
                f"Prefect's server did not start ({error}). See {self.log}."
            ) from None


@contextmanager
def local_server(home: Path) -> Iterator[Server]:
    """Start a server that keeps its records in `home`. It may not be ready yet."""
    home.mkdir(parents=True, exist_ok=True)
    log = home / "server.log"
    environment = {**os.environ, "PREFECT_HOME": str(home), "PREFECT_UI_ENABLED": "false"}
    with log.open("wb") as errors:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=environment,
            cwd=home,
            start_new_session=True,  # so that after Ctrl-C it can still record the run's end
        )
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        port = process.stdout.readline().strip().decode()
        if not port.isdigit():
            raise RuntimeError(f"Prefect's server did not start. See {log}.")
        yield Server(f"http://127.0.0.1:{port}/api", log)
    finally:
        process.stdin.close()
        process.stdout.close()
        # It is never killed, which could leave its database half built: it ends when it can.
        with suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_SECONDS)


def _serve() -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    import uvicorn
    from prefect.server.api.server import create_app

    config = uvicorn.Config(
        create_app(final=True), log_level="warning", timeout_graceful_shutdown=2
    )
    server = uvicorn.Server(config)

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)  # returns when the parent closes the pipe, or dies
        server.should_exit = True

    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run([listener])


if __name__ == "__main__":
    _serve()
