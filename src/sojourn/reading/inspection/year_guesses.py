"""Guesses whether a table is an improvement scale, and whether to take its years in turn."""

from datetime import date
from typing import Any

from sojourn.reading.cells.years import year_label
from sojourn.reading.inspection.axis_guesses import Guess
from sojourn.reading.rates.improvement_scales import is_titled_as_scale
from sojourn.reading.rates.rate_axes import find_axes
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.rates.year_axes import speaks_of_births
from sojourn.reading.tables.table import Table


def scale_guess(table: Table, keys: dict[str, Any]) -> Guess:
    """`values`, if the file's name, a title or every heading of numbers speaks of a scale."""
    axes = find_axes(table, _entry(table, keys))
    columns = [i for i in table.others(axes) if not table.holds_remarks(i)]
    if axes.clock is not None or not is_titled_as_scale(table, columns):
        return Guess({}, {})
    why = (
        'the file speaks of an improvement scale. Write "deterioration" if a positive cell means a '
        'rise; or "intensity" or "probability", with no base_year, if these are ordinary rates.'
    )
    return Guess({"values": "improvement"}, {"values": why})


def year_guess(table: Table, keys: dict[str, Any]) -> Guess:
    """`clock`, if its years reach the future. Of a past record, one year is more often wanted."""
    entry = _entry(table, keys)
    axes = find_axes(table, entry)
    texts = table.header if axes.year is None else {cells[axes.year] for _, cells in table.rows}
    years = {label.first for label in map(year_label, texts) if label}
    is_projection = len(years) > 1 and max(years) > date.today().year
    if entry.is_by_year or axes.clock is not None or not is_projection or speaks_of_births(table):
        return Guess({}, {})
    why = "these are taken to be calendar years. If not, choose one with where, or with column."
    return Guess({"clock": "year"}, {"clock": why})


def _entry(table: Table, keys: dict[str, Any]) -> RateTableEntry:
    return RateTableEntry.model_validate({"table": table.file.path, **keys})
