"""The settings shared by the kinds of study that analyse experience."""

from collections.abc import Collection
from contextlib import suppress
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from sojourn.actuarial.fitting.claim_shares import Exposed
from sojourn.model.settings import MAX_AGE, Amounts, Formula, Names, Settings
from sojourn.model.shocks import AgeRange
from sojourn.model.units import WEEKS_A_YEAR

if TYPE_CHECKING:
    pass

_WEEKS = (*range(13), 13, 15, 17, 21, 26, 30, 34, 39, 45)
_YEARS = (1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20)
_OF_RECORDS = ("policies", "event", "period", "extracted", "counted", "censored", "duration_weeks")


def _path_or_keys(value: Any) -> Any:
    if isinstance(value, str | dict):
        return value
    raise ValueError('give a path in quotes, or { table = "..." }')


def _as_date(value: Any) -> Any:
    with suppress(ValueError):
        return date.fromisoformat(value) if isinstance(value, str) else value
    raise ValueError(f'"{value}" is not a date. Write it as 2019-12-31')


# Their own keys are checked when the file is read.
File = Annotated[Any, PlainValidator(_path_or_keys)]
POOLED_YEARS = "its experience is not divided by calendar year"

Day = Annotated[date, BeforeValidator(_as_date), Field(ge=date(1850, 1, 1), le=date(2200, 1, 1))]


class PeriodEntry(Settings):
    first_day: Day = Field(alias="from", description="The first day.")
    last_day: Day = Field(alias="to", description="The last day.")

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        if self.last_day < self.first_day:
            raise ValueError("this period is empty. Put from before to")
        return self


class ExperienceSettings(AgeRange):
    experience: File = Field(None, description="A table of exposure and events.")
    claims: File = Field(None, description="Or a file with a row for each claim.")
    policies: File = Field(None, description="A file with a row for each policy.")
    event: Literal["inception", "termination", "exit"] | None = Field(
        None, description="What is counted in the records."
    )
    period: PeriodEntry | None = Field(None, description="Both of its days are included.")
    extracted: Day | None = Field(None, description="The last day that the records know of.")
    counted: Names | None = Field(None, description="The end reasons that are events.")
    censored: Names = Field([], description="Those that only end the exposure.")
    duration_weeks: Amounts | None = Field(None, description="The week at which each band starts.")
    deferred_weeks: float | None = Field(
        None, ge=0, le=MAX_AGE * WEEKS_A_YEAR, description="The sickness that a claim must outlast."
    )
    exposed_while: Exposed | None = Field(None, description="What a table's exposure counts.")
    reported: Formula | None = Field(None, description="The share of claims that is known of.")
    run_in: dict[str, Formula] = Field({}, description="A factor on a rate, for reported claims.")

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        has_records = self.claims is not None or self.event == "exit"
        if (self.experience is not None) == has_records:
            raise ValueError('give either experience = "..." or claims = "...", and not both')
        if self.experience is not None:
            self._refuse(_OF_RECORDS, "is for records, not for a table of experience")
            return self
        self._refuse(["exposed_while"], "is for a table of experience, not for records")
        needed = ["event", "period"]
        if self.event == "inception":
            needed += ["policies"] if self.has_factor_columns else ["policies", "deferred_weeks"]
        if self.event == "exit":
            needed += ["policies"]
            self._refuse(["duration_weeks"], "is for terminations")
            self._refuse(["run_in"], "is for inceptions")
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f"these records need {' and '.join(missing)} too. Add that")
        if self.event == "inception":
            self._refuse(["counted", "censored", "duration_weeks"], "is for terminations")
        if both := {*map(str.casefold, self.counted or [])} & {*map(str.casefold, self.censored)}:
            raise ValueError(f'"{min(both)}" is both counted and censored. Keep one')
        if self.period and self.extracted and self.extracted < self.period.last_day:
            raise ValueError("the period runs on after the records were extracted. End it sooner")
        return self

    @property
    def duration_starts(self) -> tuple[float, ...]:
        """The week at which each band of duration starts."""
        usual = (*_WEEKS, *(round(years * WEEKS_A_YEAR, 9) for years in _YEARS))
        return tuple(sorted(self.duration_weeks or usual))

    def _refuse(self, keys: Collection[str], fault: str) -> None:
        if given := [key for key in keys if key in self.model_fields_set]:
            raise ValueError(f'"{given[0]}" {fault}. Remove it')
