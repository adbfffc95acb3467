"""The labels along a table's edges: ages, bands of ages, and lengths of time."""

import re
from math import inf

from sojourn.model.errors import InputError
from sojourn.model.settings import MAX_AGE
from sojourn.model.units import PERIODS_A_YEAR
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.numbers import NumberStyle
from sojourn.reading.cells.units import UNITS

AGE_HEADINGS = (
    *("age", "ages", "age band", "age group", "age range", "age x", "x", "exact age"),
    *("age last birthday", "age last", "age nearest birthday", "age nearest", "age years"),
    *("ageband", "agegroup", "age in years"),
)
ATTAINED_AGE_HEADINGS = ("attained age", "age attained", "att age", "attainedage")
ENTRY_AGE_HEADINGS = ("issue age", "entry age", "select age", "age at entry", "age at issue")
ONSET_AGE_HEADINGS = ("onset age", "age at onset", "age at disablement", "age at disability")
START_AGE_HEADINGS = (*ENTRY_AGE_HEADINGS, *ONSET_AGE_HEADINGS)
FIRST_AGE_HEADINGS = ("age from", "from age", "min age", "age min", "lower age")
LAST_AGE_HEADINGS = ("age to", "to age", "max age", "age max", "upper age")
UNIT_HEADINGS = ("unit", "units", "duration unit")

TO = r" ?(?:[-‐‑‒–—−]|to) ?"
ONWARDS = r" ?(?:\+|plus|(?:and|or|&) (?:over|above|older|more|up|later))"

_AGE_WORDS = re.compile(r"^(?:age[ds]?) ?| ?(?:years?|yrs?)(?: old)?\b")
_BAND = re.compile(rf"(\d{{1,9}}){TO}(\d{{1,9}})")
_OPEN_BAND = re.compile(rf"(\d{{1,3}}){ONWARDS}|(?:>=|≥) ?(\d{{1,3}})")
_FIRST_BAND = re.compile(r"(?:under|below|less than|<) ?([1-9]\d?)")
_UP_TO = re.compile(r"(?:<=|≤) ?(\d\d?)|(\d\d?) (?:and|or|&) (?:under|below|younger|less)")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}([ t].*)?|\d\d?[-/ .]+{_MONTH}([-/ ]\d+)?|{_MONTH}[-/ ]\d+"
)


def age_band(text: str, style: NumberStyle) -> tuple[float, float | None]:
    """The exact ages at which a row starts and ends: (30, 35) for 30-34, and (30, None) for 30."""
    label = _AGE_WORDS.sub("", plain(text)).removeprefix("'")
    if band := _BAND.fullmatch(label):
        youngest, oldest = map(float, band.groups())
        if not youngest <= oldest <= MAX_AGE:
            raise InputError(f'"{text}" is not a band of ages. Write the youngest first: 30-34.')
        return youngest, oldest + 1
    if (band := _OPEN_BAND.fullmatch(label)) and float(band[1] or band[2]) <= MAX_AGE:
        return float(band[1] or band[2]), inf
    if band := _FIRST_BAND.fullmatch(label):
        return 0.0, float(band[1])
    if band := _UP_TO.fullmatch(label):
        return 0.0, float(band[1] or band[2]) + 1
    age = style.label(label)
    if age is None or not 0 <= age <= MAX_AGE:
        refuse_date(text)
        fault = f'"{text}" is not an age' if text else "the age is missing"
        raise InputError(f"{fault}. Write an age (30), a band (30-34) or an open band (60+).")
    return age, None


def is_date_like(text: str) -> bool:
    return bool(_DATE.fullmatch(plain(text)))


def refuse_date(text: str) -> None:
    """Refuse a label that looks like a date, and say how a spreadsheet may have made it one."""
    if is_date_like(text):
        raise InputError(
            f'"{text}" is a date. A spreadsheet turns a band such as 1-4 into one: format the '
            'cells as text and type them again, or write "1 to 4".'
        )


def years(text: str, style: NumberStyle, unit: str) -> float | None:
    """A length of time such as "13 weeks", in years; None if the text is not one.

    `unit` is that of a bare number.
    """
    label = re.fullmatch(r"(?P<count>.*?\d) ?(?P<unit>[a-z]*) ?\+?", plain(text))
    if not label or (label["unit"] and label["unit"] not in UNITS):
        return None
    count = style.label(label["count"])
    if count is None or not 0 <= count < inf:
        return None
    return count / PERIODS_A_YEAR[UNITS.get(label["unit"], unit)]


def required_years(text: str, style: NumberStyle, unit: str) -> float:
    """As `years`, but refuses a text that is no length of time."""
    if (length := years(text, style, unit)) is None:
        refuse_date(text)
        raise InputError(f'"{text}" is not a length of time. Write one such as 2 or "13 weeks".')
    return length
