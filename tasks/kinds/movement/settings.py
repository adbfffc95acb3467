"""A movement's settings."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sojourn.model.settings import Name, Names, Settings, as_list

Weighed = Literal[
    "birth dates",
    "entry dates",
    "vanished claims",
    "exits without a reason",
    "earlier entrants",
    "entered and left",
    "exits not used",
]


class NamedValuation(Settings):
    study: Name = Field(description="A study of the kind valuation, with one case.")
    version: int | None = Field(
        None, ge=1, description="The published version to take it from. Default: the files now."
    )


class MovementSettings(Settings):
    opening: Name | NamedValuation = Field(description="A valuation, or its study and version.")
    closing: Name | NamedValuation = Field(description="Another, at the same date or later.")
    exits: Name | dict[str, Any] | None = Field(
        None, description="A file of records, or its keys: policy_id and reason."
    )
    model_point: Names | None = Field(
        None, description="The columns that a model point's active and sick rows have in common."
    )
    death_states: Names | None = Field(
        None, description='Default: the opening valuation\'s, or "dead".'
    )
    lapse_states: Names | None = Field(
        None, description='Default: the opening valuation\'s, or "lapsed".'
    )
    confirm: Annotated[list[Weighed], BeforeValidator(as_list)] = Field(
        [], description="The warnings that you have weighed, and need not see again."
    )
