"""The summary of how a rate book moved, in the words that the commands and the report share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

ALL, MIX = "all cells", "mix"  # in place of a factor's name


class BookRow(NamedTuple):
    """The cells of one level of a factor, or all of them, each counting equally; or a mix."""

    by: str
    level: str  # for a mix, its name
    cells: int
    before: float  # the mean
    after: float
    mean_change: float | None  # the mean of the cells' changes; for a mix, the change in its mean
    least_change: float | None
    greatest_change: float | None
    due_to_rates: float | None = None  # for a mix, these add up to `mean_change`
    due_to_mix: float | None = None


@dataclass(frozen=True)
class BookChange:
    """How one column of one view moved."""

    study: str
    view: str
    column: str
    is_relative: bool  # whether changes are fractions of the earlier figure, or else differences
    rows: Sequence[BookRow]
    notes: Sequence[str]

    FIELDS = ("study", "view", "column", *BookRow._fields, "is_relative", "note")

    @property
    def title(self) -> str:
        return f"{self.study}: {self.view}, change in {self.column}."

    def flat_rows(self) -> Iterator[tuple[Any, ...]]:
        """With the `FIELDS`, for a program to read."""
        names, note = (self.study, self.view, self.column), " ".join(self.notes)
        return ((*names, *row, self.is_relative, note) for row in self.rows)

    @property
    def headings(self) -> list[str]:
        """Those of `shown`. All but the first two are of numbers."""
        names = ["by", "level", "cells", "mean before", "mean after"]
        names += ["mean change", "least", "greatest"]
        return [*names, "due to rates", "due to mix"] if self._has_mix else names

    @property
    def _has_mix(self) -> bool:
        return any(row.by == MIX for row in self.rows)

    def shown(self, is_brief: bool = False) -> list[list[str]]:
        """The rows as text. If `is_brief`, only those for the whole book."""
        rows = [row for row in self.rows if row.by in (ALL, MIX) or not is_brief]
        return [
            [
                *(row.by, row.level, f"{row.cells:,}"),
                *map(self._figure, (row.before, row.after)),
                *map(self._change, (row.mean_change, row.least_change, row.greatest_change)),
                *map(self._change, (row.due_to_rates, row.due_to_mix) if self._has_mix else ()),
            ]
            for row in rows
        ]

    def _figure(self, value: float) -> str:
        if self.column == "margin":
            return f"{value:z.2%}"
        is_money = max(max(abs(row.before), abs(row.after)) for row in self.rows) >= 1
        return f"{value:z,.2f}" if is_money else f"{value:z.4g}"

    def _change(self, value: float | None) -> str:
        if value is None:
            return ""
        if not value:
            return "0"
        is_percent = self.is_relative or self.column == "margin"
        size = 100 * value if is_percent else value
        text = f"{size:+,.2f}" if abs(size) >= 0.1 else f"{size:+.2g}"
        return text + ("%" if self.is_relative else " points" if is_percent else "")
