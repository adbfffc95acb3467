"""The keys of a calibration, and the tables and bases that they point to."""

from dataclasses import dataclass
from math import inf
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.actuarial.fitting.calibration import Measure, Measured
from sojourn.actuarial.rate_checks import MAX_INTENSITY
from sojourn.model.calendar_time import StartDate
from sojourn.model.errors import Problems
from sojourn.model.intensity import uses_year
from sojourn.model.rate_table import RateTable
from sojourn.model.settings import Age, Ages, Name, Names, Settings
from sojourn.model.study import Case
from sojourn.model.upstream import PlannedBasis
from sojourn.reading.workspace.references import ReferenceReader


class FitEntry(Settings):
    intensity: Name | None = Field(None, description="A transition, to be fitted band by band.")
    parameter: Name | None = Field(None, description="Or a parameter of the basis.")
    bands: Ages | None = Field(None, description="Their edges. Default: its table's rows.")
    by: Literal["rate", "scale"] = Field("rate", description="Replace it, or multiply it.")
    lower: float | None = Field(None, description="Default: 0 for a band; none for a parameter.")
    upper: float | None = Field(
        None, description="Default: 10,000 for a band; none for a parameter."
    )

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        if (self.intensity is None) == (self.parameter is None):
            raise ValueError("give either an intensity or a parameter to fit")
        if self.parameter and {"bands", "by"} & self.model_fields_set:
            raise ValueError("a parameter has one value. Remove bands and by")
        if self.bands is not None and len(self.bands) < 2:
            raise ValueError("bands are given by their edges. List at least two ages")
        if self.bounds[0] >= self.bounds[1] or (self.intensity and self.bounds[0] < 0):
            raise ValueError("these bounds allow nothing, or a negative rate. Mend lower and upper")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        lowest, highest = (0.0, float(MAX_INTENSITY)) if self.intensity else (-inf, inf)
        return (
            lowest if self.lower is None else self.lower,
            highest if self.upper is None else self.upper,
        )


class TargetEntry(Settings):
    states: Names = Field(min_length=1, description="For mortality, the dead.")
    measure: Measure = Field(
        "proportion", description="The share in the states, or the force into them."
    )
    ages: Ages = Field(description="The exact ages at which it is to be met.")
    basis: Name | None = Field(None, description="Take the same measure on this basis.")
    table: dict[str, Any] | None = Field(None, description="Or from a table, with a basis's keys.")

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.basis is None) == (self.table is None):
            raise ValueError(
                'give either basis = "..." or table = { table = "...", column = "..." }'
            )
        return self

    @property
    def measured(self) -> Measured:
        return Measured(self.measure, self.states, np.sort(self.ages))


class CalibrationSettings(Settings):
    basis: Name = Field(description="The one to start from.")
    entry_state: Name = Field(description="The state at entry.")
    entry_age: Age = Field(description="The exact age at entry.")
    start_date: StartDate = None
    fit: list[FitEntry] = Field(min_length=1, description="What may change.")
    targets: list[TargetEntry] = Field(min_length=1, description="What is to be met.")
    within: float = Field(1e-4, gt=0, description="The relative residual that meets a target.")
    allow_unmet: bool = Field(False, description="Let other studies use a fit that misses one.")


@dataclass(frozen=True)
class TargetSource:
    """Where a target's values come from: a table, or the same measure on a basis."""

    place: str
    values: RateTable | PlannedBasis


@dataclass(frozen=True)
class CalibrationReferences:
    sources: list[TargetSource]  # for each of `targets`
    fit_places: list[str]  # where each entry of `fit` was written

    @property
    def uses_year(self) -> bool:
        """Whether any target depends on the calendar year."""
        return any(
            each.unfitted.uses_year if isinstance(each, PlannedBasis) else uses_year(each)
            for each in (source.values for source in self.sources)
        )


Calibration = Case[CalibrationSettings, CalibrationReferences]


def references(settings: CalibrationSettings, reader: ReferenceReader) -> CalibrationReferences:
    sources, problems = [], Problems()
    for index, target in enumerate(settings.targets):
        with problems.collect():
            values = (
                reader.table(target.table or {}, "targets", index, "table")
                if target.basis is None
                else reader.basis(target.basis, "targets", index)
            )
            sources.append(TargetSource(reader.place("targets", index), values))
    problems.raise_any()
    places = [reader.place("fit", index) for index in range(len(settings.fit))]
    return CalibrationReferences(sources, places)
