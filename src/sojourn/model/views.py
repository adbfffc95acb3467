"""The one definition of a result table, from which its checks, SQL and manual entry all come."""

from dataclasses import dataclass
from math import inf
from typing import Literal


@dataclass(frozen=True)
class Column:
    """A column of a view. A result with a value outside its bounds is not published."""

    name: str
    description: str
    type: Literal["DOUBLE", "BIGINT", "VARCHAR", "BOOLEAN"] = "DOUBLE"
    key: bool = False  # with the study and the variant, the keys identify a row in every version
    minimum: float = -inf
    maximum: float = inf
    nullable: bool = False
    # For a flag: the fault and its remedy, to be warned of if it is true in any row.
    warning: str = ""
    may_be_blank: bool = False  # for a key: where it is empty, a figure's name leaves it out

    @property
    def bounds(self) -> tuple[float, float]:
        return self.minimum, self.maximum


@dataclass(frozen=True, eq=False)
class View:
    """A table of results, as users query it. Each row is a figure, with an id and a lineage."""

    name: str
    description: str
    columns: tuple[Column, ...]
    working: str  # the equations that `explain` shows, with a {column} for each number
    summary: tuple[str, ...] = ()  # the columns that `run` prints, if any
    measures: tuple[str, ...] = ()  # those that `diff` follows, if not the summary's or all

    @property
    def keys(self) -> list[str]:
        """The names of the columns that, with the study and the variant, identify a row."""
        return [column.name for column in self.columns if column.key]

    @property
    def followed(self) -> list[str]:
        """The names of the columns whose movements `diff` reports.

        They are the floating-point ones among `measures`, or else among `summary`. Failing those,
        they are all such columns but the keys, the error estimates and the standard errors.
        """
        numbers = [
            column.name for column in self.columns if column.type == "DOUBLE" and not column.key
        ]
        chosen = [name for name in self.measures or self.summary if name in numbers]
        return chosen or [name for name in numbers if not ("error" in name or name.endswith("_se"))]


# A calculation that serves many figures at once may add these columns, which are not published, to
# narrow each one's lineage: the ages that it follows, the scope of what it read (see
# `lineage.scoped`), and its own row in a file of records.
FOLLOWED_FROM = "followed_from_age"
FOLLOWED_TO = "followed_to_age"
SCOPE = "lineage_scope"
FILE_ROW = "lineage_row"
NARROWING = {FOLLOWED_FROM: "DOUBLE", FOLLOWED_TO: "DOUBLE", SCOPE: "VARCHAR", FILE_ROW: "BIGINT"}

# A figure's id is this many digits of its result's fingerprint, a hyphen, and its number.
FIGURE_ID_DIGITS = 12
