"""Tables by calendar year, alone or with attained age; and the factors of an improvement scale.

For lives that enter at calendar time e, the column for the year y starts y − e years after entry.
So once it has a date, such a table is one by time since entry, and engines treat it as one.

A scale gives the yearly rate of improvement i(x, y) at age x, from the year y − 1 to the year y. As
the Society of Actuaries defines it (Scale MP-2014), q(x, y) = q(x, y − 1) · (1 − i(x, y)). So the
factor on a rate for the base year b is level over each calendar year, at

    F(x, y) = Π (1 − i(x, k)) over b < k ≤ y,  or  1 / Π (1 − i(x, k)) over y < k ≤ b
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from math import ceil, inf
from typing import Self

import numpy as np

from sojourn.model.calendar_time import ENTRY_YEAR, undated
from sojourn.model.edges import Edges
from sojourn.model.intensity import Axis, Parameter, Points, Span
from sojourn.model.lineage import CellSources, note_cells
from sojourn.model.rate_table import Clock, MissingRateError, RateTable
from sojourn.model.units import Array, Indices

_MOST_DATES_KEPT = 256
# An improvement scale is compounded for at most these many years either side of its base year.
YEARS_BACK, YEARS_AHEAD = 150, 300


@dataclass(frozen=True, eq=False)
class YearTable(RateTable):
    """Its clock is "time". Until it has a date, its `clock_starts` are calendar years."""

    original: "YearTable | None" = None  # the table with no date, once this has one
    entry_year: Parameter | None = None

    @classmethod
    def of(cls, table: RateTable) -> Self:
        """From a table whose `clock_starts` are calendar years."""
        return cls(**{each.name: getattr(table, each.name) for each in fields(RateTable)})

    @property
    def years(self) -> Array:
        """The calendar year in which each column starts."""
        return (self.original or self).clock_starts

    def with_parameter(self, name: str, parameter: Parameter) -> "YearTable":
        """One date always gives one object, so that cases which share a date can share work."""
        if name != ENTRY_YEAR:
            return self
        original = self.original or self
        if (dated := original._dated.get(parameter)) is None:
            if len(original._dated) >= _MOST_DATES_KEPT:
                original._dated.clear()
            dated = original._dated[parameter] = replace(
                original,
                clock_starts=original.years - parameter.value,
                option_keys=original.option_keys | {parameter.key},
                original=original,
                entry_year=parameter,
            )
        return dated

    @cached_property
    def _dated(self) -> dict[Parameter, "YearTable"]:
        return {}

    @cached_property
    def keys(self) -> frozenset[str]:
        return self.option_keys | (self.original.keys if self.original else self._cells.all_keys())

    def breaks(self, axis: Axis, span: Span) -> Array:
        self._date()
        return super().breaks(axis, span)

    def _date(self) -> float:
        if self.entry_year is None:
            raise undated()
        return self.entry_year.value

    def _column(self, at: Points) -> Indices:
        self._date()
        return super()._column(at.from_date())

    @cached_property
    def _column_starts(self) -> Edges:
        return Edges(self.clock_starts)

    def _starts_late(self, clock: Clock) -> MissingRateError:
        return MissingRateError(
            f"{self.place}: the table starts in {self.years[0]:g}, but earlier years are needed, "
            f"for entry in {int(self._date())}. Add those years, or use a later date."
        )

    def _column_label(self, column: int) -> str:
        return f"year {self.years[column]:g}"

    def _note(self, index: Indices) -> None:
        note_cells((self.original or self)._cells_for(ceil(self._date())), index)

    def _cells_for(self, entry_year: int) -> CellSources:
        """For lineage. No cell matters to a life that has passed its ages before its year starts.

        The year of entry is whole, so that the many dates of a portfolio share a few of these.
        """
        if entry_year not in self._cells_by_year:
            cells = self._cells
            wait = np.maximum(cells.lag - entry_year, 0.0)
            lag = np.zeros_like(wait) if self.attained else wait
            by_year = CellSources(cells.keys, cells.age_from, cells.age_to - wait, lag)
            self._cells_by_year.setdefault(entry_year, by_year)
        return self._cells_by_year[entry_year]

    @cached_property
    def _cells_by_year(self) -> dict[int, CellSources]:
        return {}


@dataclass(frozen=True, eq=False)
class ImprovementFactors(YearTable):
    """F(x, y), with a column for each year. The sources of each are the cells compounded in it."""

    @classmethod
    def compounded(cls, scale: RateTable, base_year: int) -> Self:
        """`scale` holds i(x, y), as a `YearTable` or by age alone. Its last year runs on.

        It must have the year after `base_year`.
        """
        starts = scale.clock_starts if scale.clock else np.array([-inf])
        first = int(max(starts[0] - 1, base_year - YEARS_BACK))
        years = np.arange(first, base_year + YEARS_AHEAD + 1.0)
        columns = np.searchsorted(starts, years, side="right") - 1  # of the step into each year
        base = base_year - first
        ahead, back = columns[base + 1 :], columns[base:0:-1]
        with np.errstate(all="ignore"):
            earlier = 1 / np.cumprod(1 - scale.rates[:, back], axis=1)
            later = np.cumprod(1 - scale.rates[:, ahead], axis=1)
        same = np.ones((len(scale.rates), 1))
        keys: list[tuple[str, ...]] = []
        for start in range(0, scale.rates.size, len(starts)):
            row = scale.cell_keys[start : start + len(starts)]
            keys += [*reversed(_gathered(row, back)), (), *_gathered(row, ahead), ()]
        return replace(
            cls.of(scale),
            rates=np.hstack([earlier[:, ::-1], same, later, np.nan * same]),
            clock="time",
            clock_starts=np.append(years, years[-1] + 1),
            cell_keys=tuple(keys),
            attained=(True,) * (len(years) + 1) if scale.has_ages else (),
        )

    @property
    def _age_remedy(self) -> str:
        return "Set extend_ages = true to give other ages the nearest that the scale has."

    def _starts_late(self, clock: Clock) -> MissingRateError:
        return MissingRateError(
            f"{self.place}: the scale reaches back only to {self.years[0]:g}, but earlier years "
            f"are needed, for entry in {int(self._date())}. Add the rates of improvement for "
            "those years, or use a later date."
        )

    def _unusable(self, index: int) -> MissingRateError:
        if (index + 1) % len(self.years):
            return super()._unusable(index)
        return MissingRateError(
            f"{self.place}: a scale is compounded for at most {YEARS_AHEAD} years. Check its "
            "base_year, and the study's date."
        )


def _gathered(row: tuple[tuple[str, ...], ...], columns: Indices) -> list[tuple[str, ...]]:
    """For each of `columns` in turn, the sources of it and of those before it, once each."""
    gathered: list[tuple[str, ...]] = []
    so_far: tuple[str, ...] = ()
    for column, is_new in zip(columns.tolist(), np.diff(columns, prepend=-2).tolist(), strict=True):
        if is_new:
            so_far += row[column]
        gathered.append(so_far)
    return gathered
