"""The views of a valuation."""

from dataclasses import replace

from sojourn.model.views import Column, View

POLICY = Column(
    "policy_id", "As in the file, followed by any columns of id_with.", "VARCHAR", key=True
)
ROW = Column("file_row", "The policy's row in the file.", "BIGINT")
STRESS = Column("stress", 'The name of the stress, or "none".', "VARCHAR", key=True)
GROUP = (
    Column("grouped_by", 'The columns, or "all".', "VARCHAR", key=True),
    Column("group_value", 'Their values, or "all".', "VARCHAR", key=True),
)
_RESERVE = Column("reserve", "The value of all outgo, less that of the premiums.")
_CHANGE = Column("change", "The reserve, less that with no stress.")
_PARTS = (
    Column("current_claim", "Present value of the income benefit and back pay of this spell."),
    Column("later_claims", "Present value of that of spells that have yet to start."),
    Column("lump_sums", "Present value of the lump sums, and of any other benefits."),
    Column("waiver", "Present value of the premiums that will be waived."),
    Column("expenses", "Present value of the expenses."),
    Column("premiums", "Present value of premiums and fees, with those that will be waived."),
)
_LATER_PARTS = (
    Column("commission", "Present value of the commission, less any clawback."),
    Column("reinsurance", "Present value of what is paid to reinsurers, less what they pay."),
)
_SUM = (
    "reserve = current claim + later claims + lump sums + waiver + expenses + commission\n"
    "          + reinsurance - premiums\n"
    "        = {current_claim} + {later_claims} + {lump_sums} + {waiver} + {expenses} + "
    "{commission}\n"
    "          + {reinsurance} - {premiums}\n"
    "        = {reserve}\n"
)
TIME = Column("time", "Years from the valuation date to the period's end.", key=True, minimum=0)

VALUATIONS = View(
    "valuations",
    "Each policy's prospective reserve: after any benefit due today, and before any premium. The "
    "amounts of a model point are for all its policies together.",
    (
        POLICY,
        ROW,
        Column("basis", "The basis's name.", "VARCHAR"),
        Column("state", "The state at the valuation date.", "VARCHAR"),
        Column("status", "active; or, for a disabled life, deferred or claiming.", "VARCHAR"),
        Column("age", "Exact age at the valuation date.", minimum=0),
        Column("duration", "Years so far in the state, or in the spell.", minimum=0),
        Column("end_age", "The age at which cover ends.", minimum=0),
        Column("benefit", "A year, at its present level.", minimum=0),
        Column("premium", "The yearly premium that the reserve takes credit for.", minimum=0),
        Column("deferred_weeks", "The deferred period.", minimum=0),
        Column("benefit_years", "The limit for each spell, if any.", minimum=0, nullable=True),
        Column("escalation", "At each anniversary."),
        *_PARTS,
        _RESERVE,
        Column("absolute_error", "Estimated numerical error of the reserve.", minimum=0),
        Column(
            "standard_deviation", "Of the present value, if asked for.", minimum=0, nullable=True
        ),
        Column("count", "The number of policies that the row stands for.", minimum=0),
        *_LATER_PARTS,
        Column(
            "combination",
            'The labels that are the policy\'s own and chose its rates, such as "sex=F, class=2".',
            "VARCHAR",
            nullable=True,
        ),
    ),
    working=_SUM
    + "Each is an expected present value for the {count} policy(ies) in row {file_row}: aged "
    "{age}, {state} for {duration} years, with a benefit of {benefit} and a premium of {premium} a "
    "year in all to age {end_age}, deferred {deferred_weeks} weeks, on the basis {basis}. The "
    "estimated numerical error is {absolute_error:.1e}.",
    measures=("reserve",),
)

TOTALS = View(
    "valuation_totals",
    "Sums over policies, with no stress and with each: in all, and by each of totals_by.",
    (
        STRESS,
        *GROUP,
        Column(
            "policies", "The number of policies, to the nearest whole one.", "BIGINT", minimum=0
        ),
        Column("benefit", "A year.", minimum=0),
        Column("premium", "A year.", minimum=0),
        *_PARTS,
        _RESERVE,
        _CHANGE,
        Column(
            "standard_deviation",
            "If asked for, with no stress, and independent lives.",
            minimum=0,
            nullable=True,
        ),
        Column("count", "The number of policies, with any fraction.", minimum=0),
        *_LATER_PARTS,
    ),
    working=_SUM + "Each is a sum over {count} policies.",
    summary=("stress", "grouped_by", "group_value", "policies", "reserve"),
)

STRESSED = View(
    "stressed_valuations",
    "Each policy's reserve under each stress.",
    (STRESS, POLICY, ROW, *_PARTS, _RESERVE, _CHANGE, *_LATER_PARTS),
    working=_SUM
    + "This is the policy in row {file_row}, whose reserve {stress} changes by {change}.",
    measures=("reserve",),
)

PROJECTIONS = View(
    "projections",
    "The portfolio's expected numbers and undiscounted cash flows in each period, with no stress.",
    (
        TIME,
        Column("new_claims", "Spells that reach the end of the deferred period."),
        Column("recoveries", "Spells that end after it, by a return to a premium state."),
        Column("deaths", "Moves to a death state, from any state."),
        Column("claimants", "Lives past the deferred period at the period's end."),
        Column("premiums", "Received with any fees, so without those waived."),
        Column("waived_premiums", "Not received."),
        Column("benefits", "Income, lump sums and any others."),
        Column("expenses", "All that fall after entry."),
        Column("interest", "Earned on the opening reserve and on the period's cash flows."),
        Column("opening_reserve", "The value then of all that is projected after."),
        Column("closing_reserve", "The same at the period's end."),
        Column("profit", "What is left at the period's end."),
        Column("present_value", "Of the period's outgo, less its premiums."),
        Column("commission", "Less any clawback."),
        Column("reinsurance", "Paid to reinsurers, less what they pay."),
        Column("lapses", "Moves to a lapse state, from any state."),
    ),
    working=(
        "profit = opening reserve + premiums + interest - benefits - expenses - commission\n"
        "         - reinsurance - closing reserve\n"
        "       = {opening_reserve} + {premiums} + {interest} - {benefits} - {expenses} - "
        "{commission}\n"
        "         - {reinsurance} - {closing_reserve}\n"
        "       = {profit}"
    ),
    measures=("premiums", "benefits", "expenses", "closing_reserve", "profit"),
)

GROUP_PROJECTIONS = replace(
    PROJECTIONS,
    name="group_projections",
    description="As projections, with no stress and with each: in all, and by each of totals_by.",
    columns=(STRESS, *GROUP, *PROJECTIONS.columns),
)

PROJECTED_LIVES = View(
    "projected_lives",
    "The expected number in each state, of the lives whose cover, or claim, has not ended.",
    (
        TIME,
        Column("state", "The state then.", "VARCHAR", key=True),
        Column("lives", "The expected number.", minimum=0),
    ),
    working="lives = the sum over policies of P({state} after {time} years) = {lives}",
)

VIEWS = (VALUATIONS, TOTALS, STRESSED, PROJECTIONS, PROJECTED_LIVES, GROUP_PROJECTIONS)
