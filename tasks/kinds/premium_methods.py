"""The exact premium and reserves, beside those of the traditional methods."""

from collections.abc import Iterator
from math import inf

import numpy as np
from pydantic import Field

from sojourn.actuarial import traditional
from sojourn.actuarial.policies import Policies
from sojourn.actuarial.pricing import price
from sojourn.actuarial.rate_checks import check_coverage
from sojourn.actuarial.traditional import YearlyTable
from sojourn.model.errors import Problems
from sojourn.model.intensity import Span
from sojourn.model.product import end_age
from sojourn.model.settings import Age
from sojourn.model.study import Case
from sojourn.model.unused import Reach
from sojourn.model.views import Column, View
from sojourn.tasks.kind import Kind, Rows, ratio
from sojourn.tasks.kinds.shared.policies import (
    AGE,
    ENTRY_AGE,
    PolicySettings,
    before_last_payment,
    check_policies,
    followed,
    reach_of_payments,
)
from sojourn.tasks.kinds.shared.product_terms import (
    COST_KEYS,
    COVER_KEYS,
    idle_costs,
    is_cost,
    refuse_other_keys,
)
from sojourn.tasks.kinds.shared.sizes import anniversaries

_FREQUENCIES = ("premium_payments", "benefit_payments")
# Some values of these are refused too. Continuous payments leave benefit_timing with no effect.
_KNOWN_KEYS = (
    *(*COVER_KEYS, *COST_KEYS, "benefit", "benefit_years", "escalation"),
    *("payments", *_FREQUENCIES, "benefit_timing", "lump_sums", "cash_flows"),
)


class MethodSettings(PolicySettings):
    table_entry_age: Age | None = Field(
        None, description="Of the cohort behind the Manchester Unity table. Default: the youngest."
    )
    claim_reserve_share: float = Field(
        0.0, ge=0, description="Of the disabled-life reserve, held beside Manchester Unity's."
    )


PREMIUM_METHODS = View(
    "premium_methods",
    "The net premium by each method.",
    (
        ENTRY_AGE,
        Column("exact_premium", "As in the premiums view.", minimum=0),
        Column("inception_annuity_premium", "From yearly claims and their annuities.", minimum=0),
        Column("manchester_unity_premium", "From one table of sickness rates.", minimum=0),
        Column(
            "approximate_premium",
            "By the market formula that adds the premium to the benefit, if that has a solution.",
            minimum=0,
            nullable=True,
        ),
        Column("exact_benefit_value", "The value of the benefit, exactly.", minimum=0),
        Column("inception_annuity_benefit_value", "The same, by that method.", minimum=0),
        Column("manchester_unity_benefit_value", "The same, by that method.", minimum=0),
    ),
    working=(
        "premium = benefit value / (annuity while alive - annuity while premiums are waived)\n"
        "exact:                 benefit value = {exact_benefit_value}, premium = {exact_premium}\n"
        "inception and annuity: benefit value = {inception_annuity_benefit_value}, "
        "premium = {inception_annuity_premium}\n"
        "Manchester Unity:      benefit value = {manchester_unity_benefit_value}, "
        "premium = {manchester_unity_premium}\n"
        "approximate: P = (benefit + P) * claim annuity / premium annuity = {approximate_premium}"
    ),
    summary=("entry_age", "exact_premium", "inception_annuity_premium", "manchester_unity_premium"),
)
RESERVE_COMPARISON = View(
    "reserve_comparison",
    "Manchester Unity's reserves against the model's, for the average policy in force.",
    (
        ENTRY_AGE,
        AGE,
        Column("manchester_unity_reserve", "On that method's own premium."),
        Column("claim_reserve", "Any that is held beside it.", minimum=0),
        Column("active_life_reserve", "The model's, over healthy and sick lives."),
        Column("disabled_life_reserve", "The model's, for spells under way.", minimum=0),
        Column("surplus", "The first two less the last two; negative for a deficiency."),
    ),
    working=(
        "surplus = Manchester Unity + claim reserve - active-life - disabled-life\n"
        "        = {manchester_unity_reserve} + {claim_reserve} - {active_life_reserve} - "
        "{disabled_life_reserve} = {surplus}"
    ),
)


def _table_entry_age(settings: MethodSettings) -> float:
    return (
        min(settings.entry_ages) if settings.table_entry_age is None else settings.table_entry_age
    )


