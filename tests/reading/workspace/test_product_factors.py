"""A product's key, such as `deferred_weeks`, sets the factor of that name."""

import math

import pytest

from support import planned
from support.cases import cases


@pytest.fixture
def deferred(folder):
    folder.write("weeks.csv", "deferred weeks,loading\n4,1\n13,0.5\n26,0.25\n")
    return folder.basis(
        {"healthy->sick": "0.4 * loading", "sick->healthy": 2},
        factors={"deferred_weeks": [4, 13, 26]},
        tables={"loading": {"table": "weeks.csv", "by": "deferred_weeks"}},
    )


def by_hand(folder, inception, weeks):
    folder.basis({"healthy->sick": inception, "sick->healthy": 2}, "hand")
    folder.product("hand", deferred_weeks=weeks).study("hand", basis="hand", product="hand")
    return folder.premium("hand")["net_premium"]


def test_one_key_of_the_grid_sets_the_products_deferred_period_and_the_factor(deferred):
    deferred.product(deferred_weeks=13).study(grid={"deferred_weeks": [4, 26]})
    expected = [by_hand(deferred, 0.4, 4), by_hand(deferred, 0.1, 26)]
    assert list(deferred.calculate("premiums")["net_premium"]) == pytest.approx(expected)


def test_with_no_grid_the_product_chooses_the_rows(deferred):
    deferred.product(deferred_weeks=13).study()
    assert deferred.premium()["net_premium"] == pytest.approx(by_hand(deferred, 0.2, 13))
    assert cases(deferred)[""].factors == {"deferred_weeks": "13"}


def test_a_named_table_of_claim_incidence_is_not_taken_for_sickness_in_silence(deferred):
    deferred.write("weeks.csv", "deferred weeks,age,incidence\n4,20-70,0.3\n13,20-70,0.2\n")
    deferred.write("bases/b.toml", deferred.read("bases/b.toml").replace("loading", "standard"))
    (warning,) = planned(deferred.product(deferred_weeks=13).study())
    assert "the incidence of claims that outlast 13 weeks" in warning


def test_a_products_words_and_defaults_choose_rows_too(folder):
    folder.write("t.csv", "payments,benefit_years,k\nmonthly,inf,1\nmonthly,2,2\n")
    factors = {"payments": ["monthly"], "benefit_years": [2, math.inf]}
    tables = {"t": {"table": "t.csv", "by": list(factors)}}
    folder.basis({"healthy->sick": "0.1 * t"}, factors=factors, tables=tables)
    folder.product(payments="monthly").study(cases=[{}, {"benefit_years": 2}])
    assert [case.factors for case in cases(folder).values()] == [
        {"payments": "monthly", "benefit_years": "inf"},
        {"payments": "monthly", "benefit_years": "2"},
    ]


def test_a_product_and_a_factor_cannot_disagree(deferred):
    (problem,) = deferred.product(deferred_weeks=13).study(factors={"deferred_weeks": 4}).problems()
    assert "this is 4, but the product has 13" in problem
    (problem,) = deferred.product(deferred_weeks=8).study().problems()
    assert problem.startswith("products/p.toml")
    assert '"8" is not a label of the factor "deferred_weeks"' in problem
