"""What `verify` makes of a version that other software calculated."""

import polars as pl
import pytest

from sojourn.tasks.audit import verify as verifying
from sojourn.tasks.calculate import Result


@pytest.mark.slow
def test_figures_that_a_new_view_has_renumbered_are_still_identical(standard, monkeypatch):
    def renumbered(result):
        ids = pl.col("figure_id") + "0"
        return {name: table.with_columns(ids) for name, table in as_stored(result).items()}

    def status():
        return verifying.verify(standard.root, 1).findings[-1].status

    standard.publish()
    as_stored = Result.stored_views
    monkeypatch.setattr(Result, "stored_views", renumbered)
    assert status() == "differs"
    monkeypatch.setattr(verifying, "code_digest", lambda: "of a later release")
    assert status() == "identical"
