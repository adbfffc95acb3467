"""Runs the recalculation flow from a command: on a server that is up, or on a private one."""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from sojourn.flows.password import protect_if_new, random_password, read_password
from sojourn.flows.preloading import preload
from sojourn.flows.profiles import ProfileServer, profile_server
from sojourn.flows.server import (
    Server,
    can_record_in,
    is_served,
    local_server,
    prefect_home,
    served,
)
from sojourn.model.errors import InputError

if TYPE_CHECKING:
    from sojourn.flows.notes import Outcome

_RECORD_SECONDS = 10
_ANSWER_SECONDS = 5
# Blocks are Prefect's stored settings, which the flow has no use for.
_PRIVATE_SETTINGS = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}


def launch(
    root: Path,
    message: str | None,
    verbose: bool,
    dask: str | None,
    strict: bool,
    tell: Callable[[str], None],
) -> "Outcome":
    """The caller holds the workspace's lock. `tell` is given any news of where it is recorded.

    Prefect reads its settings on import, so a process's later runs go to the same server.
    """
    if dask is not None:
        check_cluster(dask, has_own_server=False)
    if not verbose:
        hide_logs()
    protect_if_new(root)
    with _recorded(root, dask, tell):
        preload()
        from sojourn.flows.recalculate import recalculate

        return recalculate(str(root), message, dask, settle_seconds=0, strict=strict)


def hide_logs() -> None:
    """From the terminal. The server still keeps each run's."""
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")
    warnings.filterwarnings("ignore", module="distributed")
    for setting in ("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "PREFECT_LOGGING_INTERNAL_LEVEL"):
        os.environ[setting] = "CRITICAL"


def report_to(server: Server) -> None:
    """Point this process's Prefect to one of the workspace's own servers."""
    environment = server.client_environment()
    os.environ.clear()
    os.environ.update(environment)
    from prefect.context import refresh_global_settings_context
    from prefect.settings import get_current_settings

    if get_current_settings().api.url != server.api_url:  # it was imported to try another
        refresh_global_settings_context()


@contextmanager
def _recorded(root: Path, dask: str | None, tell: Callable[[str], None]) -> Iterator[None]:
    """Within this, Prefect reports to the first server of those that the manual lists."""
    running, given = served(root), os.environ.get("PREFECT_API_URL")
    if given and not (running and running.is_at(given)):
        with _refusal_explained():
            yield
        return
    if not running and (named := profile_server()) and _answers(named, tell):
        yield
        return
    if dask is not None:
        check_cluster(dask, has_own_server=True)
    if running:
        report_to(running)
        yield
        return
    password = None
    with suppress(InputError):  # only this process need know it, so any other will do
        password = read_password(root)
    with (
        _private_home(root, tell) as home,
        local_server(home, password or random_password(), 0, True, _PRIVATE_SETTINGS) as server,
    ):
        report_to(server)
        preload()
        server.wait_until_ready()
        with _records_kept():
            yield


@contextmanager
def _refusal_explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if _status(error) != HTTPStatus.UNAUTHORIZED:
            raise
        raise RuntimeError(
            "The server that PREFECT_API_URL names wants a password or a key that it was not "
            "given. If it is another workspace's `sojourn serve`, set PREFECT_API_AUTH_STRING to "
            "the line in that workspace's .sojourn/password. Or else unset PREFECT_API_URL."
        ) from error


def _status(error: Exception) -> int | None:
    """That of the server's answer, if the error holds one."""
    return getattr(getattr(error, "response", None), "status_code", None)


@contextmanager
def _private_home(root: Path, tell: Callable[[str], None]) -> Iterator[Path]:
    """The workspace's, unless that is another user's, or in use by a server that refuses us."""
    home = prefect_home(root)
    if not is_served(root) and can_record_in(home):
        yield home
        return
    tell(f"Prefect's records of this run are not kept, since {home} is another user's or in use.")
    with TemporaryDirectory(prefix="sojourn-prefect-", ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def _answers(named: ProfileServer, tell: Callable[[str], None]) -> bool:
    """A profile often outlives its server, and that is no reason to publish nothing."""
    os.environ["PREFECT_API_URL"] = named.api_url
    from prefect.client.orchestration import get_client

    try:
        with get_client({"timeout": _ANSWER_SECONDS}, sync_client=True) as client:
            client.hello()
    except Exception as error:
        status = _status(error)
        reason = f"it answered with status {status}" if status else "it does not answer"
        tell(f"Not using {named}, as {reason}. A private server records this run.")
        return False
    tell(f"Recording this run at {named}.")
    return True


def check_cluster(address: str, has_own_server: bool) -> None:
    if find_spec("prefect_dask") is None:
        raise InputError('--dask needs an extra. In the clone, run: pip install ".[dask]"')
    host = urlsplit(address if "://" in address else f"tcp://{address}").hostname
    if host not in ("localhost", "127.0.0.1", "::1") and has_own_server:
        raise InputError(
            f"--dask {address}: workers on other machines cannot report to a private Prefect "
            "server. Set PREFECT_API_URL to a server that they can reach."
        )


@contextmanager
def _records_kept() -> Iterator[None]:
    """Prefect sends task states and logs in the background. Wait for them to land."""
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.sorting import TaskRunSort
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    try:
        yield
    finally:
        EventsWorker.drain_all()
        APILogWorker.drain_all()
    deadline = time.monotonic() + _RECORD_SECONDS
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            last = client.read_task_runs(sort=TaskRunSort.EXPECTED_START_TIME_DESC, limit=1)
            if last and last[0].name == "report" and last[0].end_time:
                break
            time.sleep(0.05)
