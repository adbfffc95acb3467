"""A warehouse of every format there has been opens whole, and one of a later format is refused."""

import lzma
import shutil
from pathlib import Path

import pytest

from sojourn import sql
from sojourn.warehouse.past import opened
from sojourn.warehouse.seals import alterations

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
    assert folder.column("SELECT calculated_in_version FROM approved.cases") == [1]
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
