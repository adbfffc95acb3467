"""What `run` and the standby of `serve` both know: how to meet, and whether they are alike.

The standby is a process that has imported everything, and so can do a run's work at once. The two
talk on loopback, once each has shown the other that it holds a key from a file that only its owner
can read. A message is a JSON list, whose first item says what it is. This imports nothing slow.
"""

import json
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import sojourn.tasks  # which sets some of the variables that are compared
from sojourn.model.errors import AuditError, InputError, StrictError
from sojourn.warehouse.signatures import user

POLL_SECONDS = 0.05  # on Windows, Ctrl-C cannot break a wait that has no limit
# Those that the command line tells apart, each before any that it is a kind of.
ERRORS = (StrictError, InputError, AuditError, MemoryError)

# Python and the libraries read these as they start.
_READ_AT_START = (
    *("LANG", "LC_", "LD_", "PYTHON", "TZ", "TMP", "TEMP", "SOJOURN_", "PREFECT_", "DO_NOT_TRACK"),
    *("MKL_", "MPL", "NPY_", "NUMBA_", "OMP_", "OPENBLAS_", "PANDERA_", "POLARS_"),
)
# Of those, these say only which server to use, or how the command itself prints.
_OVERRIDDEN = (
    "PREFECT_API_",
    "PREFECT_HOME",
    "PREFECT_PROFILE",
    "PYTHONIOENCODING",
    "PYTHONUNBUFFERED",
)


class Channel(Protocol):
    """A connection of `multiprocessing`, whose class depends on the platform."""

    def send_bytes(self, buf: bytes) -> None: ...
    def recv_bytes(self) -> bytes: ...
    def poll(self, timeout: float) -> bool: ...
    def close(self) -> None: ...


class RunRequest(NamedTuple):
    workspace: str  # as it was typed
    message: str | None
    form: str
    strict: bool
    circumstances: list[object]
    api_url: str | None  # of a server that the user's environment names
    # What its output depends on.
    folder: str
    program: str
    search_path: str
    streams: dict[str, tuple[str, bool]]  # the encoding of each, and whether it is a terminal


def standby_file(root: Path) -> Path:
    return root / ".sojourn" / "standby.json"


def circumstances() -> list[object]:
    """All but its files that could make a run here differ from one in another process."""
    mask = os.umask(0o077)
    os.umask(mask)
    rights = []
    if sys.platform != "win32":
        rights = [os.geteuid(), os.getegid(), *sorted(os.getgroups())]
    variables = {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_READ_AT_START) and not name.startswith(_OVERRIDDEN)
    }
    installation = [sys.prefix, sys.version, os.path.realpath(sojourn.tasks.__file__)]
    return [installation, user(), rights, mask, variables]


def send(channel: Channel, *message: object) -> None:
    channel.send_bytes(json.dumps(message).encode())


def receive(channel: Channel) -> list[Any]:
    """Raises EOFError or OSError once the other end has gone."""
    while not channel.poll(POLL_SECONDS):
        pass
    return list(json.loads(channel.recv_bytes()))
