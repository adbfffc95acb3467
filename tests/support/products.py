"""Bases and products on which to compare a premium study with the independent solver."""

from collections import defaultdict

import polars as pl
import pytest

from oracles.cohorts import Life
from oracles.ledger import WEEKS
from oracles.products import Policy
from support import PRODUCT

MONTH = WEEKS / 12  # in weeks
TOLERANCE = 1e-4

# Sickness is common and interest is high, so that a slip in any key shows over a few years.
INTEREST = 0.1
MARKOV = {
    "healthy->sick": "0.4 * 1.08^(age - 40)",
    "sick->healthy": "1.5 - 0.02 * (age - 40)",
    "healthy->lapsed": "0.12",
    "healthy->dead": "0.02",
    "sick->dead": "0.08",
}
SEMI_MARKOV = MARKOV | {
    "sick->healthy": "(0.4 + 2.5 * exp(-1.5 * duration)) * 0.98^(onset_age - 40)",
    "sick->dead": "0.04 + 0.1 * exp(-duration)",
}
SELECT = SEMI_MARKOV | {
    "healthy->sick": "0.4 * 1.08^(age - 40) * where(time < 1, 0.6, 1)",
    "healthy->lapsed": "0.05 + 0.2 * exp(-time)",
}
PARTIAL = MARKOV | {
    "sick->partial": "0.8",
    "partial->sick": "0.3",
    "partial->healthy": "1.1",
    "partial->dead": "0.04",
}
ONE_CLOCK = SEMI_MARKOV | {
    "sick->partial": "0.3 + exp(-duration)",
    "partial->sick": "0.5 * exp(-duration)",
    "partial->healthy": "0.3 + 2 * exp(-2 * duration)",
    "partial->dead": "0.04",
}

EXPENSES = {"initial": 60, "renewal": 12, "claim_inception": 45, "claim_renewal": 30}
EXPENSES |= {"inflation": 0.06, "of_premium": 0.04, "of_benefit": 0.05}
COMMISSION = {"initial": 0.6, "renewal": 0.05}
COMMISSION |= {"clawback_months": 30, "clawback_on": "healthy->lapsed"}


def product_keys(rates, **keys):
    """Three years of cover with three months deferred, unless `keys` say otherwise."""
    sick = ["sick", "partial"] if "sick->partial" in rates else ["sick"]
    usual = {"end_age": None, "term": 3, "deferred_weeks": 3 * MONTH, "benefit_states": sick}
    return {key: value for key, value in (PRODUCT | usual | keys).items() if value is not None}


def write_basis(folder, rates):
    """Where rates vary with duration, moves within the spell keep it."""
    entries = {move: {"formula": rate} for move, rate in rates.items()}
    if any("duration" in rate for rate in rates.values()):
        for move in {"sick->partial", "partial->sick"} & rates.keys():
            entries[move]["keeps_duration"] = True
    return folder.basis(entries, inception="sickness")


def priced(folder, rates, keys, **study):
    write_basis(folder, rates).product(**{"end_age": None} | keys)
    return folder.study(**{"interest": INTEREST, "entry_ages": [40]} | study).calculate()


def life_of(row):
    """The independent solver's life, for a row of `reserves`."""
    state, _, mark = row["state"].partition(" (")
    return Life(state, round(row["age"] - row["entry_age"], 9), row["duration"], bool(mark))


def parts_of(policy):
    """The present value of each cash flow at the gross premium, where there is one."""
    values = defaultdict(float)
    for part in policy.at_entry:
        values[part.name] += part.value * policy.gross_premium**part.per_premium
    return {name: value for name, value in values.items() if value}


def assert_premiums_match(views, policy):
    mine = pl.col("entry_age") == policy.entry_age
    row = views["premiums"].row(by_predicate=mine, named=True)
    for figure in ("gross_premium", "net_premium", "premium_annuity"):
        assert row[figure] == pytest.approx(getattr(policy, figure), rel=TOLERANCE), figure
    assert row["benefit_value"] == pytest.approx(policy.account("benefit"), rel=TOLERANCE)
    assert row["expense_value"] == pytest.approx(policy.account("expense"), rel=TOLERANCE)
    assert row["error_estimate"] <= TOLERANCE

    parts = views["premium_parts"].filter(mine, pl.col("present_value") != 0)
    assert dict(parts["cash_flow", "present_value"].rows()) == pytest.approx(
        parts_of(policy), rel=TOLERANCE
    )
    received = parts.filter(account="premium")["present_value"].sum()
    assert parts["present_value"].sum() - received == pytest.approx(received, rel=1e-10)


def assert_reserves_match(views, policy, *lives):
    """Each life is a state as `reserves` names it, a policy year and a duration."""
    for state, year, duration in lives:
        row = views["reserves"].row(
            by_predicate=(pl.col("entry_age") == policy.entry_age)
            & (pl.col("state") == state)
            & ((pl.col("age") - policy.entry_age - year).abs() < 1e-9)
            & ((pl.col("duration") - duration).abs() < 1e-9),
            named=True,
        )
        expected = pytest.approx(policy.reserves(life_of(row)), abs=TOLERANCE * PRODUCT["benefit"])
        assert (row["reserve"], row["gross_reserve"]) == expected, (state, year, duration)


def assert_priced_right(folder, rates, *lives, **keys):
    """A life of 40 has the solver's premiums and parts, and each of `lives` has its reserves."""
    keys = product_keys(rates, **keys)
    views, policy = priced(folder, rates, keys), Policy(keys, rates, 40, INTEREST)
    assert_premiums_match(views, policy)
    assert_reserves_match(views, policy, *lives)
    return views
