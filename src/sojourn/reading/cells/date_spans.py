"""The years from one date to another, so as to be whole on the dates that matter."""

from calendar import monthrange
from contextlib import suppress
from datetime import date


def years_between(start: date, end: date) -> float:
    """The years from `start` to `end`: whole at each anniversary, and by the day in between."""

    def anniversary(year: int) -> date:
        with suppress(ValueError):
            return start.replace(year=year)
        return date(year, 3, 1)  # of a 29 February

    year = min(end.year, date.max.year - 1)
    if anniversary(year) > end:
        year -= 1
    last, following = anniversary(year), anniversary(year + 1)
    return year - start.year + (end - last) / (following - last)


def years_by_months(start: date, end: date) -> float:
    """The years from `start` to `end`, with each calendar month as exactly a twelfth.

    A month is complete on the same day of the next, or on the last day of a shorter one.
    """

    def same_day(months: int) -> date:
        year, month = divmod(months, 12)
        return date(year, month + 1, min(start.day, monthrange(year, month + 1)[1]))

    # Counted from January of the year 0, and kept a month inside the range of `date`.
    months = min(max(12 * end.year + end.month - 1, 13), 12 * date.max.year + 10)
    if same_day(months) > end:
        months -= 1
    last, following = same_day(months), same_day(months + 1)
    return (months - (12 * start.year + start.month - 1) + (end - last) / (following - last)) / 12
