"""Publishing remakes only the views that have to change."""

from dataclasses import replace

import pytest

from sojourn.tasks import publish
from sojourn.warehouse import public_views
from sojourn.warehouse.publishing import next_warehouse

CATALOGUE = """
SELECT v.schema_name, view_name, sql, v.comment, column_name, c.comment
FROM duckdb_views() AS v JOIN duckdb_columns() AS c ON c.table_oid = v.view_oid
WHERE NOT v.internal AND v.schema_name <> 'main' ORDER BY ALL
"""


@pytest.mark.slow
def test_an_edit_moves_main_to_the_new_version_and_remakes_nothing_else(published, monkeypatch):
    monkeypatch.setattr(public_views, "define_views", None)
    before = published.sql(CATALOGUE)
    for old, new in (("0.15", "0.16"), ("0.16", "0.17")):
        published.edit("tables/rates.csv", old, new).publish()
    assert published.column("SELECT net_premium FROM premiums") == [
        published.premium()["net_premium"]
    ]
    assert published.sql(CATALOGUE) == before != []
    query = "FROM duckdb_columns() WHERE table_name = 'premiums' AND schema_name = 'main'"
    assert all(published.column(f"SELECT comment {query}"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "statement",
    [
        "CREATE OR REPLACE VIEW history.premiums AS SELECT 1 AS version",
        "DROP VIEW approved.premiums",
        "COMMENT ON COLUMN history.premiums.net_premium IS 'Gross'",
    ],
)
def test_a_view_that_someone_has_changed_is_mended(published, statement):
    before = published.sql(CATALOGUE)
    with next_warehouse(published.root) as connection:
        connection.execute(statement)
    published.edit("tables/rates.csv", "0.15", "0.16").publish()
    assert published.sql(CATALOGUE) == before


@pytest.mark.slow
def test_a_new_description_is_taken_up(published, monkeypatch):
    views = [replace(view, description="New.") for view in publish.all_views()]
    monkeypatch.setattr(publish, "all_views", lambda: views)
    published.edit("tables/rates.csv", "0.15", "0.16").publish()
    query = "SELECT comment FROM duckdb_views() WHERE view_name = 'premiums'"
    assert published.column(query) == ["New."] * 3
