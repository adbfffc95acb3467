"""A warehouse of every format there has been opens whole, and one of a later format is refused."""

import lzma
import random
import shutil
import signal
import time
from pathlib import Path

import duckdb
import pytest

from sojourn import sql
from sojourn.warehouse.past import opened
from sojourn.warehouse.publishing import next_warehouse
from sojourn.warehouse.seals import alterations
from support.accidents import kill_while_migrating, publish_despite

pytestmark = pytest.mark.slow


@pytest.fixture(params=range(1, len(sql.names_in("migrations")) + 1))
def earlier(request, folder):
    """formats/make.py saves these."""
    saved = Path(__file__).with_name("formats") / f"{request.param}.duckdb.xz"
    return folder.write("sojourn.duckdb", lzma.decompress(saved.read_bytes()))


@pytest.fixture
def later_release(monkeypatch, tmp_path_factory):
    folder = shutil.copytree(sql.__path__[0], tmp_path_factory.mktemp("later") / "sql")
    (folder / "migrations/999_later.sql").write_text(
        "CREATE TABLE store.later (version INTEGER); ALTER TABLE store.versions ADD note VARCHAR;"
    )
    monkeypatch.setattr(sql, "_FOLDER", folder)
    return monkeypatch


def check_is_whole(folder):
    stored = (folder.root / "sojourn.duckdb").read_bytes()
    before, after = folder.column("SELECT net_premium FROM history.premiums WHERE version < 3")
    assert after == pytest.approx(2 * before)
    ((figure, approved),) = folder.sql("SELECT figure_id, net_premium FROM approved.premiums")
    assert approved == before
    assert folder.column("SELECT cardinality(factors) FROM approved.premiums") == [0]
    assert folder.column("SELECT DISTINCT calculated_in_version FROM approved.cases") == [1]
    described = "SELECT count(*) FROM duckdb_columns() WHERE comment IS NULL AND schema_name = "
    assert folder.column(f"{described} 'history'") == [0]
    assert 'row 3, column "inception"' in folder.cli("explain", figure).stdout
    assert "product" in folder.cli("diff", "1", "2").stdout
    with opened(folder.root) as version:
        assert alterations(version.connection, 1, version.number) == []
    assert (folder.root / "sojourn.duckdb").read_bytes() == stored


def test_it_opens_and_takes_another_version(earlier):
    check_is_whole(earlier)
    assert earlier.cli("restore", "1", str(earlier.root)).exit_code == 0
    assert earlier.publish() == 3
    check_is_whole(earlier)


@pytest.mark.parametrize("earlier", [1], indirect=True)
def test_a_migration_that_is_killed_at_any_moment_loses_nothing(earlier):
    path = earlier.standard().root / "sojourn.duckdb"
    saved, start = path.read_bytes(), time.perf_counter()
    with next_warehouse(earlier.root):
        pass
    seconds = time.perf_counter() - start
    path.unlink()
    path.write_bytes(saved)
    for third in range(3):
        moment = seconds * (third + random.random()) / 3
        exit_code, _ = publish_despite(earlier, kill_while_migrating, moment)
        if path.read_bytes() != saved:  # it was published first
            break
        assert exit_code == -signal.SIGKILL, moment
    earlier.publish()
    assert earlier.column("SELECT version FROM versions")[:3] == [1, 2, 3]
    assert [each.name for each in earlier.root.glob("sojourn*")] == ["sojourn.duckdb"]
    check_is_whole(earlier)


@pytest.mark.parametrize("earlier", [1], indirect=True)
def test_an_alteration_to_a_migrated_result_is_found(earlier):
    with next_warehouse(earlier.root):
        pass
    path = earlier.root / "sojourn.duckdb"
    path.chmod(0o644)
    with duckdb.connect(path) as connection:
        for edit in (
            "UPDATE results.premiums SET net_premium = nextafter(net_premium, 0)",
            "UPDATE store.figure_rows SET labels = ['entry_age=31']",
            "UPDATE store.result_pieces SET piece_id = 3 - piece_id",
            "UPDATE store.result_pieces SET figure_offset = 1",
            "DELETE FROM store.result_pieces WHERE view_name = 'reserves'",
            "DELETE FROM store.result_pieces",
        ):
            assert alterations(connection, 1, 1) == []
            connection.execute(f"BEGIN; {edit}")
            assert alterations(connection, 1, 1) == [
                "Version 1: the results of s have been altered."
            ], edit
            connection.execute("ROLLBACK")


def test_a_later_release_reads_it_and_then_migrates_it_once(earlier, later_release):
    check_is_whole(earlier)
    assert earlier.sql("FROM store.later") == []
    earlier.standard().publish()
    earlier.study("t").publish()
    check_is_whole(earlier)

    later_release.undo()
    stored = (earlier.root / "sojourn.duckdb").read_bytes()
    for words in (["run"], ["sql", "FROM premiums"], ["verify"], ["approve", "2"]):
        run = earlier.cli(*words)
        assert (run.exit_code, "newer release" in run.stderr) == (2, True)
    assert (earlier.root / "sojourn.duckdb").read_bytes() == stored
