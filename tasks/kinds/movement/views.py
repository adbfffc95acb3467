"""The views of a movement."""

from dataclasses import replace

from sojourn.model.views import Column, View
from sojourn.tasks.kinds.valuation.views import GROUP, POLICY

TRANSFERS = "transfers"
# In order. The whole book and its groups have a step for each assumption, in place of their sum.
STEP_MEANINGS = {
    "opening": "The reserve that the opening valuation reported, with any unreported sickness.",
    "software": "What this release changes in the reserves of an earlier version.",
    "interest": "On the opening reserve and the expected cash flows, at the opening rates.",
    "expected cash flows": "The premiums less the outgo that the opening basis expected.",
    "new business": "The closing reserve of the policies that entered.",
    "new claims": "The reserve set up for active lives that fell sick, less that expected.",
    "notified claims": "The closing reserve of claims that had a chance_paid, less that expected.",
    "recoveries": "The reserve expected to be released by recoveries, less that which was.",
    "deaths": "The reserve expected to be released by deaths, less that which was.",
    "lapses": "The reserve expected to be released by lapses, less that which was.",
    "expiries": "The reserve released by policies that expired before their cover was to end.",
    "other exits": "The reserve released by policies that left for another reason, or for none.",
    "day count": "The effect of ages and durations that have moved by days, and not by months.",
    "changed policies": "The effect of changes to the policies' records, on the opening basis.",
    "assumptions": "The effect of changes to the basis, the product and the study's assumptions.",
    "yield curve": "The effect of the closing rates, in place of the opening forward rates.",
    "unexplained": "The closing reserve, less all the steps before this.",
    "closing": "The reserve that the closing valuation reported, with any unreported sickness.",
}
STEP_COLUMNS = {step: step.replace(" ", "_") for step in STEP_MEANINGS}

_STEP = Column("step", "Its name. A changed transition has its own name.", "VARCHAR", key=True)
_AMOUNT = Column(
    "amount", "What it adds to the reserve, net of reinsurance; or the reserve itself."
)
_UNREPORTED = Column(
    "unreported",
    "The part of the amount that is in the reserve for unreported sickness, if there is one.",
    nullable=True,
)

MOVEMENTS = View(
    "reserve_movements",
    "The steps from the whole book's opening reserve to its closing one, which is their sum.",
    (
        _STEP,
        _AMOUNT,
        Column("position", "Its place in the order of the steps.", "BIGINT", minimum=1),
        Column("reserve", "The reserve after this step."),
        _UNREPORTED,
        Column("meaning", "What the step is.", "VARCHAR"),
    ),
    working="{step} = the sum over the policies = {amount}\n{meaning}\n"
    "The reserve after this step is {reserve}.",
    summary=("step", "amount", "reserve"),
    measures=("amount",),
)

GROUP_MOVEMENTS = replace(
    MOVEMENTS,
    name="group_movements",
    description="As reserve_movements, for each grouping in the totals_by of both valuations.",
    columns=(*GROUP, *MOVEMENTS.columns),
    summary=(),
)

POLICY_MOVEMENTS = View(
    "policy_movements",
    "The steps for each policy of either file. Those of a model point are for all its policies.",
    (POLICY, *(Column(STEP_COLUMNS[step], meaning) for step, meaning in STEP_MEANINGS.items())),
    working="\n".join(f"{step:<19} = {{{column}}}" for step, column in STEP_COLUMNS.items()),
    measures=("opening", "unexplained", "closing"),
)

POLICY_ASSUMPTIONS = View(
    "policy_assumption_changes",
    "The assumptions of policy_movements, one by one, for the policies that each one touches.",
    (_STEP, POLICY, _AMOUNT),
    working="The policy's reserve after the change to {step}, less that before it = {amount}",
)

_LINE = (
    Column("direction", "opening, in, out, changed or closing.", "VARCHAR", key=True),
    Column("reason", "Why they came in or went out, or what changed.", "VARCHAR", key=True),
)
_ADDED = (
    Column("count", "What it adds to the number in force, with model points' counts."),
    Column("benefit", "What it adds to the yearly benefit in force."),
    Column("premium", "What it adds to the yearly premium charged, without any fee."),
)
_ADDS = "number = {count}, yearly benefit = {benefit}, yearly premium = {premium}."

RECONCILIATION = View(
    "file_reconciliation",
    "The lines from the opening file's totals to the closing file's, which are their sums.",
    (*_LINE, Column("policies", "The rows behind the line.", "BIGINT", minimum=0), *_ADDED),
    working="{direction}, {reason}: the sum over {policies} rows, with " + _ADDS,
    summary=("direction", "reason", "policies", "count", "benefit", "premium"),
)

RECONCILED_POLICIES = View(
    "reconciled_policies",
    "The policies behind each line of file_reconciliation, but for its first and its last.",
    (*_LINE, POLICY, *_ADDED),
    working="{direction}, {reason}: this policy adds " + _ADDS,
)

VIEWS = (
    MOVEMENTS,
    GROUP_MOVEMENTS,
    POLICY_MOVEMENTS,
    POLICY_ASSUMPTIONS,
    RECONCILIATION,
    RECONCILED_POLICIES,
)
