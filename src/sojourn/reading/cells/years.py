"""Calendar years, as labels along a table's edge."""

import re
from math import inf

from sojourn.model.calendar_time import LAST_YEAR
from sojourn.model.errors import InputError
from sojourn.reading.cells.axes import ONWARDS, TO
from sojourn.reading.cells.durations import DurationLabel
from sojourn.reading.cells.names import plain

YEAR_HEADINGS = ("calendar year", "year", "cal year", "calendaryear", "projection year")
_FIRST_YEAR = 1600  # some published records start well before any study may
_YEAR = r"[12][, ']?\d{3}"  # a spreadsheet may have separated its thousands
_LABEL = re.compile(
    rf"(?:(?:calendar )?year ?)?'?(?P<first>{_YEAR})(?:[.,]0*)?"
    rf"(?:{TO}(?P<last>{_YEAR})|(?P<onwards>{ONWARDS}| on(?:wards?)?| and (?:after|beyond)))?"
)


def year_label(text: str) -> DurationLabel | None:
    """The years that 2027, 2025-2029 or 2036+ stands for; None if the text is no such label."""
    if not (parts := _LABEL.fullmatch(plain(text))):
        return None
    first, last = (
        float(re.sub(r"\D", "", parts[end] or parts["first"])) for end in ("first", "last")
    )
    if not _FIRST_YEAR <= first <= last <= LAST_YEAR:
        return None
    end = inf if parts["onwards"] else last if parts["last"] else None
    return DurationLabel(first, end, "year", is_ordinal=False, is_bare=False)


def required_year_label(text: str) -> DurationLabel:
    """As `year_label`, but refuses a text that is no year."""
    if (label := year_label(text)) is None:
        fault = f'"{text}" is not a calendar year' if text else "the year is missing"
        raise InputError(
            f"{fault}. Write a year (2027), a band (2025-2029) or an open one (2036+)."
        )
    return label
