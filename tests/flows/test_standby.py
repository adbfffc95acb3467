"""With `serve` up, its standby does the work of `run`, which must not otherwise differ."""

import json
import os
import shutil
import signal
import subprocess
import sys
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client

import pytest

import sojourn
from sojourn.cli.standby import software_stamp
from sojourn.cli.standby_link import standby_file
from sojourn.flows.server import prefect_home
from support import Folder, ask, clean_environment
from support.runs import running
from support.serving import NEVER, processes_of, serving, wait_for

LONG = {"grid": {"extra": {"from": 1, "to": 3, "step": 0.004}}}  # with weekly payments


@pytest.fixture(scope="module")
def served_once(tmp_path_factory, blank_records):
    folder = Folder(tmp_path_factory.mktemp("served") / "a %20b?c").standard()
    folder.write(prefect_home(folder.root) / "prefect.db", blank_records)
    folder.libraries = tmp_path_factory.mktemp("libraries")
    paths = filter(None, [os.environ.get("PYTHONPATH"), str(folder.libraries)])
    folder.environment = {"PYTHONPATH": os.pathsep.join(paths)}
    with serving(folder, *NEVER, **folder.environment) as (_, folder.server, _):
        yield folder


@pytest.fixture
def office(served_once, request):
    """With an edit that no other test has made."""
    wait_for(standby_file(served_once.root).exists)
    (served_once.root / "studies/t.toml").unlink(missing_ok=True)
    return served_once.standard().study(description=request.node.name)


def run(office, *words, **environment):
    """From the folder above. `was_here` says whether its own process did the work."""
    line = [sys.executable, "-X", "importtime", "-m", "sojourn", "run", "-w", office.root.name]
    done = subprocess.run(
        [*line, *words],
        cwd=office.root.parent,
        env=clean_environment() | office.environment | environment,
        capture_output=True,
        text=True,
    )
    done.was_here = "sojourn.tasks.ingest" in done.stderr
    done.said = [line for line in done.stderr.splitlines() if not line.startswith("import time")]
    return done


def long_run(office):
    office.product(payments=52, deferred_weeks=4).study(**LONG)
    line = "-m", "sojourn", "run", "-w", office.root
    environment = clean_environment() | office.environment
    return running(*line, env=environment, stderr=subprocess.PIPE, text=True)


def standby_process(office):
    (found,) = (p for p in processes_of(office) if "cli.standby" in (p / "cmdline").read_text())
    return int(found.name)


def key(office):
    try:
        return standby_file(office.root).read_text()
    except FileNotFoundError:
        return None


def test_each_edit_is_published_by_a_recorded_flow_with_the_figures_of_try(office):
    for old, new in (("0.15", "0.16"), ("0.16", "0.17")):
        office.edit("tables/rates.csv", old, new)
        done = run(office, "--message", f"To {new} €")
        assert (done.returncode, done.was_here) == (0, False)
        assert done.said == ["Calculating 1 of 1 studies."]
        assert "The report is a %20b?c/report.html." in done.stdout
        assert "FROM premiums\" -w 'a %20b?c'" in done.stdout
        assert office.column("SELECT net_premium FROM premiums") == [
            office.premium()["net_premium"]
        ]
    ((run_id, message),) = office.sql(
        "SELECT flow_run_id, message FROM versions ORDER BY version DESC LIMIT 1"
    )
    assert message == "To 0.17 €"
    wanted = {"flow_runs": {"id": {"any_": [run_id]}}}
    assert ask(office.server, "flow_runs/filter", wanted)[0]["state_name"] == "Completed"
    wait_for(lambda: ask(office.server, "task_runs/count", wanted) == 6)
    assert run(office).stdout.startswith("Nothing to do")
    assert json.loads(run(office, "--format", "json").stdout)[0]["study"] == "s"


def test_errors_and_warnings_are_those_of_a_run_in_its_own_process(office):
    office.write("bases/stray.toml.txt", "").study("t", basis="gone", product="lost")
    for words in ([], ["--strict"]):
        there, here = run(office, *words), run(office, *words, TZ="Asia/Tokyo")
        assert (there.was_here, here.was_here) == (False, True)
        assert (there.returncode, there.said) == (2, here.said)
        office.study("t")
    assert "--strict makes" in there.said[-1]
    (office.root / "bases/stray.toml.txt").unlink()
    office.study("t", grid={"sick->dead": ["where(40.01 < age < 40.02, -1, 0)"]})
    done = run(office)
    assert (done.returncode, done.was_here, "negative" in done.said[-1]) == (2, False, True)


def test_another_users_run_is_done_by_its_own_process_under_their_name(office):
    assert run(office, LOGNAME="auditor").was_here
    assert office.column("SELECT published_by FROM versions ORDER BY version")[-1] == "auditor"


def test_it_takes_nothing_from_a_caller_without_the_key(office):
    port, _ = json.loads(key(office))
    assert standby_file(office.root).stat().st_mode & 0o077 == 0
    with pytest.raises(AuthenticationError):
        Client(("127.0.0.1", port), authkey=b"another")
    with Client(("127.0.0.1", port)):  # nor does one that says nothing hold it up
        assert not run(office).was_here


def test_after_an_upgrade_it_is_passed_over_and_replaced(office):
    before = key(office)
    (office.libraries / "new-1.0.dist-info").mkdir()
    assert run(office, "--format", "csv").was_here
    wait_for(lambda: key(office) not in (before, None))
    assert not run(office).was_here


def test_an_edit_to_any_source_changes_the_stamp(tmp_path, monkeypatch):
    shutil.copytree(sojourn.report.__path__[0], tmp_path / "report")
    monkeypatch.setattr(sojourn, "__path__", [str(tmp_path), *sojourn.__path__])
    for name in ("stamps.py", "html/templates/report.css"):
        before = software_stamp()
        assert software_stamp() == before
        with (tmp_path / "report" / name).open("a") as file:
            file.write("\n")
        assert software_stamp() != before


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_it_shows_progress_and_stops_with_the_command(office, stop):
    before, versions = standby_process(office), ask(office.server, "flow_runs/count", {})
    with long_run(office) as command:
        assert "Calculating 1 of 1" in command.stderr.readline()
        assert "of 501 cases" in command.stderr.readline()
        command.send_signal(stop)
        assert command.wait(120) != 0
        if stop == signal.SIGINT:
            assert command.stderr.read().endswith("Stopping.\nInterrupted.\n")
    wait_for(lambda: str(before) not in [each.name for each in processes_of(office)], 30)
    assert ask(office.server, "flow_runs/count", {}) == versions + 1
    assert run(office.standard().study(description=f"After {stop}")).returncode == 0
    assert office.column("SELECT count(*) FROM history.premiums WHERE variant <> ''") == [0]


def test_if_it_dies_the_command_carries_on(office):
    standby = standby_process(office)
    with long_run(office) as command:
        assert "Calculating 1 of 1" in command.stderr.readline()
        office.standard().study(description="Carried on")
        os.kill(standby, signal.SIGKILL)
        assert command.wait(240) == 0
        assert "carries on here" in command.stderr.read()
    assert office.plan().is_current
