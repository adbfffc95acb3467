"""`year`, `policy_year` and `start_date`, against closed forms."""

from datetime import date
from math import exp, log

import numpy as np
import pytest

from sojourn import InputError
from sojourn.model.basis import Basis, Transition
from sojourn.model.calendar_time import calendar_year
from sojourn.model.intensity import Points, Span
from sojourn.reading.workspace.vocabulary import Vocabulary

START = date(2027, 7, 1)
TREND = "0.01 * 1.05^(year - 2020)"


def trend_hazard(start, years):
    """The integral of `TREND`."""
    return 0.01 * 1.05 ** (start - 2020) * (1.05**years - 1) / log(1.05)


def one_move(formula):
    intensity = Vocabulary({}, {}, {}).intensity(formula, "formula")
    return Basis("b", ("a", "z"), (Transition("a", "z", intensity, "here"),))


def hazard(folder, rate, basis=None, **keys):
    """The integral of one rate out of one state, over ten years from 30.1."""
    folder.basis({"healthy->dead": rate}, **basis or {})
    folder.probabilities(**{"entry_ages": [30.1], "end_age": 40.1, "tolerance": 1e-9} | keys)
    rows = folder.calculate("transition_probabilities").filter(to_state="healthy")
    return -log(rows["probability"][-1])


@pytest.mark.parametrize(
    ("day", "year"),
    [
        (date(2027, 1, 1), 2027),
        (date(2027, 7, 1), 2027.5),
        (date(2028, 7, 1), 2028.5),
        (date(2027, 2, 15), 2027.125),
    ],
    ids=str,
)
def test_each_month_is_a_twelfth_of_a_calendar_year(day, year):
    assert calendar_year(day) == year


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (TREND, trend_hazard(2027.5, 10)),
        ("0.01 * policy_year", 0.55),
        ("0.01 * (floor(year) - 2027)", 0.45 + 0.5 * 0.1),
        ("where(year < 2030, 0.1, 0.02)", 0.25 + 7.5 * 0.02),
        ("0.01 * (floor(year - age) - 1990)", 0.7),  # born in 1997.4
        ("0.01 * (floor(year - duration) - 2020)", 0.7),
    ],
)
def test_a_rate_follows_the_calendar(folder, formula, expected):
    assert hazard(folder, formula, start_date=START) == pytest.approx(expected, rel=1e-7)


def test_the_start_may_be_a_calendar_time(folder):
    assert hazard(folder, TREND, start_date=2031.25) == pytest.approx(trend_hazard(2031.25, 10))


@pytest.mark.parametrize("table", ["parameters", "definitions"])
def test_the_users_own_year_and_policy_year_win(folder, table):
    own = {table: {"year": 31.1, "policy_year": 0.01}}
    assert hazard(folder, "policy_year * abs(year - age)", own) == pytest.approx(0.41)


def test_a_grid_varies_the_date(folder):
    folder.basis({"healthy->dead": TREND})
    folder.probabilities(end_age=40, grid={"start_date": [date(2025, 1, 1), START]})
    rows = folder.calculate("transition_probabilities").filter(to_state="healthy", age=40)
    assert rows["start_date"].to_list() == ["2025-01-01", "2027-07-01"]
    expected = [exp(-trend_hazard(start, 10)) for start in (2025, 2027.5)]
    assert rows["probability"].to_list() == pytest.approx(expected)


def test_a_basis_that_uses_the_year_needs_a_date(folder):
    folder.basis({"healthy->dead": TREND}).probabilities()
    assert folder.problems() == [
        "bases/b.toml, line 5, transitions[1].formula: healthy->dead depends on the calendar year, "
        "but studies/s.toml has no date. Add one there, such as start_date = 2027-01-01."
    ]


def test_an_undated_rate_cannot_be_evaluated():
    (move,) = one_move(TREND).transitions
    with pytest.raises(InputError, match="has no date"):
        move.rate(Points.at_ages(np.array([40.0]), 30.0))


def test_a_dated_rate_gives_its_jumps_and_takes_many_entry_ages():
    basis = one_move("floor(year) + policy_year / 10").dated(2027.25, "date")
    assert (basis.uses_year, basis.depends_on_time, basis.parameters) == (True, True, {})
    assert not one_move("policy_year").uses_year
    assert basis.keys == {"formula", "date"}
    assert basis.breaks("age", Span(30, 32)) == pytest.approx([30.75, 31, 31.75])
    at = Points.at_ages(np.full((2, 1), 31.5), np.array([[30.0], [31.0]]))
    assert basis.transitions[0].rate(at).ravel() == pytest.approx([2028.2, 2027.1])


def test_a_table_may_start_at_the_youngest_age_and_years_before_entry(folder):
    folder.write("years.csv", "age,2020-2027,2028+\n30-64,0.01,0.03\n")
    folder.basis({"healthy->sick": {"table": "years.csv", "clock": "year"}})
    folder.product(end_age=None, term=2).study(
        entry_ages=[30, 31, 32], interest=0, start_date=START
    )
    healthy_years = (1 - exp(-0.005)) / 0.01 + exp(-0.005) * (1 - exp(-0.045)) / 0.03
    annuities = folder.calculate("premiums")["premium_annuity"].to_list()
    assert annuities == pytest.approx([healthy_years] * 3)
