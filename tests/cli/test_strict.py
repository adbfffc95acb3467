"""`--strict` turns every warning into an error, wherever it arises."""

import subprocess
import sys

import duckdb
import pytest

import sojourn
from sojourn.cli.commands.init import initialise
from support import clean_environment
from support.experience import grouped

BLIP = "age,rate\n" + "".join(f"{age},{1 if age == 45 else 0.01}\n" for age in range(30, 66))
COMMANDS = [("plan",), ("plan", "--impact"), ("plan", "--format", "json"), ("try", "s"), ("run",)]


@pytest.fixture
def doubtful(folder):
    """One of its rates is a hundred times its neighbours."""
    folder.write("tables/t.csv", BLIP)
    folder.basis({"healthy->sick": {"table": "tables/t.csv"}, "sick->healthy": 2})
    return folder.product().study()


def graduated(folder, rows):
    grouped(folder, rows, "a", {"a": 0})
    folder.basis({"healthy->sick": {"graduation": "g"}, "sick->healthy": 2})
    return folder.product().study()


def assert_refused(outcome, words):
    assert outcome.exit_code == 2
    assert words in outcome.stderr
    assert "--strict makes each warning an error" in outcome.stderr
    assert not outcome.stdout


@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_a_warning_stops_the_command_and_nothing_is_published(doubtful, command):
    assert_refused(doubtful.cli(*command, "--strict"), "tables/t.csv")
    assert not (doubtful.root / "sojourn.duckdb").exists()


@pytest.mark.parametrize("command", COMMANDS[:-1], ids=" ".join)
def test_mended_input_passes(doubtful, command):
    doubtful.edit("tables/t.csv", "45,1\n", "45,0.01\n")
    outcome = doubtful.cli(*command, "--strict")
    assert (outcome.exit_code, outcome.stderr) == (0, "")


def test_calculate_raises_what_it_would_warn_of(doubtful):
    with pytest.warns(sojourn.InputWarning) as warned:
        doubtful.calculate()
    with pytest.raises(sojourn.InputError) as raised:
        sojourn.calculate(doubtful.root, "s", strict=True)
    assert list(raised.value.problems) == [str(each.message) for each in warned]


@pytest.mark.slow
def test_a_warning_does_not_lapse_once_its_study_is_published(folder):
    graduated(folder, [(30, 1000, 80), (40, 1000, 120)]).publish()
    beyond = "outside the ages of its experience"
    assert beyond in folder.cli("plan").stderr
    for command in ("plan", "run"):
        assert_refused(folder.cli(command, "--strict"), beyond)
    folder.write("products/p.toml", folder.read("products/p.toml") + "# a remark\n")
    assert_refused(folder.cli("plan", "--strict"), beyond)
    folder.product("other").publish()
    assert_refused(folder.cli("plan", "--strict"), beyond)


@pytest.fixture
def damaged(folder):
    """Its stored fit has been altered, which shows only when a calculation asks for it."""
    graduated(folder, [(30, 1000, 80), (64, 1000, 120)]).publish()
    (folder.root / "sojourn.duckdb").chmod(0o644)
    with duckdb.connect(folder.root / "sojourn.duckdb") as connection:
        connection.execute("UPDATE results.graduations SET estimate = 0.5")
    return folder.product(benefit=2000)


@pytest.mark.slow
def test_a_warning_that_arises_in_calculating_is_an_error_too(damaged):
    assert damaged.cli("plan", "--strict").exit_code == 0
    for command in (("try", "s"), ("plan", "--impact")):
        outcome = damaged.cli(*command, "--strict")
        assert outcome.exit_code == 2
        assert "has been altered" in outcome.stderr


def test_the_flow_publishes_nothing_after_a_warning_in_calculating(damaged, prefect_server):
    run = damaged.command("run", "--strict", **prefect_server)
    assert run.returncode == 2
    assert "has been altered" in run.stderr
    assert damaged.column("SELECT version FROM versions") == [1]


def test_the_flow_itself_refuses_a_warning(doubtful, prefect_server):
    script = (
        "from sojourn.flows.recalculate import recalculate;"
        f"recalculate({str(doubtful.root)!r}, settle_seconds=0, strict=True)"
    )
    environment = clean_environment() | prefect_server
    run = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert b"StrictError: tables/t.csv" in run.stderr
    assert not (doubtful.root / "sojourn.duckdb").exists()


@pytest.mark.slow
def test_a_report_that_cannot_be_written_fails_a_strict_run_but_the_version_stands(published):
    (published.root / "report.html").mkdir()
    assert published.cli("run").exit_code == 0
    outcome = published.cli("run", "--strict")
    assert outcome.exit_code == 1
    assert "The results are kept" in outcome.stderr


def test_the_minimal_workspace_is_clean(folder):
    initialise(folder.root, minimal=True)
    for command in (("plan",), ("try", "rates")):
        outcome = folder.cli(*command, "--strict")
        assert outcome.exit_code == 0, outcome.stderr


def test_the_example_is_clean(example):
    assert example.column("SELECT warnings FROM store.versions") == [[]]
    for command in (("plan", "--format", "json"), ("run",)):
        outcome = example.cli(*command, "--strict")
        assert (outcome.exit_code, outcome.stderr) == (0, "")
