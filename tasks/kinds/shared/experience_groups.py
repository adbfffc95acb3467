"""What experience may be grouped by: any column of the records, and four clocks."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sojourn.model.bands import Banding, Labelled, by_value
from sojourn.model.experience import Experience
from sojourn.model.settings import Name, Names, as_list
from sojourn.model.units import WEEKS_A_YEAR
from sojourn.tasks.kinds.shared.experience import ExperienceSettings
from sojourn.tasks.kinds.shared.experience_observed import Observed

CLOCKS = ("age", "duration", "policy_year", "calendar_year")
WHOLE = "all"  # the grouping, and its one label, that takes every life
# The names of dates and ids, and those that the readers of records use for their own working.
_TAKEN = {WHOLE, "row", "first", "before", "is_counted", "earlier_row", "earlier_end_date"} | {
    prefix + name
    for prefix in ("", "policy_")
    for name in ("birth_date", "start_date", "end_date", "expiry_date", "entry_date", "onset_date")
}
_TAKEN |= {"policy_id", "claim_id", "policy_row", "policy_deferred_days", "policy_end_reason"}


def _can_name_column(name: str) -> str:
    if name in _TAKEN or not name.replace(" ", "_").isidentifier():
        raise ValueError(
            f'"{name}" is taken, or is not made of letters, digits and underscores. Choose another '
            'name, and give its heading in the file\'s columns = { name = "..." }'
        )
    return name


def _distinct(groupings: list[list[str]]) -> list[list[str]]:
    for names in groupings:
        if not names or [set(each) for each in groupings].count(set(names)) > 1:
            raise ValueError("a grouping is empty, or is listed twice. Remove it")
        for name in names:
            _can_name_column(name)
    return groupings


ColumnName = Annotated[Name, AfterValidator(_can_name_column)]
_Starts = Annotated[list[float], Field(min_length=1, max_length=1000), BeforeValidator(as_list)]


class GroupedSettings(ExperienceSettings):
    has_factor_columns = True

    basis: Name = Field(description="A file in bases/, or a study that fits a basis.")
    transitions: Names = Field(min_length=1, description="Those whose events were counted.")
    by: Annotated[list[Names], BeforeValidator(as_list), AfterValidator(_distinct)] = Field(
        [], description="Columns of the records, or clocks. Those in an inner list are crossed."
    )
    bands: dict[str, _Starts] = Field({}, description="For a number in `by`: where bands start.")

    @model_validator(mode="after")
    def _can_be_grouped(self) -> Self:
        if self.experience is not None:
            self._refuse(
                ["by", "bands", "amounts"], "is for records, not for a table of experience"
            )
        names = grouped_names(self.by)
        if "duration" in names and self.event != "termination":
            raise ValueError('only terminations have a "duration". Remove it from `by`')
        for name, starts in self.bands.items():
            if name == "duration":
                raise ValueError("`duration_weeks` gives the bands of duration. Use that")
            if name not in names or name == "end_reason":
                raise ValueError(f'`bands` has "{name}", which is no number in `by`. Remove it')
            if starts != sorted(set(starts)):
                raise ValueError(f'the bands of "{name}" must rise. List where each starts, once')
            if name in CLOCKS and any(start % 1 for start in starts):
                raise ValueError(f'the bands of "{name}" must start at whole numbers. Round them')
        return self

    @property
    def all_bands(self) -> dict[str, Banding]:
        least: dict[str, Any] = {"age": 0, "policy_year": 1}
        if self.period:
            least["calendar_year"] = self.period.first_day.year
        bands = {
            name: Banding(tuple(starts), least.get(name, -np.inf), name in CLOCKS)
            for name, starts in self.bands.items()
        }
        return bands | {"duration": Banding(self.duration_starts, 0)}


def grouped_names(by: list[list[str]]) -> list[str]:
    """Each once, in order."""
    return list(dict.fromkeys(name for names in by for name in names))


class Dimension(NamedTuple):
    """A label for each piece of exposure; or for each event, if it is known only of those."""

    labelled: Labelled
    is_of_events: bool = False


def dimension(
    name: str, observed: Observed, experience: Experience, bands: Mapping[str, Banding]
) -> Dimension:
    groups, details, events = observed.groups, experience.details, experience.events
    assert groups and details and events  # noqa: PT018
    if name in groups.columns:
        return Dimension(groups.columns[name].of(details.group))
    if name in groups.of_events:
        return Dimension(groups.of_events[name].of(events.record), is_of_events=True)
    cells = experience.cells
    values = {
        "age": cells.age_from[experience.cell],
        # A little way into its band, whose start was rounded to a few minutes.
        "duration": cells.duration_from[experience.cell] * WEEKS_A_YEAR + 0.01,
        "policy_year": np.floor(details.time) + 1,
        "calendar_year": np.floor(details.year),
    }[name]
    return Dimension(bands[name].of(values) if name in bands else by_value(values))
