"""Refuses a column of a life table that its heading shows to be other than what `values` says."""

import re
from itertools import pairwise

from sojourn.model.errors import InputError
from sojourn.reading.cells.axes import AGE_HEADINGS
from sojourn.reading.cells.names import plain
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.tables.table import Table

_X = r" ?[(\[]?x\b"
_LEAVING = rf"(\b|(?<=\d))q{_X}"
_STAYING_A_YEAR = rf"\b1?p{_X}"
_SURVIVORS = rf"(\b|(?<=\d))(l|t ?p){_X}|\bsurvivors\b"
_SURVIVAL = r"\bsurvival (rates?|prob)|\bprob\w* (of )?surviv|^survival$"
_OVER_A_BAND = rf"\b(n|[2-9]|10) ?q{_X}"


def check_kind_of_value(table: Table, column: int, entry: RateTableEntry) -> None:
    heading, place = plain(table.header[column][:300]), table.place(column=column)
    is_survivors = entry.values == "survivors"
    if re.search(_STAYING_A_YEAR, heading) or (re.search(_SURVIVAL, heading) and not is_survivors):
        raise InputError(
            f"{place}: the heading suggests chances of staying, not of leaving. Give 1 - p, with "
            'values = "probability"; or the share still there since the first row, headed "lx", '
            'with values = "survivors".'
        )
    if "probability" in entry.values and re.search(_SURVIVORS, heading):
        raise InputError(f'{place}: the heading suggests survivors. Set values = "survivors".')
    if is_survivors and re.search(_LEAVING, heading):
        raise InputError(
            f'{place}: the heading suggests chances of leaving. Set values = "probability".'
        )
    is_abridged = re.search(_OVER_A_BAND, heading) or (
        re.search(_LEAVING, heading) and table.has("lx") and _skips_ages(table)
    )
    if is_abridged and not is_survivors and "per" not in entry.model_fields_set:
        raise InputError(
            f"{place}: this looks like an abridged life table, in which each chance is for a whole "
            'band of ages. Use its column lx, with values = "survivors". If each is for one year, '
            'set per = "year".'
        )


def _skips_ages(table: Table) -> bool:
    column = next((i for i, name in enumerate(table.header) if plain(name) in AGE_HEADINGS), None)
    if column is None:
        return False
    starts = (re.match(r"\d{1,3}", cells[column]) for _, cells in table.rows)
    ages = sorted({int(found[0]) for found in starts if found})
    steps = [after - before for before, after in pairwise(ages)]
    return 2 * steps.count(1) < len(steps)
