"""The steps as Prefect tasks. They are coarse, since each costs the server some records."""

import gc
from collections.abc import Sequence
from pathlib import Path
from threading import Event

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from sojourn.model.study import Study
from sojourn.model.units import Array
from sojourn.tasks.batches import Batch, Runner
from sojourn.tasks.calculate import Result, calculate_study
from sojourn.tasks.digests import code_digest
from sojourn.tasks.ingest import Workspace
from sojourn.tasks.plan import Plan, make_plan
from sojourn.tasks.publish import publish
from sojourn.tasks.settling import ingest_settled

# The warehouse is the record of what has been calculated, so Prefect caches and stores nothing.


@task(name="ingest", task_run_name="ingest", cache_policy=NO_CACHE, persist_result=False)
def ingest_task(root: Path, settle_seconds: float) -> Workspace:
    return ingest_settled(root, settle_seconds)


@task(name="plan", task_run_name="validate and plan", cache_policy=NO_CACHE, persist_result=False)
def plan_task(workspace: Workspace) -> Plan:
    return make_plan(workspace)


@task(
    name="calculate",
    task_run_name="calculate {study.name}",
    cache_policy=NO_CACHE,
    persist_result=False,
)
def calculate_task(study: Study, fingerprint: str, stop: Event, runner: Runner) -> Result:
    return calculate_study(study, fingerprint, stop, runner)


@task(
    name="batch",
    task_run_name="{batch.name}",
    retries=2,
    cache_policy=NO_CACHE,
    persist_result=False,
)
def batch_task(batch: Batch, code: str) -> Array:
    if code != code_digest():
        raise RuntimeError(
            "A worker has other versions of Sojourn, NumPy, SciPy or Numba than this run, so its "
            "results could differ. Install the same versions on every worker."
        )
    return batch()


@task(name="check", task_run_name="validate results", cache_policy=NO_CACHE, persist_result=False)
def check_task(results: Sequence[Result]) -> None:
    for result in results:
        result.check()


@task(name="publish", task_run_name="publish", cache_policy=NO_CACHE, persist_result=False)
def publish_task(
    workspace: Workspace, plan: Plan, results: Sequence[Result], message: str | None
) -> int:
    return publish(workspace, plan, results, message, flow_run.id, flow_run.name)


@task(name="report", task_run_name="report", cache_policy=NO_CACHE, persist_result=False)
def report_task(root: Path) -> str | None:
    from sojourn.tasks.report import write_report  # Dask's workers need not import Matplotlib

    gc.collect()  # the results are stored by now, and a large portfolio's should not be held twice
    return write_report(root)
