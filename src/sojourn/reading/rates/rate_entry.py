"""The keys with which a TOML file says how to read a table of rates."""

from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field

from sojourn.model.calendar_time import FIRST_YEAR, LAST_YEAR
from sojourn.model.rate_table import Clock, Interpolation
from sojourn.model.settings import Name, as_list
from sojourn.model.units import PERIODS_A_YEAR, Unit
from sojourn.reading.tables.table import TableEntry

Values = Literal[
    "intensity",
    "probability",
    "independent probability",
    "survival probability",
    "survivors",
    "improvement",
    "deterioration",
]
TableClock = Literal[Clock, "year"]  # the last is the calendar year
# How many make a year, of each period that `per` may name and that has a fixed length.
PERIODS_OF_RATES = {**PERIODS_A_YEAR, "quarter": 4}
AxisMeaning = Literal[Unit, "age", "calendar year"]
AgeColumns = Annotated[list[Name], BeforeValidator(as_list), Field(max_length=2)]


class RateTableEntry(TableEntry):
    holds_amounts: ClassVar[bool] = False
    may_be_negative: ClassVar[bool] = False

    age_column: AgeColumns = Field([], description="The column of ages, or the two of a band.")
    duration_column: Name | None = Field(None, description="The column of durations or times.")
    year_column: Name | None = Field(None, description="The column of calendar years.")
    unit_column: Name | None = Field(None, description="The column of each duration's unit.")
    ultimate_column: Name | None = Field(None, description="The column of ultimate rates.")
    labels: dict[str, str] = Field({}, description="What words in its ages or durations stand for.")
    bands_include_end: bool = Field(True, description="False if 20-30 is followed by 30-40.")
    values: Values = Field("intensity", description="What the cells hold.")
    base_year: int | None = Field(
        None,
        ge=FIRST_YEAR,
        le=LAST_YEAR,
        description="For an improvement scale: the year of the rates that it multiplies.",
    )
    extend_ages: bool = Field(False, description="Ages beyond a scale's take its nearest.")
    per: Literal[Unit, "quarter", "interval", "band"] = Field(
        "year",
        description="The period that each rate is for: a unit, its duration's own interval, or its "
        "whole band of ages.",
    )
    interpolation: Interpolation = Field("constant", description="Between ages.")
    duration_unit: Unit | None = Field(None, description="Of durations and times that state none.")
    clock: TableClock | None = Field(None, description="What the table runs by, besides age.")
    count_from: int | None = Field(None, ge=0, le=1, description="The first period's number.")
    skip_before: str | float | None = Field(None, description="Leave out earlier durations.")
    age_at: Literal["start", "attained", "start, then attained"] | None = Field(
        None, description="What a row's age is, in a select table."
    )
    ultimate_age_at: Literal["attained", "start"] = Field(
        "attained", description="What a row's age is, in an ultimate table that stands apart."
    )
    age_shift: float = Field(0.0, ge=-20, le=20, description="Added to each age, to make it exact.")
    central_ages: bool = Field(False, description="Each age is the middle of a band.")
    pivot_ages: bool = Field(False, description="Fill in the ages between those that are given.")
    across: Literal["age", "duration", "year"] | None = Field(
        None, description="What the headings are."
    )
    sum_over: Name | None = Field(None, description="A column of causes, whose rates are added.")
    axes: dict[str, AxisMeaning] = Field({}, description="What a published table's axes count.")
    partial: bool = Field(False, description="A published table is known to stop short.")
    smooth: bool = Field(True, description="Warn of rates that leap, as typing errors do.")

    @property
    def is_improvement(self) -> bool:
        """Whether its cells are yearly rates of change, which are to be compounded."""
        return self.values in ("improvement", "deterioration")

    @property
    def is_by_year(self) -> bool:
        """Whether the entry itself says that any years in the table are calendar years."""
        is_named = self.clock == "year" or self.across == "year" or bool(self.year_column)
        return is_named or self.is_improvement


class AmountTableEntry(RateTableEntry):
    """A product's amounts, by age, by policy year or by both."""

    holds_amounts = True
    # These are no keys of its own, and they leave each cell as it is.
    values: ClassVar[Values] = "intensity"  # type: ignore[misc]
    per: ClassVar[Literal["year"]] = "year"  # type: ignore[misc]

    clock: Literal["time"] | None = Field(None, description="Its durations run from entry.")
