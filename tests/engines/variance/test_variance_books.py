"""What the variances of a book owe to its other policies, its tables and its curve."""

from dataclasses import replace

import numpy as np
import pytest
from engines.variance.inputs import OFFICE, STEADY, deviations, in_force, payments_of, written
from scipy.integrate import quad

from oracles.payments import Insured
from oracles.second_moments import by_recursion
from sojourn.engines.variance import variances
from sojourn.model.interest import Interest
from sojourn.model.lineage import recording
from support import PRODUCT
from support.products import COMMISSION, EXPENSES, SELECT

UNSHARED = SELECT | {"sick->healthy": "1 + exp(-duration) * where(age < 60, 3, time / 9)"}


@pytest.mark.parametrize(("rates", "count"), [(OFFICE, 400), (UNSHARED, 20)])
def test_a_policy_owes_nothing_to_the_others(folder, rates, count):
    random = np.random.default_rng(2)
    lives = [
        Insured(65 - 40 * a**2, 1 + 9 * b, *(["sick", c * 4] if c < 0.2 else []))
        for a, b, c in random.random((count, 3))
    ]
    keys = {"payments": 12, "deferred_weeks": 13, "expenses": EXPENSES, "commission": COMMISSION}
    shared, book, amounts = in_force(written(folder, rates, PRODUCT | keys), lives)
    book = book._replace(growth={index: random.uniform(0, 0.05, count) for index in book.growth})
    together = variances(shared, book, amounts)
    for some in np.split(random.permutation(count)[:16], [1, 2, 3, 8]):
        apart = variances(shared, book.take(some), amounts[:, some])
        assert apart == pytest.approx(together[some], rel=1e-10)


def test_each_policy_has_its_own_growth_and_a_curve_discounts_it(folder):
    keys, life = PRODUCT | {"payments": 2, "deferred_weeks": 13}, Insured(62.6, 1.4)
    shared, book, amounts = in_force(written(folder, STEADY, keys), [life, life])
    curve = Interest(np.array([0, 1, 2.5]), np.array([0.02, 0.3]), ((), ()))
    book = book._replace(growth={index: np.array([0.0, 0.25]) for index in book.growth})

    def discount(term):
        return 1.02 ** -np.minimum(term, 1) * 1.3 ** -np.maximum(term - 1, 0)

    each = (payments_of(STEADY, keys | {"escalation": e}, life, discount) for e in (0.0, 0.25))
    found = np.sqrt(variances(replace(shared, interest=curve), book, amounts))
    assert found == pytest.approx([by_recursion(own, 1 / 8) for own in each], rel=2e-3)


def test_tables_need_cover_only_the_ages_reached_and_leave_no_lineage(folder):
    folder.write("tables/t.csv", "age,inception,recovery\n62,0.1,3\n63,0.3,2\n64,0.2,0.5\n")
    tables = {
        "healthy->sick": {"table": "tables/t.csv", "column": "inception"},
        "sick->healthy": {"table": "tables/t.csv", "column": "recovery"},
    }
    formulas = {
        "healthy->sick": "where(age < 63, 0.1, where(age < 64, 0.3, 0.2))",
        "sick->healthy": "where(age < 63, 3, where(age < 64, 2, 0.5))",
    }
    keys, life = PRODUCT | {"deferred_weeks": 13}, Insured(62.0, 20.3)
    arguments = in_force(folder.basis(STEADY | tables).product(**keys), [life])
    with recording() as read:
        (found,) = np.sqrt(variances(*arguments))
    expected = by_recursion(payments_of(STEADY | formulas, keys, life), 1 / 8)
    assert found == pytest.approx(expected, rel=2e-3)
    assert not any("t.csv" in key for cells in read.cells for key in cells.all_keys())


def test_a_table_that_closes(folder):
    """Half die at a constant force in the first year, and the rest evenly over the second."""
    folder.write("tables/q.csv", "age,q\n60,0.5\n61,1\n")
    closing = {"table": "tables/q.csv", "column": "q", "values": "probability"}
    folder.basis({"healthy->sick": 0.1, "sick->dead": closing})

    def moment(power):
        first = quad(lambda t: np.log(2) * 0.5**t * t**power, 0, 1)[0]
        return first + quad(lambda t: 0.5 * t**power, 1, 2)[0]

    found = deviations(folder.product(), [Insured(60, 1.0, "sick")], 0.0)
    assert found == pytest.approx([1000 * np.sqrt(moment(2) - moment(1) ** 2)], rel=3e-3)
