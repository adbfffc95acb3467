"""The views of claims that are not yet in payment."""

from sojourn.model.views import Column, View
from sojourn.tasks.kinds.valuation.views import POLICY, ROW, STRESS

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

CLAIM_VIEWS = (NOTIFIED_CLAIMS,)
