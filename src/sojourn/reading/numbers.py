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
    def of(cls, column: list[str], table: Iterable[str], separator: str) -> "NumberStyle":
        """Other columns can show that a mark is decimal, but never that it separates thousands."""
        if own := _marks_in(column):
            return cls(own, any(_THOUSANDS.search(cell) for cell in column))
        # Semicolons suggest a country in which 1.375 is a thousand or so.
        return cls(_marks_in(table) | (frozenset() if separator == ";" else {"."}))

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


def _marks_in(cells: Iterable[str]) -> frozenset[Mark]:
    return frozenset(next(iter(found)) for cell in cells if len(found := _readings(cell)) == 1)


@lru_cache(maxsize=4096)
def _readings(text: str) -> dict[Mark, float]:
    """The value under each decimal mark with which the text makes sense."""
    text = text.replace("−", "-").removeprefix("'")
    per_cent = text.endswith("%")
    text = text.removesuffix("%").strip()
    readings: dict[Mark, float] = {}
    marks: tuple[tuple[Mark, str], ...] = ((".", ","), (",", "."))
    for mark, other in marks:
        digits = re.sub(f"[{other} '’]", "", text) if _GROUPED[mark].fullmatch(text) else text
        if other not in digits and _PLAIN.fullmatch(digits := digits.replace(mark, ".")):
            try:
                readings[mark] = float(Decimal(digits).scaleb(-2) if per_cent else digits)
            except DecimalException:
                continue
    return readings
