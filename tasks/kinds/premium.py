"""Net and gross premiums, and the reserves that go with them."""

from collections.abc import Iterator
from math import inf

import numpy as np
from pydantic import Field

from sojourn.actuarial.equivalence import Values
from sojourn.actuarial.pricing import Pricing, price
from sojourn.model.cash_flows import PREMIUM
from sojourn.model.study import Case
from sojourn.model.units import Array
from sojourn.model.unused import Idle
from sojourn.model.views import Column, View
from sojourn.tasks.kind import Kind, Picks, Rows, crossed
from sojourn.tasks.kinds.shared.policies import (
    ENTRY_AGE,
    LIFE,
    ReserveSettings,
    before_last_payment,
    check_policies,
    followed,
    life_columns,
    priced_together,
    reach_of_payments,
    reserve_durations,
)
from sojourn.tasks.kinds.shared.sizes import lives_in_force

_OTHER_VALUES = (
    Column("commission_value", "Present value of commission, less clawback."),
    Column("reinsurance_value", "Present value of the net cost of reinsurance."),
    Column("fee_value", "Present value of policy fees, and of other fixed receipts.", minimum=0),
)
_COSTS = (
    "{benefit_value} + {expense_value} + {commission_value} + {reinsurance_value} - {fee_value}"
)

PREMIUMS = View(
    "premiums",
    "Yearly premiums by the equivalence principle. With escalation, those of the first year.",
    (
        Column("basis", "The basis's name.", "VARCHAR"),
        Column("product", "The product's name.", "VARCHAR"),
        ENTRY_AGE,
        Column("end_age", "The age at which cover ends.", minimum=0),
        Column("deferred_weeks", "The deferred period.", minimum=0),
        Column("benefit_years", "The limit for each spell, if any.", minimum=0, nullable=True),
        Column("income_value", "Present value of the income benefit.", minimum=0),
        Column("lump_sum_value", "Present value of the lump sums.", minimum=0),
        Column("benefit_value", "Present value of all benefits.", minimum=0),
        Column("expense_value", "Present value of all expenses.", minimum=0),
        Column("premium_annuity", "Present value of a premium of 1 a year.", minimum=0),
        Column("net_premium", "The yearly premium that pays for the benefits.", minimum=0),
        Column("gross_premium", "The yearly premium that meets all the costs.", minimum=0),
        Column("error_estimate", "Estimated relative numerical error of either.", minimum=0),
        *_OTHER_VALUES,
    ),
    working=(
        "benefit value = value of income + value of lump sums\n"
        "              = {income_value} + {lump_sum_value} = {benefit_value}\n"
        "net premium   = benefit value / premium annuity\n"
        "              = {benefit_value} / {premium_annuity} = {net_premium}\n"
        "gross premium = (benefits + expenses + commission + reinsurance - fees) / annuity\n"
        f"              = ({_COSTS}) / {{premium_annuity}} = {{gross_premium}}\n"
        "Each value is an expected present value at age {entry_age}, for cover to {end_age}. Any "
        "in proportion to the premium is taken at this gross premium. "
        "The estimated relative numerical error is {error_estimate:.1e}."
    ),
    summary=("entry_age", "net_premium", "gross_premium"),
)

PREMIUM_PARTS = View(
    "premium_parts",
    "Each premium's cash flows. Those of the premium account are worth as much as all the others.",
    (
        ENTRY_AGE,
        Column("cash_flow", "Its name.", "VARCHAR", key=True),
        Column("account", "premium, benefit, expense, commission or reinsurance.", "VARCHAR"),
        Column("present_value", "At entry, with the gross premium charged. A clawback's is < 0."),
        Column("part_of_premium", "What it adds to the gross premium, to which these add up."),
    ),
    working=(
        "The cash flow {cash_flow}, in the {account} account, has an expected present value of "
        "{present_value} at age {entry_age}.\n"
        "part of the gross premium = {part_of_premium}\n"
        "For a cost, that is its value over the premium annuity; for a fee, the negative of that; "
        "and for the premium itself, 0."
    ),
    measures=("part_of_premium",),
)

