"""A finished warehouse waits while the published one is held, and nothing of it is lost."""

import shutil
import signal
import threading
from functools import partial
from itertools import count

import pytest

from sojourn.warehouse import publishing, snapshots
from sojourn.warehouse.connection import attached
from sojourn.warehouse.past import opened
from sojourn.warehouse.publishing import next_warehouse, publish_waiting, workspace_lock
from sojourn.warehouse.seals import alterations
from sojourn.warehouse.waiting import is_waiting, other_copies
from sojourn.warehouse.writers import InUse
from support import Folder
from support.accidents import act_despite, kill_before_change
from support.readers import analyst, approve_while_held_then_release, held_as_on_windows

pytestmark = pytest.mark.slow

NEWEST = "SELECT max(version) FROM versions"


@pytest.fixture(scope="module")
def waiting_once(published_once, tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("waiting")).fill_from(published_once)
    with held_as_on_windows():
        assert folder.product(benefit=2000).publish() == 2
    return folder


@pytest.fixture
def delayed(waiting_once, folder):
    """Version 1 is published, and version 2, with twice the benefit, waits. It is a copy."""
    return folder.fill_from(waiting_once)


def seen_by_others(folder, query=NEWEST, name="sojourn.duckdb"):
    with attached(folder.root / name, "READ_ONLY") as connection:
        return connection.execute(query).fetchall()[0][0]


def names(folder):
    return sorted(path.name for path in folder.root.glob("sojourn*"))


def test_the_next_command_publishes_it_with_nothing_recalculated(delayed, calculated):
    assert seen_by_others(delayed) == 1
    run = delayed.cli("run")
    assert run.exit_code == 0
    assert "Version 2, which was waiting, is now published" in run.stderr
    assert "Nothing to do: version 2" in run.stdout
    assert (seen_by_others(delayed), names(delayed), calculated) == (2, ["sojourn.duckdb"], [])
    before, after = delayed.column("SELECT net_premium FROM history.premiums ORDER BY version")
    assert after == pytest.approx(2 * before)


def test_commands_show_it_meanwhile_and_say_who_must_close_what(delayed):
    with analyst(delayed, read_only=True), held_as_on_windows():
        query, run = delayed.cli("sql", NEWEST, "--format", "csv"), delayed.cli("run")
    assert (query.exit_code, query.stdout.split()[1], run.exit_code) == (0, "2", 3)
    for said in (query.stderr, run.stderr):
        assert said.count("Version 2 is finished and kept") == 1
        assert f"{delayed.root / 'sojourn.duckdb'} is open in python" in said
    assert seen_by_others(delayed) == 1


def test_further_versions_and_approvals_build_on_it(delayed):
    with held_as_on_windows():
        assert delayed.cli("approve", "2").exit_code == 3
        assert delayed.product(benefit=3000).publish() == 3
        assert len(names(delayed)) == 2
    assert delayed.cli("verify").exit_code == 0
    assert seen_by_others(delayed) == 3
    assert seen_by_others(delayed, "SELECT max(version) FROM approvals") == 2


def test_an_approval_alone_waits_too(published):
    with held_as_on_windows():
        run = published.cli("approve", "1")
    assert (run.exit_code, "A change to the approvals is" in run.stderr) == (3, True)
    assert seen_by_others(published, "SELECT count(*) FROM approvals") == 0
    assert published.cli("plan").exit_code == 0
    assert seen_by_others(published, "SELECT count(*) FROM approvals") == 1


def test_a_brief_reader_is_waited_for(published):
    with held_as_on_windows(refusals=3) as refused:
        assert published.cli("approve", "1").exit_code == 0
    assert (len(refused), names(published)) == (3, ["sojourn.duckdb"])


def test_a_command_that_was_itself_in_the_way_publishes_as_it_ends(delayed):
    with held_as_on_windows(refusals=1):
        assert "is now published" in delayed.cli("sql", NEWEST).stderr
    assert seen_by_others(delayed) == 2


