"""Whatever happens while publishing, the warehouse holds the old version or the new, whole."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from sojourn.warehouse import publishing
from sojourn.warehouse.past import opened
from sojourn.warehouse.seals import alterations
from support import PROJECT, Folder

ANALYST = """
import duckdb, os, sys
connection = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "True")
for line in sys.stdin:
    print(os._exit(0) if line == "crash\\n" else connection.execute(line).fetchall(), flush=True)
"""


@pytest.fixture(scope="module")
def once_published(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("once")).standard()
    folder.publish()
    return folder.product(benefit=2000)


@pytest.fixture
def due(once_published, folder):
    """Version 1 is published, and an edit is waiting."""
    shutil.copytree(once_published.root, folder.root, dirs_exist_ok=True)
    return folder


def versions_held(folder):
    with opened(folder.root) as newest:
        assert alterations(newest.connection, 1, newest.number) == []
    assert len(folder.sql("FROM history.premiums")) == newest.number
    return newest.number


def check_recovers(folder):
    folder.publish()
    assert versions_held(folder) == 2
    assert [path.name for path in folder.root.glob("sojourn*")] == ["sojourn.duckdb"]


def in_a_process(folder, preparation):
    script = f"""
import os, signal, sys; from pathlib import Path; from support import Folder
from sojourn.warehouse import publishing, versions
{preparation}
Folder(Path(sys.argv[1])).publish()
"""
    environment = os.environ | {"PYTHONPATH": str(PROJECT / "tests")}
    line = [sys.executable, "-c", script, folder.root]
    return subprocess.run(line, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("stage", "held"),
    [
        ("publishing.shutil.copyfile", 1),
        ("versions._add_inputs", 1),
        ("versions._add_results", 1),
        ("versions.create_views", 1),
        ("publishing._compact", 1),
        ("publishing._flush", 1),
        ("Path.chmod", 1),
        ("Path.replace", 2),
    ],
)
def test_a_kill_after_each_stage(due, stage, held):
    kill = f"done = {stage}; {stage} = lambda *a: (done(*a), os.kill(os.getpid(), signal.SIGKILL))"
    assert in_a_process(due, kill).returncode == -signal.SIGKILL
    assert versions_held(due) == held
    check_recovers(due)


@pytest.mark.parametrize("room", [0.5, 1.0])
def test_a_disk_that_fills_while_copying_or_writing(due, room):
    """The system refuses to let any file grow past a limit, as it does when a disk is full."""
    before = (due.root / "sojourn.duckdb").read_bytes()
    limit = f"import resource as r; r.setrlimit(r.RLIMIT_FSIZE, [{int(room * len(before))}] * 2)"
    assert "is as it was" in in_a_process(due, limit).stderr.splitlines()[-1]
    assert (due.root / "sojourn.duckdb").read_bytes() == before
    assert [path.name for path in due.root.glob("sojourn*")] == ["sojourn.duckdb"]
    check_recovers(due)


@contextmanager
def analyst(folder, read_only):
    path = folder.root / "sojourn.duckdb"
    assert path.stat().st_mode & 0o222 == 0
    path.chmod(0o644)
    line = [sys.executable, "-c", ANALYST, path, str(read_only)]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:

        def ask(query):
            print(query, file=run.stdin, flush=True)
            return run.stdout.readline().strip()

        assert ask("SELECT 1") == "[(1,)]"
        yield ask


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
