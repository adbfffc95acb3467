"""A purge survives being killed, and its record can hide no alteration."""

import lzma
import os
import random
import signal
from contextlib import contextmanager
from functools import partial

import duckdb
import pytest

from sojourn.report.stamps import has_current_report
from sojourn.tasks.audit.purge_plan import PurgeRequest, plan_purge
from sojourn.tasks.audit.verify import verify
from sojourn.warehouse.connection import FILE_NAME
from sojourn.warehouse.past import opened
from sojourn.warehouse.purging import apply_purge
from sojourn.warehouse.seals import alterations, seal_purge
from support import PROJECT, Folder
from support.accidents import act_despite, kill_after
from support.personal import NAME, book, holders, office, valuation
from support.purges import OLD_RECORDS, kill_at_step, purge

pytestmark = pytest.mark.slow

STEPS = 220  # about as many as this purge takes
KEPT = ("FROM versions", "FROM valuations", "FROM policies", "FROM history.valuation_totals")


@pytest.fixture(scope="module")
def published_once(tmp_path_factory):
    folder = office(Folder(tmp_path_factory.mktemp("two")))
    valuation(folder.write("book.csv", book().write_csv()), ignore="others").publish()
    folder.write("book.csv", book(first=1).write_csv()).publish()
    assert folder.cli("report").exit_code == 0
    return folder


def check_whole_and_then_purged(folder, published_once):
    with opened(folder.root) as newest:
        assert alterations(newest.connection, 1, 2) == []
        was_done = bool(newest.purge_count)
    assert [folder.sql(query) for query in KEPT] == [published_once.sql(query) for query in KEPT]
    assert len(folder.sql("FROM history.valuations")) == (4 if was_done else 8)
    assert folder.publish() is None
    purge(folder.root)
    assert folder.column("SELECT purge FROM purges") == [1]
    assert holders(folder.root, "Kestrel0") == []
    assert has_current_report(folder.root)
    return was_done


@pytest.mark.parametrize(
    ("stage", "is_done"),
    [
        ("shutil.copyfile", False),
        ("sojourn.warehouse.purging._remove_unheld", False),
        ("sojourn.warehouse.publishing._compact", False),
        ("sojourn.warehouse.publishing._swap", True),
        ("sojourn.tasks.report.report_html", True),
    ],
)
def test_a_kill_after_each_stage(published, published_once, stage, is_done):
    exit_code, _ = act_despite(partial(purge, published.root), kill_after, stage)
    assert exit_code == -signal.SIGKILL
    assert check_whole_and_then_purged(published, published_once) == is_done


@pytest.mark.parametrize("seed", range(int(os.environ.get("SOJOURN_KILLS", "3"))))
def test_a_kill_at_a_random_moment(published, published_once, seed):
    step = random.Random(seed).randint(1, STEPS)
    exit_code, _ = act_despite(partial(purge, published.root), kill_at_step, step)
    assert exit_code in (0, -signal.SIGKILL)
    check_whole_and_then_purged(published, published_once)


def test_a_version_that_is_published_while_the_user_decides_stops_the_purge(published):
    with opened(published.root) as newest:
        planned = plan_purge(newest, OLD_RECORDS).purge
    published.cli("approve", "1")
    with pytest.raises(ValueError, match="changed since"):
        apply_purge(published.root, planned, None)
    assert len(published.sql("FROM approved.valuations")) == 4


@contextmanager
def tampering(folder):
    (folder.root / FILE_NAME).chmod(0o644)
    with duckdb.connect(folder.root / FILE_NAME) as connection:
        yield connection


def faults(folder, number=None):
    findings = verify(folder.root, number).findings
    return [each.detail for each in findings if each.status in ("altered", "differs")]


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        ("UPDATE store.purges SET purged_by = 'another'", "record of purges"),
        ("DELETE FROM store.purges", "record of purges"),
        ("UPDATE store.purged_files SET version = 2", "record of purges"),
        (
            "INSERT INTO store.purged_files VALUES (7, 2, 'book.csv', NULL, [], [], true)",
            "of purges",
        ),
        ("UPDATE results.valuation_totals SET reserve = 1", "Version 1: the results of s"),
        (
            "DELETE FROM store.purges; DELETE FROM store.purged_files; DELETE FROM "
            "store.purged_parts; DELETE FROM store.seals WHERE kind = 'purge'",
            "the stored file book.csv has been altered or removed",
        ),
    ],
)
def test_what_a_purge_leaves_is_still_sealed(published, edit, named):
    purge(published.root)
    with tampering(published) as connection:
        connection.execute(edit)
    assert any(named in fault for fault in faults(published))


FORGERY = """
INSERT INTO store.purges VALUES (1, now(), 'forger', NULL, '--results', {after});
INSERT INTO store.purged_parts SELECT 1, kind, number, ['valuations'], seal FROM store.seals
WHERE kind = 'result' AND number = 1"""


@pytest.mark.parametrize("after", [1, 2])
def test_a_forged_purge_with_a_true_seal_is_listed_and_breaks_later_versions(published, after):
    with tampering(published) as connection:
        connection.execute(FORGERY.format(after=after))
        seal_purge(connection, 1)
    said = published.cli("verify")
    assert "by forger" in said.stdout
    assert ("verifies, apart from what was purged" in said.stdout) == (after == 2)
    assert any("Version 2: its record" in fault for fault in faults(published)) == (after == 1)


def test_a_forged_copy_of_a_file_does_not_give_the_sealed_sources(published):
    with opened(published.root) as newest:
        planned = plan_purge(newest, PurgeRequest(columns=["Surname"], versions=[1])).purge
    (file,) = planned.files
    planned.files[0] = file._replace(copy=file.copy.replace(b"1007", b"9007"))
    apply_purge(published.root, planned, None)
    assert "The stored files do not give the stored sources." in faults(published, 1)


def test_a_purge_does_not_seal_an_alteration_in(published):
    with tampering(published) as connection:
        connection.execute("UPDATE store.versions SET published_by = 'another' WHERE version = 1")
    result = published.cli("purge", "--records", "--yes")
    assert (result.exit_code, "Nothing was purged" in result.stderr) == (1, True)
    assert holders(published.root, NAME, but=["book.csv"]) == [FILE_NAME]


def test_the_first_releases_warehouse_is_purged_and_keeps_its_seals(
    folder, tmp_path_factory, monkeypatch
):
    """Its results were stored whole, so what is left of one is sealed again."""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path_factory.mktemp("temporary")))
    saved = PROJECT / "tests/released/0.1.0/example.duckdb.xz"
    folder.write(FILE_NAME, lzma.decompress(saved.read_bytes())).standard().publish()
    kept = [folder.sql(f"FROM history.{view}") for view in ("valuation_totals", "premiums")]
    seals = folder.sql("SELECT seal FROM versions")
    assert folder.sql("FROM history.valuations")
    purge(folder.root, PurgeRequest(records=True, include_approved=True))
    assert folder.sql("FROM history.valuations") == []
    assert [folder.sql(f"FROM history.{view}") for view in ("valuation_totals", "premiums")] == kept
    assert folder.sql("SELECT seal FROM versions") == seals
    said = folder.cli("verify")
    assert (said.exit_code, "was sealed again by this purge" in said.stdout) == (0, True)
    with tampering(folder) as connection:
        connection.execute("UPDATE results.valuation_totals SET reserve = 1")
    assert any("have been altered" in fault for fault in faults(folder))
