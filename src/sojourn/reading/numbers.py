"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal, DecimalException
from typing import Literal

from sojourn.model.errors import InputError

Mark = Literal[".", ","]

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{others} '’]\d{{3}})+(\{mark}\d*)?", re.ASCII)
    for mark, others in ((".", ","), (",", "."))
}


@dataclass(frozen=True)
class NumberStyle:
    """A table's decimal mark, or None if nothing in the table shows it."""

    mark: Mark | None

    @classmethod
    def of(cls, cells: Iterable[str], separator: str) -> "NumberStyle":
        marks = {next(iter(found)) for cell in cells if len(found := _readings(cell)) == 1}
        if len(marks) == 1:
            return cls(marks.pop())
        # A semicolon suggests a locale in which 1.234 is a thousand or so.
        return cls(None if marks or separator == ";" else cls._usual(cells))

    @staticmethod
    def _usual(cells: Iterable[str]) -> Mark | None:
        return None if any("," in cell and _readings(cell) for cell in cells) else "."

    def number(self, text: str) -> float | None:
        """The value of a cell, or None if it is no number."""
        readings = _readings(text)
        if len(set(readings.values())) <= 1:
            return next(iter(readings.values()), None)
        if self.mark is None:
            raise InputError(
                f'"{text}" could be {readings["."]:g} or {readings[","]:g}. Say which mark is the '
                'decimal one: decimal = "." or decimal = ",".'
            )
        return readings[self.mark]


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
