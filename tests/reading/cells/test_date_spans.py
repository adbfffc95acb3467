"""The years between two dates."""

from datetime import date

import pytest

from sojourn.reading.cells.date_spans import years_between, years_by_months


@pytest.mark.parametrize(
    ("start", "end", "years"),
    [
        ("1980-02-29", "2020-02-29", 40),
        ("1980-02-29", "2021-03-01", 41),
        ("2000-07-02", "2024-01-01", 23.5),
    ],
)
def test_ages_are_whole_on_birthdays(start, end, years):
    assert years_between(date.fromisoformat(start), date.fromisoformat(end)) == years


@pytest.mark.parametrize(
    ("start", "end", "months"),
    [
        ("2020-03-01", "2026-12-31", 81 + 30 / 31),
        ("2020-01-31", "2021-02-28", 13),
        ("2020-01-31", "2021-03-30", 13 + 30 / 31),
        ("2027-03-01", "2026-12-31", -3 + 30 / 31),
    ],
)
def test_months_are_whole_on_payment_dates(start, end, months):
    found = years_by_months(date.fromisoformat(start), date.fromisoformat(end))
    assert 12 * found == pytest.approx(months, abs=1e-12)
