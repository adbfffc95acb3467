"""The steps as Prefect tasks. They are coarse, since each costs the server some records."""

from collections.abc import Sequence
from pathlib import Path
from threading import Event

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from sojourn.model.study import Study
from sojourn.tasks.calculate import Result, calculate_study
from sojourn.tasks.ingest import Workspace, ingest
from sojourn.tasks.plan import Plan, make_plan
from sojourn.tasks.publish import publish

# The warehouse is the record of what has been calculated, so Prefect caches and stores nothing.


@task(name="ingest", task_run_name="ingest", cache_policy=NO_CACHE, persist_result=False)
def ingest_task(root: Path) -> Workspace:
    return ingest(root)


@task(name="plan", task_run_name="validate and plan", cache_policy=NO_CACHE, persist_result=False)
def plan_task(workspace: Workspace) -> Plan:
    return make_plan(workspace)


@task(
    name="calculate",
    task_run_name="calculate {study.name}",
    cache_policy=NO_CACHE,
    persist_result=False,
)
def calculate_task(study: Study, fingerprint: str, stop: Event) -> Result:
    return calculate_study(study, fingerprint, stop)


@task(name="check", task_run_name="validate results", cache_policy=NO_CACHE, persist_result=False)
def check_task(results: Sequence[Result]) -> None:
    for result in results:
        result.check()


@task(name="publish", task_run_name="publish", cache_policy=NO_CACHE, persist_result=False)
def publish_task(
    workspace: Workspace, plan: Plan, results: Sequence[Result], message: str | None
) -> int:
    return publish(workspace, plan, results, message, flow_run.id, flow_run.name)
