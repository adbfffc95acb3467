"""What a column of rates is expected to be, given the entry's `values`."""

import re
from itertools import pairwise

from sojourn.reading.cells.axes import AGE_HEADINGS
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.units import Topic
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.tables.headings import (
    LIFE_TABLE,
    MONEY,
    Expectation,
    question,
    question_defaults,
    suggested,
)
from sojourn.reading.tables.table import Table

_STATE_STAYING = (
    'Set values = "survival probability" if each is the chance of staying for one more period, or '
    'values = "survivors" if it is the number or the share still there since the start.'
)
_STATE_PERIOD = 'Set per = "band" if so, or per = "year"; or use its column lx, as survivors.'
_IN_WHOLE_UNITS = Expectation(
    Topic.SCALE,
    "Set scale = 1000 for thousands, 0.01 for per cent, 0.001 for per 1,000, or 1 to take the "
    "cells as they are.",
    key="scale",
)


def question_rates(table: Table, column: int, entry: RateTableEntry) -> list[str]:
    """Refuse a column that is headed as other than what is read, and return any warnings."""
    if entry.holds_amounts:
        in_thousands = [] if entry.is_scaled else question(table, column, MONEY, _IN_WHOLE_UNITS)
        return in_thousands + question_defaults(table, column, entry)
    if entry.is_improvement:  # whatever its titles say of the rates that it improves
        return question_defaults(table, column, entry.model_copy(update={"per": entry.per}))
    staying = Expectation(Topic.STAYING, _STATE_STAYING, key="values")
    expected = [] if entry.values == "survival probability" else [staying]
    if entry.values in ("survivors", "survival probability"):
        expected.append(Expectation(Topic.LEAVING, 'Set values = "probability".'))
    else:
        expected.append(staying._replace(topic=Topic.SURVIVAL))
        if "probability" in entry.values:
            expected.append(Expectation(Topic.SURVIVORS, 'Set values = "survivors".'))
        if "per" not in entry.model_fields_set:
            expected.append(Expectation(Topic.OVER_A_BAND, _STATE_PERIOD, key="per"))
            if suggested(table, column, Topic.LEAVING) and table.has("lx") and _skips_ages(table):
                abridged = "In an abridged life table, each is for a whole band of ages."
                expected.append(
                    Expectation(Topic.LEAVING, f"{abridged} {_STATE_PERIOD}", key="per")
                )
    warnings = question(table, column, LIFE_TABLE, *expected)
    return warnings + question_defaults(table, column, entry)


def _skips_ages(table: Table) -> bool:
    """Whether most rows are more than a year of age from the next."""
    column = next((i for i, name in enumerate(table.header) if plain(name) in AGE_HEADINGS), None)
    if column is None:
        return False
    starts = (re.match(r"\d{1,3}", cells[column]) for _, cells in table.rows)
    ages = sorted({int(start[0]) for start in starts if start})
    steps = [after - before for before, after in pairwise(ages)]
    return 2 * steps.count(1) < len(steps)