def test_a_reader_finds_it_though_it_is_published_just_then(delayed, monkeypatch):
    def newest_then_published(root, real=snapshots.newest_file):
        path = real(root)
        publish_waiting(root)
        return path

    monkeypatch.setattr(snapshots, "newest_file", newest_then_published)
    assert delayed.column(NEWEST) == [2]


def test_a_query_leaves_publishing_to_a_run_that_is_under_way(delayed):
    runs = []
    with workspace_lock(delayed.root):
        query = threading.Thread(target=lambda: runs.append(delayed.cli("sql", NEWEST)))
        query.start()
        query.join()
    assert (runs[0].exit_code, "a run is under way" in runs[0].stderr) == (0, True)
    assert seen_by_others(delayed) == 1


def test_a_writer_who_came_during_the_calculation_is_waited_for(published, monkeypatch):
    monkeypatch.setattr(publishing, "_PATIENCE_SECONDS", 0)
    with analyst(published, read_only=False):
        assert published.product(benefit=2000).publish() == 2
        assert publish_waiting(published.root).is_waiting
    assert not publish_waiting(published.root).is_waiting
    assert (seen_by_others(published), names(published)) == (2, ["sojourn.duckdb"])


@pytest.mark.parametrize("fate", ["written to", "deleted"])
def test_a_warehouse_changed_meanwhile_stands_and_the_other_is_kept(delayed, fate):
    if fate == "deleted":
        (delayed.root / "sojourn.duckdb").unlink()
    else:
        with analyst(delayed, read_only=False) as ask:
            ask("CREATE TABLE notes AS SELECT 'mine' AS note")
        assert delayed.column("FROM notes") == ["mine"]
    assert delayed.plan().to_calculate == ["s"]
    said = delayed.cli("plan").stderr
    (kept,) = other_copies(delayed.root)
    assert "was changed or replaced" in said
    assert kept.name in said
    assert seen_by_others(delayed, name=kept.name) == 2
    assert delayed.cli("plan").stderr == ""
    assert delayed.publish() == seen_by_others(delayed) == (1 if fate == "deleted" else 2)


def test_a_rewrite_never_waits(published):
    before = (published.root / "sojourn.duckdb").read_bytes()
    with (
        held_as_on_windows(),
        pytest.raises(InUse, match="is as it was"),
        next_warehouse(published.root, rewrite=True),
    ):
        pass
    assert (published.root / "sojourn.duckdb").read_bytes() == before
    assert names(published) == ["sojourn.duckdb"]


def test_a_rewrite_takes_in_what_waited(delayed):
    with next_warehouse(delayed.root, rewrite=True):
        pass
    assert (seen_by_others(delayed), names(delayed)) == (2, ["sojourn.duckdb"])


def test_a_report_that_is_open_is_written_by_the_next_run(published):
    published.write("report.html", "old")
    with held_as_on_windows("report.html"):
        run = published.cli("run")
    assert (run.exit_code, "close it" in run.stderr) == (0, True)
    assert published.read("report.html") == "old"
    assert published.cli("run").exit_code == 0
    assert "sojourn-report" in published.read("report.html")


def test_a_kill_before_any_change_to_the_files_loses_nothing(waiting_once, tmp_path):
    approvals = []
    for number in count(1):
        folder = Folder(tmp_path / str(number)).fill_from(waiting_once)
        action = partial(approve_while_held_then_release, folder.root, 2)
        exit_code, error = act_despite(action, kill_before_change, number, folder.root)
        assert (exit_code, error) in ((0, ""), (-signal.SIGKILL, ""))
        assert seen_by_others(folder) == (1 if is_waiting(folder.root) else 2)
        standing = publish_waiting(folder.root)
        assert standing is None or standing.message.endswith("sojourn.duckdb.")
        with opened(folder.root) as newest:
            assert (newest.number, alterations(newest.connection, 1, 2)) == (2, [])
        assert [name for name in names(folder) if ".next-" not in name] == ["sojourn.duckdb"]
        approvals.append(seen_by_others(folder, "SELECT count(*) FROM approvals"))
        shutil.rmtree(folder.root)
        if exit_code == 0:
            break
    assert approvals == sorted(approvals)
    assert approvals.count(0) > 1 < approvals.count(1)
