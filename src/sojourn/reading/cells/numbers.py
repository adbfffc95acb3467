"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal, DecimalException
from functools import lru_cache
from typing import Literal

from sojourn.model.errors import InputError

Mark = Literal[".", ","]

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"\d[.,]\d{3}[.,]\d")
_MONEY = re.compile(r"^[£$€] ?|(?<=^-)[£$€]| ?[£$€]$")
# As accounts show a negative number. A whole number in brackets is more likely a footnote's.
_OWED = re.compile(r"\((\d+[.,][\d.,]+%?|\d+%)\)|(\d+[.,][\d.,]+%?)-")
_ONES = str.maketrans("023456789", "111111111")
_LONGEST = 400  # characters
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{others} '’]\d{{3}})+(\{mark}\d*)?", re.ASCII)
    for mark, others in ((".", ","), (",", "."))
}


@dataclass(frozen=True)
class NumberStyle:
    """How to read a cell such as 1.375, in which the mark could also separate thousands."""

    marks: frozenset[Mark]  # the decimal marks that the cells around it show, or that the user gave
    has_thousands: bool = False

    @classmethod
    def stated(cls, decimal: Mark) -> "NumberStyle":
        """The user has named the decimal mark, so the other separates thousands."""
        return cls(frozenset([decimal]), has_thousands=True)

    @classmethod
    def of(cls, column: list[str], table: Iterable[str], separator: str) -> "NumberStyle":
        """Other columns can show that a mark is decimal, but never that it separates thousands."""
        if own := _marks_in(column):
            return cls(own, any(map(_THOUSANDS.search, _shapes(column))))
        shapes = _shapes(column)
        if not any("." in shape or "," in shape for shape in shapes):
            return cls(frozenset() if separator == ";" else frozenset(["."]))
        # Semicolons suggest a country in which 1.375 is a thousand or so, and so does 950 above it.
        in_doubt = separator == ";" or (separator not in ("", ",") and "111" in shapes)
        return cls(_marks_in(table) | (frozenset() if in_doubt else {"."}))

    def number(self, text: str) -> float | None:
        """The value of a cell, or None if it is no number."""
        readings = _readings(text)
        if len(set(readings.values())) <= 1:
            return next(iter(readings.values()), None)
        usable = [mark for mark in self.marks if mark in text or self.has_thousands]
        if len(usable) != 1:
            raise InputError(
                f'"{text}" could be {readings["."]:g} or {readings[","]:g}. Say which mark is the '
                'decimal one: decimal = "." or decimal = ",".'
            )
        return readings[usable[0]]

    def label(self, text: str) -> float | None:
        """The value of an age or a duration, which is never a percentage or a sum of money."""
        return None if re.search("[%‰£$€]", text) else self.number(text)


DECIMAL_POINT = NumberStyle(frozenset(["."]))


def _shapes(cells: Iterable[str]) -> set[str]:
    """Each digit as 1, but for a leading 0. Which mark is decimal depends on no more than this."""
    found = set()
    for cell in set(cells):
        start = 3 if cell[:3].lstrip("-+−–('£$€ ").startswith("0") else 0
        found.add(cell[:start] + cell[start:].translate(_ONES))
    return found


def _marks_in(cells: Iterable[str]) -> frozenset[Mark]:
    readings = map(_readings, _shapes(cells))
    return frozenset(next(iter(found)) for found in readings if len(found) == 1)


@lru_cache(maxsize=4096)
def _readings(text: str) -> dict[Mark, float]:
    """The value under each decimal mark with which the text makes sense."""
    if len(text) > _LONGEST:
        return {}
    text = _MONEY.sub("", re.sub("^[–‐‑]", "-", text.replace("−", "-").removeprefix("'")), count=1)
    if owed := _OWED.fullmatch(text):
        text = "-" + (owed[1] or owed[2])
    shift = {"%": -2, "‰": -3}.get(text[-1:], 0)
    text = (text[:-1] if shift else text).strip()
    readings: dict[Mark, float] = {}
    marks: tuple[tuple[Mark, str], ...] = ((".", ","), (",", "."))
    for mark, other in marks:
        digits = re.sub(f"[{other} '’]", "", text) if _GROUPED[mark].fullmatch(text) else text
        if other not in digits and _PLAIN.fullmatch(digits := digits.replace(mark, ".")):
            try:
                readings[mark] = float(Decimal(digits).scaleb(shift) if shift else digits)
            except DecimalException:
                continue
    return readings
