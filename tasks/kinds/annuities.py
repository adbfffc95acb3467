"""Annuities by status, current-claim annuities, and active-life and disabled-life reserves."""

from collections.abc import Iterator

import numpy as np

from sojourn.actuarial.annuities import present_spells, status_annuities
from sojourn.actuarial.policies import Policies
from sojourn.actuarial.pricing import price
from sojourn.model.product import ProductEntry
from sojourn.model.study import Case
from sojourn.model.views import Column, View
from sojourn.tasks.kind import Kind, Rows
from sojourn.tasks.kinds.shared.policies import (
    ENTRY_AGE,
    LIFE,
    ReserveSettings,
    before_last_payment,
    check_policies,
    followed,
    life_columns,
    policy_groups,
    reach_of_payments,
    reserve_durations,
)
from sojourn.tasks.kinds.shared.product_terms import idle_costs, refuse_other_keys
from sojourn.tasks.kinds.shared.sizes import lives_in_force

ANNUITIES = View(
    "annuities",
    "Values at entry of 1 a year, with the dates and the growth of the product's payments.",
    (
        ENTRY_AGE,
        Column("alive", "As premiums, while in any premium or benefit state.", minimum=0),
        Column("healthy", "As premiums, while in a premium state and not sick.", minimum=0),
        Column("deferred", "As premiums, while sick within the deferred period.", minimum=0),
        Column("claiming", "As the benefit, with its levels, steps and back pay.", minimum=0),
    ),
    working=(
        "annuity = the sum or integral of discount * escalation * P(status), from {entry_age}\n"
        "alive = {alive}, healthy = {healthy}, deferred = {deferred}, claiming = {claiming}"
    ),
)
CLAIM_ANNUITIES = View(
    "claim_annuities",
    "Values, for a life now sick, of 1 a year at today's level until this spell ends.",
    (
        *LIFE,
        Column("claim_annuity", "After the deferred period, and up to any limit.", minimum=0),
        Column(
            "waiver_annuity",
            "While premiums are waived. Null if this year's is 0, and a later one is not.",
            minimum=0,
            nullable=True,
        ),
    ),
    working=(
        "annuity = the sum or integral of discount * escalation * P(this spell goes on and pays)\n"
        "claim annuity = {claim_annuity}, waiver annuity = {waiver_annuity}\n"
        "The life is {age}, and has been {state} for {duration} years."
    ),
)
POLICY_VALUES = View(
    "policy_values",
    "Net premium reserves, split between the present spell and all else.",
    (
        *LIFE,
        Column("claim_value", "Of the income benefits, in the present spell.", minimum=0),
        Column("waiver_value", "Of the net premiums waived in it.", minimum=0),
        Column("disabled_life_reserve", "Their sum; 0 for a life that is not sick.", minimum=0),
        Column("active_life_reserve", "Later benefits and waivers, less all future premiums."),
        Column("reserve", "Both together, as in the reserves view."),
    ),
    working=(
        "disabled-life reserve = present claim + premiums waived in it\n"
        "                      = {claim_value} + {waiver_value} = {disabled_life_reserve}\n"
        "active-life reserve   = reserve - disabled-life reserve\n"
        "                      = {reserve} - {disabled_life_reserve} = {active_life_reserve}"
    ),
)


def calculate(case: Case[ReserveSettings]) -> Iterator[Rows]:
    for policies in policy_groups(case):
        ages = followed(policies.entry_ages, policies.span.end_age, policies.entry_duration)
        annuities = status_annuities(policies)._asdict()
        yield ANNUITIES, {"entry_age": policies.entry_ages, **annuities, **ages}
        yield from _spells(case, policies)


def _spells(case: Case[ReserveSettings], policies: Policies) -> Iterator[Rows]:
    pricing = price(policies, reserve_durations(case))
    (claim, waiver), (claim_value, waiver_value) = present_spells(policies, pricing)
    is_sick = np.isin(pricing.states, list(policies.statuses.sick_states))
    sick = np.flatnonzero(is_sick[pricing.rows.by_row.state])
    annuities = {"claim_annuity": claim[sick], "waiver_annuity": np.ma.masked_invalid(waiver[sick])}
    yield CLAIM_ANNUITIES, life_columns(case, pricing, sick) | annuities

    reserves = {
        "claim_value": claim_value,
        "waiver_value": waiver_value,
        "disabled_life_reserve": claim_value + waiver_value,
        "active_life_reserve": pricing.net_reserve - claim_value - waiver_value,
        "reserve": pricing.net_reserve,
    }
    yield POLICY_VALUES, life_columns(case, pricing) | reserves


def check(case: Case[ReserveSettings]) -> None:
    remedy = 'Its figures are all before reinsurance. Remove it, or use kind "premium".'
    refuse_other_keys(case, ProductEntry.model_fields.keys() - {"reinsurance"}, remedy)
    check_policies(case)


def _rows(case: Case[ReserveSettings]) -> float:
    return len(case.settings.entry_ages) + sum(lives_in_force(case))


KIND = Kind(
    "annuities",
    ReserveSettings,
    (ANNUITIES, CLAIM_ANNUITIES, POLICY_VALUES),
    check,
    calculate,
    basis_in_use=before_last_payment,
    reach=reach_of_payments,
    idle=idle_costs,
    rows=_rows,
    fewer_rows="Use fewer entry_ages, reserve_durations or cases.",
)
