"""The views that give a valuation gross, ceded and net. In each, net = gross − ceded."""

from sojourn.model.views import Column, View
from sojourn.tasks.kinds.valuation.views import GROUP, POLICY, ROW, STRESS, TIME

_BENEFITS = (
    Column("benefit", "A year, at its present level.", minimum=0),
    Column("ceded_benefit", "The part of that which the treaty cedes.", minimum=0),
)
_RESERVES = (
    Column("gross_reserve", "The value of all outgo less premiums, but for reinsurance."),
    Column("ceded_reserve", "The value of what reinsurers pay, less what they are paid."),
    Column("net_reserve", "The gross less the ceded. It is the reserve in the other views."),
    Column("gross_change", "The gross reserve, less that with no stress."),
    Column("ceded_change", "The same for the ceded reserve."),
    Column("net_change", "The same for the net reserve."),
)
_MEASURES = ("gross_reserve", "ceded_reserve", "net_reserve")
_NET = (
    "net reserve = gross reserve - ceded reserve\n"
    "            = {gross_reserve} - {ceded_reserve} = {net_reserve}\n"
    "net change  = {gross_change} - {ceded_change} = {net_change}, for the stress {stress}\n"
    "The ceded reserve is the expected present value of what reinsurers pay, less what they are "
    "paid. "
)

REINSURED_VALUATIONS = View(
    "reinsured_valuations",
    "Each policy's reserve gross, ceded and net, with no stress and with each. The amounts of a "
    "model point are for all its policies together.",
    (
        STRESS,
        POLICY,
        ROW,
        Column("ceded_share", "The treaty's share of the policy.", minimum=0, maximum=1),
        *_BENEFITS,
        *_RESERVES,
    ),
    working=_NET + "For the policy in row {file_row}:\n"
    "ceded share   = max(quota share, 1 - retention / one life's benefit at entry) = "
    "{ceded_share}\n"
    "ceded benefit = {ceded_share} * {benefit} = {ceded_benefit} a year",
    measures=_MEASURES,
)

REINSURED_TOTALS = View(
    "reinsured_totals",
    "Sums of reinsured_valuations: in all, and by each of totals_by.",
    (STRESS, *GROUP, *_BENEFITS, *_RESERVES),
    working=_NET + "Each is a sum over policies, which cede {ceded_benefit} of {benefit} a year.",
    summary=("stress", "grouped_by", "group_value", *_MEASURES),
)

REINSURED_PROJECTIONS = View(
    "reinsured_projections",
    "The rows of group_projections gross, ceded and net, with the treaty's cash flows apart.",
    (
        STRESS,
        *GROUP,
        TIME,
        Column("ceded_premiums", "Paid under the treaty."),
        Column("reinsurance_recoveries", "Its share of the benefits, which is received."),
        Column("reinsurance_commission", "Received under it, less any clawback."),
        Column("other_reinsurance", "Paid by the product's own cash_flows in that account."),
        Column("gross_outgo", "Benefits, expenses and commission, less premiums."),
        Column("ceded_outgo", "What reinsurers pay, less what they are paid."),
        Column("net_outgo", "The gross less the ceded."),
        Column("gross_reserve", "At the period's end, before reinsurance."),
        Column("ceded_reserve", "The value then of the later ceded outgo."),
        Column("net_reserve", "The gross less the ceded. It is the closing_reserve."),
        Column("gross_profit", "On the gross outgo and reserves."),
        Column("ceded_profit", "On the ceded outgo and reserves."),
        Column("net_profit", "The gross less the ceded. It is the profit."),
    ),
    working=(
        "ceded outgo = recoveries + commission - ceded premiums - other reinsurance\n"
        "            = {reinsurance_recoveries} + {reinsurance_commission} - {ceded_premiums} - "
        "{other_reinsurance} = {ceded_outgo}\n"
        "net outgo   = gross - ceded = {gross_outgo} - {ceded_outgo} = {net_outgo}\n"
        "net reserve = gross - ceded = {gross_reserve} - {ceded_reserve} = {net_reserve}\n"
        "net profit  = gross - ceded = {gross_profit} - {ceded_profit} = {net_profit}\n"
        "The reserves are those at the period's end, {time} years from the valuation date."
    ),
    measures=("gross_outgo", "ceded_outgo", "net_outgo", *_MEASURES),
)

REINSURED_VIEWS = (REINSURED_VALUATIONS, REINSURED_TOTALS, REINSURED_PROJECTIONS)
