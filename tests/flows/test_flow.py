"""Real runs of the Prefect flow."""

import re
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from support import ask, clean_environment


def test_the_first_run_prints_premiums_and_next_steps_and_no_noise(example):
    run = example.first_run
    assert "24.67" in run.stdout
    assert f"Published version 1 to {example.root / 'sojourn.duckdb'}" in run.stdout
    assert f"The report is {example.root / 'report.html'}" in run.stdout
    assert "sojourn explain " in run.stdout
    progress = re.compile(r"(studies\.| (cases|batches|groups)(, about .* left)?)$")
    assert [line for line in run.stderr.splitlines() if not progress.search(line)] == []


def test_the_private_server_records_the_flow_and_each_task(example):
    ((run_id, message),) = example.sql("SELECT flow_run_id, message FROM versions")
    assert message == "First"
    with closing(sqlite3.connect(example.root / ".sojourn/prefect/prefect.db")) as records:
        runs = records.execute("SELECT id, state_name FROM flow_run").fetchall()
        tasks = dict(records.execute("SELECT name, state_name FROM task_run"))
    assert runs == [(run_id, "Completed")]
    assert {"ingest", "calculate rickayzen-1997", "validate results", "publish"} <= set(tasks)
    assert "report" in tasks
    assert set(tasks.values()) == {"Completed"}


def test_a_run_with_nothing_to_do_needs_no_server_and_adds_no_version(example):
    log = example.root / ".sojourn/prefect/server.log"
    before = log.stat().st_mtime_ns
    assert example.command("run").stdout == "Nothing to do: version 1 is up to date.\n"
    assert log.stat().st_mtime_ns == before
    assert example.column("SELECT version FROM versions") == [1]


def test_two_runs_at_once_on_the_users_server_publish_once(standard, prefect_server):
    standard.probabilities("t").publish()
    standard.edit("products/p.toml", "1000", "2000")
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda _: standard.command("run", **prefect_server), range(2)))
    assert [run.returncode for run in runs] == [0, 0]
    assert sorted("Calculated: s." in run.stdout for run in runs) == [False, True]
    assert standard.sql("SELECT study, calculated_in_version FROM studies") == [("s", 2), ("t", 1)]
    ids = standard.column("SELECT flow_run_id FROM versions WHERE version = 2")
    (run,) = ask(prefect_server, "flow_runs/filter", {"flow_runs": {"id": {"any_": ids}}})
    assert run["state_name"] == "Completed"


def test_bad_input_found_while_calculating_fails_calmly(standard, prefect_server):
    standard.study("t", grid={"sick->dead": ["where(40.01 < age < 40.02, -1, 0)"]})
    run = standard.command("run", **prefect_server)
    assert run.returncode == 2
    assert "negative" in run.stderr
    assert len(run.stderr.splitlines()) == 2
    assert not (standard.root / "sojourn.duckdb").exists()
    assert "Task run 'calculate t'" in standard.command("run", "-v", **prefect_server).stderr


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_long_run_shows_progress_and_stops_when_told(standard, prefect_server, stop):
    """Left alone, this run would take far longer than the test waits."""
    standard.product(payments=52, deferred_weeks=4)
    standard.study(grid={"extra": {"from": 1, "to": 3, "step": 0.004}})
    line = [sys.executable, "-m", "sojourn", "run", "-w", standard.root]
    environment = clean_environment() | prefect_server
    with subprocess.Popen(line, env=environment, stderr=subprocess.PIPE, text=True) as run:
        try:
            assert "Calculating 1 of 1" in run.stderr.readline()
            assert "of 501 cases" in run.stderr.readline()
            run.send_signal(stop)
            assert run.wait(timeout=120) != 0
            assert "Traceback" not in run.stderr.read()
        finally:
            run.kill()
    assert not (standard.root / "sojourn.duckdb").exists()


@pytest.mark.slow
@pytest.mark.parametrize("module", ["sojourn.flows.recalculate", "sojourn.tasks.prefect_tasks"])
def test_telemetry_is_off_however_prefect_is_reached(module, tmp_path):
    script = (
        f"import {module}; from prefect.settings import get_current_settings as s;"
        "print(s().server.analytics_enabled, s().cloud.enable_orchestration_telemetry)"
    )
    environment = clean_environment() | {"PREFECT_HOME": str(tmp_path)}
    found = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert found.stdout.split() == [b"False", b"False"]
