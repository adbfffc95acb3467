"""A published table set out as any other: a row for each age, and a column for each duration."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sojourn.model.units import WEEKS_A_YEAR
from sojourn.reading.cells.names import plain
from sojourn.reading.formats.soa_files import SoaCell, SoaFile
from sojourn.reading.rates.published.durations import is_incidence_column
from sojourn.reading.rates.published.grids import PublishedGrid
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.tables.table import Table

_NO_CELL = SoaCell((), "", 0, "no cell")  # a triangular table may leave its empty cells out


@dataclass(frozen=True, kw_only=True, eq=False)
class PublishedTable(Table):
    """Its cells keep their places in the file, whichever axis that has outermost."""

    cells: dict[tuple[int, int], SoaCell] = field(default_factory=dict)
    axes: tuple[str, ...] = ()
    incidence_weeks: float | None = None  # if it is of claims that outlast a stated period

    def file_row(self, row: int, column: int) -> int:
        return self.cells[row, column].line

    def location(self, row: int | None = None, column: int | None = None) -> str:
        parts = [f'sheet "{self.sheet}"'] if self.sheet else []
        parts += [f"table {self.part}"] if self.part else []
        first_of_row = self.cells.get((row or 0, 1)) or self.cells.get((row or 0, 2))
        if cell := self.cells.get((row or 0, column or 0)):
            labels = (
                f"{plain(axis)} {label}" for axis, label in zip(self.axes, cell.labels, strict=True)
            )
            parts.append(f"{cell.location} ({', '.join(labels)})")
        elif first_of_row:
            parts.append(first_of_row.location.partition(",")[0])
        return ", ".join(parts)


def published_table(
    soa: SoaFile,
    grid: PublishedGrid,
    entry: RateTableEntry,
    ages: Mapping[int, str],
    durations: Mapping[int, str],
) -> PublishedTable:
    """`ages` and `durations` give the heading for each of the grid's labels that is to be read."""
    # Each row's labels, and the keys of its cells.
    lines: list[tuple[list[str], list[tuple[int | None, int | None]]]]
    clock = "year" if grid.runs_by_year else "duration"
    if not grid.ages:
        header = [clock, "rate"]
        lines = [([heading], [(None, count)]) for count, heading in durations.items()]
    elif len(durations) == 1 and entry.column is None:
        # As a column's heading, one duration would pass for the name of a rate by age alone.
        header, ((count, heading),) = ["age", clock, "rate"], durations.items()
        lines = [([ages[age], heading], [(age, count)]) for age in grid.ages]
    else:
        header = ["age", *(durations.values() or ["rate"])]
        counts: list[int | None] = [*durations] or [None]
        lines = [([ages[age]], [(age, count) for count in counts]) for age in grid.ages]
    # `where` has kept one calendar year, and looks for its column.
    year = [str(wanted) for wanted in entry.where.values()]
    rows = []
    cells: dict[tuple[int, int], SoaCell] = {}
    for number, (labels, keys) in enumerate(lines, start=1):
        printed = [grid.cells.get(key) or _absent(grid, entry, *key) for key in keys]
        cells |= {(number, column): cell for column, cell in enumerate(printed, len(labels))}
        rows.append((number, [*labels, *(cell.text for cell in printed), *year]))
    is_incidence = "incidence" in plain(soa.content_type) or is_incidence_column(
        soa, grid, entry.column
    )
    deferred = grid.deferred_years if is_incidence else None
    return PublishedTable(
        file=soa.file,
        sheet=soa.sheet,
        header_row=0,
        header=[*header, *entry.where],
        separator=",",
        decimal=entry.decimal,
        rows=rows,
        part=grid.number,
        cells=cells,
        axes=tuple(axis.name for axis in grid.axes),
        incidence_weeks=WEEKS_A_YEAR * deferred if deferred else None,
    )


def _absent(
    grid: PublishedGrid, entry: RateTableEntry, age: int | None, count: int | None
) -> SoaCell:
    labels = {"age": age, "calendar year": next(iter(entry.where.values()), count)}
    return _NO_CELL._replace(
        labels=tuple(str(labels.get(axis.meaning, count)) for axis in grid.axes)
    )
