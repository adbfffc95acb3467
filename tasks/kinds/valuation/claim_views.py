"""The views of claims that are not yet in payment."""

from sojourn.model.views import Column, View
from sojourn.tasks.kinds.valuation.views import GROUP, POLICY, ROW, STRESS

NOTIFIED_CLAIMS = View(
    "notified_claims",
    "The reserve of each claim within its deferred period, on a basis of claim incidence, with no "
    "stress and with each. It is already in valuations and the totals.",
    (
        STRESS,
        POLICY,
        ROW,
        Column("chance_paid", "As stated. No stress changes it.", minimum=0, maximum=1),
        Column("reserve_if_paid", "That of a sickness which is sure to become a claim."),
        Column("reserve_if_not", "That of the same life, as an active one."),
        Column("reserve", "The mean of the two, weighted by their chances."),
    ),
    working=(
        "reserve = chance paid * reserve if paid + (1 - chance paid) * reserve if not\n"
        "        = {chance_paid} * {reserve_if_paid} + (1 - {chance_paid}) * {reserve_if_not}\n"
        "        = {reserve}\n"
        "This is the claim in row {file_row}, for the stress {stress}."
    ),
    measures=("reserve",),
)

_UNREPORTED = (
    Column(
        "sick_lives", "The expected number that are sick, but in the file as active.", minimum=0
    ),
    Column("arrears", "What unreported sickness has already earned, whether or not it lasts."),
    Column("as_sick", "The reserve that those lives need, as sick ones."),
    Column("as_active", "The reserve that they already have in valuations, as active ones."),
    Column("unreported_reserve", "What must be held besides. It is net of reinsurance."),
    Column("change", "The unreported reserve, less that with no stress."),
    Column("gross_unreported", "The unreported reserve before reinsurance."),
    Column("ceded_unreported", "The gross less the net."),
)
_WORKING = (
    "unreported reserve = arrears + reserve as sick - reserve already held as active\n"
    "                   = {arrears} + {as_sick} - {as_active} = {unreported_reserve}\n"
    "                   = gross - ceded = {gross_unreported} - {ceded_unreported}\n"
)
_METHOD = (
    "Each is summed over past onsets: the exposure then, times the rate of falling sick, times the "
    "share not yet reported. {sick_lives} of the active lives are expected to be sick"
)

UNREPORTED_RESERVES = View(
    "unreported_reserves",
    "Each active policy's reserve for sickness that has begun but is not yet reported, with no "
    "stress and with each. It is no part of the reserve in any other view.",
    (STRESS, POLICY, ROW, *_UNREPORTED),
    working=_WORKING + _METHOD + ", among those of row {file_row}.",
    measures=("unreported_reserve",),
)

UNREPORTED_TOTALS = View(
    "unreported_totals",
    "Sums of unreported_reserves, beside the policies' own: in all, and by each of totals_by.",
    (
        STRESS,
        *GROUP,
        *_UNREPORTED,
        Column("policy_reserve", "The reserve in valuation_totals."),
        Column("total_reserve", "The policies' reserve, and the unreported reserve."),
    ),
    working=_WORKING
    + "total reserve      = {policy_reserve} + {unreported_reserve} = {total_reserve}\n"
    + _METHOD
    + ".",
    summary=("stress", "grouped_by", "group_value", "unreported_reserve", "total_reserve"),
)

CLAIM_VIEWS = (NOTIFIED_CLAIMS, UNREPORTED_RESERVES, UNREPORTED_TOTALS)
