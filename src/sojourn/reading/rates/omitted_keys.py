"""Questions a table that replaces another, and leaves out a key that the other was read with.

The new table may well be in other units, so the key is not carried over. It is tried instead: if
the table can be read with it, and then gives other rates, the user must say which is meant.
"""

import json
from dataclasses import replace

from sojourn.model.errors import InputError
from sojourn.reading.rates.published.published_table import PublishedTable
from sojourn.reading.rates.rate_cells import read_rate_cells
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.rates.rate_tables import NamedTable, rate_table
from sojourn.reading.rates.table_sets import ChosenRows
from sojourn.reading.tables.table import TableEntry

# The other keys of any table only find its cells.
_OF_MEANING = RateTableEntry.model_fields.keys() - (TableEntry.model_fields.keys() - {"scale"})


def omitted_key_warning(
    old: NamedTable, new: NamedTable, given: RateTableEntry, place: str
) -> list[str]:
    """None or one. `given` holds the keys that the user wrote for `new`, at `place`."""
    before = old.printed.entry.model_dump(
        include=_OF_MEANING - given.model_fields_set, exclude_defaults=True
    )
    now = new.printed.entry.model_dump()
    doubtful = [
        key
        for key, value in before.items()
        if value != now[key] and _reads_otherwise(new, given, key, value)
    ]
    if not doubtful:
        return []
    as_before = ", ".join(f"{key} = {json.dumps(before[key])}" for key in doubtful)
    as_now = ", ".join(
        f"{key} = {'...' if now[key] in (None, []) else json.dumps(now[key])}" for key in doubtful
    )
    return [
        f"{place}: the table that this replaces is read with {as_before}, but this one is not. "
        f"Add that; or, to keep this reading, {as_now}."
    ]


def _reads_otherwise(table: NamedTable, given: RateTableEntry, key: str, value: object) -> bool:
    keys = given.model_dump(exclude_unset=True) | {key: value}
    try:
        entry, read = RateTableEntry.model_validate(keys), table.printed
        is_chosen = isinstance(table, ChosenRows)
        if is_chosen:  # as the factors filled these in
            entry = entry.model_copy(
                update=read.entry.model_dump(include={"where", "column", "sheet"})
            )
        found = [read.table] if is_chosen and not isinstance(read.table, PublishedTable) else []
        printed = read_rate_cells(read.table.file, entry, found=found)
        return not printed.problems and _rates(replace(table, printed=printed)) != _rates(table)
    except InputError:  # the file itself rules that reading out
        return False


def _rates(table: NamedTable) -> object:
    rates = rate_table(table, [table])
    arrays = [rates.rates, rates.age_edges, rates.clock_starts]
    between_ages = None
    if len(rates.knots) > 1 and rates.interpolation != "constant":
        between_ages = rates.interpolation, rates.knots.tobytes()
    return [each.tobytes() for each in arrays], rates.clock, rates.attained, between_ages
