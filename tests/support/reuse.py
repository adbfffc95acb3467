"""Compares a warehouse that has reused cases with one that has calculated them all."""

from support import Folder

QUERIES = (
    "SELECT * EXCLUDE (calculated_in_version) FROM cases",
    "FROM figures ORDER BY ALL",
    "FROM lineage ORDER BY ALL",
)


def check_is_as_if_fresh(folder, tmp_path_factory):
    fresh = Folder(tmp_path_factory.mktemp("fresh")).fill_from(folder)
    (fresh.root / "sojourn.duckdb").unlink()
    fresh.publish()
    views = fresh.column("SELECT DISTINCT view_name FROM figures")
    for query in (*QUERIES, *(f"FROM {view}" for view in views)):
        assert folder.sql(query) == fresh.sql(query) != []
