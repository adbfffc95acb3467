"""The premiums that a table of rates gives to one case."""

import numpy as np

from sojourn.model.errors import InputError
from sojourn.model.lineage import CellSources, note, note_cells
from sojourn.model.units import Array
from sojourn.reading.workspace.cell_tables import CellTable, coordinates
from sojourn.tasks.kinds.profit_test.references import ProfitCase


def rates_from(table: CellTable, case: ProfitCase, ages: Array) -> Array:
    """Raises `InputError` if it has none for one of these entry ages."""
    labels = table.labels(coordinates(case.grid, case.factors))
    if labels in table.faults:
        raise InputError(*table.faults[labels])
    if not (bands := table.bands.get(labels)):
        raise InputError(
            f"{table.place}: {table.file} has no row{table.describe(labels)}. Add it there, or "
            "take that case out of the grid."
        )
    holds = np.array([band.holds(ages) for band in bands])
    if (missing := ages[~holds.any(axis=0)]).size:
        raise InputError(
            f"{table.place}: {table.file} has no premium for entry at {missing[0]:g}"
            f"{table.describe(labels)}. Add it there, change entry_ages, or set pivot_ages = true "
            "to fill in the ages between its own."
        )
    used = holds.argmax(axis=0)
    if faults := [bands[each].fault for each in used if bands[each].fault]:
        raise InputError(*dict.fromkeys(faults))
    age_from, age_to, values = np.array([band[:3] for band in bands]).T
    keys = tuple(band.keys for band in bands)
    note(table.option_keys)
    note_cells(CellSources(keys, age_from, age_to, np.zeros(len(bands)), at_entry=True), used)
    return np.asarray(values[used])
