"""The flow that brings a workspace's warehouse up to date."""

import os
from pathlib import Path
from threading import Event
from typing import Any, cast

from prefect import flow
from prefect.runtime import deployment
from prefect.states import Completed
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import opaque

from sojourn.flows.batch_runner import batch_runner, discard_batches
from sojourn.flows.notes import Outcome, failure_note, leave_note, outcome_note
from sojourn.model.errors import Problems
from sojourn.report.stamps import has_current_report
from sojourn.tasks import prefect_tasks as steps
from sojourn.tasks.calculate import Result
from sojourn.tasks.ingest import Workspace, check_is_workspace
from sojourn.tasks.plan import Plan
from sojourn.tasks.settling import changed_files, has_grown
from sojourn.warehouse.publishing import check_no_writer, workspace_lock


def _whole(argument: object) -> Any:
    """Stops Prefect from searching every cell of an argument for futures."""
    return opaque(argument)


@flow(
    name="recalculate",
    task_runner=cast(TaskRunner[Any], ThreadPoolTaskRunner(max_workers=os.cpu_count())),
    persist_result=False,
)
def recalculate(
    workspace: str, message: str | None = None, dask: str | None = None, settle_seconds: float = 5
) -> Outcome:
    """Recalculate the studies that are out of date, and publish them as one new version.

    `dask` is the address of a scheduler whose workers run the Monte Carlo batches. A changed file
    is taken only once it has stayed the same for `settle_seconds`.
    """
    root = Path(workspace).resolve()
    try:
        check_is_workspace(root)
        with workspace_lock(root):
            outcome = _bring_up_to_date(root, message, dask, settle_seconds)
            if not has_current_report(root) and (fault := steps.report_task(root)):
                outcome = outcome._replace(warnings=[*outcome.warnings, fault])
    except Exception as error:
        leave_note(failure_note(error))
        raise
    leave_note(outcome_note(outcome))
    # The caller gets the data, and the server the message.
    return cast(Outcome, Completed(message=outcome.summary, data=outcome))


def _bring_up_to_date(
    root: Path, message: str | None, dask: str | None, settle_seconds: float
) -> Outcome:
    while True:
        ingested = steps.ingest_task(root, settle_seconds)
        plan = steps.plan_task(_whole(ingested))
        if plan.is_current:
            return Outcome(None, plan.steps, [], [])
        check_no_writer(root)
        results = _calculate(ingested, plan, dask)
        steps.check_task(_whole(results))
        if not (settle_seconds and has_grown(ingested)):
            break
    files = changed_files(ingested)
    if message is None and deployment.id:
        message = f"Automatic, after a change to {', '.join(files) or 'the software'}"
    version = steps.publish_task(_whole(ingested), _whole(plan), _whole(results), message)
    discard_batches(root)
    return Outcome(version, plan.steps, files, ingested.inputs.warnings)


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
