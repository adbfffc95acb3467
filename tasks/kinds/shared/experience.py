"""The settings and the reading shared by the kinds of study that analyse experience."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise
from math import inf
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from sojourn.actuarial.fitting.claim_shares import Exposed
from sojourn.model.errors import InputError, Problems
from sojourn.model.experience import Experience
from sojourn.model.lineage import note
from sojourn.model.settings import MAX_AGE, Amounts, Formula, Names, Settings
from sojourn.model.shocks import AgeRange
from sojourn.model.units import WEEKS_A_YEAR, Array
from sojourn.reading.workspace.references import ReferenceReader

if TYPE_CHECKING:
    from sojourn.reading.records.claim_records import Histories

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
    policies: File = Field(None, description="A file with a row for each policy, for inceptions.")
    event: Literal["inception", "termination"] | None = Field(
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
        if (self.experience is None) == (self.claims is None):
            raise ValueError('give either experience = "..." or claims = "...", and not both')
        if self.experience is not None:
            self._refuse(_OF_RECORDS, "is for records, not for a table of experience")
            return self
        self._refuse(["exposed_while"], "is for a table of experience, not for records")
        needed = ["event", "period"]
        if self.event == "inception":
            needed += ["policies", "deferred_weeks"]
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f"these records need {' and '.join(missing)} too. Add that")
        if self.event == "inception":
            self._refuse(["counted", "censored", "duration_weeks"], "is for terminations")
        if both := {*map(str.casefold, self.counted or [])} & {*map(str.casefold, self.censored)}:
            raise ValueError(f'"{min(both)}" is both counted and censored. Keep one')
        if self.period and self.extracted and self.extracted < self.period.last_day:
            raise ValueError("the period runs on after the records were extracted. End it sooner")
        return self

    def _refuse(self, keys: Collection[str], fault: str) -> None:
        if given := [key for key in keys if key in self.model_fields_set]:
            raise ValueError(f'"{given[0]}" {fault}. Remove it')


@dataclass(frozen=True)
class Observed:
    """Experience that has been read and checked. Exposure is worked out only when it is wanted."""

    has_durations: bool
    by_onset: bool
    ages: tuple[float, float]  # the youngest and the oldest
    read: Callable[[Array], Experience]
    cells: int  # about how many there will be
    chosen_ages: tuple[float, float] = (-inf, inf)
    keys: Sequence[str] = ()

    def experience(self, breaks: Array) -> Experience:
        """`breaks` are the durations, or else the ages, at which the rate to be used may jump."""
        note(self.keys)
        chosen = self.read(breaks).between(*self.chosen_ages)
        if not len(chosen.exposure):
            raise InputError("there is no exposure. Check the period, from_age and to_age.")
        return chosen


def read_observed(
    settings: ExperienceSettings, reader: ReferenceReader, variables: Collection[str]
) -> Observed:
    """Read a table of experience, or records, for a rate that depends on `variables`."""
    if settings.experience is None:
        observed = _from_records(settings, reader)
    else:
        observed = _from_table(settings, reader, variables)
    if "time" in variables or (not observed.has_durations and set(variables) - {"age"}):
        name = "time" if "time" in variables else min(set(variables) - {"age"})
        raise InputError(
            f"{reader.document.place()}: the rate depends on {name}, which the experience does not "
            "give. Use a rate without it" + ("." if name == "time" else ", or add durations.")
        )
    given = [key for key in ExperienceSettings.model_fields if key in settings.model_fields_set]
    ages = max(observed.ages[0], settings.ages[0]), min(observed.ages[1], settings.ages[1])
    return replace(observed, ages=ages, chosen_ages=settings.ages, keys=reader.keys_of(*given))


def _from_table(
    settings: ExperienceSettings, reader: ReferenceReader, variables: Collection[str]
) -> Observed:
    table = reader.experience(settings.experience, "experience", settings.ages)
    by_onset = table.age_is == "onset_age"
    if table.age_is == "age" and table.has_durations:
        by_onset = "age" not in variables
        remedy = (
            'Head them "onset_age" or "attained_age", or give their heading under that name, as in '
            f"columns = {{ onset_age = {table.age_heading} }}."
        )
        if {"age", "onset_age"} <= set(variables):
            raise InputError(
                f"{table.place}: its ages may be attained or at onset, and the rate uses both. "
                + remedy
            )
        if {"age", "onset_age"} & set(variables):
            meaning = "those at onset" if by_onset else "attained"
            reader.warn(
                f"{table.place}: its ages are taken as {meaning}, like those of the rate in "
                f"{reader.document.place()}. {remedy}"
            )
    ages = table.cells.age_from.min(), table.cells.age_to.max()
    cells = len(table.cells.age_from)
    return Observed(
        table.has_durations, by_onset, ages, lambda _: table.experience(by_onset), cells
    )


def _from_records(settings: ExperienceSettings, reader: ReferenceReader) -> Observed:
    assert settings.period is not None
    first, last = settings.period.first_day, settings.period.last_day
    extracted, deferred = settings.extracted or last, round(7 * (settings.deferred_weeks or 0))
    records = _histories(settings, reader, first, min(last, extracted - timedelta(deferred)))
    years = [week / WEEKS_A_YEAR for week in sorted(settings.duration_weeks or _WEEKS)]
    bands = np.array(years if settings.duration_weeks else [*years, *_YEARS])
    if any(after - before < 1 / 400 for before, after in pairwise(bands)):
        raise InputError(f"{reader.place('duration_weeks')}: a band is under a day long. Widen it.")

    def experience(breaks: Array) -> Experience:
        from sojourn.warehouse import exposures

        records.cite()
        period, claims = exposures.ObservationPeriod(first, last), records.claims.frame.to_arrow()
        if settings.event == "termination":
            return exposures.terminations(claims, period, bands, breaks)
        assert records.policies is not None
        policies = records.policies.frame.to_arrow()
        return exposures.inceptions(policies, claims, period, extracted, deferred, breaks)

    is_in_claims = settings.event == "termination"
    youngest, oldest = records.onset_ages
    cells = int(max(oldest - youngest, 0) + 1) * (len(bands) if is_in_claims else 1)
    return Observed(is_in_claims, is_in_claims, records.onset_ages, experience, cells)


def _histories(
    settings: ExperienceSettings, reader: ReferenceReader, first: date, last_onset: date
) -> "Histories":
    from sojourn.reading.records import claim_events, claim_records

    problems, policies, warn = Problems(), None, reader.warn
    if settings.policies is not None:
        with problems.collect():
            policies = reader.records(settings.policies, "policies", claim_records.POLICY_COLUMNS)
    with problems.collect():
        late_entry = [claim_records.ENTRY_DATE] if settings.event == "termination" else []
        columns = [*claim_records.CLAIM_COLUMNS, *late_entry]
        claims = reader.records(settings.claims, "claims", columns)
    problems.raise_any()
    records = claim_records.histories(policies, claims, settings.deferred_weeks, warn)
    if settings.event == "termination":
        assert settings.period is not None
        last = settings.period.last_day
        claim_events.warn_of_quiet_ends(records.claims, "end_date", first, last, warn)
        return claim_events.counted_ends(records, settings.counted, settings.censored, warn)
    claim_events.warn_of_quiet_ends(records.claims, "onset_date", first, last_onset, warn)
    chooses_policies = policies and (policies.entry.where or policies.entry.leave_out)
    if len(claims.left_out.rows) and not chooses_policies:
        warning = (
            f"{reader.place('claims')}: only some claims are counted, but every policy is exposed. "
            "To study one group of lives, put `where` on the policies."
        )
        warn(*claims.doubts("some claims", warning))
    return records