RESERVES = View(
    "reserves",
    "Prospective reserves at each anniversary: after benefits then due, and before premiums.",
    (
        *LIFE,
        Column("benefit_value", "Present value of future benefits.", minimum=0),
        Column("expense_value", "Present value of future expenses.", minimum=0),
        Column("premium_annuity", "Present value of future premiums, for 1 at entry.", minimum=0),
        Column("net_premium", "The policy's net premium at entry.", minimum=0),
        Column("gross_premium", "The policy's gross premium at entry.", minimum=0),
        Column("reserve", "The net premium reserve."),
        Column("gross_reserve", "The reserve with expenses and the gross premium."),
        Column("absolute_error", "Estimated numerical error of either reserve.", minimum=0),
        *_OTHER_VALUES,
    ),
    working=(
        "reserve       = benefit value - net premium * premium annuity\n"
        "              = {benefit_value} - {net_premium} * {premium_annuity} = {reserve}\n"
        "gross reserve = benefits + expenses + commission + reinsurance - fees"
        " - gross premium * annuity\n"
        f"              = {_COSTS} - {{gross_premium}} * {{premium_annuity}} = {{gross_reserve}}\n"
        "Each value is an expected present value at age {age}, for a life that entered at "
        "{entry_age} and has been {state} for {duration} years."
    ),
    measures=("reserve", "gross_reserve"),
)


class PremiumSettings(ReserveSettings):
    reserves: bool = Field(True, description="False leaves them out, as for a rate book.")


def calculate(case: Case[PremiumSettings]) -> Iterator[Rows]:
    durations = reserve_durations(case) if case.settings.reserves else None
    for policies in priced_together(case):
        pricing = price(policies, durations)
        yield _premiums(case, pricing)
        yield _parts(case, pricing)
        if durations is not None:
            yield _reserves(case, pricing)


def _idle(case: Case[PremiumSettings]) -> Iterator[Idle]:
    if not case.settings.reserves:
        yield Idle("reserve_durations", "it is for reserves, which are turned off")


def _premiums(case: Case[ReserveSettings], pricing: Pricing) -> Rows:
    product, values = case.product, pricing.at_entry
    return PREMIUMS, {
        "basis": case.settings.basis,
        "product": case.settings.product,
        "entry_age": pricing.entry_age,
        "end_age": pricing.end_age,
        "deferred_weeks": product.deferred_weeks,
        "benefit_years": None if product.benefit_years == inf else product.benefit_years,
        "income_value": values.income,
        "lump_sum_value": values.lump_sums,
        "benefit_value": values.benefits,
        "expense_value": values.expenses,
        "premium_annuity": values.premium_annuity,
        "net_premium": pricing.net_premium,
        "gross_premium": pricing.gross_premium,
        "error_estimate": pricing.relative_error,
        **_other_values(values),
        **followed(pricing.entry_age, pricing.last_age, case.settings.entry_duration),
    }


def _other_values(values: Values) -> dict[str, Array]:
    return {
        "commission_value": values.commission,
        "reinsurance_value": values.reinsurance,
        "fee_value": values.fees,
    }


def _parts(case: Case[ReserveSettings], pricing: Pricing) -> Rows:
    """Records that share a name are one cash flow."""
    by_name = {flow.name: flow for flow in pricing.flows}
    is_named = np.array([[flow.name == name for name in by_name] for flow in pricing.flows])
    values = pricing.flow_values @ is_named
    is_cost = [flow.account != "premium" or flow.per != PREMIUM for flow in by_name.values()]
    signs = np.where(is_cost, [flow.outgo for flow in by_name.values()], 0.0)
    entry_age, which = crossed(pricing.entry_age, len(by_name))
    last_age = pricing.last_age.repeat(len(by_name))
    return PREMIUM_PARTS, {
        "entry_age": entry_age,
        "cash_flow": Picks(list(by_name), which),
        "account": Picks([flow.account for flow in by_name.values()], which),
        "present_value": values.ravel(),
        "part_of_premium": (signs * values / pricing.at_entry.premium_annuity[:, None]).ravel(),
        **followed(entry_age, last_age, case.settings.entry_duration),
    }


def _reserves(case: Case[ReserveSettings], pricing: Pricing) -> Rows:
    policy, values = pricing.rows.policy, pricing.in_force
    return RESERVES, {
        **life_columns(case, pricing),
        "benefit_value": values.benefits,
        "expense_value": values.expenses,
        "premium_annuity": values.premium_annuity,
        "net_premium": pricing.net_premium[policy],
        "gross_premium": pricing.gross_premium[policy],
        "reserve": pricing.net_reserve,
        "gross_reserve": pricing.gross_reserve,
        "absolute_error": pricing.reserve_error,
        **_other_values(values),
    }


def _rows(case: Case[PremiumSettings]) -> float:
    parts = 2 + len(case.product.lump_sums) + len(case.product.cash_flows)
    reserves = lives_in_force(case)[0] if case.settings.reserves else 0.0
    return len(case.settings.entry_ages) * (1 + parts) + reserves


KIND = Kind(
    "premium",
    PremiumSettings,
    (PREMIUMS, PREMIUM_PARTS, RESERVES),
    check_policies,
    calculate,
    basis_in_use=before_last_payment,
    reach=reach_of_payments,
    rows=_rows,
    fewer_rows="Use fewer entry_ages, reserve_durations or cases, or set reserves = false.",
    idle=_idle,
)
