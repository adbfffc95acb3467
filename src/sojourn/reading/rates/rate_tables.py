"""Turns a table's printed values into yearly intensities, noting the cells behind each."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from math import ceil, inf, nan
from typing import NamedTuple

import numpy as np

from sojourn.model import limits
from sojourn.model.basis import Basis
from sojourn.model.closing import Certainties
from sojourn.model.errors import InputError
from sojourn.model.lineage import Source
from sojourn.model.rate_table import RateTable
from sojourn.model.settings import display
from sojourn.model.units import Array
from sojourn.model.year_table import YearTable
from sojourn.reading.cells.unsettled import Doubt
from sojourn.reading.formats.documents import Document, exact
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.rates.improvement_scales import improvement_factors, refuse_scale
from sojourn.reading.rates.in_words import in_words
from sojourn.reading.rates.printed_rates import RateCell, RateCells
from sojourn.reading.rates.rate_cells import read_rate_cells
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.rates.typo_warnings import typo_warnings

_ROUNDING = 1e-12  # in a sum of probabilities

Keys = list[list[tuple[str, ...]]]


class RateGrid(NamedTuple):
    """A row for each band of ages, and a column for each duration."""

    values: Array
    keys: Keys  # of the sources behind each value


@dataclass(frozen=True)
class NamedTable:
    """A table's cells, with the name under which lineage cites them."""

    owner: str
    name: str  # a transition's, or that of the study's key that points to the table
    printed: RateCells
    option_keys: frozenset[str]

    def key(self, cell: RateCell) -> str:
        """It names the cell by its age and duration, so that moving the cell changes nothing."""
        clock = f", {self.printed.clock} {exact(cell.clock_from)}" if self.printed.clock else ""
        age = "attained age" if cell.is_attained else "age"
        cause = f", {cell.cause}" if cell.cause else ""
        return f"{self.owner}:{self.name} at {age} {exact(cell.age_from)}{clock}{cause}"

    def sources(self) -> list[Source]:
        table, has_bands = self.printed.table, self.printed.has_bands
        return [
            Source(
                self.key(cell),
                self.owner,
                self.name,
                table.file.path,
                table.file.sha256,
                cell.location,
                display(cell.number) if cell.text else "",
                exact([cell.age_to, has_bands, cell.a_year, cell.number if cell.text else None]),
                self._covers(cell),
            )
            for cell in self.printed.cells
        ]

    def _covers(self, cell: RateCell) -> str:
        clock = f"{self.printed.clock} {cell.clock_from:.4g}" if self.printed.clock else ""
        age = f"age {cell.age_text.removeprefix('age ')}" if cell.age_text else ""
        return ", ".join(filter(None, [age, clock, cell.cause]))

    @cached_property
    def age_edges(self) -> Array:
        bands = ((cell.age_from, cell.age_to) for cell in self.printed.cells)
        edges = {age for band in bands for age in band}
        if self.printed.entry.pivot_ages:
            edges |= set(range(ceil(min(edges)), ceil(max(edges - {inf}))))
        return np.array(sorted(edges), dtype=float)

    @cached_property
    def clock_starts(self) -> Array:
        return np.array(sorted({cell.clock_from for cell in self.printed.cells}))

    @cached_property
    def _columns(self) -> list[RateCell]:
        """A cell for each duration."""
        by_start = {cell.clock_from: cell for cell in self.printed.cells}
        return [by_start[start] for start in self.clock_starts]

    @cached_property
    def periods_a_year(self) -> Array:
        """For each value of `grid`, how many of the periods that it is for make a year."""
        by_duration = [cell.a_year for cell in self._columns]
        periods = np.tile(np.array(by_duration, dtype=float), (len(self.age_edges) - 1, 1))
        for cell in self.printed.cells:
            periods[self.position(cell)] = cell.a_year
        return periods

    @cached_property
    def attained(self) -> tuple[bool, ...]:
        """For each duration, whether its ages are attained; empty if none are."""
        flags = tuple(cell.is_attained for cell in self._columns)
        return flags if any(flags) else ()

    @cached_property
    def _row_of_age(self) -> dict[float, int]:
        return {age: row for row, age in enumerate(self.age_edges.tolist())}

    @cached_property
    def _column_of_start(self) -> dict[float, int]:
        return {start: column for column, start in enumerate(self.clock_starts.tolist())}

    def position(self, cell: RateCell) -> tuple[int, int]:
        """The cell's first row, and its column, in `grid`."""
        return self._row_of_age[cell.age_from], self._column_of_start[cell.clock_from]

    def rows_of(self, cell: RateCell) -> range:
        """Its rows in `grid`: several, where a table joined to its own has narrower bands."""
        return range(self._row_of_age[cell.age_from], self._row_of_age[cell.age_to])

    @property
    def has_several_series(self) -> bool:
        return self.printed.cells[-1].series > 0

    @cached_property
    def grid(self) -> RateGrid:
        """The scaled values by age and clock, added over any causes, and the keys of each."""
        shape = len(self.age_edges) - 1, len(self.clock_starts)
        limits.RATES.check(shape[0] * shape[1], self.printed.place)
        entry, values = self.printed.entry, np.full(shape, np.nan)
        keys: Keys = [[()] * shape[1] for _ in values]
        for cell in self.printed.cells:
            column = self._column_of_start[cell.clock_from]
            value = nan if cell in self.printed.faults else cell.number * entry.scale
            if entry.values == "survival probability":
                value = 1 - value
            rows = self.rows_of(cell)
            for row in rows if self.has_several_series else rows[:1]:
                before = keys[row][column] if cell.cause else ()
                values[row, column] = value + (float(values[row, column]) if before else 0)
                keys[row][column] = (*before, self.key(cell))
        grid = RateGrid(values, keys)
        if entry.pivot_ages:
            self._fill_between_pivots(grid)
        return grid

    def _fill_between_pivots(self, grid: RateGrid) -> None:
        """Give each age between two pivots the value on a straight line, or one in logarithms."""
        values, keys = grid
        ages, is_geometric = self.age_edges, self.printed.entry.interpolation == "log-linear"
        pivots = sorted({self.position(cell)[::-1] for cell in self.printed.cells})
        for (column, below), (next_column, above) in pairwise(pivots):
            low, high = values[below, column], values[above, column]
            for row in range(below + 1, above if next_column == column else 0):
                share = (ages[row] - ages[below]) / (ages[above] - ages[below])
                values[row, column] = (
                    low ** (1 - share) * high**share if is_geometric else low + share * (high - low)
                )
                keys[row][column] = keys[below][column] + keys[above][column]

    def intensity(self, cell: RateCell, rates: RateTable) -> float | None:
        """A cell as a yearly intensity: its own share, where causes are added."""
        row, column = self.position(cell)
        if self.printed.entry.is_improvement:
            return None
        if row >= len(rates.rates) or np.isnan(rate := float(rates.rates[row, column])):
            return None
        total = float(self.grid.values[row, column])
        return (
            rate * cell.number * self.printed.entry.scale / total if cell.cause and total else rate
        )


