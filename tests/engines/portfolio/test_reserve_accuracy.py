"""Each reserve is within the tolerance, and within its stated error, of an independent solver."""

import numpy as np
import pytest

from oracles.payments import Insured
from support import valued
from support.in_force import VALUATION_DATE, policy_file, solved
from support.products import (
    INTEREST,
    MARKOV,
    MONTH,
    SELECT,
    SEMI_MARKOV,
    TOLERANCE,
    product_keys,
    write_basis,
)
from support.random_products import random_product

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("only_lattices")]

ORACLE_ERROR = 2e-7  # of a year's benefit
SPOT_RATES = {1: 0.02, 2: 0.035, 5: 0.05, 50: 0.04}
LIVES = [
    Insured(41.37, 0.62),
    Insured(42.81, 1.93),
    Insured(41.55, 1.21, "sick", 0.11),
    Insured(42.06, 1.44, "sick", 0.83),
]


def discount(times):
    """Forward rates are level between the curve's terms."""
    terms, spots = np.array([(0, 0), *SPOT_RATES.items()]).T
    return np.exp(-np.interp(times, terms, terms * np.log1p(spots)))


def assert_right(folder, keys, rates, lives, study=(), interest=INTEREST, **options):
    """The folder has its basis already, and `rates` are the same for the oracle."""
    rows, expected = zip(
        *(solved(keys, rates, life, interest, **options) for life in lives), strict=True
    )
    folder.product(**{"end_age": None} | keys)
    study = {"interest": interest, "valuation_date": VALUATION_DATE} | dict(study)
    found = valued(folder, policy_file(rows), **study)["valuations"]
    benefit = found["benefit"].to_numpy()
    errors = abs(found["reserve"].to_numpy() - expected) / benefit
    stated = found["absolute_error"].to_numpy() / benefit
    allowed = study.get("tolerance", TOLERANCE)
    assert errors.max() <= allowed, errors
    assert stated.max() <= allowed, stated
    assert (errors <= stated + ORACLE_ERROR).all(), (errors, stated)
    return found


@pytest.mark.parametrize("tolerance", [1e-4, 1e-5])
def test_a_monthly_book_with_selection_lapses_a_trend_and_a_curve(folder, tolerance):
    by_age = "".join(f"{age},{0.1 + 0.03 * (age - 38)}\n" for age in range(38, 50))
    curve = "".join(f"{term},{rate}\n" for term, rate in SPOT_RATES.items())
    folder.write("standard.csv", "age,rate\n" + by_age).write("curve.csv", "term,rate\n" + curve)
    folder.write("selection.csv", "policy_year,factor\n1,0.5\n2,0.7\n3+,1\n")
    folder.write("lapses.csv", "policy_year,rate\n1,0.2\n2,0.12\n3+,0.06\n")
    written = SEMI_MARKOV | {
        "healthy->sick": "standard * selection * 1.04^(year - 2030)",
        "healthy->lapsed": {"table": "lapses.csv"},
    }
    tables = {name: {"table": f"{name}.csv"} for name in ("standard", "selection")}
    folder.basis(written, tables=tables, inception="sickness")
    rates = SEMI_MARKOV | {
        "healthy->sick": "(0.1 + 0.03 * (floor(age) - 38)) * 1.04^(year - 2030)"
        " * where(time < 1, 0.5, where(time < 2, 0.7, 1))",
        "healthy->lapsed": "where(time < 1, 0.2, where(time < 2, 0.12, 0.06))",
    }
    keys = product_keys(rates, term=4, payments="monthly", deferred_weeks=13, escalation=0.03)
    lives = [*LIVES, Insured(44.5, 3.71), Insured(40.9, 0.0)]
    study = {"interest": {"table": "curve.csv"}, "tolerance": tolerance}
    found = assert_right(folder, keys, rates, lives, study, discount, kinks=SPOT_RATES)
    assert set(found["status"]) == {"active", "deferred", "claiming"}


