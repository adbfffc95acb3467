"""A valuation's batches as real Prefect tasks: on threads, on Dask, interrupted and at fault."""

import re
import subprocess
import sys
import zipfile

import pytest
from distributed import Client
from distributed.protocol.pickle import dumps, loads

from sojourn.model.upstream import Upstream
from sojourn.tasks.calculate import calculate_study
from sojourn.tasks.ingest import ingest
from support import Folder, clean_environment
from support.books import office_book
from support.runs import kept, running, wait_for

pytestmark = pytest.mark.slow

BATCHES = 12  # of three policies each
VIEWS = (
    *("valuations", "stressed_valuations", "valuation_totals"),
    *("projections", "projected_lives", "group_projections"),
)
FEWEST_POLICIES = "sojourn.tasks.kinds.valuation.batching._FEWEST_POLICIES"
# The batch that HELD_UP names never ends, so that a run can be killed before it does.
SCRIPT = """
import os, time
from sojourn.cli import progress_bars
from sojourn.cli.app import main
from sojourn.tasks.batches import Batch
from sojourn.tasks.kinds.valuation import batching

batching._FEWEST_POLICIES, progress_bars._SECONDS_BETWEEN_LINES, real = 1, 0, Batch.__call__
if held_up := os.environ.get("HELD_UP"):
    Batch.__call__ = lambda batch: time.sleep(600) if batch.name == held_up else real(batch)
main()
"""
PLAIN = {"stresses": None, "projection": None, "standard_deviation": None}


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(FEWEST_POLICIES, 1)


def started(folder, server, *words, **environment):
    line = "-c", SCRIPT, "run", "-w", folder.root, *words
    options = {"stderr": subprocess.PIPE, "text": True}
    return running(*line, env=clean_environment() | server | environment, **options)


def finished(folder, server):
    line = [sys.executable, "-c", SCRIPT, "run", "-v", "-w", folder.root]
    return subprocess.run(line, env=clean_environment() | server, capture_output=True, text=True)


def killed_after_four_batches(folder, server):
    with started(folder, server, HELD_UP="policies 13-15") as run:
        wait_for(lambda: sum(map(zipfile.is_zipfile, kept(folder))) == 4, run)


def first_policies(run):
    """Of each batch that was calculated."""
    return sorted(map(int, re.findall(r"policies (\d+)-\d+' - Finished", run.stderr)))


def check_same_as_local(folder, tmp_path_factory):
    """Bit for bit as `sojourn.calculate` gives it, with the lineage of a run with no Prefect."""
    for view, frame in folder.calculate().items():
        is_own = view in ("projections", "group_projections")  # elsewhere it is the grid's
        columns = [name for name in frame.columns if name != "interest" or is_own]
        assert folder.sql(f"SELECT {', '.join(columns)} FROM {view}") == frame[columns].rows(), view
    local = Folder(tmp_path_factory.mktemp("local")).fill_from(folder)
    (local.root / "sojourn.duckdb").unlink()
    local.publish()
    lineage = "SELECT count(*), sum(hash(lineage)) FROM lineage"
    assert folder.sql(lineage) == local.sql(lineage) != [(0, None)]
    assert not kept(folder)


def test_a_killed_run_on_threads_resumes_with_the_same_figures_and_lineage(
    folder, prefect_server, tmp_path_factory
):
    killed_after_four_batches(office_book(folder), prefect_server)
    again = finished(folder, prefect_server)
    assert again.returncode == 0, again.stderr
    assert first_policies(again) == list(range(13, 3 * BATCHES, 3))
    progress = re.findall(rf"reserves: (\d+) of {BATCHES} batches", again.stderr)
    assert list(map(int, progress)) == list(range(1, BATCHES + 1))
    assert all(folder.sql(f"FROM {view} LIMIT 1") for view in VIEWS)
    check_same_as_local(folder, tmp_path_factory)
    verified = folder.cli("verify", "--format", "csv")
    assert verified.exit_code == 0
    assert "s,identical," in verified.stdout


def test_dask_gives_the_same_figures_and_lineage_though_a_worker_dies(
    folder, prefect_server, cluster, tmp_path_factory
):
    address, workers = cluster
    with started(office_book(folder), prefect_server, "--dask", address) as run:
        wait_for(lambda: len(kept(folder)) >= 2, run)
        workers[0].kill()
        assert len(kept(folder)) < BATCHES
        _, errors = run.communicate(timeout=300)
    assert run.returncode == 0, errors
    assert "Traceback" not in errors
    with Client(address) as client:
        story = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.transition_log))
    assert len({key for key, _, state, *_ in story if state == "memory"}) == BATCHES
    check_same_as_local(folder, tmp_path_factory)


def test_no_batch_is_taken_from_an_edited_file_or_from_another_case(
    folder, prefect_server, tmp_path_factory
):
    office_book(folder, **PLAIN, interest=None, grid={"interest": [0.02, 0.06]})
    killed_after_four_batches(folder, prefect_server)
    folder.edit("policies.csv", ",1000,90,", ",7000,90,")
    again = finished(folder, prefect_server)
    assert again.returncode == 0, again.stderr
    assert first_policies(again) == sorted(2 * list(range(1, 3 * BATCHES, 3)))
    check_same_as_local(folder, tmp_path_factory)


def test_a_fault_that_batches_find_is_reported_once_and_not_tried_again(folder, prefect_server):
    office_book(folder, **PLAIN | {"stresses": ["up"]})
    folder.write("stresses/up.toml", '[[shocks]]\nassumption = "expense_inflation"\nadd = 1\n')
    run = finished(folder, prefect_server)
    assert run.returncode == 2
    assert 1 in first_policies(run)
    (message,) = [line for line in run.stderr.splitlines() if line.startswith(("studies/", "- "))]
    assert re.search(r"stresses/up.toml.*takes inflation outside -50% to 100%", message)
    assert "Retry" not in run.stderr
    assert not (folder.root / "sojourn.duckdb").exists()


def test_a_yield_curve_and_a_products_own_formulas_can_be_sent_to_a_worker(folder):
    def sent_and_returned(batches):
        return [loads(dumps(loads(dumps(batch))())) for batch in batches]

    office_book(folder, interest={"table": "curve.csv"}, standard_deviation=None, stresses=None)
    folder.write("curve.csv", "term,rate\n1,0.02\n10,0.06\n").product(
        end_age=60,
        deferred_weeks=13,
        payments=12,
        commission={"initial": 1, "clawback_months": 48, "clawback_on": "healthy->lapsed"},
        cash_flows=[{"name": "refund", "on": "healthy->dead", "amount": "10 * floor(time)"}],
    )
    (study,) = ingest(folder.root).studies
    sent, local = (
        calculate_study(study, 64 * "0", Upstream(), runner=runner)
        for runner in (sent_and_returned, None)
    )
    assert all(frame.equals(local.views()[view]) for view, frame in sent.views().items())
    assert sent.keys == local.keys
