"""Which cells of a file of records a study needs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class TableUse:
    """One entry's table. Rows are numbered as in the file, and columns from the table's first."""

    path: str  # of the file
    place: str  # of the entry
    wants_trimming: bool  # it has store = "used columns"
    sheet: str | None
    separator: str
    left: int  # the sheet's column in which the table starts
    header: Sequence[str]
    heading_rows: Collection[int]
    rows: Sequence[int]  # of its records, in order, with those that `where` leaves out
    is_regular: bool  # its records are the lines of a long text file, from the first to the end
    read: Collection[int]  # the columns that give values or choose rows
