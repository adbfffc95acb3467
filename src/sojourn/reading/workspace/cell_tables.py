"""Tables with a number for each cell of a rate book: by entry age, factors and keys of a grid.

Unlike a table of rates, one may have gaps between its ages, and a single age is just that year.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator

from sojourn.model.errors import InputError, suggest
from sojourn.model.factors import Labels, combination, label_meaning
from sojourn.model.settings import display
from sojourn.model.units import INSTANT, Array, Mask
from sojourn.reading.cells.units import Topic
from sojourn.reading.formats.documents import dotted
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.rates.printed_rates import RateCell
from sojourn.reading.rates.rate_tables import NamedTable, RateTables
from sojourn.reading.tables.factor_rows import Declared
from sojourn.reading.tables.headings import MONEY, RATES, Expectation, question
from sojourn.reading.workspace.factor_entries import FactorAmountEntry
from sojourn.reading.workspace.factor_tables import FactorTables
from sojourn.reading.workspace.references import ReferenceReader

_ONE_AGE = re.compile(r"(age )?\d+([.,]\d*)?", re.IGNORECASE)
_YEARLY = Expectation(
    Topic.PERIOD,
    "A premium is for a year. Set scale = 12 if these are monthly, or 1 to confirm.",
    assumed="year",
)
_WHOLE = Expectation(
    Topic.SCALE,
    "A premium is for the product's whole benefit. If these are per 100 of it, set scale to the "
    "benefit over 100; or set it to 1 to confirm.",
)


def _path_or_keys(value: Any) -> Any:
    if isinstance(value, dict) or (isinstance(value, str) and any(map(str.isalpha, value))):
        return value
    raise ValueError('give a table, such as { table = "tables/mix.csv", by = ["sex"] }')


CellTableSetting = Annotated[Any, PlainValidator(_path_or_keys)]  # its keys are checked when read


class AgeBand(NamedTuple):
    """The number for the entry ages from `age_from` until `age_to`."""

    age_from: float
    age_to: float
    value: float
    keys: tuple[str, ...]  # its sources
    place: str
    fault: str  # why it has no value, if it has none

    def holds(self, ages: Array) -> Mask:
        return (ages > self.age_from - INSTANT) & (ages < self.age_to - INSTANT)


@dataclass(frozen=True, eq=False)
class CellTable:
    by: tuple[str, ...]
    bands: Mapping[Labels, tuple[AgeBand, ...]]
    faults: Mapping[Labels, tuple[str, ...]]  # of combinations that could not be read
    option_keys: frozenset[str]
    place: str  # of the key that points to it
    file: str

    @property
    def has_ages(self) -> bool:
        return any(band[:2] != (0.0, inf) for bands in self.bands.values() for band in bands)

    def labels(self, coordinates: Mapping[str, str]) -> Labels:
        """Those of one case. Raises `InputError` if it does not set them all."""
        if unset := [name for name in self.by if name not in coordinates]:
            raise InputError(
                f'{self.place}: this is by "{unset[0]}", which some cases do not set. Give it a '
                "key of [grid], or choose the table's rows with where."
            )
        return tuple(coordinates[name] for name in self.by)

    def describe(self, labels: Labels) -> str:
        return f" for {combination(self.by, labels)}" if labels else ""

    def keys_of(self, combinations: Iterable[Labels]) -> frozenset[str]:
        bands = (band for labels in combinations for band in self.bands.get(labels, ()))
        return self.option_keys.union(*(band.keys for band in bands))


def coordinates(grid: Mapping[str, Any], factors: Mapping[str, str]) -> dict[str, str]:
    """The label of each of a case's factors, and of each key of its grid."""
    return {name.removeprefix("factors."): display(value) for name, value in grid.items()} | {
        **factors
    }


def declared_labels(labels: Mapping[str, Iterable[str]]) -> Declared:
    """With each number as a number, so that a table may spell it in any way."""

    def as_written(label: str) -> str | float:
        meaning = label_meaning(label)
        return meaning if display(meaning) == label else label

    return {name: [as_written(each) for each in dict.fromkeys(own)] for name, own in labels.items()}