@dataclass
class RateTables:
    """Reads a workspace's rate tables, and keeps their cells for the checks that come later."""

    inputs: Inputs
    printed: list[RateCells] = field(default_factory=list)
    # Doubts about a clock that were held back, each by the key of its table's first cell.
    open_clocks: dict[str, str] = field(default_factory=dict)
    # Likewise, each table of rates that formulas use by name.
    named_rates: dict[str, RateCells] = field(default_factory=dict)

    def read(
        self,
        document: Document,
        at: KeyPath,
        entry: RateTableEntry,
        name: str,
        may_be_entered: bool = True,
        are_rates: bool = True,
    ) -> NamedTable:
        """Read the table to which `document` points `at` a path, and add its cells as sources.

        Unless the state that its rates leave `may_be_entered`, a stay there starts with the policy,
        so a doubt about its clock is held back. `are_rates` is as for `read_rate_cells`.
        """
        file = self.inputs.file(entry.table, document.place(*at, "table"))
        self.printed.append(read_rate_cells(file, entry, are_rates))
        refuse_scale(self.printed[-1], document.place(*at))
        return self.add(document, at, entry, self.printed[-1], name, may_be_entered)

    def add(
        self,
        document: Document,
        at: KeyPath,
        entry: RateTableEntry,
        printed: RateCells,
        name: str,
        may_be_entered: bool,
    ) -> NamedTable:
        """As `read`, for cells that have been read."""
        keys = self.inputs.add_table_options(document, at, printed.entry, name)
        table = NamedTable(document.owner, name, printed, keys)
        return self.add_cells(document, entry, table, may_be_entered)

    def add_cells(
        self, document: Document, entry: RateTableEntry, table: NamedTable, may_be_entered: bool
    ) -> NamedTable:
        """As `add`, once the keys of its entry are sources."""
        inputs, printed = self.inputs, table.printed
        if printed.problems:
            raise InputError(*printed.problems)
        held = [] if may_be_entered else [each for each in printed.warnings if _is_of_clock(each)]
        inputs.warn(*(each for each in printed.warnings if each not in held))
        inputs.warn(*typo_warnings(printed, table.name))
        inputs.say_back(document, entry, table.name, in_words(printed))
        cell_keys = inputs.add_all(table.sources())
        self.open_clocks |= dict(zip(cell_keys, held, strict=False))
        return table

    def clock_warnings(self, basis: Basis) -> list[str]:
        """Those that were held back, for a study whose lives may start part-way through a stay."""
        keys = basis.keys if self.open_clocks else ()
        return [warning for key, warning in self.open_clocks.items() if key in keys]


def _is_of_clock(warning: str) -> bool:
    return isinstance(warning, Doubt) and warning.key == "clock"


