"""A policy's reserve depends on nothing but that policy."""

import numpy as np
import polars as pl
import pytest

from sojourn.tasks.kinds.valuation import batching
from support import Folder, valued
from support.books import STUDY, office_book

pytestmark = pytest.mark.slow

SIZE = 3000
FIGURES = ["reserve", "current_claim", "later_claims", "waiver", "expenses", "premiums"]


@pytest.fixture(scope="module")
def policies():
    draw = np.random.default_rng(5)
    end_age = draw.choice([55, 60, 63.4], SIZE)
    age = draw.uniform(30, end_age - 0.01)
    elapsed, is_sick = draw.uniform(0, 9, SIZE), draw.random(SIZE) < 0.2
    columns = {
        "policy_id": [f"P{number}" for number in range(SIZE)],
        "age": age,
        "entry_age": age - elapsed,
        "end_age": end_age,
        "state": np.where(is_sick, "sick", "healthy"),
        "duration": is_sick * elapsed * draw.random(SIZE) ** 3,
        "benefit": draw.uniform(500, 50_000, SIZE),
        "premium": draw.uniform(20, 900, SIZE),
        "deferred_weeks": draw.choice([4, 26], SIZE),
        "escalation": draw.choice([0, 0.03, 0.05], SIZE),
        "sex": draw.choice(["M", "F"], SIZE),
        "class": draw.choice([1, 2], SIZE),
    }
    return pl.DataFrame(columns)


def reserves(folder, policies, **keys):
    views = valued(office_book(folder), policies, valuation_date=STUDY["valuation_date"], **keys)
    return views["valuations"]


@pytest.fixture(scope="module")
def together(tmp_path_factory, policies):
    return reserves(Folder(tmp_path_factory.mktemp("book")), policies)


def assert_same(found, together):
    expected = found.select("policy_id").join(together, "policy_id", maintain_order="left")
    differences = abs(found[FIGURES].to_numpy() - expected[FIGURES].to_numpy()).max(axis=1)
    assert (differences / found["benefit"].to_numpy()).max() <= 1e-9


def test_alone(folder, policies, together):
    by_term = together.with_row_index().sort(pl.col("end_age") - pl.col("age"))
    for status in ("active", "deferred", "claiming"):
        for row in by_term.filter(status=status)["index"].gather([0, -1]):
            assert_same(reserves(folder, policies[row]), together)


@pytest.mark.parametrize("size", [40, SIZE])
def test_in_any_order_and_company(folder, policies, together, size):
    assert_same(reserves(folder, policies.sample(size, shuffle=True, seed=1)), together)


def test_in_any_batches(folder, policies, together, monkeypatch):
    monkeypatch.setattr(batching, "_MOST_POLICIES", 130)
    assert_same(reserves(folder, policies), together)


def test_under_a_window_on_recovery(folder, policies):
    """Neighbouring families share their cohorts, so these are of nearly one age."""
    shock = '[[shocks]]\nassumption = "sick->healthy"\nscale = 0.8\nto_month = 12\n'
    office_book(folder).write("stresses/slow.toml", shock)
    alike = policies.filter(pl.col("age").is_between(44, 46), deferred_weeks=26, sex="F")

    def stressed(some):
        views = valued(folder, some, valuation_date=STUDY["valuation_date"], stresses=["slow"])
        return views["stressed_valuations"].join(some["policy_id", "benefit"], "policy_id")

    together = stressed(alike)
    for row in range(3):
        assert_same(stressed(alike[row]), together)


@pytest.mark.parametrize("projection", ["yearly", "monthly"])
def test_with_a_projection(folder, policies, together, projection):
    found = reserves(folder, policies.head(600), projection=projection, totals_by=["sex"])
    assert_same(found, together)
