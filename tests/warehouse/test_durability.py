"""Whatever happens while publishing, the warehouse holds the old version or the new, whole."""

import signal

import pytest

from sojourn.warehouse import publishing
from sojourn.warehouse.past import opened
from sojourn.warehouse.seals import alterations
from sojourn.warehouse.waiting import other_copies
from support import Folder
from support.accidents import kill_after, limit_files_to, publish_despite
from support.readers import analyst

pytestmark = pytest.mark.slow


@pytest.fixture
def due(published):
    """Version 1 is published, and an edit is waiting."""
    return published.product(benefit=2000)


def versions_held(folder):
    with opened(folder.root) as newest:
        assert alterations(newest.connection, 1, newest.number) == []
    assert len(folder.sql("FROM history.premiums")) == newest.number
    return newest.number


def check_recovers(folder):
    folder.publish()
    assert versions_held(folder) == 2
    assert [path.name for path in folder.root.glob("sojourn*")] == ["sojourn.duckdb"]


@pytest.mark.parametrize(
    ("stage", "held"),
    [
        ("shutil.copyfile", 1),
        ("sojourn.warehouse.versions._add_inputs", 1),
        ("sojourn.warehouse.versions._add_results", 1),
        ("sojourn.warehouse.versions.create_views", 1),
        ("sojourn.warehouse.publishing._compact", 1),
        ("sojourn.warehouse.publishing._flush", 1),
        ("pathlib.Path.chmod", 1),
        ("pathlib.Path.replace", 2),
    ],
)
def test_a_kill_after_each_stage(due, stage, held):
    exit_code, _ = publish_despite(due, kill_after, stage)
    assert exit_code == -signal.SIGKILL
    assert versions_held(due) == held
    check_recovers(due)


@pytest.mark.parametrize("room", [0.5, 1.0])
def test_a_disk_that_fills_while_copying_or_writing(due, room):
    before = (due.root / "sojourn.duckdb").read_bytes()
    _, error = publish_despite(due, limit_files_to, int(room * len(before)))
    assert "is as it was" in error
    assert (due.root / "sojourn.duckdb").read_bytes() == before
    assert [path.name for path in due.root.glob("sojourn*")] == ["sojourn.duckdb"]
    check_recovers(due)


def test_a_reader_blocks_nothing_and_keeps_its_snapshot(due):
    with analyst(due, read_only=True) as ask:
        check_recovers(due)
        assert ask("SELECT count(*) FROM history.premiums") == "[(1,)]"


def test_a_writer_holds_up_publishing_but_not_reading_and_loses_nothing(due):
    with analyst(due, read_only=False) as ask:
        ask("CREATE TABLE notes AS SELECT 'mine' AS note")
        assert versions_held(due) == 1
        assert due.plan().to_calculate == ["s"]
        for words in (["run"], ["approve", "1"]):
            run = due.cli(*words)
            assert (run.exit_code, "open for writing" in run.stderr) == (1, True)
    check_recovers(due)
    assert due.column("FROM notes") == ["mine"]


@pytest.mark.parametrize("is_garbled", [False, True])
def test_a_log_left_by_a_writers_crash_is_set_aside(due, is_garbled):
    with analyst(due, read_only=False) as ask:
        ask("CREATE TABLE notes AS SELECT 1")
        ask("crash")
    log = due.root / "sojourn.duckdb.wal"
    if is_garbled:
        log.write_bytes(log.read_bytes()[:-9] + bytes(9))
    left = log.read_bytes()
    assert due.publish() == versions_held(due) == 2
    assert [path.read_bytes() for path in due.root.glob("sojourn.duckdb.wal*")] == [left]


def test_a_moved_workspace_recalculates_nothing(due, tmp_path_factory):
    due.publish()
    moved = Folder(due.root.rename(tmp_path_factory.mktemp("elsewhere") / "it's moved"))
    assert moved.plan().is_current
    assert moved.cli("verify", "1").exit_code == 0
    assert moved.product(benefit=1000).plan().steps[0].action == "reuse"


def test_a_folder_with_a_question_mark_publishes_and_clears_its_drafts(published_once, tmp_path):
    odd = Folder(tmp_path / "a %20b?c").fill_from(published_once).product(benefit=2000)
    publish_despite(odd, kill_after, "sojourn.warehouse.versions.create_views")
    (left,) = other_copies(odd.root)
    assert left.stat().st_mode & 0o777 == 0o700
    check_recovers(odd)
    assert (left.exists(), list(tmp_path.iterdir())) == (False, [odd.root])


def test_compacting_keeps_every_row_view_and_comment(due, monkeypatch):
    due.cli("approve", "1")
    comments = "SELECT schema_name, table_name, column_name, comment FROM duckdb_columns()"
    comments += " WHERE NOT internal ORDER BY ALL"
    before, ask = due.sql(comments), publishing.rows
    monkeypatch.setattr(
        publishing, "rows", lambda *a: [(True,)] if "compaction" in a[1] else ask(*a)
    )
    check_recovers(due)
    assert due.sql(comments) == before
    assert due.sql(
        "SELECT free_blocks, block_size FROM pragma_database_size() WHERE total_blocks"
    ) == [(0, 32768)]
    assert due.cli("verify").exit_code == 0
