"""Starts Prefect's server and the scheduler for one workspace, and stops them both."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sojourn.flows.children import child
from sojourn.flows.launch import check_cluster
from sojourn.flows.password import protect_if_new, read_password, renew_password
from sojourn.flows.schedule import STOP_SECONDS, News, RunSchedule
from sojourn.flows.server import Server, can_record_in, local_server, prefect_home, sole_server
from sojourn.model.errors import InputError
from sojourn.tasks.ingest import check_is_workspace
from sojourn.warehouse.publishing import workspace_lock


def _forgetting(schedule: RunSchedule) -> dict[str, str]:
    """Has the server delete old events, and what deleted runs leave. The scheduler deletes those.

    Events are most of what a tick records, and outlast its run.
    """
    kept = schedule.event_seconds
    between = str(min(kept // 4, 3600))
    return {
        "PREFECT_SERVER_EVENTS_RETENTION_PERIOD": f"PT{kept}S",
        "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,orphans",
        "PREFECT_SERVER_SERVICES_DB_VACUUM_LOOP_SECONDS": between,
        "PREFECT_SERVER_SERVICES_DB_VACUUM_ORPHAN_CLEANUP_LOOP_SECONDS": between,
    }


@contextmanager
def serving(
    root: Path, schedule: RunSchedule, port: int, verbose: bool, new_password: bool = False
) -> Iterator[tuple[Server, Iterator[News]]]:
    """Once all is ready, give the server and the news of each run. That ends only in an error."""
    check_is_workspace(root)
    schedule.check()
    if schedule.dask is not None:
        check_cluster(schedule.dask, has_own_server=True)
    turn = workspace_lock(root)
    with ExitStack() as stack:
        address = stack.enter_context(sole_server(root))
        with turn:  # a run's private server keeps its records in the same place
            if not can_record_in(home := prefect_home(root)):
                raise InputError(
                    f"{home}: the server cannot keep its records here. If the folder is another "
                    "user's, have them delete it. The warehouse loses nothing by that."
                )
            if new_password:
                renew_password(root)
            protect_if_new(root)
            server = stack.enter_context(
                local_server(home, read_password(root), port, settings=_forgetting(schedule))
            )
            argument = json.dumps([str(root.resolve()), server.url, schedule])
            log = server.home / "scheduler.log"
            environment = server.client_environment()
            if not verbose:  # the server keeps each run's own log
                environment["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
            scheduler = child("sojourn.flows.scheduler", argument, environment, log, STOP_SECONDS)
            lines = stack.enter_context(scheduler)

            def news() -> Iterator[News]:
                yield from (News(*json.loads(line)) for line in lines)
                raise RuntimeError(f"The scheduler has stopped. See {log}.")

            if next(heard := news()).state == "INVALID":
                raise InputError(
                    f'--cron "{schedule.cron}" is not a schedule. Give minute, hour, day, month '
                    'and weekday, as in "0 6 * * 1-5".'
                )
            address.write_text(json.dumps({"url": server.url}), encoding="utf-8")
        stack.callback(address.unlink, missing_ok=True)
        yield server, heard
