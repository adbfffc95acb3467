"""The process behind `sojourn serve` that registers the deployment and starts its runs."""

import asyncio
import json
import os
import sys
import threading
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from uuid import UUID

from prefect.client.orchestration import PrefectClient, get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.runner import Runner
from prefect.schedules import Cron, Interval
from prefect.schedules import Schedule as PrefectSchedule
from prefect.types.entrypoint import EntrypointType

from sojourn.flows.children import end_group, terminate_self, when_parent_ends
from sojourn.flows.recalculate import recalculate
from sojourn.flows.repeats import note_repeat
from sojourn.flows.schedule import DEFAULT_SECONDS, STOP_SECONDS, News, RunSchedule
from sojourn.flows.server import Server

_POLL_SECONDS = 1
_ENDS = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")

_to_parent = os.fdopen(os.dup(1), "w", encoding="utf-8") if __name__ == "__main__" else sys.stdout


def _tell(state: str, message: str = "") -> None:
    with suppress(OSError):
        print(json.dumps(News(state, message)), file=_to_parent, flush=True)


def _timetable(schedule: RunSchedule) -> PrefectSchedule:
    if schedule.cron is not None:
        return Cron(schedule.cron, timezone=schedule.timezone)
    return Interval(timedelta(seconds=schedule.every or DEFAULT_SECONDS))


async def _runs(
    client: PrefectClient, deployment: UUID, sort: FlowRunSort, **rules: object
) -> list[FlowRun]:
    wanted = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment]}, **rules})
    return await client.read_flow_runs(flow_run_filter=wanted, sort=sort, limit=20)


async def _drop_overdue(client: PrefectClient, deployment: UUID) -> None:
    """After a long run, or a sleep, one tick does for all that were missed."""
    late = await _runs(
        client,
        deployment,
        FlowRunSort.EXPECTED_START_TIME_DESC,
        state={"type": {"any_": ["SCHEDULED"]}},
        expected_start_time={"before_": datetime.now(UTC)},
    )
    # The oldest is next in line, and may be starting.
    for run in [each for each in late if each.auto_scheduled][:-1]:
        await client.delete_flow_run(run.id)


async def _watch(client: PrefectClient, deployment: UUID) -> None:
    """Report each run's end, unless it only repeats the one before."""
    since, last = datetime.now(UTC), News("", "")
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        try:
            await _drop_overdue(client, deployment)
            ends = {"type": {"any_": _ENDS}}
            for run in reversed(
                await _runs(client, deployment, FlowRunSort.END_TIME_DESC, state=ends)
            ):
                if run.state and run.end_time and run.end_time > since:
                    since, news = run.end_time, News(run.state.type.value, run.state.message or "")
                    if news != last:
                        _tell(*news)
                    elif run.auto_scheduled:
                        await note_repeat(client, run)
                    last = news
        except Exception as error:  # the server may be busy; the next poll asks again
            print(f"Could not read the runs: {error!r}", file=sys.stderr)


async def _serve(root: str, schedule: RunSchedule, timetable: PrefectSchedule) -> None:
    runner = Runner("sojourn", query_seconds=_POLL_SECONDS, prefetch_seconds=0, limit=1)
    parameters = {
        "workspace": root,
        "dask": schedule.dask,
        "settle_seconds": schedule.settle_seconds,
        "strict": schedule.strict,
    }
    deployment = await runner.aadd_deployment(
        await recalculate.ato_deployment(
            "scheduled",
            schedules=[timetable],
            parameters=parameters,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    )
    async with get_client() as client:
        watching = asyncio.create_task(_watch(client, deployment))
        if schedule.cron is None:  # there is no reason to wait out the first interval
            await client.create_flow_run_from_deployment(deployment)
        _tell("READY")
        await runner.start()
        watching.cancel()


def _stop() -> None:
    threading.Timer(STOP_SECONDS - 1, end_group).start()
    terminate_self()  # the runner then cancels its run and pauses the schedule


def _main(root: str, url: str, fields: list[object]) -> None:
    os.dup2(2, 1)
    when_parent_ends(_stop)
    schedule = RunSchedule._make(fields)
    try:
        timetable = _timetable(schedule)
    except ValueError:
        _tell("INVALID")
        return
    Server(url, Path.cwd()).wait_until_ready()
    asyncio.run(_serve(root, schedule, timetable))
    end_group()


if __name__ == "__main__":
    _main(*json.loads(sys.argv[1]))
