"""Rates that jump within a lattice's cells, and tables that only some policies reach."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from sojourn import InputError
from support import valued

pytestmark = pytest.mark.slow

RATES = {"healthy->sick": 0.02, "sick->healthy": 0.5, "healthy->dead": 0.004, "sick->dead": 0.03}
BANDS = {
    "healthy->sick": "0.01 * 1.6^floor(age / 5 - 7)",
    "sick->healthy": "(0.1 + exp(-duration)) * 0.7^floor(onset_age / 5 - 7)",
}


def lives(**columns):
    frame = pl.DataFrame(columns, strict=False).with_row_index("policy_id")
    return frame.with_columns(state=pl.lit("healthy"), premium=30)


@pytest.mark.parametrize(
    "rates",
    [
        BANDS,
        {"healthy->sick": "0.02 * where(year - floor(year) < 0.25, 3, 1)"},
        {"healthy->lapsed": "0.05 + where(time - floor(time) < 0.02, 10, 0)"},
        {"sick->healthy": "(0.2 + exp(-duration)) * where(year < 2029, 1, 0.6)"},
    ],
    ids=["bands of age", "winter", "lapses at renewal", "recovery by calendar year"],
)
def test_reserves_agree_with_each_policy_solved_alone(folder, rates):
    draw = np.random.default_rng(3)
    age = draw.uniform(37, 55, 12)
    policies = lives(age=age, entry_age=age - draw.uniform(0, 5, 12))
    folder.basis(RATES | rates).product(deferred_weeks=13)
    found, exact = (
        valued(folder, policies, valuation_date=date(2026, 12, 31), tolerance=each)["valuations"]
        for each in (1e-4, 2e-6)
    )
    assert found["reserve"].to_list() == pytest.approx(exact["reserve"].to_list(), abs=0.1)


@pytest.mark.parametrize(
    "keys", [{"claims_end_age": 65}, {"claim_escalation": 0.1, "escalation": 0.3}]
)
@pytest.mark.parametrize("steps", ["1.6^floor(age / 5 - 11)", "1.3^floor(age - 59)"])
def test_a_jump_in_inception_where_the_weight_of_an_onset_changes(folder, steps, keys):
    draw = np.random.default_rng(1)
    age = 60 - draw.uniform(0.3, 6, 16)
    policies = lives(age=age, entry_age=age - draw.uniform(0, 5, 16))
    folder.basis(RATES | {"healthy->sick": f"0.05 * {steps}"}, inception="sickness")
    folder.product(end_age=60, deferred_weeks=13, **keys)
    found, exact = (valued(folder, policies, tolerance=each)["valuations"] for each in (1e-4, 2e-6))
    assert found["reserve"].to_list() == pytest.approx(exact["reserve"].to_list(), abs=0.1)


@pytest.mark.parametrize(
    ("rates", "window"),
    [({}, "to_month = 12"), ({}, "from_month = 7"), (BANDS, "from_month = 5\nto_month = 29")],
    ids=["the first year", "from a date on", "between dates, with bands of age"],
)
def test_a_window_on_recovery_agrees_with_each_policy_solved_alone(folder, rates, window):
    """Stays that start after the window have tables of another kind than those before."""
    age = np.array([39.2, 39.45, 39.7, 44.1, 49.3])
    policies = lives(age=age, entry_age=age - [0.1, 2.45, 0.8, 0, 3.6], end_age=[50] * 5)
    folder.basis(RATES | rates).product(deferred_weeks=13)
    shock = f'[[shocks]]\nassumption = "sick->healthy"\nscale = 0.5\n{window}\n'
    folder.write("stresses/slow.toml", shock)
    keys = {"valuation_date": date(2026, 12, 31), "stresses": ["slow"]}
    found, exact = (
        valued(folder, policies, tolerance=each, **keys)["stressed_valuations"]
        for each in (1e-4, 2e-6)
    )
    assert exact["change"].median() > 1
    assert found["reserve"].to_list() == pytest.approx(exact["reserve"].to_list(), abs=0.02)


def with_a_hole(folder, clock, age, column):
    heading = ",".join(map(str, ["age", *range(8)]))
    rows = (
        ",".join([str(row), *("" if (row, each) == (age, column) else "0.5" for each in range(8))])
        for row in range(30, 66)
    )
    folder.write("r.csv", "\n".join([heading, *rows]))
    return folder.basis(RATES | {"sick->healthy": {"table": "r.csv", **clock}}).product()


def test_a_hole_that_one_policy_reaches_by_a_few_months_is_refused(folder):
    with_a_hole(folder, {"duration_unit": "year"}, 40, 5)
    others = {"age": [32, 40.2, 50, 52.0], "end_age": [38, 45.1, 64, 53]}
    assert len(valued(folder, lives(**others).filter(pl.col("age") != 40.2))["valuations"]) == 3
    reaching = lives(age=[32, 40.2, 40.3, 50], end_age=[38, 45.1, 45.99, 64])
    with pytest.raises(InputError, match="age 40, duration 5 has no value"):
        valued(folder, reaching)


def test_a_hole_between_the_policies_is_not(folder):
    rows = (f"{age},{'' if age == 40 else 0.02}\n" for age in range(30, 66))
    folder.write("i.csv", "age,rate\n" + "".join(rows))
    policies = lives(age=[30, 44.5, 55], end_age=[36, 48, 64])
    expected = valued(folder.basis(RATES).product(), policies)["valuations"]["reserve"]
    folder.basis(RATES | {"healthy->sick": {"table": "i.csv", "column": "rate"}})
    found = valued(folder, policies)["valuations"]["reserve"]
    assert found.to_list() == pytest.approx(expected.to_list(), abs=0.01)
