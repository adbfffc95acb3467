"""Turns a table's printed values into yearly intensities, noting the cells behind each."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sojourn.model import limits
from sojourn.model.errors import InputError
from sojourn.model.lineage import Source
from sojourn.model.rate_table import RateTable
from sojourn.model.settings import display
from sojourn.model.units import Array
from sojourn.reading.formats.documents import Document, exact
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.rates.incidence_tables import incidence_weeks
from sojourn.reading.rates.rate_cells import RateCell, RateCells, read_rate_cells
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.rates.typo_warnings import rate_slips

Keys = list[list[tuple[str, ...]]]


@dataclass(frozen=True)
class NamedTable:
    owner: str
    name: str  # a transition's, or that of the study's key that points to the table
    printed: RateCells
    option_keys: frozenset[str]

    def key(self, cell: RateCell) -> str:
        clock = f", {self.printed.clock} {exact(cell.clock_from)}" if self.printed.clock else ""
        age = f"{'attained ' * cell.is_attained}age {exact(cell.age_from)}"
        return f"{self.owner}:{self.name} at {age}{clock}{f', {cell.cause}' * bool(cell.cause)}"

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
        return np.array(sorted({age for cell in self.printed.cells for age in cell[:2]}))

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
        return np.array([cell.a_year for cell in self._columns])

    @cached_property
    def attained(self) -> tuple[bool, ...]:
        flags = tuple(cell.is_attained for cell in self._columns)
        return flags if any(flags) else ()

    @cached_property
    def _indices(self) -> tuple[dict[float, int], dict[float, int]]:
        ages, starts = self.age_edges.tolist(), self.clock_starts.tolist()
        return {age: i for i, age in enumerate(ages)}, {start: j for j, start in enumerate(starts)}

    def position(self, cell: RateCell) -> tuple[int, int]:
        return self._indices[0][cell.age_from], self._indices[1][cell.clock_from]

    def rows_of(self, cell: RateCell) -> range:
        """More than one, where a table that is joined to the cell's own has narrower bands."""
        return range(self._indices[0][cell.age_from], self._indices[0][cell.age_to])

    @cached_property
    def grid(self) -> tuple[Array, Keys]:
        """The scaled values by age and clock, added over any causes, and the keys of each."""
        shape = len(self.age_edges) - 1, len(self.clock_starts)
        limits.RATES.check(shape[0] * shape[1], self.printed.place)
        values = np.full(shape, np.nan)
        keys: Keys = [[()] * shape[1] for _ in values]
        for cell in self.printed.cells:
            column, value = self.position(cell)[1], cell.number * self.printed.entry.scale
            rows = self.rows_of(cell)
            for row in rows if self.printed.cells[-1].series else rows[:1]:
                before = keys[row][column] if cell.cause else ()
                values[row, column] = value + (float(values[row, column]) if before else 0)
                keys[row][column] = (*before, self.key(cell))
        return values, keys

    def intensity(self, cell: RateCell, rates: RateTable) -> float | None:
        """A cell as a yearly intensity: its own share, where causes are added."""
        row, column = self.position(cell)
        if row >= len(rates.rates) or np.isnan(rate := float(rates.rates[row, column])):
            return None
        total = float(self.grid[0][row, column])
        return (
            rate * cell.number * self.printed.entry.scale / total if cell.cause and total else rate
        )


@dataclass
class RateTables:
    """Reads a workspace's rate tables, and keeps their cells for the checks that come later."""

    inputs: Inputs
    printed: list[RateCells] = field(default_factory=list)
    # Those that say they are of claim incidence, each by the key of its first cell.
    incidence: dict[str, RateCells] = field(default_factory=dict)

    def read(self, document: Document, at: KeyPath, entry: RateTableEntry, name: str) -> NamedTable:
        """Read the table to which `document` points `at` a path, and add its cells as sources."""
        inputs = self.inputs
        file = inputs.file(entry.table, document.place(*at, "table"))
        printed = read_rate_cells(file, entry)
        self.printed.append(printed)
        if printed.problems:
            raise InputError(*printed.problems)
        inputs.warn(*printed.warnings, *rate_slips(printed, name))
        keys = inputs.add_table_options(document, at, printed.entry, name)
        table = NamedTable(document.owner, name, printed, keys)
        cell_keys = inputs.add_all(table.sources())
        if cell_keys and incidence_weeks(printed):
            self.incidence[cell_keys[0]] = printed
        return table


