"""Batches of lives and of cases as real Prefect tasks: interrupted, retried, and on Dask."""

import re
import subprocess
import sys
import zipfile

import pytest
from distributed import Client

from support import Folder, clean_environment
from support.drawn import DRAWN, with_two_fits
from support.runs import kept, run_in_background, running, wait_for

BATCHES = 24
STUDY = {"kind": "simulation", "policies": 1_000_000, "scenarios": BATCHES, "seed": 1}


def terminal_assets(folder):
    return folder.calculate("scenario_assets")["terminal_assets"].to_list()


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """What `STUDY` gives with no Prefect."""
    return terminal_assets(Folder(tmp_path_factory.mktemp("local")).standard().study(**STUDY))


def check_same_as_local(folder, local):
    assert folder.column("SELECT terminal_assets FROM scenario_assets") == local
    assert not kept(folder)


def test_a_killed_run_resumes_from_its_finished_batches(standard, prefect_server, local):
    with run_in_background(standard.study(**STUDY), prefect_server) as run:
        wait_for(lambda: len(kept(standard)) >= 4, run)
    *sound, damaged = sorted(kept(standard), key=lambda path: int(path.stem.split("-")[-1]))
    damaged.write_bytes(damaged.read_bytes()[:100])
    again = standard.command("run", "--verbose", **prefect_server)
    ran = set(map(int, re.findall(r"scenarios (\d+)-\d+' - Finished", again.stderr)))
    assert ran == set(range(len(sound) + 1, BATCHES + 1))
    check_same_as_local(standard, local)


def test_a_run_publishes_though_it_cannot_keep_its_batches(standard, prefect_server):
    standard.study(**STUDY | {"policies": 10, "scenarios": 2})
    standard.write(".sojourn/batches", "As closed to this run as another user's folder is.")
    run = standard.command("run", **prefect_server)
    assert "Published version 1" in run.stdout, run.stderr


def test_a_batch_that_fails_once_is_tried_again(standard, prefect_server):
    script = (
        "import sys; from sojourn.tasks.batches import Batch; from sojourn.cli.app import main\n"
        "real, failures = Batch.__call__, [OSError('a passing fault')]\n"
        "def flaky(batch):\n"
        "    if failures: raise failures.pop()\n"
        "    return real(batch)\n"
        "Batch.__call__ = flaky; main()"
    )
    standard.study(**STUDY | {"policies": 10})
    line = [sys.executable, "-c", script, "run", "-v", "-w", standard.root]
    run = subprocess.run(line, env=clean_environment() | prefect_server, capture_output=True)
    assert b"a passing fault" in run.stderr
    check_same_as_local(standard, terminal_assets(standard))


def test_a_dask_cluster_gives_the_same_results_though_a_worker_dies(
    standard, prefect_server, local, cluster
):
    address, workers = cluster
    with run_in_background(standard.study(**STUDY), prefect_server, "--dask", address) as run:
        wait_for(lambda: len(kept(standard)) >= 4, run)
        workers[0].kill()
        assert len(kept(standard)) < BATCHES
        assert run.wait(timeout=300) == 0
        assert "Traceback" not in run.stderr.read()
    with Client(address) as client:
        story = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.transition_log))
    assert len({key for key, _, state, *_ in story if state == "memory"}) == BATCHES
    check_same_as_local(standard, local)


def test_drawn_parameters_and_reviews_are_the_same_on_dask(folder, prefect_server, cluster):
    reviews = {"review_every": 2, "review_credibility": 0.5}
    with_two_fits(folder).study(**DRAWN | reviews | {"policies": 20_000, "scenarios": 30})
    run = folder.command("run", "--dask", cluster[0], **prefect_server)
    assert run.returncode == 0, run.stderr
    check_same_as_local(folder, terminal_assets(folder))


GRID = {"extra": [0.001 * step for step in range(1, 25)], "end_age": [64, 65]}
# The last of the three batches is held up, so that the run can be killed before it ends.
HELD_UP = (
    "import time; from sojourn.tasks.batches import Batch; from sojourn.cli.app import main\n"
    "real = Batch.__call__\n"
    "Batch.__call__ = lambda batch: time.sleep(600) if '33-48' in batch.name else real(batch)\n"
    "main()"
)


def batches_run(run):
    assert run.returncode == 0, run.stderr
    return sorted(re.findall(r"s, cases (\d+-\d+)' - Finished", run.stderr))


def check_grid_same_as_local(folder, tmp_path_factory):
    local = Folder(tmp_path_factory.mktemp("local")).standard()
    local.write("studies/s.toml", folder.read("studies/s.toml")).publish()
    for query in ("FROM premiums", "FROM reserves", "FROM lineage ORDER BY ALL"):
        assert folder.sql(query) == local.sql(query) != []


def test_a_killed_grid_resumes_and_then_reuses_its_cases(
    standard, prefect_server, tmp_path_factory
):
    standard.study(entry_ages=[62], grid=GRID)
    environment = clean_environment() | prefect_server
    with running("-c", HELD_UP, "run", "-w", standard.root, env=environment) as run:
        wait_for(lambda: sum(map(zipfile.is_zipfile, kept(standard))) == 2, run)
    (torn,) = [path for path in kept(standard) if path.stem.endswith("-16")]
    (sound,) = set(kept(standard)) - {torn}
    content = bytearray(torn.read_bytes())
    content[len(content) // 2] ^= 1
    torn.write_bytes(content)
    assert batches_run(standard.command("run", "-v", **prefect_server)) == ["1-16", "33-48"]
    assert not sound.exists()

    standard.study(entry_ages=[62], grid=GRID | {"end_age": [63, 64, 65]})
    again = standard.command("run", "-v", **prefect_server)
    assert batches_run(again) == ["1-12", "13-24"]
    assert "s: 24 of 72 cases" in again.stderr
    check_grid_same_as_local(standard, tmp_path_factory)


def test_a_grid_on_dask_gives_the_same_figures_and_lineage(
    standard, prefect_server, cluster, tmp_path_factory
):
    address, _ = cluster
    standard.study(entry_ages=[62], grid=GRID)
    run = standard.command("run", "--dask", address, **prefect_server)
    assert run.returncode == 0, run.stderr
    with Client(address) as client:
        story = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.transition_log))
    assert len({key for key, _, state, *_ in story if state == "memory"}) == 3
    check_grid_same_as_local(standard, tmp_path_factory)


def test_faults_in_cases_are_listed_together_and_not_tried_again(standard, prefect_server):
    faulty = [f"where(40.01 < age < 40.02, -{size}, 0)" for size in (1, 2)]
    standard.study(grid={"sick->dead": faulty, "extra": GRID["extra"][:9]})
    run = standard.command("run", "-v", **prefect_server)
    assert run.returncode == 2
    assert len(re.findall(r"s, cases \d+-\d+' - Finished in state Completed", run.stderr)) == 2
    assert all(f"is negative (-{size})" in run.stderr for size in (1, 2))
    assert "Retry" not in run.stderr
    assert not kept(standard)