def rate_table(table: NamedTable, same_state: Sequence[NamedTable]) -> RateTable:
    """The table as yearly intensities; or an improvement scale as its compounded factors.

    `same_state` holds every table of a transition out of the same state, this one included, since
    their probabilities compete.
    """
    entry, edges = table.printed.entry, table.age_edges
    rates, keys = table.grid
    spans = (len(table.rows_of(cell)) for cell in table.printed.cells)
    has_own_rows = entry.pivot_ages or not table.has_several_series or max(spans) == 1
    if entry.interpolation != "constant" and not has_own_rows:
        raise InputError(
            f"{table.printed.place}: these tables have different ages, so they cannot be "
            "interpolated as one. Remove interpolation."
        )
    options, certainties = table.option_keys, None
    faults = {
        other.key(cell): fault
        for other in (table, *same_state)
        for cell, fault in other.printed.faults.items()
    }
    with np.errstate(all="ignore"):
        if entry.values == "survivors":
            rates, keys, edges = _from_survivors(table)
            certainties = Certainties(np.ones(rates.shape), np.full(rates.shape, np.inf))
        elif entry.values == "intensity" or entry.is_improvement:
            rates = rates * table.periods_a_year
        else:
            together = [
                other for other in same_state if other.printed.entry.values == "probability"
            ]
            rivals = together if entry.values == "probability" else [table]
            rates, keys, certainties = _from_probabilities(table, rivals, faults)
            options = options.union(*(other.option_keys for other in rivals))
    is_mean = table.printed.has_bands or entry.values != "intensity"
    middles = np.where(np.isfinite(edges[1:]), (edges[:-1] + edges[1:]) / 2, edges[:-1])
    clock = table.printed.clock
    converted = RateTable(
        table.printed.place,
        rates,
        edges,
        "time" if clock == "year" else clock,
        table.clock_starts,
        entry.interpolation,
        middles if is_mean else edges[:-1],
        tuple(cell for row in keys for cell in row),
        options,
        table.attained,
        faults,
        certainties=certainties if np.isposinf(rates).any() else None,
    )
    if entry.is_improvement:
        return improvement_factors(table.printed, converted)
    return YearTable.of(converted) if clock == "year" else converted


def _from_probabilities(
    table: NamedTable, rivals: Sequence[NamedTable], faults: dict[str, str]
) -> tuple[Array, Keys, Certainties]:
    """Constant forces that give each decrement its probability: μ_k = −ln(1 − Σq) · q_k / Σq.

    They are infinite where Σq is 1, to rounding error. Where it is more they are NaN, and a
    message is added to `faults`.
    """
    for other in rivals:
        if _layout(other) != _layout(table):
            first, second = sorted([table.name, other.name])
            raise InputError(
                f"{rivals[0].printed.place}: the probabilities of {first} and {second} compete, so "
                "they are converted together, but their ages, durations or periods differ. Give "
                'them the same, or set values = "independent probability" if each acts alone.'
            )
    total = np.sum([rival.grid.values for rival in rivals], axis=0)
    values = table.grid.values
    force = -np.log1p(-np.where(total > 1 - _ROUNDING, 1.0, total)) * table.periods_a_year
    keys = [
        [sum(cells, ()) for cells in zip(*rows, strict=True)]
        for rows in zip(*(rival.grid.keys for rival in rivals), strict=True)
    ]
    is_excess, names = total > 1 + _ROUNDING, " and ".join(rival.name for rival in rivals)
    for row, column in np.argwhere(is_excess):
        faults[keys[row][column][0]] = (
            f"{rivals[0].printed.place}: at age {table.age_edges[row]:g} the probabilities of "
            f"{names} add up to more than 1. Mend them, or set "
            'values = "independent probability" for one that acts alone.'
        )
    force[is_excess] = np.nan
    shares, periods = values / total, np.broadcast_to(1 / table.periods_a_year, total.shape)
    return np.where(values == 0, 0.0, force * shares), keys, Certainties(shares, periods)


def _layout(table: NamedTable) -> object:
    axes = table.age_edges, table.clock_starts, table.periods_a_year
    return table.printed.clock, table.attained, [axis.tolist() for axis in axes]


def _from_survivors(table: NamedTable) -> tuple[Array, Keys, Array]:
    """The constant force between counts l at times s and t: μ = ln(l_s / l_t) / (t − s).

    It runs along the clock, or else along age. Also returns its keys and the edges of its ages.
    """
    counts, keys = table.grid
    along = table.clock_starts if table.printed.clock else table.age_edges[:-1]
    entry = table.printed.entry
    if len(along) < 2 or entry.per != "year" or entry.scale != 1:
        raise InputError(
            f"{table.printed.place}: survivors need at least two counts, and take no per or scale. "
            "Add a count, or remove those keys."
        )
    if not table.printed.clock:
        rates = np.log(counts[:-1] / counts[1:]) / np.diff(along)[:, None]
        return rates, [[keys[i][0] + keys[i + 1][0]] for i in range(len(rates))], along
    rates = np.log(counts[:, :-1] / counts[:, 1:]) / np.diff(along)
    last = [*range(len(along) - 1), len(along) - 2]
    rates = np.where(counts == 0, np.nan, rates[:, last])  # no life is left to have a rate
    return rates, [[row[j] + row[j + 1] for j in last] for row in keys], table.age_edges