def rate_table(own: NamedTable, same_state: Sequence[NamedTable]) -> RateTable:
    """`same_state` holds every table of a transition out of the same state, `own` included."""
    entry, edges = own.printed.entry, own.age_edges
    rates, keys = own.grid
    spans = (len(own.rows_of(cell)) for cell in own.printed.cells)
    if entry.interpolation != "constant" and own.printed.cells[-1].series and max(spans) > 1:
        raise InputError(
            f"{own.printed.place}: these tables have different ages, so they cannot be "
            "interpolated as one. Remove interpolation."
        )
    options = own.option_keys
    with np.errstate(all="ignore"):
        if entry.values == "survivors":
            rates, keys, edges = _from_survivors(own)
        elif entry.values == "intensity":
            rates = rates * own.periods_a_year
        else:
            together = [each for each in same_state if each.printed.entry.values == "probability"]
            rivals = together if entry.values == "probability" else [own]
            rates, keys = _from_probabilities(own, rivals)
            options = options.union(*(each.option_keys for each in rivals))
    is_mean = own.printed.has_bands or entry.values != "intensity"
    middles = np.where(np.isfinite(edges[1:]), (edges[:-1] + edges[1:]) / 2, edges[:-1])
    return RateTable(
        own.printed.place,
        rates,
        edges,
        own.printed.clock,
        own.clock_starts,
        entry.interpolation,
        middles if is_mean else edges[:-1],
        tuple(cell for row in keys for cell in row),
        options,
        own.attained,
    )


def _from_probabilities(own: NamedTable, rivals: Sequence[NamedTable]) -> tuple[Array, Keys]:
    """Constant forces that give each decrement its probability: μ_k = −ln(1 − Σq) · q_k / Σq."""
    for other in rivals:
        if _layout(other) != _layout(own):
            first, second = sorted([own.name, other.name])
            raise InputError(
                f"{rivals[0].printed.place}: the probabilities of {first} and {second} compete, so "
                "they are converted together, but their ages, durations or periods differ. Give "
                'them the same, or set values = "independent probability" if each acts alone.'
            )
    total = np.sum([each.grid[0] for each in rivals], axis=0)
    is_sum = len(rivals) > 1 or own.printed.entry.sum_over
    if is_sum and (total > 1 + 1e-12).any():
        age = own.age_edges[np.argwhere(total > 1 + 1e-12)[0, 0]]
        raise InputError(
            f"{rivals[0].printed.place}: at age {age:g} the probabilities of "
            f"{' and '.join(each.name for each in rivals)} add up to more than 1. Mend them."
        )
    values = own.grid[0]
    force = -np.log1p(-np.minimum(total, 1)) * own.periods_a_year
    keys = [
        [sum(cells, ()) for cells in zip(*rows, strict=True)]
        for rows in zip(*(each.grid[1] for each in rivals), strict=True)
    ]
    return np.where(values == 0, 0.0, force * (values / total)), keys


def _layout(table: NamedTable) -> object:
    axes = table.age_edges, table.clock_starts, table.periods_a_year
    return table.printed.clock, table.attained, [list(axis) for axis in axes]


def _from_survivors(own: NamedTable) -> tuple[Array, Keys, Array]:
    """The constant force between each count and the next: along the clock, or else along age."""
    counts, keys = own.grid
    along = own.clock_starts if own.printed.clock else own.age_edges[:-1]
    entry = own.printed.entry
    if len(along) < 2 or entry.per != "year" or entry.scale != 1:
        raise InputError(
            f"{own.printed.place}: survivors need at least two counts, and take no per or scale. "
            "Add a count, or remove those keys."
        )
    if not own.printed.clock:
        rates = np.log(counts[:-1] / counts[1:]) / np.diff(along)[:, None]
        return rates, [[keys[i][0] + keys[i + 1][0]] for i in range(len(rates))], along
    rates = np.log(counts[:, :-1] / counts[:, 1:]) / np.diff(along)
    last = [*range(len(along) - 1), len(along) - 2]
    return rates[:, last], [[row[j] + row[j + 1] for j in last] for row in keys], own.age_edges
