"""The graph of tasks, as Prefect's own server records it."""

import time

from support import ask
from support.experience import grouped
from support.fitting import chain


def edges(folder, server):
    """Each task of the newest version's run, with those whose results it took."""
    ids = folder.column("SELECT flow_run_id FROM versions ORDER BY version DESC LIMIT 1")
    for _ in range(300):  # the server records tasks in the background
        runs = ask(server, "task_runs/filter", {"flow_runs": {"id": {"any_": ids}}})
        names = {run["id"]: run["name"] for run in runs}
        if "report" in names.values():
            break
        time.sleep(0.1)
    assert len(set(names.values())) == len(runs)
    return {
        run["name"]: {
            names[each["id"]] for inputs in run["task_inputs"].values() for each in inputs
        }
        for run in runs
    }


def test_a_study_waits_for_the_task_of_each_that_it_uses_or_takes_it_stored(folder, prefect_server):
    assert chain(folder).command("run", **prefect_server).returncode == 0
    plan = "validate and plan"
    calculated = {f"calculate {name}" for name in ("g", "fit", "s", "t")}
    assert edges(folder, prefect_server) == {
        "ingest": set(),
        plan: {"ingest"},
        "calculate g": {"ingest", plan},
        "calculate fit": {"ingest", plan, "calculate g"},
        "calculate s": {"ingest", plan, "calculate fit"},
        "calculate t": {"ingest", plan, "calculate g"},
        "validate results": calculated,
        "publish": {"ingest", plan, "validate results"},
        "report": {"ingest", "publish"},
    }

    folder.study(basis="fit", interest=0.03)
    expected = folder.premium()["net_premium"]
    assert folder.command("run", **prefect_server).returncode == 0
    graph = edges(folder, prefect_server)
    assert {
        name: graph[name] - {"ingest", plan}
        for name in graph
        if name.endswith((" g", " fit", " s", " t"))
    } == {
        "take stored g": set(),
        "take stored fit": {"take stored g"},
        "calculate s": {"take stored fit"},
    }
    assert folder.column("SELECT net_premium FROM premiums WHERE study = 's'") == [expected]


def test_a_fit_that_fails_is_reported_once_and_nothing_is_published(folder, prefect_server):
    grouped(chain(folder), [("30-64", 100, 10)], "a + b", {"a": 0, "b": 0})
    run = folder.command("run", **prefect_server)
    assert run.returncode == 2
    (problem,) = (line for line in run.stderr.splitlines() if "studies/" in line)
    assert problem.startswith("studies/g.toml: ")
    assert "Traceback" not in run.stderr
    assert not (folder.root / "sojourn.duckdb").exists()
