"""Numbers as people and spreadsheets write them: the one grammar, and the choice of decimal mark.

A number may have a sign, either decimal mark, separators of thousands, an exponent, a currency
sign, and % or ‰. Brackets or a closing minus make it negative.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal, DecimalException
from functools import lru_cache
from typing import Literal

from sojourn.model.errors import InputError

Mark = Literal[".", ","]

BEFORE_DIGITS = "-+−–('£$€ "  # what may stand before a number's first digit
THOUSANDS_SEPARATORS: dict[Mark, str] = {".": ", '’", ",": ". '’"}  # for each decimal mark

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"\d[.,]\d{3}[.,]\d")
_MONEY = re.compile(r"^[£$€] ?|(?<=^-)[£$€]| ?[£$€]$")
# As accounts show a negative number. A whole number in brackets is more likely a footnote's.
_OWED = re.compile(r"\((\d+[.,][\d.,]+%?|\d+%)\)|(\d+[.,][\d.,]+%?)-")
_POWERS_OF_TEN = {"%": -2, "‰": -3}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{separators}]\d{{3}})+(\{mark}\d*)?", re.ASCII)
    for mark, separators in THOUSANDS_SEPARATORS.items()
}
_NUMBER_LIKE = re.compile(r"(?=\D*\d)[-+−–—.,%‰£$€'’\deE ]+")
_ONES = str.maketrans("023456789", "111111111")
_LONGEST = 400  # characters


@dataclass(frozen=True)
class NumberStyle:
    """How to read a cell such as 1.375, in which the mark could also separate thousands."""

    marks: frozenset[Mark]  # the decimal marks that the cells around it show, or that the user gave
    has_thousands: bool = False

    @classmethod
    def of(
        cls, column: Iterable[str], table: Iterable[str], separator: str, stated: Mark | None = None
    ) -> "NumberStyle":
        """The style of a column: from the mark `stated`, or its own cells, or else its table's.

        Other columns can show that a mark is decimal, but never that it separates thousands.
        """
        if stated:
            return cls(frozenset([stated]), has_thousands=True)
        shapes = _shapes(column)
        if marks := _marks_shown(shapes):
            return cls(marks, any(map(_THOUSANDS.search, shapes)))
        if not any("." in shape or "," in shape for shape in shapes):
            return cls(frozenset() if separator == ";" else frozenset(["."]))
        # Semicolons suggest a country in which 1.375 is a thousand or so, and so does 950 above it.
        in_doubt = separator == ";" or (separator not in ("", ",") and "111" in shapes)
        return cls(_marks_shown(_shapes(table)) | (frozenset() if in_doubt else {"."}))

    def number(self, text: str) -> float | None:
        """The value of a cell, or None if it is no number. Refuses one with two readings."""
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
        """The value of an age, a duration or a count, which is never a percentage or money."""
        return None if re.search("[%‰£$€]", text) else self.number(text)


DECIMAL_POINT = NumberStyle(frozenset(["."]))
# For numbers too small to have thousands, such as years of benefit: a lone mark is decimal.
EITHER_MARK = NumberStyle(frozenset([".", ","]))


def is_number_like(cell: str) -> bool:
    """Whether a cell has only the characters of numbers, as a band such as 30-34 has too.

    This tells the body of a table from its headings, before any cell is read.
    """
    return bool(_NUMBER_LIKE.fullmatch(cell))


def _shapes(cells: Iterable[str]) -> set[str]:
    """Each digit as 1, but for a leading 0. Which mark is decimal depends on no more than this."""
    shapes = set()
    for cell in set(cells):
        kept = 3 if cell[:3].lstrip(BEFORE_DIGITS).startswith("0") else 0
        shapes.add(cell[:kept] + cell[kept:].translate(_ONES))
    return shapes


def _marks_shown(shapes: set[str]) -> frozenset[Mark]:
    """The decimal mark of each shape that makes sense with only one."""
    return frozenset(next(iter(marks)) for marks in map(_readings, shapes) if len(marks) == 1)


@lru_cache(maxsize=4096)
def _readings(text: str) -> dict[Mark, float]:
    """The value under each decimal mark with which the text makes sense."""
    if len(text) > _LONGEST:
        return {}
    text = re.sub("^[–‐‑]", "-", text.replace("−", "-").removeprefix("'"))
    text = _MONEY.sub("", text, count=1)
    if owed := _OWED.fullmatch(text):
        text = "-" + (owed[1] or owed[2])
    power = _POWERS_OF_TEN.get(text[-1:], 0)
    text = (text[:-1] if power else text).strip()
    readings: dict[Mark, float] = {}
    for mark, separators in THOUSANDS_SEPARATORS.items():
        digits = re.sub(f"[{separators}]", "", text) if _GROUPED[mark].fullmatch(text) else text
        other_mark = "," if mark == "." else "."
        if other_mark not in digits and _PLAIN.fullmatch(digits := digits.replace(mark, ".")):
            try:
                readings[mark] = float(Decimal(digits).scaleb(power) if power else digits)
            except DecimalException:
                continue
    return readings
