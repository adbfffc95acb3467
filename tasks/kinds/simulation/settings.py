"""The keys of a simulation."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from sojourn.model.calendar_time import StartDate
from sojourn.model.settings import MAX_AGE, Ages, Amount, Name, Years, as_list
from sojourn.model.study import Case
from sojourn.reading.rates.yield_curves import InterestSetting
from sojourn.reading.records.samples import Columns
from sojourn.tasks.kinds.simulation.economy_settings import EconomySettings


def _check_fraction(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"{value:g} is not between 0 and 1. Write a fraction: 0.25 for 25%")
    return value


def _check_claims(count: float) -> float:
    if count <= 1:
        raise ValueError(
            f"{count:g} is too few claims for full credibility. Give a number of claims, such as "
            "1082, or put a weight in review_credibility"
        )
    return count


Fraction = Annotated[float, AfterValidator(_check_fraction)]
Claims = Annotated[float, AfterValidator(_check_claims)]
WholeYears = Annotated[int, Field(ge=1, le=MAX_AGE)]
Chances = Annotated[list[Annotated[float, Field(gt=0, lt=1)]], BeforeValidator(as_list)]


class SimulationSettings(EconomySettings):
    basis: Name = Field(description="A file in bases/, or a study that fits a basis.")
    product: Name = Field(description="A file in products/.")
    interest: InterestSetting = Field(description="The return in the fixed economy.")
    entry_ages: Ages = Field(description="Exact ages at entry.")
    start_date: StartDate = None
    entry_duration: Years = Field(0.0, description="Years already spent in the entry state.")
    policies: int = Field(ge=1, description="How many are issued.")
    premium: Amount | None = Field(None, description="Default: the break-even premium.")
    cash_flow_timing: Literal["exact", "mid-year"] = Field(
        "exact", description="Each flow on its own date, or as in Haberman, Butt and Rickayzen."
    )
    ruin_targets: Chances = Field([0.1, 0.05, 0.01], description="For capital and loadings.")
    quantiles: Chances = Field(
        [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99], description="Of the assets, year by year."
    )
    parameter_risk: bool = Field(
        False, description="Whether each scenario draws the parameters of the basis's graduations."
    )
    negative_draws: Literal["refuse", "zero"] = Field(
        "refuse", description="What to do where a draw makes a rate negative."
    )
    review_every: WholeYears | None = Field(
        None, description="The years between reviews of the premium. Default: it is guaranteed."
    )
    review_first: WholeYears | None = Field(
        None, description="The years until the first review. Default: review_every."
    )
    review_credibility: Fraction | None = Field(
        None, description="The weight that a review gives to the portfolio's own claims."
    )
    review_full_credibility: Claims | None = Field(
        None, description="The expected number of claims at which that weight grows to 1."
    )
    review_cap: Fraction | None = Field(
        None, description="The largest rise or fall at one review. Default: no limit."
    )


# Its references are the file of scenarios, if any.
Simulation = Case[SimulationSettings, Columns | None]