def check(case: Case[MethodSettings]) -> None:
    product, settings, first = case.product, case.settings, _table_entry_age(case.settings)
    is_healthy = product.entry_state in set(product.premium_states) - set(product.benefit_states)
    in_use = [key if getattr(product, key) else "payments" for key in _FREQUENCIES]
    unsuited = {
        key: (getattr(product, key) < inf, f'continuous payments. Set {key} = "continuous"')
        for key in in_use
    }
    in_net_premium = [flow.name for flow in product.cash_flows if not is_cost(flow)]
    unsuited |= {
        "cash_flows": (
            bool(in_net_premium),
            f"one benefit and one premium. Remove {', '.join(in_net_premium)} from cash_flows",
        ),
        "lump_sums": (bool(product.lump_sums), "income benefits alone. Remove the lump sums"),
        "entry_state": (not is_healthy, "healthy entrants. Enter in a premium state"),
    }
    problems = Problems()
    for key, (is_unsuited, remedy) in unsuited.items():
        if is_unsuited:
            problems.add(
                f"{case.places[f'product.{key}']}: the traditional methods of "
                f"{case.places['study']} value {remedy}."
            )
    with problems.collect():
        remedy = 'The traditional methods are for plain policies. Remove it, or use kind "premium".'
        refuse_other_keys(case, _KNOWN_KEYS, remedy)
    if any(
        age < first or abs(age - first - round(age - first)) > 1e-9 for age in settings.entry_ages
    ):
        problems.add(
            f"{case.places['entry_ages']}: the Manchester Unity table runs yearly from age "
            f"{first:g}. Use entry ages that are a whole number of years after that."
        )
    with problems.collect():
        check_policies(case)
        span = Span(first, end_age(product, max(settings.entry_ages)), settings.entry_duration)
        check_coverage(case.basis, product.entry_state, span)
    problems.raise_any()


def calculate(case: Case[MethodSettings]) -> Iterator[Rows]:
    settings, first = case.settings, _table_entry_age(case.settings)
    tables: dict[tuple[float, float], YearlyTable] = {}
    for entry_age in sorted(settings.entry_ages):
        parts = case.basis, case.product, case.interest, np.array([entry_age])
        policy = Policies(*parts, settings.entry_duration, settings.tolerance)
        end = policy.span.end_age
        for age in {entry_age, first} - {age for age, until in tables if until == end}:
            tables[age, end] = traditional.yearly_table(policy, age)
        shared = {"entry_age": entry_age, **followed(first, end, settings.entry_duration)}
        if case.basis.depends_on_time:  # two cohorts, which enter at different ages
            shared = {"entry_age": entry_age}
        for view, columns in _compared(case, policy, tables[entry_age, end], tables[first, end]):
            yield view, {**shared, **columns}


def _compared(
    case: Case[MethodSettings], policy: Policies, entrants: YearlyTable, standard: YearlyTable
) -> Iterator[Rows]:
    """`entrants` follows this entry age, and `standard` is Manchester Unity's one table."""
    benefit, exact = case.product.benefit, price(policy)
    inception = traditional.by_inception_and_annuity(policy, entrants)
    unity = traditional.by_manchester_unity(policy, standard)
    whole, under_way = traditional.by_the_model(policy, entrants)
    premium, unity_premium = float(exact.net_premium[0]), float(unity.at_entry().premium(benefit))
    margin = exact.at_entry.premium_annuity - whole.claiming[0]
    premiums = {
        "exact_premium": premium,
        "inception_annuity_premium": float(inception.premium(benefit)),
        "manchester_unity_premium": unity_premium,
        "approximate_premium": ratio(exact.at_entry.benefits, margin),
        "exact_benefit_value": exact.at_entry.benefits,
        "inception_annuity_benefit_value": float(benefit * inception.claiming),
        "manchester_unity_benefit_value": float(benefit * unity.claiming[0]),
    }
    yield PREMIUM_METHODS, premiums

    total, disabled = whole.reserve(benefit, premium), under_way.reserve(benefit, premium)
    held, extra = (
        unity.reserve(benefit, unity_premium),
        case.settings.claim_reserve_share * disabled,
    )
    reserves = {
        "age": entrants.ages.round(12),
        "manchester_unity_reserve": held,
        "claim_reserve": extra,
        "active_life_reserve": total - disabled,
        "disabled_life_reserve": disabled,
        "surplus": held + extra - total,
    }
    yield RESERVE_COMPARISON, reserves


def _reach(case: Case[MethodSettings]) -> Reach:
    return reach_of_payments(case)._replace(youngest=_table_entry_age(case.settings))


def _rows(case: Case[MethodSettings]) -> float:
    return len(case.settings.entry_ages) + anniversaries(case)


KIND = Kind(
    "premium_methods",
    MethodSettings,
    (PREMIUM_METHODS, RESERVE_COMPARISON),
    check,
    calculate,
    basis_in_use=before_last_payment,
    reach=_reach,
    idle=idle_costs,
    rows=_rows,
    fewer_rows="Use fewer entry_ages or cases.",
)
