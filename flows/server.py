"""A Prefect server on loopback, in a child process that cannot outlive its parent."""

import base64
import json
import os
import urllib.request
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout

from sojourn.flows.children import child
from sojourn.flows.password import read_password
from sojourn.model.errors import InputError
from sojourn.system.access import make_private_folder
from sojourn.warehouse.publishing import PRIVATE_FOLDER

RECORDS = "prefect.db"

_LOG = "server.log"
_START_SECONDS = 300  # the first start builds Prefect's database, slowly on a busy machine
_STOP_SECONDS = 10


@dataclass(frozen=True)
class Server:
    url: str
    home: Path
    password: str | None = field(default=None, repr=False)

    @property
    def api_url(self) -> str:
        return f"{self.url}/api"

    def is_at(self, api_url: str) -> bool:
        return api_url.rstrip("/").replace("//localhost:", "//127.0.0.1:") == self.api_url

    def client_environment(self) -> dict[str, str]:
        """The password travels in this, which other users cannot see, as they can a command."""
        bypass = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
        own = {
            "PREFECT_API_URL": self.api_url,
            "no_proxy": ",".join(dict.fromkeys(filter(None, [*bypass.split(","), "127.0.0.1"]))),
        }
        if self.password:
            own["PREFECT_API_AUTH_STRING"] = self.password
        return _environment(self.home) | own

    def _get(self, path: str) -> None:
        request = urllib.request.Request(f"{self.api_url}/{path}")
        if self.password:
            token = base64.b64encode(self.password.encode()).decode()
            request.add_header("Authorization", f"Basic {token}")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(request, timeout=_START_SECONDS).close()

    def admits_us(self) -> bool:
        try:
            self._get("version")
        except OSError:
            return False
        return True

    def wait_until_ready(self) -> None:
        try:
            self._get("health")  # the port listens from the start, so this waits in its queue
        except OSError as error:
            raise RuntimeError(
                f"Prefect's server did not start ({error}). See {self.home / _LOG}."
            ) from None


def prefect_home(root: Path) -> Path:
    return root / PRIVATE_FOLDER / "prefect"


def can_record_in(home: Path) -> bool:
    """Make the folder if need be, and say whether this user's server could keep its records there.

    They name the cells that changed, and quote warnings, so a new folder is kept from other users.
    """
    try:
        make_private_folder(home)
        (home / _LOG).open("ab").close()
        with suppress(FileNotFoundError):
            (home / RECORDS).open("r+b").close()
    except OSError:
        return False
    return True


def _address_file(root: Path) -> Path:
    return root / PRIVATE_FOLDER / "serve.json"


def _environment(home: Path) -> dict[str, str]:
    """A home of its own keeps out any profile that points to a server or a database elsewhere."""
    elsewhere = (
        "PREFECT_PROFILE",
        "PREFECT_API_",
        "PREFECT_SERVER_DATABASE_",
        "PREFECT_SERVER_API_",
    )
    kept = {name: value for name, value in os.environ.items() if not name.startswith(elsewhere)}
    return kept | {"PREFECT_HOME": str(home)}


@contextmanager
def local_server(
    home: Path,
    password: str | None,
    port: int = 0,
    is_private: bool = False,
    settings: Mapping[str, str] | None = None,
) -> Iterator[Server]:
    """Start a server that keeps its records in `home`. It may not be ready yet.

    A private one only records, for one run. The user's own variables win over `settings`.
    """
    make_private_folder(home)
    environment = {**(settings or {}), **_environment(home)} | {
        # In its working folder. Prefect would put the whole path in this URL, unescaped.
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{RECORDS}",
        "PREFECT_SERVER_UI_ENABLED": "true",
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    }
    if password:
        environment["PREFECT_SERVER_API_AUTH_STRING"] = password
    log = home / _LOG
    # It is never killed, which could leave its database half built: it ends when it can.
    argument = json.dumps([port, is_private])
    with child("sojourn.flows.server_process", argument, environment, log, _STOP_SECONDS) as lines:
        answer = lines.readline().strip()
        if not answer:
            raise RuntimeError(f"Prefect's server did not start. See {log}.")
        if not answer.isdigit():
            raise InputError(f"Port {port} cannot be used ({answer}). Choose another with --port.")
        yield Server(f"http://127.0.0.1:{answer}", home, password)


@contextmanager
def sole_server(root: Path) -> Iterator[Path]:
    """Claim the workspace. Whatever address is then written to the path, `served` finds."""
    address = _address_file(root)
    lock = FileLock(address.with_suffix(".lock"))
    try:
        lock.acquire(timeout=1)
    except Timeout:
        raise InputError(
            f"{root}: `sojourn serve` is already running here. Stop that one first."
        ) from None
    try:
        address.unlink(missing_ok=True)
        yield address
    finally:
        address.unlink(missing_ok=True)
        lock.release()


def is_served(root: Path) -> bool:
    """Whether `sojourn serve` is up. Its lock, unlike its address, cannot outlast it."""
    address = _address_file(root)
    return address.exists() and _is_held(address.with_suffix(".lock"))


def served(root: Path) -> Server | None:
    """That of `sojourn serve`, if it is up and this user has its password."""
    if not is_served(root):
        return None
    try:
        url = json.loads(_address_file(root).read_bytes())["url"]
        server = Server(url, prefect_home(root), read_password(root))
    except (InputError, OSError):
        return None
    return server if server.admits_us() else None


def _is_held(lock: Path) -> bool:
    try:
        with FileLock(lock, timeout=0):
            return False
    except Timeout:
        return True
    except PermissionError:  # it is another user's
        return False
