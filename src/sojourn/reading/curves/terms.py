"""The terms of a curve as files write them: 10, "6M", "1.5 Month" or "10-year"."""

import re
from itertools import pairwise

from sojourn.model.errors import InputError
from sojourn.reading.cells.axes import years
from sojourn.reading.cells.numbers import EITHER_MARK, NumberStyle

_NAMES = ("term", "maturity", "tenor", "time", "duration")
TERM_HEADINGS = (
    *(f"{name}{unit}" for name in _NAMES for unit in ("", " years", " in years", " months")),
    *("year", "years", "months"),
)
TERM_WORD = re.compile(r"\b(terms?|maturit(y|ies)|tenors?)\b", re.IGNORECASE)
LONGEST_TERM = 200  # years
HIGHEST_RATE = 0.5  # a year; a higher rate is refused
_MOST_BARE = 1800  # 150 years in months; a larger number is a calendar year or a date


def term_in_years(text: str, style: NumberStyle, unit: str) -> float | None:
    """None if the text is no length of time. `unit` is that of a bare number."""
    text = re.sub(r"^(year|month) ?(\d+)$", r"\2 \1", text, flags=re.IGNORECASE)
    return years(re.sub(r"(?<=\d)-(?=[A-Za-z])", " ", text), style, unit)


def likely_term(text: str) -> float | None:
    """For telling a layout, before the decimal mark and the unit are known."""
    if not text or len(text) > 30:
        return None
    try:
        term = term_in_years(text, EITHER_MARK, "year")
    except InputError:
        return None
    return term if term is not None and term <= _MOST_BARE else None


def has_unit(term: str) -> bool:
    return bool(re.search(r"[A-Za-z]\+?$|^[A-Za-z]", term))


def seem_months(bare_terms: list[float]) -> bool:
    """Whether numbers with no unit run as months do: 1, 3, 6, 12, 24, 36, 60, 120."""
    longer = [term for term in bare_terms if term > 12]
    is_by_halves = len(longer) > 1 and all(term % 6 == 0 for term in longer)
    return (is_by_halves and 12 in bare_terms) or 150 < max(bare_terms, default=0) <= _MOST_BARE


def are_increasing(terms: list[float]) -> bool:
    return all(shorter < longer for shorter, longer in pairwise(terms))
