"""The flow that brings a workspace's warehouse up to date."""

import os
from concurrent.futures import wait
from pathlib import Path
from threading import Event
from typing import Any, cast

from prefect import flow
from prefect.futures import PrefectConcurrentFuture, PrefectFuture
from prefect.runtime import deployment
from prefect.states import Completed
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import opaque

from sojourn.flows.batch_runner import batch_runner, discard_batches
from sojourn.flows.notes import Outcome, failure_note, leave_note, outcome_note
from sojourn.model.errors import Problems, refuse_warnings
from sojourn.report.stamps import has_current_report
from sojourn.tasks import prefect_tasks as steps
from sojourn.tasks.calculate import Result
from sojourn.tasks.graph import in_order
from sojourn.tasks.ingest import Workspace, check_is_workspace
from sojourn.tasks.no_effect import warn_of_no_effect
from sojourn.tasks.plan import Plan
from sojourn.tasks.settling import changed_files, has_grown
from sojourn.warehouse.publishing import publish_waiting, workspace_lock, writers_kept_out

_WAIT_SECONDS = 0.2


def _whole(argument: object) -> Any:
    """Stops Prefect from searching every cell of an argument for futures."""
    return opaque(argument)


@flow(
    name="recalculate",
    task_runner=cast(TaskRunner[Any], ThreadPoolTaskRunner(max_workers=os.cpu_count())),
    persist_result=False,
)
def recalculate(
    workspace: str,
    message: str | None = None,
    dask: str | None = None,
    settle_seconds: float = 5,
    strict: bool = False,
) -> Outcome:
    """Recalculate the studies that are out of date, and publish them as one new version.

    `dask` is the address of a scheduler whose workers run the batches of cases and of simulations.
    A changed file is taken only once it has stayed the same for `settle_seconds`. If `strict`, any
    warning about the input fails the run, and nothing is published.
    """
    root = Path(workspace).resolve()
    try:
        check_is_workspace(root)
        with workspace_lock(root):
            earlier = publish_waiting(root)  # first, so that bad input does not hold it up
            outcome, published = _bring_up_to_date(root, message, dask, settle_seconds, strict)
            if not has_current_report(root) and (
                fault := steps.report_task(root, wait_for=published)
            ):
                outcome = outcome._replace(warnings=[*outcome.warnings, fault])
            settled = earlier if earlier and not earlier.is_waiting else None
            standing = publish_waiting(root) or settled
    except Exception as error:
        leave_note(failure_note(error))
        raise
    leave_note(outcome_note(outcome, standing))
    # The caller gets the data, and the server the message.
    return cast(Outcome, Completed(message=outcome.summary_with(standing), data=outcome))


def _bring_up_to_date(
    root: Path, message: str | None, dask: str | None, settle_seconds: float, strict: bool
) -> tuple[Outcome, list[Any]]:
    """Gives the state of the task that published too, if any, for the report's to follow."""
    while True:
        ingested = steps.ingest_task(root, settle_seconds)
        plan = steps.plan_task(_whole(ingested))
        if strict:
            refuse_warnings(ingested.inputs.warnings)
        if plan.is_current:
            return Outcome(None, plan.steps, [], []), []
        with writers_kept_out(root):
            results = _calculate(ingested, plan, dask)
            checked = steps.check_task([_whole(result) for result in results])
        if not (settle_seconds and has_grown(ingested)):
            break
    for result in results:
        warn_of_no_effect(result, ingested.inputs)
    if strict:  # some arise only in calculating
        refuse_warnings(ingested.inputs.warnings)
    files = changed_files(ingested)
    if message is None and deployment.id:
        message = f"Automatic, after a change to {', '.join(files) or 'the software'}"
    published = steps.publish_task(
        _whole(ingested), _whole(plan), _whole(checked), message, return_state=True
    )
    outcome = Outcome(published.result(), plan.steps, files, ingested.inputs.warnings)
    discard_batches(root)
    return outcome, [published]


def _calculate(workspace: Workspace, plan: Plan, dask: str | None) -> list[Result]:
    """Run a task for each study that is out of date, and for each that one of those needs."""
    stop, due = Event(), plan.to_calculate
    studies = in_order(workspace.by_name, due)
    futures: dict[str, PrefectFuture[Any]] = {}
    problems, results = Problems(), {}
    # Batches have a runner of their own: in the flow's, they would wait behind their studies.
    with batch_runner(workspace.root, dask, stop) as runner:
        try:
            for study in studies:
                needs = [_whole(futures[name]) for name in study.needs]
                shared = _whole(study), _whole(plan), needs, _whole(workspace)
                futures[study.name] = (
                    steps.calculate_task.submit(*shared, _whole(stop), _whole(runner))
                    if study.name in due
                    else steps.stored_task.submit(*shared)
                )
            for study in studies:
                if all(name in results for name in study.needs):  # or else it never started
                    with problems.collect():
                        results[study.name] = _awaited(futures[study.name])
        finally:
            stop.set()  # a thread cannot be interrupted, and the flow waits for them all
    problems.raise_any()
    return [results[name] for name in due]


def _awaited(future: PrefectFuture[Any]) -> Any:
    """Its result. On Windows, Ctrl-C is heard only between one wait and the next."""
    while isinstance(future, PrefectConcurrentFuture) and not future.wrapped_future.done():
        wait([future.wrapped_future], _WAIT_SECONDS)
    return future.result()