@pytest.mark.filterwarnings("ignore:.*this changes nothing")
@pytest.mark.parametrize("seed", range(6))
def test_random_products_part_way_through_their_terms(folder, seed):
    random = np.random.default_rng(seed)
    rates, keys, entry_age = random_product(random)
    early, late, share = random.uniform([0.05, 1.05, 0.05], [0.95, 1.9, 0.95])
    lives = [
        Insured(entry_age + early, early, duration=early),
        Insured(entry_age + late, late, "sick", share * late),
        Insured(entry_age + early, early, "sick", share * early / 4),
    ]
    assert_right(write_basis(folder, rates), keys, rates, lives)


def test_weekly_payments(folder):
    keys = product_keys(SELECT, term=2, payments="weekly", deferred_weeks=4)
    assert_right(write_basis(folder, SELECT), keys, SELECT, LIVES[1:])


def test_linked_claims(folder):
    keys = product_keys(SELECT, payments="monthly", link_weeks=6 * MONTH, benefit_years=1)
    marked = [
        Insured(41.7, 1.3, "healthy", 0.2, marked=True),
        Insured(41.7, 1.3, "sick", 0.1, marked=True),
    ]
    assert_right(write_basis(folder, SELECT), keys, SELECT, [*LIVES[1:3], *marked])


def test_a_select_table_by_entry_age(folder):
    rows = [
        f"{age},{(age - 38) / 20},{(age - 38) / 12},{(age - 38) / 8}\n" for age in range(39, 50)
    ]
    folder.write("select.csv", "age,0,1,2+\n" + "".join(rows))
    table = {"table": "select.csv", "clock": "time", "age_at": "start", "duration_unit": "year"}
    folder.basis(SEMI_MARKOV | {"healthy->sick": table}, inception="sickness")
    inception = "(floor(age - time) - 38) / where(time < 1, 20, where(time < 2, 12, 8))"
    rates = SEMI_MARKOV | {"healthy->sick": inception}
    lives = [*LIVES, Insured(43.2, 1.19), Insured(43.2, 1.21)]
    assert_right(folder, product_keys(rates, payments="monthly"), rates, lives)


@pytest.mark.parametrize(
    "factor",
    ["0.9^(year - 2030)", "0.8^(floor(year) - 2030)", "where(time < 2, 1.4, 1)", "(1 + time / 5)"],
)
def test_recoveries_by_calendar_year_and_by_policy_year(folder, factor):
    rates = SELECT | {"sick->healthy": f"{SELECT['sick->healthy']} * {factor}"}
    keys = product_keys(rates, payments="monthly")
    assert_right(write_basis(folder, rates), keys, rates, [LIVES[0], *LIVES[2:]])


def test_age_costed_premiums(folder):
    keys = product_keys(SELECT, payments="monthly", premium_pattern="age-costed", escalation=0.05)
    assert_right(write_basis(folder, SELECT), keys, SELECT, [LIVES[0], LIVES[3]])


def test_age_costed_premiums_over_many_years(folder):
    rates = MARKOV | {"healthy->sick": "0.1 * 1.08^(age - 40)", "healthy->lapsed": "0.04"}
    keys = product_keys(rates, term=16, payments="quarterly", premium_pattern="age-costed")
    lives = [Insured(42.3, 2.3), Insured(49.6, 9.6, "sick", 0.7)]
    assert_right(write_basis(folder, rates), keys, rates, lives, width=1 / 4)


def test_the_stated_error_holds_in_the_last_months_of_cover(folder):
    rates = {
        "healthy->sick": "0.21 * 1.01^(year - 2030)",
        "sick->healthy": "0.3 + 2 * exp(-duration)",
        "healthy->lapsed": "0.05",
        "healthy->dead": "0.01",
        "sick->dead": "0.03",
    }
    keys = product_keys(rates, term=None, end_age=55, deferred_weeks=4, payments="monthly")
    lives = [Insured(54.649, 7.0804, premium=28), Insured(53.9923, 6.2383, premium=120)]
    assert_right(write_basis(folder, rates), keys, rates, lives)
