"""`sojourn serve`, and deployments/prefect.yaml, each against a real Prefect server."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

import pytest

from support import PROJECT, Folder, ask
from support.serving import processes_of, serving, wait_for


def notes(server):
    found = ask(server, "artifacts/filter", {"artifacts": {"key": {"any_": ["sojourn-changes"]}}})
    return {note["flow_run_id"]: note["data"].replace("\\", "") for note in found}


def runs(server, *states):
    wanted = {"flow_runs": {"state": {"type": {"any_": states}}}, "sort": "START_TIME_ASC"}
    return ask(server, "flow_runs/filter", wanted)


@pytest.mark.usefixtures("served_before")
def test_edits_become_versions_with_no_command_typed(standard):
    standard.basis({"healthy->sick": 0.1}, name="other").study("t", basis="other")
    # A run takes about as long. Ticks that came faster would only be scheduled and then dropped.
    with serving(standard, "--every", "4", "--settle", "0.5") as (process, server, output):
        wait_for(lambda: "Nothing has changed" in output())
        assert standard.column("SELECT version FROM versions") == [1]
        assert "Nothing has changed." in notes(server).values()

        standard.edit("tables/rates.csv", "0.15", "-0.15")
        wait_for(lambda: 'row 3, column "inception": -0.15 is negative' in output())
        failed = runs(server, "FAILED")[0]
        assert "-0.15 is negative" in failed["state"]["message"]
        assert "-0.15 is negative" in notes(server)[failed["id"]]
        assert standard.column("SELECT version FROM versions") == [1]

        standard.edit("tables/rates.csv", "-0.15", "0.16")
        wait_for(lambda: "Published version 2. Studies changed: s." in output())
        assert standard.sql("SELECT study, calculated_in_version FROM studies") == [
            ("s", 2),
            ("t", 1),
        ]
        ((run_id, message),) = standard.sql("SELECT flow_run_id, message FROM versions OFFSET 1")
        assert "tables/rates.csv" in message
        assert 'row 3, column "inception": 0.15 -> 0.16' in notes(server)[run_id]
        wanted = {"flow_runs": {"id": {"any_": [run_id]}}}
        names = {
            "ingest",
            "validate and plan",
            "calculate s",
            "validate results",
            "publish",
            "report",
        }
        wait_for(
            lambda: {task["name"] for task in ask(server, "task_runs/filter", wanted)} == names
        )

        assert "What changed since version 1" in standard.read("report.html")

        # This would take far longer than the test waits.
        standard.study(grid={"extra": {"from": 1, "to": 3, "step": 0.004}}).product(
            payments=52, deferred_weeks=4
        )
        calculating = {
            "task_runs": {
                "name": {"like_": "calculate s"},
                "state": {"type": {"any_": ["RUNNING"]}},
            }
        }
        wait_for(lambda: ask(server, "task_runs/filter", calculating))
        process.terminate()
        assert process.wait(60) == 0
    wait_for(lambda: not processes_of(standard), 30)
    assert output().endswith("Stopping.\nStopped.\n")
    assert "Traceback" not in output()
    assert standard.column("SELECT version FROM versions") == [1, 2]


@pytest.mark.server
def test_on_a_cron_schedule_it_serves_its_ui_and_manual_runs(standard):
    options = "--cron", "0 6 1 1 *", "--timezone", "Europe/London"
    with serving(standard, *options, "--strict") as (process, server, _):
        (deployment,) = ask(server, "deployments/filter", {})
        schedule = deployment["schedules"][0]["schedule"]
        assert (schedule["cron"], schedule["timezone"]) == options[1::2]
        assert deployment["parameters"]["strict"] is True

        url = server["PREFECT_API_URL"].removesuffix("api")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        page = direct.open(urllib.request.Request(url, headers={"Accept": "text/html"}))
        assert b"Prefect" in page.read()
        assert b'"auth":"BASIC"' in direct.open(f"{url}ui-settings").read()  # so it asks for it
        elsewhere = urllib.request.Request(
            f"{url}api/health", headers={"Origin": "http://other.example"}
        )
        assert "access-control-allow-origin" not in direct.open(elsewhere).headers

        assert standard.command("run").returncode == 0
        assert standard.column("SELECT flow_run_id FROM versions") == list(notes(server))
        second = standard.command("serve", "--port", "0")
        assert (second.returncode, "already running" in second.stderr) == (2, True)

        os.killpg(process.pid, signal.SIGINT)  # as Ctrl-C does
        assert process.wait(60) == 0
    wait_for(lambda: not processes_of(standard), 30)
    assert not (standard.root / ".sojourn/serve.json").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--every", "0"], "from 1 second"),
        (["--every", "5", "--cron", "* * * * *"], "Give one"),
        (["--cron", "* * * * *", "--timezone", "Mars"], "Europe/London"),
        (["--port", "taken"], "Choose another"),
    ],
)
def test_bad_options_are_refused(standard, options, message):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        run = standard.command("serve", *(each.replace("taken", port) for each in options))
    assert (run.returncode, message in run.stderr) == (2, True)


def test_a_bad_cron_schedule_is_refused(served_before):
    run = served_before.command("serve", "--cron", "daily", "--port", "0")
    assert (run.returncode, "not a schedule" in run.stderr) == (2, True)


def test_an_offices_own_worker_answers_events_one_run_at_a_time(
    standard, prefect_server, tmp_path_factory
):
    office = Folder(tmp_path_factory.mktemp("office"))
    shutil.copy(PROJECT / "deployments/prefect.yaml", office.root)
    programs = Path(sys.executable).parent
    environment = os.environ | prefect_server | {"SOJOURN_WORKSPACE": str(standard.root)}
    environment["PATH"] = f"{programs}{os.pathsep}{environment['PATH']}"
    environment["PREFECT_WORKER_QUERY_SECONDS"] = "1"
    place = {"cwd": office.root, "env": environment}

    def prefect(*words):
        run = subprocess.run(
            [programs / "prefect", "--no-prompt", *words], **place, capture_output=True, text=True
        )
        assert run.returncode == 0, run.stdout + run.stderr

    line = [programs / "prefect", "worker", "start", "--pool", "sojourn", "--type", "process"]
    with (office.root / "worker.log").open("w") as log:
        worker = subprocess.Popen(line, **place, stdout=log, stderr=log)
    try:
        wait_for(lambda: ask(prefect_server, "work_pools/filter", {}))
        prefect("deploy", "--all")
        (deployment,) = ask(prefect_server, "deployments/filter", {})

        def own(*states):
            return [
                r for r in runs(prefect_server, *states) if r["deployment_id"] == deployment["id"]
            ]

        assert wait_for(lambda: own("SCHEDULED"))[0]["auto_scheduled"]
        prefect("event", "emit", "sojourn.inputs.changed", "--resource-id", "sojourn.office")
        ask(
            prefect_server,
            f"deployments/{deployment['id']}/create_flow_run",
            {"state": {"type": "SCHEDULED"}},
        )
        wait_for(lambda: sum(not run["auto_scheduled"] for run in own("COMPLETED")) == 2)
    finally:
        worker.send_signal(signal.SIGINT)
        worker.wait(60)
    first, second, *_ = ended = own("COMPLETED")
    assert "AUTOMATION" in [(run["created_by"] or {}).get("type") for run in ended]
    assert first["end_time"] <= second["start_time"]
    assert standard.column("SELECT flow_run_id FROM versions") == [first["id"]]
    assert notes(prefect_server)[second["id"]] == "Nothing has changed."
