"""The rows that tables and graduations give to the `intensities` view."""

from collections.abc import Iterator, Mapping

from sojourn.model.basis import Basis, Transition
from sojourn.model.factors import ByFactors
from sojourn.model.parts import tables_within
from sojourn.model.rate_table import RateTable
from sojourn.reading.inputs import IntensityRow
from sojourn.reading.workspace.named_tables import TableRead


def named_table_rows(basis: Basis, named: Mapping[str, TableRead]) -> Iterator[IntensityRow]:
    """Each cell, once for each transition whose formula uses its table."""
    for name, table in named.items():
        for move in basis.users_of(name):
            yield from rows_of(basis.name, move, table)


def rows_of(basis: str, move: Transition, read: TableRead) -> Iterator[IntensityRow]:
    for key in read.graduations:
        yield IntensityRow(key, basis, move.source, move.target)
    for labels, table in read.cells.tables.items() if read.cells else ():
        rates, clock = _converted(read, labels), table.printed.clock
        for cell in table.printed.cells:
            yield IntensityRow(
                table.key(cell),
                basis,
                move.source,
                move.target,
                age_from=cell.age_from,
                age_to=cell.age_to,
                duration_from=cell.clock_from if clock == "duration" else None,
                time_from=cell.clock_from if clock == "time" else None,
                intensity=table.intensity(cell, rates) if rates else None,
                file_row=cell.row,
                file_column=table.printed.table.header[cell.column],
            )


def _converted(read: TableRead, labels: tuple[str, ...]) -> RateTable | None:
    """None for probabilities whose intensities depend on a rival's factors too."""
    rates = read.rates
    if isinstance(rates, ByFactors) and read.cells:
        levels = dict(zip(read.cells.by, labels, strict=True))
        rates = rates.choices.get(tuple(levels.get(factor, "") for factor in rates.by))
    return tables_within(rates)[0] if rates else None
