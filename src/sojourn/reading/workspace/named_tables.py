"""Reads `[tables.*]`: tables, graduations and loadings that a basis names for its formulas."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from math import isfinite, prod
from statistics import median
from typing import Any, Literal, NamedTuple

from pydantic import Field

from sojourn.model import limits
from sojourn.model.claims import TableTiming
from sojourn.model.errors import InputError
from sojourn.model.factors import ByFactors, Labels, as_text
from sojourn.model.graduated import Unfitted
from sojourn.model.intensity import Intensity, constant
from sojourn.model.parts import rewritten
from sojourn.model.rate_table import RateTable
from sojourn.model.settings import Name, Names, Settings
from sojourn.reading.cells.names import plain
from sojourn.reading.formats.documents import Document, dotted
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.rates.improvement_scales import check_not_scale
from sojourn.reading.rates.printed_rates import RateCells
from sojourn.reading.rates.rate_entry import RateTableEntry, Values
from sojourn.reading.rates.rate_tables import RateTables
from sojourn.reading.rates.sense_checks import sense_warnings
from sojourn.reading.rates.table_sets import TableSet
from sojourn.reading.tables.factor_rows import Declared
from sojourn.reading.workspace.factor_entries import (
    By,
    FactorTableEntry,
    check_by,
    filled,
    fillings,
)
from sojourn.reading.workspace.factor_tables import FactorTables

_OF_LOADINGS = re.compile(r"load|factor|multipl|\bratios?\b|adjust|relativit")
_SELECTION = (0.3, 3.0)  # the sizes at which numbers by policy year alone are no rates
_PER_CENT = 20.0  # a typical loading above this is likely to be a percentage
_TIMING_KEYS = {"table_ages_at": "ages_at", "table_durations_from": "durations_from"}


class TimedTableEntry(FactorTableEntry):
    table_ages_at: Literal["onset", "claim"] | None = Field(
        None, description="As in [claims], for this table alone."
    )
    table_durations_from: Literal["onset", "claim"] | None = Field(
        None, description="As in [claims], for this table alone."
    )

    @property
    def stated_timing(self) -> dict[str, Any]:
        return self.model_dump(include=set(_TIMING_KEYS), exclude_none=True)

    def timing(self, otherwise: TableTiming) -> TableTiming:
        return otherwise._replace(**{_TIMING_KEYS[k]: v for k, v in self.stated_timing.items()})


class NamedTableEntry(TimedTableEntry):
    values: Literal[Values, "factor"] = Field(  # type: ignore[assignment]
        "intensity", description='What the cells hold. A "factor" is a plain number, such as 1.5.'
    )
    signed: bool = Field(False, description="Its cells are plain numbers, and may be negative.")


class _SignedEntry(RateTableEntry):
    may_be_negative = True


class NamedGraduationEntry(Settings):
    graduation: Name = Field(description="The study that fits it to experience.")
    by: By = Field({})


class NamedLoadingsEntry(Settings):
    loadings: Name = Field(description="The study that fits them to experience.")
    by: Names = Field([], description="The factors that the study is by.")
    also_for: Names = Field([], description="Transitions to load besides those that were fitted.")


class Fitting(NamedTuple):
    """A study that a basis names for its fit, and where."""

    study: str
    place: str
    factors: Mapping[str, Labels] | None = None  # if it is loadings: those in `by`
    also_for: tuple[str, ...] = ()


@dataclass(frozen=True)
class TableRead:
    """One named table, and what its entry said."""

    intensity: Intensity
    place: str
    cells: TableSet | None = None  # unless it is a graduation
    rates: Intensity | None = None  # those cells, converted: a table for each combination
    entry: NamedTableEntry | None = None
    holds_rates: bool = True  # and not loadings
    graduations: Mapping[str, Fitting] = field(default_factory=dict)  # by the source of each


def rate_keys(entry: RateTableEntry, kind: type[RateTableEntry] = RateTableEntry) -> RateTableEntry:
    """Those of its keys that say how to read the cells."""
    given = entry.model_dump(include=set(RateTableEntry.model_fields), exclude_unset=True)
    if given.get("values") == "factor":
        del given["values"]
    return kind.model_validate(given)


def read_named_tables(
    document: Document, entries: Mapping[str, Any], factors: Declared, rate_tables: RateTables
) -> dict[str, TableRead]:
    """One that is at fault stands in as a number, so that its fault shows once."""
    tables = {}
    for name, data in entries.items():
        tables[name] = TableRead(constant(1.0), document.place("tables", name))
        with rate_tables.inputs.problems.collect():
            tables[name] = read_named_table(
                document, ("tables", name), name, data, factors, rate_tables
            )
    return tables


def read_named_table(
    document: Document,
    at: KeyPath,
    known_as: str,
    data: Any,
    factors: Declared,
    rate_tables: RateTables,
) -> TableRead:
    inputs, name = rate_tables.inputs, dotted(at)
    if isinstance(data, dict) and "graduation" in data:
        graduation = document.validate(NamedGraduationEntry, data, at)
        return read_graduation(document, at, graduation, name, factors, inputs)
    if isinstance(data, dict) and "loadings" in data:
        loadings = document.validate(NamedLoadingsEntry, data, at)
        return _read_loadings(document, at, loadings, factors, inputs)
    entry = document.validate(NamedTableEntry, data, at, also_known=("graduation", "loadings"))
    is_plain = entry.values == "factor" or entry.signed
    if is_plain and (entry.per != "year" or entry.values not in ("factor", "intensity")):
        raise InputError(
            f"{document.place(*at)}: plain numbers are used as they stand. Remove per, and any "
            'values but "factor".'
        )
    given = rate_keys(entry, _SignedEntry if entry.signed else RateTableEntry)
    if is_plain:  # whatever their heading suggests, and whatever they were published as
        given = given.model_copy(update={"values": "intensity", "per": "year"})
    said = len(inputs.tables)
    cells = FactorTables(rate_tables, document, at, name, factors, entry.by, are_rates=False).read(
        given
    )
    cells = cells.citing(timing_keys(document, at, entry, inputs))
    printed = [table.printed for table in cells.tables.values()]
    check_not_scale(printed[0], known_as, document.place(*at))
    holds_rates = not (is_plain or _are_loadings(known_as, entry, printed))
    doubts = (sense_warnings(given, each) for each in printed if holds_rates)
    inputs.warn(*next(filter(None, doubts), ()))  # one key settles every combination
    for table in cells.tables.values() if holds_rates else ():
        rate_tables.named_rates[table.key(table.printed.cells[0])] = table.printed
    if not holds_rates:
        inputs.warn(*_per_cent_warnings(entry, printed))
        inputs.warn(*() if is_plain else _addition_warnings(known_as, printed))
        words = inputs.tables[said].words.replace("Yearly intensities", "Factors", 1)
        inputs.tables[said] = inputs.tables[said]._replace(words=words)
    rates = cells.rates()
    return TableRead(
        rewritten(rates, _as_number), document.place(*at), cells, rates, entry, holds_rates
    )


def timing_keys(
    document: Document, at: KeyPath, entry: TimedTableEntry, inputs: Inputs
) -> tuple[str, ...]:
    stated = entry.stated_timing.items()
    return inputs.add_all(document.source((*at, k), v, f"{dotted(at)} {k}") for k, v in stated)


def read_graduation(
    document: Document,
    at: KeyPath,
    entry: NamedGraduationEntry,
    name: str,
    factors: Declared,
    inputs: Inputs,
) -> TableRead:
    """A stand-in for each study that it names."""
    check_by(document, at, entry.by, factors)
    place = document.place(*at, "graduation")
    if absent := [factor for factor in entry.by if f"{{{factor}}}" not in entry.graduation]:
        raise InputError(
            f"{place}: each label needs a study of its own. Put the factor in its name: "
            f'graduation = "{entry.graduation}-{{{absent[0]}}}".'
        )
    choices: dict[tuple[str, ...], Intensity] = {}
    studies = {}
    for levels in fillings(list(entry.by), factors):
        study = filled(entry.graduation, levels)
        source = document.source((*at, "graduation"), study, name)
        key = inputs.add(source._replace(key=" ".join([source.key, *levels.values()])))
        choices[tuple(levels.values())], studies[key] = (
            Unfitted(keys=frozenset([key])),
            Fitting(study, place),
        )
    intensity = ByFactors(tuple(entry.by), choices, place) if entry.by else choices[()]
    return TableRead(intensity, place, graduations=studies)


def _read_loadings(
    document: Document, at: KeyPath, entry: NamedLoadingsEntry, factors: Declared, inputs: Inputs
) -> TableRead:
    """A stand-in for each combination of its factors."""
    check_by(document, at, dict.fromkeys(entry.by, ""), factors)
    place, by = document.place(*at, "loadings"), as_text({name: factors[name] for name in entry.by})
    limits.LOADED_COMBINATIONS.check(prod(map(len, by.values())), place)
    key = inputs.add(document.source((*at, "loadings"), entry.loadings, dotted(at)))
    choices: dict[Labels, Intensity] = {
        tuple(levels.values()): Unfitted(keys=frozenset([key]), levels=tuple(levels.items()))
        for levels in fillings(entry.by, factors)
    }
    intensity = ByFactors(tuple(by), choices, place) if by else choices[()]
    fitting = Fitting(entry.loadings, place, by, tuple(entry.also_for))
    return TableRead(intensity, place, holds_rates=False, graduations={key: fitting})


def _numbers(printed: list[RateCells]) -> list[float]:
    return [
        c.number * each.entry.scale for each in printed for c in each.cells if isfinite(c.number)
    ]


def _are_loadings(name: str, entry: NamedTableEntry, printed: list[RateCells]) -> bool:
    """A wrong guess changes which warnings are given, and never a value."""
    first = printed[0]
    if first.entry.is_improvement:
        return True
    if {"values", "per"} & entry.model_fields_set or first.entry.values != "intensity":
        return False
    has_ages = any(cell.age_text for cell in first.cells)
    heading = first.table.header[first.cells[0].column]
    if _OF_LOADINGS.search(plain(f"{name} {heading}")) or not (has_ages or first.clock):
        return True
    low, high = _SELECTION
    return not has_ages and first.clock == "time" and low < median(_numbers(printed) or [0]) < high


def _per_cent_warnings(entry: NamedTableEntry, printed: list[RateCells]) -> list[str]:
    if entry.is_scaled or (typical := median(_numbers(printed) or [0])) < _PER_CENT:
        return []
    return [
        f"{printed[0].place}: these factors are about {typical:.3g}, as if they were per cent. Set "
        "scale = 0.01 if so, or 1 to confirm."
    ]


def _addition_warnings(name: str, printed: list[RateCells]) -> list[str]:
    """An underwriter's +50% is a factor of 1.5."""
    added = (
        f'{each.table.place(cell.row, cell.column)}: "{cell.text}" is read as {cell.number:g}, and '
        f"not {1 + cell.number:g}. If it is an extra, write (1 + {name}) in the formula. Set "
        'values = "factor" to confirm.'
        for each in printed
        for cell in each.cells
        if cell.text.startswith("+") and cell.number > 0 and not each.entry.is_improvement
    )
    return list(islice(added, 1))


def _as_number(part: Intensity) -> Intensity | None:
    """One number for all ages depends on no clock, and needs no looking up."""
    if not isinstance(part, RateTable) or part.clock or part.has_ages:
        return None
    value = part.rates.item()
    return replace(constant(value), text_keys=part.keys) if isfinite(value) else None
