"""Tables of a product's amounts, by age and by policy year. Their cells are never converted."""

from dataclasses import replace
from math import inf
from typing import Literal

import numpy as np

from sojourn.model.errors import InputError
from sojourn.model.rate_table import RateTable
from sojourn.reading.cells.units import Topic
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.rates.printed_rates import RateCells
from sojourn.reading.rates.rate_tables import NamedTable, rate_table
from sojourn.reading.tables.headings import MONEY, RATES, Expectation, question

_HAIR = 1e-6  # years; it puts a date that is on an edge of the table to one side of that
# What a table's cells are: a yearly rate, a sum on given dates, a reinsurer's rates, or any other.
Use = Literal["yearly", "on dates", "risk premiums", "other"]
_YEARLY = Expectation(
    Topic.PERIOD,
    "With while, an amount is for a year. Set scale = 12 if these are monthly, or 1 to confirm.",
    assumed="year",
)
_YEARLY_RATE = _YEARLY._replace(
    remedy="A risk premium is for a year, and for each 1 of yearly benefit. Set scale to whatever "
    "makes the cells so, or 1 to confirm."
)


def doubts(printed: RateCells, use: Use) -> list[str]:
    """Those that a `scale` would settle: that the cells are not in the units that `use` takes."""
    if use == "yearly":
        return question(printed.table, printed.cells[0].column, MONEY.leniently(), _YEARLY)
    if use != "risk premiums":
        return []
    warnings = question(printed.table, printed.cells[0].column, RATES.leniently(), _YEARLY_RATE)
    if large := next((cell for cell in printed.cells if cell.number > 1), None):
        warnings.append(
            f"{printed.place_of(large)}: a risk premium of {large.number:g} is more than the "
            "benefit itself. Set scale = 0.01 if these are per 100 of yearly benefit, 0.001 if "
            "per 1,000, or 1 to confirm."
        )
    return warnings


def amount_table(
    inputs: Inputs, document: Document, at: KeyPath, named: NamedTable, use: Use
) -> RateTable:
    """From the cells to which `document` points `at` a path."""
    printed = named.printed
    if printed.clock == "duration":
        raise InputError(
            f"{printed.place}: this runs by the duration of a stay, but a product's amounts are by "
            'age and policy year. Set clock = "time" if it runs from entry.'
        )
    if printed.clock == "year":
        raise InputError(
            f"{printed.place}: this runs by calendar year, but a product's tables are by age and "
            "policy year. Choose one year with where, or write a formula in year."
        )
    table = rate_table(named, [named])
    empty = {
        named.key(cell): f"{printed.place_of(cell)}: this cell is empty. Give it an amount, or 0."
        for cell in printed.cells
        if not cell.text
    }
    table = replace(table, faults={**table.faults, **empty})
    if printed.clock:
        end = f"for {printed.clock_end:.9g} years" if printed.clock_end < inf else "with no end"
        periods = f"counted from {int(printed.is_numbered)}, {end}"
        name = " for ".join(filter(None, [f"{named.name} periods", printed.chosen_for]))
        key = inputs.add(document.source((*at, "table"), periods, name))
        table = replace(table, option_keys=table.option_keys | {key})
    if use == "on dates":
        table = _for_dates(table, printed.is_numbered)
    if printed.clock_end == inf:
        return table
    # Cover may end just where the table does; but a sum then needs a row that starts then.
    is_end_left_out = use == "on dates" and not printed.is_numbered
    return _ending(table, printed, key, printed.clock_end + (-_HAIR if is_end_left_out else _HAIR))


def _for_dates(table: RateTable, is_numbered: bool) -> RateTable:
    """A sum at time 10 is that of policy year 10, which ends then; or of time 10, which starts.

    Lineage takes only the cells that start before the cover ends, so those start a little early.
    """
    starts, edges = table.clock_starts.copy(), table.age_edges.copy()
    starts[1:] += _HAIR if is_numbered else -_HAIR
    if table.clock is None or table.attained:
        edges[1:-1] -= _HAIR
    return replace(table, clock_starts=starts, age_edges=edges)


def _ending(table: RateTable, printed: RateCells, key: str, end: float) -> RateTable:
    """Unlike a rate, the last amount does not hold after its own period. `key` is for `end`."""
    last = max(printed.cells, key=lambda cell: cell.clock_from)
    fault = (
        f"{printed.place}: the table ends {printed.clock_end:g} years after entry, but later "
        f'amounts are needed. Add them, or write the last as "{last.duration_text}+" if it runs on.'
    )
    columns = len(table.clock_starts)
    rows = (table.cell_keys[at : at + columns] for at in range(0, table.rates.size, columns))
    return replace(
        table,
        rates=np.column_stack([table.rates, np.full(len(table.rates), np.nan)]),
        clock_starts=np.append(table.clock_starts, end),
        cell_keys=tuple(keys for row in rows for keys in (*row, (key,))),
        attained=(*table.attained, *table.attained[-1:]),
        faults={**table.faults, key: fault},
    )
