"""A product: who pays what, in which states, and until when.

Amounts are in the user's currency. For a yearly `benefit` B, escalation e, a deferred period of d
years and a limit of L = `benefit_years`, a plain benefit at t years from entry runs at the rate

    B · (1 + e)^floor(t)    while d < z < d + L,

where z is the time since the present spell began. A spell is an unbroken stay in the benefit
states. Haberman, Butt and Rickayzen (section 3.1) describe such a policy. docs/products.md gives
the meaning of each key, and `actuarial.products` turns them into cash flows.
"""

from collections.abc import Mapping
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, InstanceOf, PlainSerializer, model_validator
from pydantic.json_schema import SkipJsonSchema

from sojourn.model.cash_flows import Account
from sojourn.model.errors import suggest
from sojourn.model.schedules import UsersAmount
from sojourn.model.settings import (
    MAX_AGE,
    Age,
    Amount,
    Durations,
    Move,
    Name,
    Names,
    Settings,
    YearlyRate,
    Years,
    display,
    is_number,
)
from sojourn.model.units import WEEKS_A_YEAR

# Payments a year.
FREQUENCIES = {
    "continuous": inf,
    "annual": 1.0,
    "half-yearly": 2.0,
    "quarterly": 4.0,
    "monthly": 12.0,
    "weekly": WEEKS_A_YEAR,
}


def _times_a_year(value: Any) -> Any:
    if isinstance(value, str):
        if value not in FREQUENCIES:
            remedy = suggest(value, [*FREQUENCIES, "a number of times a year"])
            raise ValueError(f'"{value}" is not a frequency. {remedy}')
        return FREQUENCIES[value]
    if isinstance(value, int | float) and not (1 <= value <= 366 or value == inf):
        raise ValueError(f'{value:g} is not a frequency. Give 1 to 366 a year, or "continuous"')
    return value


Frequency = Annotated[
    float,
    Field(allow_inf_nan=True),
    BeforeValidator(_times_a_year),
    PlainSerializer(lambda times: "continuous" if times == inf else times),
]


AGE_COSTED = "age-costed"
ORIGINAL_TERMS = "original terms"
RISK_PREMIUMS = "risk_premiums"  # their key in `Product.amounts`
SIGNED_ACCOUNTS = ("commission", "reinsurance")  # whose amounts may be negative


def _at_most(most: float) -> BeforeValidator:
    def check(share: Any) -> Any:
        if is_number(share) and most < share < 1e6:
            raise ValueError(
                f"{share:g} means {share:.0%}. Write a fraction: {share / 100:g} for {share:g}%"
            )
        return share

    return BeforeValidator(check)


def _is_formula_or_table(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, str) and bool(value))


# Pydantic would report each of these once for every type that the key allows.
def _check_amount(value: Any) -> Any:
    if not (_is_formula_or_table(value) or (is_number(value) and abs(value) <= 1e15)):
        raise ValueError(
            'this is no amount. Give a finite number, a formula in quotes, or { table = "..." }'
        )
    return value


def _check_pattern(value: Any) -> Any:
    if not _is_formula_or_table(value):
        raise ValueError(
            f'this is no pattern. Give a formula in quotes, {{ table = "..." }} or "{AGE_COSTED}". '
            "For steady growth, use premium_escalation"
        )
    return value


def _check_risk_premiums(value: Any) -> Any:
    if is_number(value) and 1 < value < inf:
        raise ValueError(
            f"{value:g} would be more than the benefit itself. Give the yearly rate for each 1 of "
            f"yearly benefit: {value / 100:g} for {value:g} per 100"
        )
    if not (_is_formula_or_table(value) or (is_number(value) and 0 <= value <= 1)):
        raise ValueError(
            'this is no rate. Give a number from 0 to 1, a formula in quotes, { table = "..." } '
            f'or "{ORIGINAL_TERMS}"'
        )
    return value


def _check_per(value: Any) -> Any:
    if is_number(value) and value == 1:
        return 1
    if not (isinstance(value, str) and value):
        raise ValueError(
            f'an amount cannot be per {display(value) or "nothing"}. Give "premium", "benefit" or '
            "the name of a policy file's column, and put any factor into amount"
        )
    return value


