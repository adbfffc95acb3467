"""The summary of a rate book over its mix, on tables small enough to work by hand."""

import polars as pl
import pytest

from sojourn.model.views import Column, View
from sojourn.tasks.audit import sides
from sojourn.tasks.audit.matching import GridPoint
from sojourn.tasks.audit.rate_books import book_changes

TESTS = View("tests", "", (Column("entry_age", "", key=True), Column("premium", "")), "")


@pytest.fixture(autouse=True)
def _one_view(monkeypatch):
    monkeypatch.setattr(sides, "all_views", lambda: [TESTS])


def side(variants, entry_age=30.0, **columns):
    table = pl.DataFrame({"variant": variants, "entry_age": entry_age, **columns})
    points = []
    for variant in dict.fromkeys(variants):
        labels = variant.split(", ")
        points.append(GridPoint.of(variant, labels, {"sex": labels[-1].removeprefix("sex=")}))
    return sides.Side({"s": ""}, "", {}, lambda _: {"tests": table}, lambda _: points, None)


def summary(old, new, column="premium"):
    books = book_changes(sides.ComparedStudy("s", old, new))
    return next((book for book in books if book.column == column), None)


SEXES = ["sex=M", "sex=F"]


def test_the_change_in_rates_is_told_from_the_change_in_the_mix():
    old = side(SEXES, premium=[100, 200], weight=[0.8, 0.2])
    book = summary(old, side(SEXES, premium=[110, 260], weight=[0.6, 0.4]))
    *_, equally, mix = book.rows
    assert equally.mean_change == pytest.approx(0.2)
    assert (mix.before, mix.after, mix.mean_change) == pytest.approx((120, 170, 50 / 120))
    assert (mix.least_change, mix.greatest_change) == pytest.approx((0.1, 0.3))
    # The rises at the mean weights, and the shift at the mean premiums.
    assert mix.due_to_rates == pytest.approx((0.7 * 10 + 0.3 * 60) / 120)
    assert mix.due_to_mix == pytest.approx(0.2 * (230 - 105) / 120)
    assert book.shown(is_brief=True)[-1][-2:] == ["+20.83%", "+20.83%"]


def test_a_new_mix_alone_is_shown_and_no_change_is_not():
    old = side(SEXES, premium=[100, 200], weight=[0.8, 0.2])
    mix = summary(old, side(SEXES, premium=[100, 200], weight=[0.5, 0.5])).rows[-1]
    assert (mix.due_to_rates, mix.due_to_mix) == (0, pytest.approx(0.25))
    assert summary(old, old) is None


def test_a_new_cell_is_a_change_in_the_mix():
    old = side(["sex=M"], premium=[100], weight=[1])
    book = summary(old, side(SEXES, premium=[110, 200], weight=[0.5, 0.5]))
    assert (book.rows[-1].due_to_rates, book.rows[-1].due_to_mix) == pytest.approx((0.075, 0.475))
    assert "The changes leave out 1 cell that only one version has." in book.notes


def test_one_versions_mix_serves_for_both():
    old = side(SEXES, premium=[100, 200], weight=[None, None])
    book = summary(old, side(SEXES, premium=[110, 260], weight=[0.6, 0.4]))
    assert book.rows[-1][3:] == pytest.approx((140, 170, 30 / 140, 0.1, 0.3, 30 / 140, None))
    assert any("Only the later version has a mix" in note for note in book.notes)


def test_each_value_of_another_key_has_its_own_mix():
    def book(rates, premium):
        variants = [f"i={rate}, {sex}" for rate in rates for sex in SEXES]
        mix = [variant.partition(",")[0] for variant in variants]
        return side(variants, premium=premium, mix=mix, weight=[0.75, 0.25] * 2)

    rows = summary(book([3, 4], [100, 200, 80, 160]), book([3, 5], [100, 200, 60, 140])).rows
    assert [(row.level, row.before, row.after) for row in rows if row.by == "mix"] == [
        ("i=3", 125, 125),
        ("i=5 (was i=4)", 100, 80),
    ]
    assert [row.level for row in rows if row.by == "i"] == ["3", "5 (was 4)"]


def test_a_margin_over_the_mix_is_that_of_all_its_premiums():
    same = {"premium": [100, 200], "premium_value": [1000, 3000], "weight": [0.5, 0.5]}
    old = side(SEXES, npv=[100, 60], margin=[0.1, 0.02], **same)
    new = side(SEXES, npv=[100, 180], margin=[0.1, 0.06], **same)
    assert summary(old, new) is None
    assert summary(old, new, "npv").rows[-1][3:6] == pytest.approx((80, 140, 60))
    margin = summary(old, new, "margin")
    assert margin.rows[-1][3:] == pytest.approx((0.04, 0.07, 0.03, 0, 0.04, 0.03, 0))
    assert margin.shown()[-1][3:6] == ["4.00%", "7.00%", "+3.00 points"]


def test_many_ages_are_banded_and_a_rise_from_nothing_is_named():
    ages = [float(age) for age in range(18, 32)]
    old = side(["sex=M"] * 14, ages, premium=[0] + [100] * 13)
    book = summary(old, side(["sex=M"] * 14, ages, premium=[100 + age for age in ages]))
    assert [(row.level, row.mean_change) for row in book.rows[:-1]] == [
        ("18 to 19", pytest.approx(0.19)),
        ("20 to 24", pytest.approx(0.22)),
        ("25 to 29", pytest.approx(0.27)),
        ("30 to 31", pytest.approx(0.305)),
    ]
    assert "The percentages leave out 1 cell that rose from 0." in book.notes
