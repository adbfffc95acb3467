"""What an improvement scale's entry must say, and the doubts about its cells."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from math import inf, isfinite
from pathlib import PurePath
from statistics import median

import numpy as np

from sojourn.model.errors import InputError
from sojourn.model.rate_table import RateTable
from sojourn.model.year_table import ImprovementFactors
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.unsettled import Doubt, Unsettled
from sojourn.reading.rates.printed_rates import RateCells
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.tables.table import Table

# A year. The largest in the Society of Actuaries' scales is 0.085.
_LARGEST_LIKELY = 0.15
_SOME_BASE_YEAR = 2012  # for `inspect` to show the key with
_OF_A_SCALE = re.compile(
    r"improvements?\b|projection scale|\bscale (mp|aa|bb|g2)\b|\bmp[- ]?20\d\d"
)
# A title such as "Rates with no improvement" is that of an ordinary table.
_OF_RATES = re.compile(r"\b(no|with|without|before|after|includ\w+|exclud\w+|using|projected)\b")
_NAMED_AS_SCALE = re.compile(r"\b(improvements?|trends?|deterioration)\b")
_USUAL = {"per": "year", "sum_over": None}


def with_scale_keys(entry: RateTableEntry, path: str) -> RateTableEntry:
    """The entry, with `values` set if it has a base year. Raises if its keys do not fit."""
    if entry.base_year is not None and "values" not in entry.model_fields_set:
        entry = entry if entry.holds_amounts else entry.model_copy(update={"values": "improvement"})
    if not entry.is_improvement:
        for key in ("base_year", "extend_ages"):
            if getattr(entry, key):
                raise InputError(f"{path}: {key} is only for an improvement scale. Remove it.")
        return entry
    needless = [key for key, usual in _USUAL.items() if getattr(entry, key) != usual]
    needless += ["age_at"] if entry.age_at not in (None, "attained") else []
    if needless:
        raise InputError(
            f"{path}: an improvement scale has one yearly rate for each attained age and year. "
            f"Remove {needless[0]}."
        )
    return entry


def check_scale(printed: RateCells) -> None:
    """Raise `InputError` unless it can be compounded from a base year."""
    if printed.clock not in (None, "year"):
        raise InputError(
            f"{printed.place}: an improvement scale is by age, by calendar year or by both, but "
            "this has durations. Label them as calendar years, such as 2027."
        )
    first = min(cell.clock_from for cell in printed.cells)  # 0 if it has no years
    if (base_year := printed.entry.base_year) is None:
        raise Unsettled(
            f"{printed.place}: an improvement scale needs a base_year, which the scale itself "
            "cannot give. Set that to the year of the table of rates that this is to multiply: "
            "2012 for Pri-2012, say.",
            "base_year",
            max(_SOME_BASE_YEAR, int(first) - 1),
        )
    if first > base_year + 1:
        raise InputError(
            f"{printed.place}: the scale starts with the change from {first - 1:g} to {first:g}, "
            f"so it cannot be compounded from {base_year}. Add the years between, or check "
            "base_year."
        )


def is_titled_as_scale(table: Table, columns: Collection[int]) -> bool:
    """Whether the file's name, a title, or the heading of each of `columns` speaks of a scale."""
    titles = [PurePath(table.file.path).stem, table.sheet or "", table.caption]
    titles += [" ".join(cells) for row, cells in table.notes if row < table.header_row]
    headings = [f"{table.group(column)} {table.header[column]}" for column in columns]
    return any(map(_names_a_scale, titles)) or bool(headings and all(map(_names_a_scale, headings)))


def _names_a_scale(text: str) -> bool:
    return bool(_OF_A_SCALE.search(plain(text))) and not _OF_RATES.search(plain(text))


def check_not_scale(printed: RateCells, name: str, place: str) -> None:
    """Refuse a named table that seems to be a scale, if nothing has said what its cells hold.

    As a factor, a rate of improvement of 0.01 would divide what it multiplies by 100.
    """
    if "values" in printed.entry.model_fields_set or printed.clock not in (None, "year"):
        return
    columns = {cell.column for cell in printed.cells}
    if _NAMED_AS_SCALE.search(plain(name)) or is_titled_as_scale(printed.table, columns):
        sizes = [abs(cell.number) for cell in printed.cells if isfinite(cell.number)]
        if median(sizes or [1.0]) * printed.entry.scale < _LARGEST_LIKELY:
            raise InputError(
                f"{place}: this seems to be an improvement scale, but has no base_year. Add the "
                'year of the rates that it multiplies; or set values = "factor" or "intensity" to '
                "use its cells as they stand."
            )


def refuse_scale(printed: RateCells, place: str) -> None:
    """For an entry, at `place`, whose cells would be used as they stand."""
    if printed.entry.is_improvement:
        raise InputError(
            f"{place}: this is an improvement scale, which multiplies a rate and is none itself. "
            'Put it under [tables.improvement] in a basis, and use it in a formula: "standard * '
            'improvement".'
        )


def scale_warnings(given: RateTableEntry, printed: RateCells) -> Iterator[Doubt]:
    """`given` is the entry as the user wrote it."""
    cells = [cell for cell in printed.cells if isfinite(cell.number)]
    if not cells:
        return
    largest = max(cells, key=lambda cell: abs(cell.number))
    if abs(largest.number) > _LARGEST_LIKELY and not given.is_scaled:
        yield Doubt(
            f"{printed.place_of(largest)}: {largest.text} is read as a change of "
            f"{abs(largest.number):.0%} in one year. Set scale = 0.01 if the cells are per cent, "
            "or 1 to confirm. Factors that are already compounded need no base_year.",
            "scale",
            0.01,
        )
    is_negative = largest.number < 0 and all(cell.number <= 0 for cell in cells)
    if is_negative and "values" not in given.model_fields_set:
        yield Doubt(
            f"{printed.place}: no cell is positive, so rates are taken to rise every year. Set "
            'values = "deterioration" if a negative cell means that they fall, or values = '
            '"improvement" to confirm.',
            "values",
            "deterioration",
        )


def improvement_factors(printed: RateCells, scale: RateTable) -> ImprovementFactors:
    """The factors from the base year. `scale` holds the printed rates of change."""
    entry = printed.entry
    assert entry.base_year is not None  # `check_scale` has seen to that
    if entry.values == "deterioration":
        scale = replace(scale, rates=-scale.rates)
    if entry.extend_ages:
        scale = replace(scale, age_edges=np.array([0.0, *scale.age_edges[1:-1], inf]))
    return ImprovementFactors.compounded(scale, entry.base_year)