Share = Annotated[float, Field(ge=0, le=1), _at_most(1)]
Multiple = Annotated[float, Field(ge=0, le=10), _at_most(10)]
DueName = Literal["advance", "arrear", "accrued"]
FlowAmount = Annotated[float | Name | dict[str, Any], BeforeValidator(_check_amount)]
PremiumPattern = Annotated[Name | dict[str, Any], BeforeValidator(_check_pattern)]
RiskPremiums = Annotated[float | Name | dict[str, Any], BeforeValidator(_check_risk_premiums)]
Per = Annotated[Name | Literal[1], BeforeValidator(_check_per)]


class LumpSum(Move):
    amount: Amount = Field(description="Paid on each such move.")


class Expenses(Settings):
    initial: Amount = Field(0.0, description="At entry.")
    renewal: Amount = Field(0.0, description="A year, on each premium date, unless waived.")
    claim_inception: Amount = Field(0.0, description="When a deferred period ends.")
    claim_renewal: Amount = Field(0.0, description="A year, paid with each benefit.")
    inflation: YearlyRate = Field(0.0, description="Applied at each anniversary.")
    of_premium: Share = Field(0.0, description="A share of each premium, without the policy fee.")
    of_benefit: Share = Field(0.0, description="A share of each payment of the income benefit.")


class Commission(Settings):
    initial: Multiple = Field(0.0, description="Times the first year's gross premium, at entry.")
    renewal: Share = Field(0.0, description="A share of each premium after the first year.")
    clawback_months: float = Field(
        0.0, ge=0, le=12 * MAX_AGE, description="Over which the initial commission is earned."
    )
    clawback_on: Names = Field([], description="The moves on which the unearned part comes back.")


class Reinsurance(Settings):
    quota_share: Share = Field(0.0, description="The share of every policy that is ceded.")
    retention: float = Field(
        inf,
        ge=0,
        allow_inf_nan=True,
        description="The most yearly benefit at entry that is kept, after any quota share.",
    )
    risk_premiums: RiskPremiums = Field(
        ORIGINAL_TERMS,
        description="A year, for each 1 of yearly benefit ceded: a number, a formula or a table.",
    )
    initial_commission: Multiple = Field(0.0, description="Times the first year's ceded premium.")
    renewal_commission: Share = Field(0.0, description="A share of each later ceded premium.")
    clawback_months: float = Field(
        0.0, ge=0, le=12 * MAX_AGE, description="Over which the initial commission is earned."
    )
    clawback_on: Names = Field([], description="The moves on which the unearned part goes back.")

    @property
    def can_cede(self) -> bool:
        """Whether it takes a share of a large enough policy."""
        return self.quota_share > 0 or self.retention < inf

    @property
    def is_on_original_terms(self) -> bool:
        return self.risk_premiums == ORIGINAL_TERMS


class BenefitStep(Settings):
    after_years: Years = Field(description="From the end of the deferred period.")
    level: Multiple = Field(description="The share of the benefit that is paid from then.")


class CashFlowEntry(Settings):
    name: Name = Field(description="As it is to appear in premium_parts.")
    account: Account = Field("benefit", description="The office receives only a premium.")
    on: Names = Field([], description='Moves such as "healthy->lapsed": paid at each.')
    states: Names = Field(
        [], alias="while", description="Paid as a yearly rate in these; or at_years, if in these."
    )
    at_years: Durations = Field([], description="Policy times: paid then, if still in force.")
    amount: FlowAmount = Field(
        description="A number, a formula in age and time, or the keys of a table."
    )
    per: Per = Field(1, description='"premium", "benefit", or a policy\'s column.')
    default: Amount | None = Field(None, description="That column, for a policy that has none.")
    payments: Frequency | None = Field(None, description="With while. Default: the product's.")
    timing: DueName | None = Field(None, description="With while. Default: the product's.")


