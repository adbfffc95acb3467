"""What a study says about a file of records, and what a kind of study wants from one."""

from math import inf
from typing import Annotated, Literal, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from sojourn.model.settings import Name
from sojourn.reading.tables.column_keys import ColumnKeys
from sojourn.reading.tables.table import (
    DecimalMark,
    HeaderRows,
    KeptRows,
    LeftOutRows,
    SheetName,
    StatedRange,
    TablePath,
)


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError('this is no time zone. Write one such as "Europe/London"') from None
    return name


class RecordsEntry(ColumnKeys):
    table: TablePath
    sheet: SheetName = None
    range: StatedRange = None
    header_rows: HeaderRows = None
    where: KeptRows = Field({})
    leave_out: LeftOutRows = Field({})
    decimal: DecimalMark = None
    dates: Literal["day-first", "month-first", "year-first"] | None = Field(
        None, description="Needed only if the dates leave it unclear."
    )
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = Field(
        None, description='Where dates fall, if the file gives moments in UTC: "Europe/London".'
    )
    century_from: dict[str, Annotated[int, Field(ge=1850, le=2100)]] = Field(
        {}, description="For a column with two-digit years, the earliest year that one can mean."
    )
    scale: dict[str, Annotated[float, Field(gt=0)]] = Field(
        {}, description="For one of our names, what multiplies each cell: 1000 for thousands."
    )
    numbered: Name | None = Field(None, description="An id that is to be the number of each row.")


class RecordColumn(NamedTuple):
    """A column that a kind of study reads, and what its cells may hold."""

    name: str
    type: Literal["text", "number", "date"]
    optional: bool = False  # the file need not have the column
    may_be_empty: bool = False  # an empty cell is then null
    also: tuple[str, ...] = ()  # other headings that can mean nothing else
    minimum: float = -inf
    maximum: float = inf
    century_from: int = 1970  # 1930 suits dates of birth
    holds_lengths: bool = False  # its text may be a bare number, to which `scale` applies
    # A pattern for headings, without their spaces, that may mean this. It only words a warning.
    resembles: str = ""
    # Another, for those that may be mistaken for it, and the advice for such a {heading}.
    mistaken_for: tuple[str, str] | None = None
    # Its heading may as well mean something else. So unless `columns` names it, it is left unread
    # if any cell is bad; and whoever uses it warns, if it changes a figure.
    is_tentative: bool = False
    is_label: bool = False  # text with few values, which is held as an Enum
    is_used_whole: bool = False  # by every figure, even one that is of a row of another file

    @property
    def is_id(self) -> bool:
        return self.name.endswith("_id")
