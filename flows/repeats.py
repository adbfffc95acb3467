"""Keeps only the latest few of the scheduled runs that repeat the outcome before them."""

from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort

from sojourn.flows.schedule import TICKS_KEPT

_TAG = "repeat"  # on the server, so that those from before a restart are counted too


async def note_repeat(client: PrefectClient, run: FlowRun) -> None:
    """Mark the run as one, and delete the oldest with their tasks and logs."""
    await client.update_flow_run(run.id, tags=[*run.tags, _TAG])
    wanted = {"deployment_id": {"any_": [run.deployment_id]}, "tags": {"all_": [_TAG]}}
    for old in await client.read_flow_runs(
        flow_run_filter=FlowRunFilter.model_validate(wanted),
        sort=FlowRunSort.END_TIME_DESC,
        offset=TICKS_KEPT,
    ):
        await client.delete_flow_run(old.id)