class ProductEntry(Settings):
    """A spell is an unbroken stay in the benefit states."""

    based_on: Name | None = Field(None, description="Another product, whose keys these change.")
    entry_state: Name = Field(description="The state at entry.")
    end_age: Age | None = Field(None, description="The age at which cover ends. Or give term.")
    term: float | None = Field(
        None, gt=0, le=MAX_AGE, description="The years of cover. Or give end_age."
    )
    cover_ends: Literal["first", "term", "end_age"] | None = Field(
        None, description="Given both term and end_age: at whichever comes first, or at which."
    )
    benefit: Amount = Field(description="The income a year, while claiming.")
    benefit_states: Names = Field(description="A spell is an unbroken stay in these.")
    premium_states: Names = Field(
        min_length=1, description="Premiums are due in these, and within the deferred period."
    )
    deferred_weeks: float = Field(
        0.0,
        ge=0,
        le=MAX_AGE * WEEKS_A_YEAR,
        description="From the start of each spell until benefit starts.",
    )
    benefit_years: float = Field(
        inf,
        gt=0,
        allow_inf_nan=True,
        description="The limit for each spell, after the deferred period.",
    )
    payments: Frequency = Field(inf, description="Premiums in advance, benefits in arrear.")
    escalation: YearlyRate = Field(0.0, description="Of premium and benefit, each anniversary.")
    lump_sums: list[LumpSum] = Field([], description="Amounts paid on a move between states.")
    expenses: Expenses = Field(
        Expenses(), description="What the gross premium pays for, besides benefits."
    )

    premium_escalation: YearlyRate | None = Field(None, description="Default: escalation.")
    premium_pattern: PremiumPattern | None = Field(
        None, description='A formula in age and time, the keys of a table, or "age-costed".'
    )
    premium_years: Years | None = Field(
        None, description="Default: the whole term. 0 is a single premium."
    )
    premium_payments: Frequency | None = Field(None, description="Default: payments.")
    policy_fee: Amount = Field(0.0, description="A year, with each premium. It does not escalate.")

    benefit_payments: Frequency | None = Field(None, description="Default: payments.")
    benefit_timing: DueName = Field("arrear", description="When each instalment is paid.")
    benefit_levels: dict[str, Multiple] = Field(
        {}, description="A share of the benefit for a benefit state. Default 1."
    )
    benefit_steps: list[BenefitStep] = Field([], description="Shares by the length of a claim.")
    claim_escalation: YearlyRate | None = Field(
        None, description="At each anniversary of a claim, in place of escalation."
    )
    claims_end_age: Age | None = Field(
        None, description="A sickness that starts within the cover is paid to this age."
    )
    back_pay: bool = Field(False, description="Pay the deferred period's benefit when it ends.")
    link_weeks: float = Field(
        0.0,
        ge=0,
        le=MAX_AGE * WEEKS_A_YEAR,
        description="A sickness this soon after a recovery from a claim has no deferred period.",
    )

    commission: Commission = Field(Commission(), description="As shares of the gross premium.")
    reinsurance: Reinsurance = Field(Reinsurance(), description="A quota share or surplus treaty.")
    cash_flows: list[CashFlowEntry] = Field([], description="Anything else that is paid.")

    @model_validator(mode="after")
    def _ends_once(self) -> Self:
        ends = [key for key in ("end_age", "term") if getattr(self, key) is not None]
        if not ends or (len(ends) > 1 and self.cover_ends is None):
            raise ValueError(
                "the cover needs one end. Give either end_age or term; or both, with "
                'cover_ends = "first"'
            )
        if self.cover_ends not in (None, "first", *ends):
            raise ValueError(f"cover_ends names {self.cover_ends}, which is missing. Add it")
        return self


class Product(ProductEntry):
    """A product's keys, once any formulas and tables among them have been read."""

    # By key: "premium_pattern", "risk_premiums", or "cash_flows.2" for the third one's amount.
    amounts: SkipJsonSchema[Mapping[str, InstanceOf[UsersAmount]]] = Field({}, exclude=True)


# These are functions, since the stand-in that records a product's lineage passes only its fields.
def end_age(product: Product, entry_age: float) -> float:
    """The age in years at which cover ends: the earlier of `end_age` and entry plus `term`.

    Reading leaves out the one that `cover_ends` sets aside.
    """
    after_term = inf if product.term is None else entry_age + product.term
    return after_term if product.end_age is None else min(after_term, product.end_age)


def last_age(product: Product, entry_age: float) -> float:
    """The age in years up to which anything can be paid."""
    return max(end_age(product, entry_age), product.claims_end_age or 0.0)


def in_force_states(product: Product) -> frozenset[str]:
    """The states in which a policy is in force: its premium states and its benefit states."""
    return frozenset([*product.premium_states, *product.benefit_states])


def deferred_years(product: Product) -> float:
    """The deferred period in years: d = `deferred_weeks` / 52.18."""
    return product.deferred_weeks / WEEKS_A_YEAR
