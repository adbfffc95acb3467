"""A business mix: the share of new policies in each cell of a rate book.

A mix spans the entry ages, and the factors and keys that its tables are `by`. Each value of any
other key of the grid has a mix of its own. Several tables are multiplied, as if independent.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from sojourn.model.errors import InputError
from sojourn.model.factors import Labels
from sojourn.model.settings import as_list
from sojourn.model.study import Case, Warn, label
from sojourn.model.units import Array
from sojourn.model.upstream import PlannedBasis
from sojourn.reading.tables.factor_rows import Declared
from sojourn.reading.workspace.cell_tables import (
    CellTable,
    CellTableSetting,
    coordinates,
    declared_labels,
    read_cell_table,
)
from sojourn.reading.workspace.references import ReferenceReader

MixTables = Annotated[list[CellTableSetting], BeforeValidator(as_list)]
WHOLE = "all"  # the name of a study's only mix
_SHOWN = 5


class CaseShare(NamedTuple):
    mix: str  # the grid's values that its mix does not span
    weights: Array  # for each of its entry ages, in order: they add up to 1 over the mix


def read_mix(
    reader: ReferenceReader, tables: Sequence[Any], setting: str, declared: Declared
) -> tuple[CellTable, ...]:
    """Every weight bears on every share, so the case depends on them all."""
    at = reader.paths[setting]
    is_list = isinstance(reader.grid.get(setting, reader.document.data.get(setting)), list)
    paths = [(*at, index) for index in range(len(tables))] if is_list else [at]
    read = tuple(
        read_cell_table(reader, table, path, declared, are_weights=True)
        for table, path in zip(tables, paths, strict=False)
    )
    taken = set[str]()
    for table in read:
        axes = {f'"{name}"' for name in table.by} | ({"age"} if table.has_ages else set())
        if twice := axes & taken:
            raise InputError(
                f"{table.place}: an earlier table of this mix is by {min(twice)} too, so "
                "multiplying them would count it twice. Join the two in one table."
            )
        taken |= axes
    reader.keys.update(mix_keys(read))
    return read


def declared_by(bases: Iterable[PlannedBasis], grids: Iterable[Mapping[str, Any]]) -> Declared:
    """What a table may be `by`: the factors of these bases, and the keys of the grid."""
    labels = defaultdict(list)
    for name, text in (each for grid in grids for each in coordinates(grid, {}).items()):
        labels[name].append(text)
    factors = {name: own for basis in bases for name, own in basis.unfitted.factors.items()}
    return declared_labels({**labels, **factors})


def mix_keys(tables: Sequence[CellTable]) -> frozenset[str]:
    return frozenset().union(*(table.keys_of(table.bands) for table in tables))


def spanned(tables: Sequence[CellTable]) -> list[str]:
    return [name for table in tables for name in table.by]


def besides(case: Case[Any, Any], names: Collection[str]) -> str:
    """The case's variant, without these factors and keys."""
    others = (each for each in case.grid.items() if each[0].removeprefix("factors.") not in names)
    return ", ".join(sorted(label(*each) for each in others))


def entry_ages(case: Case[Any, Any]) -> Array:
    return np.sort(np.array(case.settings.entry_ages, np.float64))


def shares(
    cases: Sequence[Case[Any, Any]], tables: Sequence[CellTable], warn: Warn
) -> list[CaseShare]:
    """For each case. Raises `InputError` for a weight that is unusable or matches no case."""
    mixes: dict[str, list[int]] = defaultdict(list)
    for number, case in enumerate(cases):
        mixes[besides(case, spanned(tables)) or WHOLE].append(number)
    found: dict[int, CaseShare] = {}
    for name, numbers in mixes.items():
        members = [cases[number] for number in numbers]
        _check_matched(tables, members)
        by_table = [_weights(table, members, warn) for table in tables]
        weights = [np.prod(each, axis=0) for each in zip(*by_table, strict=True)]
        if not 0 < (total := sum(float(each.sum()) for each in weights)) < np.inf:
            raise InputError(
                f"{tables[0].place}: the weights add up to {total:g}. Give some a value."
            )
        found |= {
            n: CaseShare(name, each / total) for n, each in zip(numbers, weights, strict=True)
        }
    return [found[number] for number in range(len(cases))]


def _weights(table: CellTable, cases: Sequence[Case[Any, Any]], warn: Warn) -> list[Array]:
    """For each case and entry age. A band's weight is shared evenly among the ages in it."""
    by_case, lacking = [], dict[str, None]()
    for case in cases:
        labels, ages = _labels(table, case), entry_ages(case)
        if labels in table.faults:
            raise InputError(*table.faults[labels])
        weights = np.full(len(ages), np.nan)
        for band in table.bands.get(labels, ()):
            if count := np.count_nonzero(is_in := band.holds(ages)):
                weights[is_in] = band.value / (count if table.has_ages else 1)
        if (missing := ages[np.isnan(weights)]).size:
            which = "" if len(missing) == len(ages) else f" at {_listed(missing)}"
            lacking[f"{table.describe(labels)}{which}".strip() or "at any of its ages"] = None
        by_case.append(np.nan_to_num(weights))
    if lacking:
        shown = "; ".join(list(lacking)[:_SHOWN]) + (
            "; and others" if len(lacking) > _SHOWN else ""
        )
        warn(
            f"{table.place}: {table.file} has no weight {shown}. Those cells are left out of the "
            "mix. Give them weights, which may be 0."
        )
    return by_case


def _listed(ages: Array) -> str:
    if len(ages) > _SHOWN:
        return f"{len(ages)} ages from {ages[0]:g} to {ages[-1]:g}"
    return "age " + ", ".join(f"{age:g}" for age in ages)


def _labels(table: CellTable, case: Case[Any, Any]) -> Labels:
    return table.labels(coordinates(case.grid, case.factors))


def _check_matched(tables: Sequence[CellTable], cases: Sequence[Case[Any, Any]]) -> None:
    """That each weight is usable, and each positive product of weights has a case and an age."""
    bands = [band for table in tables for own in table.bands.values() for band in own]
    if faults := [band.fault for band in bands if band.fault]:
        raise InputError(*faults)
    ages = {tuple(_labels(table, case) for table in tables): entry_ages(case) for case in cases}
    positive = [
        [(labels, band) for labels, own in table.bands.items() for band in own if band.value > 0]
        for table in tables
    ]
    for rows in product(*positive):
        own = ages.get(tuple(labels for labels, _ in rows), np.empty(0))
        for table, (_, band) in zip(tables, rows, strict=True):
            if not band.holds(own).any():
                cell = "".join(t.describe(each) for t, (each, _) in zip(tables, rows, strict=True))
                span = f" from age {band.age_from:g} until {band.age_to:g}" * table.has_ages
                raise InputError(
                    f"{band.place}: the weight{cell}{span} matches no case. Add it to the profit "
                    "test's entry_ages or grid, or leave out its row with where or leave_out."
                )
