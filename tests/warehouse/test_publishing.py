import hashlib
import shutil
from dataclasses import replace

import duckdb
import pytest

from sojourn.model.views import Column, View
from sojourn.tasks import kinds
from sojourn.tasks.kinds import premium
from sojourn.tasks.schemas.results import ResultError


def doubled(folder):
    return folder.edit("products/p.toml", "1000", "2000")


@pytest.mark.slow
def test_views_show_the_newest_version_and_history_shows_all(standard):
    standard.publish("one")
    first = standard.sql("FROM premiums")
    doubled(standard).publish("two")
    assert standard.sql("SELECT version, message FROM versions") == [(1, "one"), (2, "two")]
    query = "SELECT * EXCLUDE (version) FROM history.premiums WHERE version = "
    assert standard.sql(query + "1") == first
    assert standard.sql(query + "2") == standard.sql("FROM premiums")
    before, after = standard.column("SELECT net_premium FROM history.premiums")
    assert after == pytest.approx(2 * before)
    figures = "SELECT DISTINCT figure FROM history.figures WHERE view_name = 'premiums'"
    assert standard.column(figures) == ["entry_age=30"]


@pytest.mark.slow
def test_calculate_gives_the_rows_that_are_published(standard):
    standard.study(entry_ages=[41.5, 30], grid={"extra": [0, 0.1]}).publish()
    for view, frame in standard.calculate().items():
        query = f"SELECT * EXCLUDE (grid, factors), grid['extra'] AS extra FROM {view}"
        assert frame.columns == standard.column(f"DESCRIBE {query}")
        assert frame.rows() == standard.sql(query)
    assert standard.column("SELECT variant FROM premiums WHERE grid.extra = 0") == ["extra=0"] * 2


@pytest.mark.slow
def test_input_files_are_stored_once_byte_for_byte(published):
    doubled(published).publish()
    assert published.column("SELECT count(*) FROM store.files") == [5]
    stored = published.sql(
        "SELECT file, sha256, content FROM files JOIN store.files USING (sha256)"
    )
    assert len(stored) == 4
    for file, sha256, content in stored:
        assert content == (published.root / file).read_bytes()
        assert sha256 == hashlib.sha256(content).hexdigest()


@pytest.mark.slow
def test_intensities_are_stored_with_their_file_row_and_column(standard):
    standard.edit("bases/b.toml", '"recovery"', '"recovery"\nper = "month"').publish()
    columns = "age_from, age_to, value, intensity, file, file_row, file_column"
    found = standard.sql(f"SELECT {columns} FROM intensities WHERE to_state = 'healthy'")
    assert found[1] == (40, 50, "1.5", 18, "tables/rates.csv", 3, "recovery")
    assert "mortality + extra" in standard.column("SELECT formula FROM intensities")


def test_every_public_view_and_column_is_described(example):
    public = "schema_name IN ('main', 'history', 'approved') AND database_name = 'sojourn'"
    for catalogue in ("duckdb_views()", "duckdb_columns()"):
        comments = example.column(f"SELECT comment FROM {catalogue} WHERE {public}")
        assert len(comments) > 10
        assert all(comments)


@pytest.mark.slow
def test_users_text_stays_text(tmp_path, folder):
    odd = "o'ne\"; DROP TABLE x; -- {0} $1 ?"
    folder.root = tmp_path / "it's here"
    folder.basis({f"healthy->{odd}": 0.1}, name="b'", source=odd).product(benefit_states=[odd])
    folder.study("s'; --", basis="b'").publish(odd)
    assert folder.column("SELECT message FROM versions") == [odd]
    assert odd in folder.column("SELECT state FROM reserves")
    (figure,) = folder.column("SELECT figure_id FROM premiums")
    assert odd in folder.cli("explain", figure).stdout


@pytest.mark.slow
def test_the_views_work_under_any_name(published, tmp_path):
    copy = shutil.copy(published.root / "sojourn.duckdb", tmp_path / "copy.duckdb")
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{copy}' AS rates (READ_ONLY)")
        for view in published.column("SHOW TABLES"):
            found = connection.execute(f"SELECT count(*) FROM rates.{view}").fetchall()
            assert found == published.sql(f"SELECT count(*) FROM {view}")


@pytest.mark.slow
def test_a_new_kind_of_study_needs_only_its_own_definition(published, monkeypatch):
    view = View("doubles", "Twice the benefit.", (Column("double", "Twice it."),), "2b = {double}")
    kind = replace(
        premium.KIND,
        name="double",
        views=(view,),
        calculate=lambda case: [(view, {"double": 2 * case.product.benefit})],
    )
    monkeypatch.setitem(kinds.all_kinds(), "double", kind)
    published.study("t", kind="double").publish()
    ((figure, value),) = published.sql("SELECT figure_id, double FROM history.doubles")
    assert value == 2000
    names = published.column(f"SELECT name FROM lineage WHERE figure_id = '{figure}'")
    assert sorted(names) == ["benefit", "product"]
    assert "2b = 2000" in published.cli("explain", figure).stdout


@pytest.mark.parametrize("value", [float("nan"), float("inf"), -1.0, None, "twice"])
def test_an_impossible_result_is_withheld(standard, monkeypatch, value):
    def faulty(case):
        for view, columns in premium.calculate(case):
            yield from [(view, columns)] * 2 if value == "twice" else []
            is_spoilt = value != "twice" and "net_premium" in columns
            yield view, columns | ({"net_premium": value} if is_spoilt else {})

    monkeypatch.setitem(kinds.all_kinds(), "premium", replace(premium.KIND, calculate=faulty))
    for attempt in (standard.calculate, lambda: standard.publish(thorough=True)):
        with pytest.raises(ResultError, match="twice" if value == "twice" else "net_premium is"):
            attempt()
    assert not (standard.root / "sojourn.duckdb").exists()
