"""Intensities from a table, by age and optionally by duration or by time since entry.

The rates here are yearly intensities: probabilities and other units are converted as the file is
read. A table by duration has the form of CMIR 12's recovery rates, by age at onset and duration.
One by time has that of select mortality (Falk), by age at entry and time since.

A rate is level along the clock, within each column. In age it is level within each row, or else is
interpolated. Between knots x0 and x1 with rates μ0 and μ1, and with s = (x − x0) / (x1 − x0),

    linear:      μ(x) = μ0 + s (μ1 − μ0)
    log-linear:  μ(x) = μ0^(1 − s) · μ1^s

Log-linear interpolation is exact for Gompertz's law. Either is level beyond the outermost knots, up
to the table's edges. An age beyond those is refused, never extrapolated, unless the table has
closed with a probability of 1: see `closing`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from sojourn.model.closing import Certainties, Closing, Governed
from sojourn.model.edges import Edges
from sojourn.model.errors import InputError
from sojourn.model.intensity import Axis, Margin, Parameter, Points, Span
from sojourn.model.lineage import CellSources, note, note_cells
from sojourn.model.units import INSTANT, Array, Indices, Mask

Clock = Literal["duration", "time"]
Interpolation = Literal["constant", "linear", "log-linear"]

# Publishers take 30 days for a month, and 91 or 90 for three. So a table may start late by this
# share of a duration that is wanted, and its first rate then reaches back.
LATE_START_ALLOWED = 0.02


class MissingRateError(InputError):
    """A rate is needed that its table does not give."""


class LateStartError(MissingRateError):
    """A rate is needed from before the first duration or time of its table."""


@dataclass(frozen=True, eq=False)
class RateTable:
    """`rates[i, j]` holds from `age_edges[i]` and from `clock_starts[j]`, up to the next of each.

    With a clock, the ages are those at which it started: at onset, or at entry. Its last value
    holds thereafter. A table without ages has one row that spans them all. The columns marked
    `attained`, such as an ultimate one, are looked up by attained age instead.
    """

    place: str
    rates: Array  # yearly; NaN where the table has no value, and infinite where leaving is certain
    age_edges: Array  # one more than there are rows
    clock: Clock | None  # what the columns run by; None if there is only age
    clock_starts: Array  # in years
    interpolation: Interpolation
    knots: Array  # the age at which each row applies exactly, when interpolating
    cell_keys: tuple[tuple[str, ...], ...]  # the sources behind each rate, row by row
    option_keys: frozenset[str]  # the settings that say how to read the table
    attained: tuple[bool, ...] = ()  # for each column, if any of them is by attained age
    faults: Mapping[str, str] = field(default_factory=dict)  # of sources that hold no usable rate
    certainties: Certainties | None = None  # if any rate is infinite

    @cached_property
    def closing(self) -> Closing | None:
        """Its certain cells, if it has any."""
        if self.certainties is None:
            return None
        layout = self.age_edges, self.clock_starts, self._is_attained, self.clock is not None
        return Closing(self.rates, *layout, self.certainties)

    @property
    def has_ages(self) -> bool:
        """False if one row serves all ages."""
        return len(self.rates) > 1 or self.age_edges[0] > 0 or self.age_edges[-1] < np.inf

    @cached_property
    def variables(self) -> frozenset[str]:
        if self.clock is None:
            return frozenset(["age"])
        # A dependence on the age at entry counts as one on time.
        names = ["onset_age", "duration"] if self.clock == "duration" else ["time"]
        return frozenset([*names, "age"] if self.attained else names)

    @cached_property
    def keys(self) -> frozenset[str]:
        return self.option_keys | self._cells.all_keys()

    @cached_property
    def _cells(self) -> CellSources:
        """For lineage, the ages at which each cell matters: out to the next knots, if any."""
        start, end = self.age_edges[:-1], self.age_edges[1:]
        if self.interpolation != "constant":
            start = np.concatenate([start[:1], self.knots[:-1]])
            end = np.concatenate([self.knots[1:], end[-1:]])
        columns = len(self.clock_starts)
        lag = np.tile(self.clock_starts, len(start))
        start, end = np.repeat(start, columns), np.repeat(end, columns)
        if self.closing:
            end = np.where(self.closing.governs_later_ages.ravel(), np.inf, end)
        return CellSources(self.cell_keys, start, end, lag, at_entry=self.clock == "time")

    @cached_property
    def _attained_cells(self) -> CellSources:
        """These matter to any life that passes through their ages, whenever its clock started."""
        return replace(self._cells, lag=np.zeros(self.rates.size), at_entry=False)

    def __call__(self, at: Points) -> Array:
        """The yearly intensity at each point. Raises `InputError` where the table has none."""
        note(self.option_keys)
        if self.closing is None or (governed := self.governed(at)) is None:
            return self._uncertain(at)
        is_closing, rates = governed.is_closing, np.empty(at.age.shape)
        governed = Governed(governed.cell[is_closing], governed.years_left[is_closing])
        self._note(governed.cell)
        rates[is_closing] = self.closing.intensity(governed)
        if not is_closing.all():
            rates[~is_closing] = self._uncertain(at.where(~is_closing))
        return rates

    def governed(self, at: Points) -> Governed | None:
        """Where the points stand among its certain cells; None if none is in or after one."""
        if self.closing is None or not at.age.size or at.age.max() < self.closing.first_age:
            return None
        clock = at.variable(self.clock) if self.clock else np.zeros(())
        governed = self.closing.locate(at.age, self._start_age(at), clock, self._column(at))
        return governed if governed.is_closing.any() else None

    def _uncertain(self, at: Points) -> Array:
        """The intensity at points that no certain cell governs."""
        column = self._column(at)
        if self.clock and np.any(column < 0):
            raise self._starts_late(self.clock)
        age = self._age(at, column)
        if self.faults and not self.clock and age.size and age.max() > self.age_edges[-1]:
            self._look_up(
                np.array([len(self.rates) - 1]), column
            )  # it may have been meant to close
        row = self._row(age)  # this checks the ages, even if they are then interpolated
        if self.interpolation == "constant" or len(self.knots) == 1:
            return self._look_up(row, column)
        fractional_row = np.interp(age, self.knots, np.arange(len(self.knots)))
        lower, upper = (
            np.floor(fractional_row).astype(np.int64),
            np.ceil(fractional_row).astype(np.int64),
        )
        if self.closing:  # the rate is level beside a certain cell, as it is at the table's ends
            lower, upper = (
                np.where(self.closing.is_governed[each, column], row, each)
                for each in (lower, upper)
            )
        below, above = self._look_up(lower, column), self._look_up(upper, column)
        share = fractional_row - lower
        if self.interpolation == "linear":
            return np.asarray(below + share * (above - below))
        return np.asarray(below ** (1 - share) * above**share)

    def cell_at(self, at: Points) -> Indices:
        """The position among `rates`, row by row, of the cell that is nearest to each point."""
        column = np.maximum(self._column(at), 0)
        row = self._inner_ages.passed_by(self._age(at, column))
        cell = np.asarray(row * len(self.clock_starts) + column)
        governed = self.governed(at)
        return cell if governed is None else np.where(governed.is_closing, governed.cell, cell)

    def _start_age(self, at: Points) -> Array:
        """The age at which the clock started; or the attained age, if there is no clock."""
        return {None: at.age, "duration": at.onset_age, "time": np.array(at.entry_age)}[self.clock]

    def _age(self, at: Points, column: Indices) -> Array:
        """The age that picks each point's row: attained, at onset or at entry."""
        if not self.attained:
            return self._start_age(at)
        if self._is_attained.all():
            return at.age
        return np.where(self._is_attained[column], at.age, self._start_age(at))

    @cached_property
    def _is_attained(self) -> Mask:
        """For each column, whether it is looked up by attained age."""
        return np.array(self.attained or [self.clock is None] * len(self.clock_starts))

    def _row(self, age: Array) -> Indices:
        first, last = self.age_edges[[0, -1]]
        # Cover may end where the table does, but no life may enter there.
        limit = last - INSTANT if self.clock == "time" and not self.attained else last + INSTANT
        if age.size and (age.min() < first - INSTANT or age.max() > limit):
            side = f"below {first:g}" if age.min() < first - INSTANT else f"from {last:g} on"
            raise MissingRateError(
                f"{self.place}: the table covers ages {first:g} up to {last:g}, but ages {side} "
                f"are needed. {self._age_remedy}"
            )
        return self._inner_ages.passed_by(age)

    @property
    def _age_remedy(self) -> str:
        return "Extend the table, or narrow the study's ages."

    def _column(self, at: Points) -> Indices:
        """The column of each point, which is -1 before the first."""
        if self.clock is None:
            return np.zeros((), dtype=np.int64)
        return self._column_starts.passed_by(at.variable(self.clock)) - 1

    @cached_property
    def _inner_ages(self) -> Edges:
        return Edges(self.age_edges[1:-1])

    @cached_property
    def _column_starts(self) -> Edges:
        first, *later = self.clock_starts
        return Edges(np.array([first / (1 + LATE_START_ALLOWED), *later]))

    def _starts_late(self, clock: Clock) -> MissingRateError:
        remedies = {
            "duration": "Start at that duration or later, by entry_duration or a continuance "
            "study's deferred_weeks, in a state that nothing leads back to; or add [claims] to "
            "the basis, if these are the terminations of claims; or add the earlier rates.",
            "time": "Value only policies that have run so long, or add the earlier rates.",
        }
        return LateStartError(
            f"{self.place}: the table starts at {clock} {self.clock_starts[0]:g} years, but "
            f"earlier rates are needed. Each {clock} is the start of its interval. "
            f"{remedies[clock]}"
        )

    def _note(self, index: Indices) -> None:
        """Add these cells to the lineage."""
        if self.attained:
            is_attained = self._is_attained[index % len(self.clock_starts)]
            note_cells(self._cells, np.asarray(index)[~is_attained])
            note_cells(self._attained_cells, np.asarray(index)[is_attained])
        else:
            note_cells(self._cells, index)

    def _look_up(self, row: Indices, column: Indices) -> Array:
        index = row * len(self.clock_starts) + column
        self._note(index)
        rates: Array = self.rates.ravel()[index]
        if not np.isfinite(rates).all():
            unusable = np.unique(np.asarray(index)[~np.isfinite(rates)])
            keys = dict.fromkeys(key for cell in unusable for key in self.cell_keys[cell])
            if faults := [self.faults[key] for key in keys if key in self.faults]:
                raise MissingRateError(*faults)
            raise self._unusable(int(unusable[0]))
        return rates

    def _unusable(self, index: int) -> MissingRateError:
        """The error for a cell that is blank."""
        row, column = divmod(index, len(self.clock_starts))
        labels = [f"age {self.age_edges[row]:g}"] if self.has_ages or not self.clock else []
        cell = ", ".join([*labels, self._column_label(column)] if self.clock else labels)
        return MissingRateError(
            f"{self.place}: {cell} has no value, so it has no finite intensity. Give it one, or "
            "narrow the study's ages."
        )

    def _column_label(self, column: int) -> str:
        return f"{self.clock} {self.clock_starts[column]:g}"

    def breaks(self, axis: Axis, span: Span) -> Array:
        ages = self.age_edges if self.interpolation == "constant" else self.knots
        by_clock_and_axis = {
            (None, "age"): ages,
            ("time", "age"): span.entry_age + self.clock_starts,
            ("time", "entry_age"): ages,
            ("duration", "onset_age"): ages,
            ("duration", "duration"): self.clock_starts,
        }
        attained = ages if self.attained and axis == "age" else ages[:0]
        ordinary = by_clock_and_axis.get((self.clock, axis), ages[:0])
        return span.within(axis, ordinary, attained, self.closing_breaks(axis, span))

    def closing_breaks(self, axis: Axis, span: Span) -> Array:
        """Those of its breaks that its certain cells need."""
        if self.closing is None or axis == "entry_age":
            return np.empty(0)
        if axis == "onset_age":  # these are not among the breaks of an interpolated table
            rows = np.flatnonzero(self.closing.is_certain.any(axis=1) & (self.clock == "duration"))
            return self.age_edges[np.append(rows, rows + 1)]
        entry = span.entry_age
        start_ages = (entry, entry) if self.clock == "time" else span.limits("onset_age")
        ages, along_clock = self.closing.breaks(start_ages, span.end_age)
        if axis == "duration":
            return along_clock if self.clock == "duration" else np.empty(0)
        return np.append(ages, entry + along_clock) if self.clock == "time" else ages

    def curves(self) -> list[Margin]:
        return []

    def with_parameter(self, name: str, parameter: Parameter) -> "RateTable":
        return self


def table_behind(intensity: object) -> RateTable | None:
    """The table that an intensity is, or that it changes by a shock, a stress or the like."""
    while intensity is not None and not isinstance(intensity, RateTable):
        intensity = getattr(intensity, "base", None)
    return intensity
