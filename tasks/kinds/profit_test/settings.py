"""The keys of a profit test."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from sojourn.model.settings import Amount, Name, Names, Settings, is_number
from sojourn.reading.rates.yield_curves import InterestSetting
from sojourn.tasks.kinds.shared.mixes import MixTables
from sojourn.tasks.kinds.shared.policies import ReserveSettings


def _amount_or_table(value: Any) -> Any:
    if is_number(value) and 0 <= value <= 1e15:
        return float(value)
    if isinstance(value, dict) or (isinstance(value, str) and any(map(str.isalpha, value))):
        return value
    raise ValueError('give a yearly amount of 0 or more, or { table = "tables/rates.csv" }')


def _fraction(share: float) -> float:
    if abs(share) >= 1:
        raise ValueError(f"{share:g} means {share:.0%}. Write a fraction: 0.1 for 10%")
    return share


Fraction = Annotated[float, AfterValidator(_fraction)]


class Reserving(Settings):
    basis: Name | None = Field(None, description="By default, the study's.")
    interest: InterestSetting = Field(None, description="By default, that which is earned.")
    negative: bool = Field(False, description="True lets a life's reserve be below 0.")


class CapitalRule(Settings):
    of_premiums: float = Field(0.0, ge=0, le=3, description="A share of the coming year's.")
    of_reserves: Fraction = Field(0.0, ge=0, description="A share of those that are positive.")


class ProfitSettings(ReserveSettings):
    interest: InterestSetting = Field(
        description="What is earned: a yearly rate, or a yield curve."
    )
    discount_rate: InterestSetting = Field(description="For profits: a yearly rate, or a curve.")
    premium: Annotated[Any, PlainValidator(_amount_or_table)] = Field(
        None, description="The yearly premium, or a table of them. By default, that by equivalence."
    )
    target_margin: Fraction | None = Field(None, description="Solve for the premium that gives it.")
    reserving: Reserving = Field(Reserving(), description="The basis and interest for reserves.")
    capital: CapitalRule = Field(CapitalRule(), description="What is held besides the reserves.")
    round_to: Amount | None = Field(
        None, gt=0, description="The yearly premium is a multiple of it."
    )
    round_up: bool = Field(False, description="True rounds up, and not to the nearest.")
    minimum_premium: Amount = Field(0.0, description="The least that is charged for a year.")
    mix: MixTables = Field([], description="Tables of weights: the business that is expected.")
    one_rate_across: Names = Field([], description="Factors that may not be used in pricing.")
    reserves: bool = Field(True, description="As for premiums. A profit test always holds them.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.premium is not None and self.target_margin is not None:
            raise ValueError("give premium, or target_margin to solve for it, but not both")
        if self.one_rate_across and (self.target_margin is None or not self.mix):
            raise ValueError(
                "one_rate_across solves for the margin of several cells together. Give it both "
                "target_margin, and a mix with their weights"
            )
        return self
