"""The labels along a table's edges: ages, bands of ages, and lengths of time."""

import re
from math import inf

from sojourn.model.errors import InputError
from sojourn.model.settings import MAX_AGE
from sojourn.model.units import PERIODS_A_YEAR
from sojourn.reading.numbers import NumberStyle
from sojourn.reading.sheets import plain

AGE_HEADINGS = ("age", "ages", "age band", "age group", "age x", "x")

_BAND = re.compile(r"(\d+) ?(?:[-‐‑‒–—−]|to) ?(\d+)")
_OPEN_BAND = re.compile(r"(\d+) ?(?:\+|and over|or over|& over)")
_UNITS = {
    spelling: unit
    for unit, short in {"year": "yr", "month": "mth", "week": "wk", "day": "d"}.items()
    for spelling in (unit, unit + "s", short, short + "s", unit[0])
}


def age_band(text: str, style: NumberStyle) -> tuple[float, float | None]:
    """The age at which a row starts and, for a band, that at which it ends: 30-34 ends at 35."""
    label = plain(text)
    if band := _BAND.fullmatch(label):
        if not float(band[1]) <= float(band[2]) <= MAX_AGE:
            raise InputError(f'"{text}" is not a band of ages. Write the youngest first: 30-34.')
        return float(band[1]), float(band[2]) + 1
    if band := _OPEN_BAND.fullmatch(label):
        return float(band[1]), inf
    age = style.number(label)
    if age is None or not 0 <= age <= MAX_AGE:
        fault = f'"{text}" is not an age' if text else "the age is missing"
        raise InputError(f"{fault}. Write an age (30), a band (30-34) or an open band (60+).")
    return age, None


def unit_in(heading: str) -> str | None:
    """The unit that a heading such as "duration (weeks)" states."""
    words = re.findall(r"[a-z]{2,}", plain(heading))
    return next((_UNITS[word] for word in words if word in _UNITS), None)


def years(text: str, style: NumberStyle, unit: str) -> float | None:
    """A length of time such as "2" or "13 weeks", in years; None if the text is not one."""
    found = re.fullmatch(r"(.*?\d) ?([a-z]*) ?\+?", plain(text))
    if not found or (found[2] and found[2] not in _UNITS):
        return None
    count = style.number(found[1])
    if count is None or not 0 <= count < inf:
        return None
    return count / PERIODS_A_YEAR[_UNITS[found[2]] if found[2] else unit]


def required_years(text: str, style: NumberStyle, unit: str) -> float:
    if (length := years(text, style, unit)) is None:
        raise InputError(f'"{text}" is not a length of time. Write one such as 2 or "13 weeks".')
    return length
