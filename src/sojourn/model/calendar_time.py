"""Calendar time, in years: 2027 is the start of 1 January 2027, and 2027.5 that of 1 July.

    year = the calendar time at entry + time

The calendar time at entry reaches an intensity as a parameter, so engines see only `time`.
"""

from calendar import monthrange
from datetime import date, datetime
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from sojourn.model.errors import InputError
from sojourn.model.settings import display, is_number

ENTRY_YEAR = "entry year"  # the name of that parameter, which no formula can spell
FIRST_YEAR, LAST_YEAR = 1800, 2300  # outside these, a number is not taken for a year


def calendar_year(moment: date | float) -> float:
    """The calendar time at which a day starts. Each month is a twelfth, shared among its days."""
    if not isinstance(moment, date):
        return float(moment)
    days = monthrange(moment.year, moment.month)[1]
    return moment.year + (moment.month - 1 + (moment.day - 1) / days) / 12


def undated() -> InputError:
    """The error for an intensity that needs the calendar year, and has not been given a date."""
    return InputError(
        "a rate depends on the calendar year, but the study has no date. Give the study one, or "
        "use a rate without the year."
    )


def _check_start(value: Any) -> Any:
    is_date = isinstance(value, date) and not isinstance(value, datetime)
    if value is None or (
        (is_date or is_number(value)) and FIRST_YEAR <= getattr(value, "year", value) <= LAST_YEAR
    ):
        return value
    shown = f'"{value}"' if isinstance(value, str) else display(value)
    raise ValueError(
        f"{shown} is not a date between {FIRST_YEAR} and {LAST_YEAR}. Write one such as "
        "2027-01-01, with no quotes and no time of day"
    )


StartDate = Annotated[
    date | float | None,
    BeforeValidator(_check_start),
    Field(description="The date of entry, if anything depends on the calendar year."),
]
