"""The flow that brings a workspace's warehouse up to date."""

import os
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple, cast

from prefect import flow
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import opaque

from sojourn.flows.batch_runner import batch_runner, discard_batches
from sojourn.model.errors import Problems
from sojourn.tasks import prefect_tasks as steps
from sojourn.tasks.calculate import Result
from sojourn.tasks.ingest import Workspace
from sojourn.tasks.plan import Plan, Step
from sojourn.warehouse.publishing import workspace_lock


class Outcome(NamedTuple):
    version: int | None  # None if there was nothing to do
    steps: list[Step]


def _whole(argument: object) -> Any:
    """Stops Prefect from searching every cell of an argument for futures."""
    return opaque(argument)


@flow(
    name="recalculate",
    task_runner=cast(TaskRunner[Any], ThreadPoolTaskRunner(max_workers=os.cpu_count())),
    persist_result=False,
)
def recalculate(workspace: str, message: str | None = None, dask: str | None = None) -> Outcome:
    """Recalculate the studies that are out of date, and publish them as one new version.

    `dask` is the address of a scheduler whose workers run the Monte Carlo batches.
    """
    root = Path(workspace).resolve()
    with workspace_lock(root):
        ingested = steps.ingest_task(root)
        plan = steps.plan_task(_whole(ingested))
        if plan.is_current:
            return Outcome(None, plan.steps)
        results = _calculate(ingested, plan, dask)
        steps.check_task(_whole(results))
        version = steps.publish_task(_whole(ingested), _whole(plan), _whole(results), message)
        discard_batches(root)
    return Outcome(version, plan.steps)


def _calculate(workspace: Workspace, plan: Plan, dask: str | None) -> list[Result]:
    stop = Event()
    problems = Problems()
    results = []
    # Batches have a runner of their own: in the flow's, they would wait behind their studies.
    with batch_runner(workspace.root, dask, stop) as runner:
        try:
            futures = [
                steps.calculate_task.submit(
                    _whole(study), plan.fingerprints[study.name], _whole(stop), _whole(runner)
                )
                for study in workspace.studies
                if study.name in plan.to_calculate
            ]
            for future in futures:
                with problems.collect():
                    results.append(future.result())
        finally:
            stop.set()  # a thread cannot be interrupted, and the flow waits for them all
    problems.raise_any()
    return results
