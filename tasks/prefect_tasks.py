"""The steps as Prefect tasks. They are coarse, since each costs the server some records."""

import gc
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from sojourn.model.study import Study
from sojourn.model.upstream import Upstream, UpstreamResult
from sojourn.tasks.batches import Batch, Runner
from sojourn.tasks.calculate import Result, calculate_study
from sojourn.tasks.digests import code_digest
from sojourn.tasks.graph import reused_cases, take_stored
from sojourn.tasks.ingest import Workspace
from sojourn.tasks.plan import Plan, make_plan
from sojourn.tasks.publish import publish
from sojourn.tasks.settling import ingest_settled


@dataclass(frozen=True, eq=False)
class Checked:
    """Results that have passed their schemas. Only these are published."""

    results: Sequence[Result]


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
def calculate_task(
    study: Study,
    plan: Plan,
    needs: Sequence[Result | UpstreamResult],
    workspace: Workspace,
    stop: Event,
    runner: Runner,
) -> Result:
    fingerprint, stored = plan.fingerprints[study.name], reused_cases(workspace, study, plan)
    return calculate_study(study, fingerprint, _upstream(needs), stop, runner, stored)


@task(
    name="take stored",
    task_run_name="take stored {study.name}",
    cache_policy=NO_CACHE,
    persist_result=False,
)
def stored_task(
    study: Study, plan: Plan, needs: Sequence[Result | UpstreamResult], workspace: Workspace
) -> UpstreamResult:
    """The result of a study that is up to date, for one that is not and needs it."""
    upstream = _upstream(needs)
    stored = take_stored(workspace, study, upstream)
    return stored or calculate_study(study, plan.fingerprints[study.name], upstream).for_others()


def _upstream(needs: Sequence[Result | UpstreamResult]) -> Upstream:
    results = (each.for_others() if isinstance(each, Result) else each for each in needs)
    return Upstream({result.study: result for result in results})


@task(
    name="batch",
    task_run_name="{batch.name}",
    retries=2,
    cache_policy=NO_CACHE,
    persist_result=False,
)
def batch_task(batch: Batch[Any], code: str) -> Any:
    if code != code_digest():
        raise RuntimeError(
            "A worker has other versions of Sojourn, NumPy, SciPy or Numba than this run, so its "
            "results could differ. Install the same versions on every worker."
        )
    return batch()


@task(name="check", task_run_name="validate results", cache_policy=NO_CACHE, persist_result=False)
def check_task(results: Sequence[Result]) -> Checked:
    for result in results:
        result.check()
    return Checked(results)


@task(name="publish", task_run_name="publish", cache_policy=NO_CACHE, persist_result=False)
def publish_task(workspace: Workspace, plan: Plan, checked: Checked, message: str | None) -> int:
    return publish(workspace, plan, checked.results, message, flow_run.id, flow_run.name)


@task(name="report", task_run_name="report", cache_policy=NO_CACHE, persist_result=False)
def report_task(root: Path) -> str | None:
    from sojourn.tasks.report import write_report  # Dask's workers need not import Matplotlib

    gc.collect()  # the results are stored by now, and a large portfolio's should not be held twice
    return write_report(root)