def read_cell_table(
    reader: ReferenceReader, value: Any, at: KeyPath, declared: Declared, are_weights: bool
) -> CellTable:
    """`value` is a `CellTableSetting`. No row of weights is left out, and none is filled in."""
    document, inputs = reader.document, reader.library.inputs

    def read() -> CellTable:
        keys = {"table": value} if isinstance(value, str) else value
        entry = document.validate(FactorAmountEntry, keys, at)
        _check_entry(reader, entry, at, declared, are_weights)
        own = RateTables(inputs)  # apart, or its ages would be checked for gaps
        tables = FactorTables(
            own,
            document,
            at,
            dotted(at),
            declared,
            entry.by,
            are_rates=False,
            is_used_whole=are_weights,
        )
        # Stating these keys settles doubts whose remedies are for intensities.
        stated = {"scale": entry.scale, "pivot_ages": entry.pivot_ages}
        chosen = tables.read(entry.model_copy(update=stated))
        if not (are_weights or entry.is_scaled):
            printed = chosen.first.printed
            column = printed.cells[0].column
            inputs.warn(*question(printed.table, column, MONEY.leniently(), _YEARLY))
            inputs.warn(*question(printed.table, column, RATES, _WHOLE))
        options = frozenset().union(*(table.option_keys for table in chosen.tables.values()))
        bands = {labels: _bands(table) for labels, table in chosen.tables.items()}
        return CellTable(chosen.by, bands, chosen.faults, options, document.place(*at), entry.table)

    return reader.library.once(("cells", document.owner, at), read)


def _check_entry(
    reader: ReferenceReader,
    entry: FactorAmountEntry,
    at: KeyPath,
    declared: Declared,
    are_weights: bool,
) -> None:
    place = reader.document.place
    if unknown := [name for name in entry.by if name not in declared]:
        raise InputError(
            f'{place(*at, "by")}: "{unknown[0]}" is neither a factor of the basis nor a key of the '
            f"grid. {suggest(unknown[0], declared)}"
        )
    if are_weights and entry.pivot_ages:
        raise InputError(
            f"{place(*at, 'pivot_ages')}: weights are not filled in between ages. Remove this, and "
            "give bands of ages, such as 30-34."
        )
    if entry.interpolation != "constant" and not entry.pivot_ages:
        raise InputError(
            f"{place(*at, 'interpolation')}: each entry age takes its own row, so this does "
            "nothing. "
            "Remove it" + ("." if are_weights else ", or set pivot_ages = true to fill in ages.")
        )


def _bands(table: NamedTable) -> tuple[AgeBand, ...]:
    printed = table.printed
    if printed.clock:
        raise InputError(
            f"{printed.place}: this runs by {printed.clock}, but it is to be by entry age alone. "
            "Choose its rows with where, or its column with column."
        )
    for before, cell in pairwise(printed.cells):
        if cell.series == before.series and cell.age_from < before.age_to:
            raise InputError(
                f"{printed.place_of(cell)}: its ages overlap those of row {before.row}. Remove "
                "one, or tell them apart with by or where. A band includes its last age, so 30-34 "
                "is followed by 35-39, unless bands_include_end = false."
            )
    cells, edges = {table.key(cell): cell for cell in printed.cells}, table.age_edges.tolist()
    bands = []
    is_filled = printed.entry.pivot_ages or printed.entry.central_ages
    for (start, end), (value,), (keys,) in zip(pairwise(edges), *table.grid, strict=True):
        if keys:
            own = [cells[key] for key in keys]
            faults = (_fault(table, cell) for cell in own if np.isnan(value))
            place = printed.place_of(own[0])
            if _ONE_AGE.fullmatch(own[0].age_text) and not is_filled:
                end = min(end, start + 1)
            bands.append(AgeBand(start, end, value, keys, place, next(filter(None, faults), "")))
    return tuple(bands)


def _fault(table: NamedTable, cell: RateCell) -> str:
    if not cell.text:
        return f"{table.printed.place_of(cell)}: this cell is empty. Give it a number, or 0."
    return table.printed.faults.get(cell, "")
