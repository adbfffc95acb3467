"""A release stored its input files, but not their rows."""

import pytest

VIEWS = ("policies", "case_policies", "experience", "yield_curves")
ROWS = " UNION ALL ".join(
    f"SELECT DISTINCT '{view}', version FROM history.{view}" for view in VIEWS
)


@pytest.mark.slow
def test_its_version_has_no_rows_in_the_views_of_inputs(as_stored):
    assert as_stored.sql(ROWS) == []


def test_the_next_version_has_them(upgraded):
    assert {("policies", 2), ("experience", 2)} <= set(upgraded.sql(ROWS))
    joined = "SELECT count(*) FROM valuations JOIN policies USING (study, policy_id)"
    assert upgraded.sql(joined) == upgraded.sql("SELECT count(*) FROM valuations")
