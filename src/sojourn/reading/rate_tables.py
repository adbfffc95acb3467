"""Turns a table's printed values into yearly intensities, noting the cells behind each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.model.errors import InputError, located
from sojourn.model.lineage import Source
from sojourn.model.rate_table import RateTable
from sojourn.model.settings import display
from sojourn.model.units import PERIODS_A_YEAR, Array
from sojourn.reading.documents import Document, exact
from sojourn.reading.inputs import Inputs
from sojourn.reading.rate_cells import Cell, RateCells, RateTableEntry, read_rate_cells
from sojourn.reading.toml_lines import KeyPath

Keys = list[list[tuple[str, ...]]]


@dataclass(frozen=True)
class NamedTable:
    owner: str
    name: str  # a transition's, or that of the study's key that points to the table
    printed: RateCells
    option_keys: frozenset[str]

    def key(self, cell: Cell) -> str:
        clock = f", {self.printed.clock} {exact(cell.clock_from)}" if self.printed.clock else ""
        return f"{self.owner}:{self.name} at age {exact(cell.age_from)}{clock}"

    def sources(self) -> list[Source]:
        table = self.printed.table
        return [
            Source(
                self.key(cell),
                self.owner,
                self.name,
                table.file.path,
                table.file.sha256,
                table.location(cell.row, cell.column),
                display(cell.number) if cell.text else "",
                exact([cell.age_to, self.printed.has_bands, cell.number if cell.text else None]),
                self._covers(cell),
            )
            for cell in self.printed.cells
        ]

    def _covers(self, cell: Cell) -> str:
        clock = f"{self.printed.clock} {cell.clock_from:.4g}" if self.printed.clock else ""
        return ", ".join(filter(None, [f"age {cell.age_text}" if cell.age_text else "", clock]))

    @cached_property
    def age_edges(self) -> Array:
        cells = self.printed.cells
        return np.array([*sorted({cell.age_from for cell in cells}), cells[-1].age_to])

    @cached_property
    def clock_starts(self) -> Array:
        return np.array(sorted({cell.clock_from for cell in self.printed.cells}))

    def position(self, cell: Cell) -> tuple[int, int]:
        row = self.age_edges[:-1].searchsorted(cell.age_from)
        return int(row), int(self.clock_starts.searchsorted(cell.clock_from))

    @cached_property
    def grid(self) -> tuple[Array, Keys]:
        """The scaled values by age and clock, and the key of each."""
        values = np.full((len(self.age_edges) - 1, len(self.clock_starts)), np.nan)
        keys: Keys = [[()] * values.shape[1] for _ in values]
        for cell in self.printed.cells:
            row, column = self.position(cell)
            values[row, column] = cell.number * self.printed.entry.scale
            keys[row][column] = (self.key(cell),)
        return values, keys


def read_named_table(
    document: Document, at: KeyPath, entry: RateTableEntry, name: str, inputs: Inputs
) -> NamedTable:
    """Read the table to which `document` points `at` a path, and add its cells as sources."""
    with located(document.place(*at, "table")):
        file = inputs.files.read(entry.table)
    printed = read_rate_cells(file, entry)
    inputs.tables.append(printed)
    if printed.problems:
        raise InputError(*printed.problems)
    keys = inputs.add_table_options(document, at, entry, name)
    table = NamedTable(document.owner, name, printed, keys)
    inputs.add_all(table.sources())
    return table


def rate_table(own: NamedTable, same_state: Sequence[NamedTable]) -> RateTable:
    """`same_state` holds every table of a transition out of the same state, `own` included."""
    entry, edges = own.printed.entry, own.age_edges
    rates, keys = own.grid
    options = own.option_keys
    with np.errstate(all="ignore"):
        if entry.values == "survivors":
            rates, keys, edges = _from_survivors(own)
        elif entry.values == "intensity":
            rates = rates * PERIODS_A_YEAR[entry.per]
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
    if len(rivals) > 1 and (total > 1 + 1e-12).any():
        age = own.age_edges[np.argwhere(total > 1 + 1e-12)[0, 0]]
        raise InputError(
            f"{rivals[0].printed.place}: at age {age:g} the probabilities of "
            f"{' and '.join(each.name for each in rivals)} add up to more than 1. Mend them."
        )
    values = own.grid[0]
    force = -np.log1p(-np.minimum(total, 1)) * PERIODS_A_YEAR[own.printed.entry.per]
    keys = [
        [sum(cells, ()) for cells in zip(*rows, strict=True)]
        for rows in zip(*(each.grid[1] for each in rivals), strict=True)
    ]
    return np.where(values == 0, 0.0, force * (values / total)), keys


def _layout(table: NamedTable) -> object:
    printed = table.printed
    return printed.clock, printed.entry.per, list(table.age_edges), list(table.clock_starts)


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
