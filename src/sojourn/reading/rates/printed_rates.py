"""The cells of a rate table as printed, each with its ages, its duration and its place."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from sojourn.reading.rates.rate_entry import RateTableEntry, TableClock
from sojourn.reading.tables.table import Table


class RateCell(NamedTuple):
    """One rate as printed, before any scale. Its ages are exact, and its clock is in years."""

    age_from: float
    age_to: float
    clock_from: float
    number: float  # NaN if the text is no number
    text: str
    age_text: str
    row: int
    column: int  # in the header of `RateCells.table`
    location: str
    row_location: str
    a_year: float  # how many of the periods that it is for make a year
    is_attained: bool  # its age is not that at which the clock started
    cause: str  # if several are added
    series: int  # cells of one series share their ages
    part: int  # the position of its table, among those that were joined
    is_ultimate: bool
    duration_text: str
    letter: str  # of its column, in a spreadsheet


@dataclass(frozen=True)
class RateCells:
    """Sorted by series, age and clock. Their values, and the fit of their ages, are unchecked."""

    table: Table  # if several were joined, only their headings
    entry: RateTableEntry  # with whatever the file itself settles
    clock: TableClock | None
    has_bands: bool
    cells: list[RateCell]
    problems: tuple[str, ...]  # with its labels; if there are any, only the values mean anything
    warnings: tuple[str, ...] = ()
    # Of the cells that hold no usable rate. Each stops only a study that reaches it.
    faults: Mapping[RateCell, str] = field(default_factory=dict)
    clock_end: float = inf  # in years, if the labels show where the last duration ends
    is_numbered: bool = False  # whether its first period is labelled 1
    chosen_for: str = ""  # the combination of factors whose rows these are, if any

    @property
    def place(self) -> str:
        """The table, and its column if the rates are all in one."""
        columns = {cell.column for cell in self.cells}
        return self.of_own(self.table.place(column=columns.pop() if len(columns) == 1 else None))

    def of_own(self, place: str) -> str:
        """A place in its file, with the factors that chose these cells."""
        return f"{place} (for {self.chosen_for})" if self.chosen_for else place

    def place_of(self, cell: RateCell) -> str:
        return f"{self.table.file.path}, {cell.location}"
