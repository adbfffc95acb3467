"""An edit to a file of policies leaves every other policy's figures the same to the last bit.

The warehouse relies on that, to share the rows of one version with the next.
"""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from sojourn.tasks.kinds.valuation import batching
from support import Folder, valued
from support.books import STUDY, banded_book, office_book

pytestmark = pytest.mark.slow

SIZE = 600
EDITED = pl.col("policy_id") == "P20"
EDITS = {
    "benefit": lambda book: book.with_columns(benefit=pl.col("benefit") + 777 * EDITED),
    "age": lambda book: book.with_columns(age=pl.when(EDITED).then(47.3).otherwise("age")),
    "inserted": lambda book: pl.concat([book[-1].with_columns(policy_id=pl.lit("NEW")), book]),
    "removed": lambda book: book.filter(~EDITED),
    "shuffled": lambda book: book.sample(fraction=1, shuffle=True, seed=1),
}


@pytest.fixture(scope="module")
def policies():
    draw = np.random.default_rng(7)
    age, elapsed = draw.uniform(34, 59.9, SIZE), draw.uniform(0, 4, SIZE)
    is_sick = draw.random(SIZE) < 0.1
    columns = {
        "policy_id": [f"P{number}" for number in range(SIZE)],
        "age": age,
        "entry_age": age - elapsed,
        "state": np.where(is_sick, "sick", "healthy"),
        "duration": is_sick * elapsed * draw.random(SIZE),
        "benefit": draw.uniform(500, 50_000, SIZE),
        "premium": draw.uniform(20, 900, SIZE),
        "sex": draw.choice(["M", "F"], SIZE),
        "class": 1,
    }
    return pl.DataFrame(columns)


@pytest.fixture(scope="module", params=[banded_book, office_book])
def figures_of(request, tmp_path_factory):
    folder = request.param(Folder(tmp_path_factory.mktemp("book")))

    def figures(policies):
        keys = {"valuation_date": STUDY["valuation_date"], "totals_by": ["sex", "class"]}
        rows = valued(folder, policies, **keys)["valuations"]
        others = rows.filter(~EDITED, pl.col("policy_id") != "NEW")
        return others.select("policy_id", pl.col(pl.Float64)).sort("policy_id")

    return figures


@pytest.fixture(scope="module")
def unedited(figures_of, policies):
    figures = figures_of(policies)
    assert figures["reserve"].n_unique() == SIZE - 1
    return figures


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_moves_no_other_figure(figures_of, policies, unedited, edit):
    assert_frame_equal(figures_of(EDITS[edit](policies)), unedited, check_exact=True)


def test_nor_do_the_batches(figures_of, policies, unedited, monkeypatch):
    monkeypatch.setattr(batching, "_MOST_POLICIES", 120)
    assert_frame_equal(figures_of(policies), unedited, check_exact=True)
