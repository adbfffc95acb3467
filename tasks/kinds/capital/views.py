"""The views of a capital study."""

from sojourn.model.views import Column, View

CASE = Column(
    "valuation_variant",
    "The valuation's case: empty if it has no grid.",
    "VARCHAR",
    key=True,
    may_be_blank=True,
)
_RISK = Column("risk", "As the study names it.", "VARCHAR", key=True)
_RULES = Column("rules", "The name of the set of rules, in risk_margins.", "VARCHAR", key=True)
_YEAR = Column("year", "Whole years from the valuation date.", "BIGINT", key=True, minimum=0)
_RESERVE = Column(
    "reserve", "With no stress, net of reinsurance, and with any for unreported sickness."
)

REQUIREMENTS = View(
    "capital_requirements",
    "The capital for each risk, and for all of them together.",
    (
        CASE,
        Column("risk", 'As the study names it, or "total".', "VARCHAR", key=True),
        Column("capital", "For the risk alone; or the total, after diversification.", minimum=0),
        Column(
            "stress", "The one that sets it, if any raises the reserve.", "VARCHAR", nullable=True
        ),
        Column("part_of_total", "The risk's share of the total, by Euler's rule. These add up."),
        _RESERVE,
        Column("stressed_reserve", "Under the risk's worst stress.", nullable=True),
        Column("correlated", "The sum of each risk's capital, times its correlation with this."),
        Column("square", "The capital times correlated. The risks' add up to the total's."),
        Column("total", "The capital for all the risks together.", minimum=0),
        Column("rule", "How the capital is worked out.", "VARCHAR"),
    ),
    working=(
        "capital       = {rule} = {capital}\n"
        "square        = capital * the sum over risks of correlation * capital\n"
        "              = {capital} * {correlated} = {square}\n"
        "part of total = square / total = {square} / {total} = {part_of_total}\n"
        "The reserve is {reserve}. Stressed reserve: {stressed_reserve}.\n"
        "The total does not cover the risks in the view risks_left_out."
    ),
    summary=("valuation_variant", "risk", "capital", "stress", "part_of_total"),
)

STRESSES = View(
    "capital_stresses",
    "Each stress of each risk, as the valuation stored it.",
    (
        CASE,
        _RISK,
        Column("stress", "Its name.", "VARCHAR", key=True),
        _RESERVE,
        Column("stressed_reserve", "The same under the stress."),
        Column("change", "The rise in the reserve."),
    ),
    working="change = reserve under {stress} - reserve = {stressed_reserve} - {reserve} = {change}",
    measures=("change",),
)

LEFT_OUT = View(
    "risks_left_out",
    "What the capital, and so any risk margin, does not cover.",
    (
        CASE,
        Column("left_out", "A risk, or a stress of the valuation.", "VARCHAR", key=True),
        Column("reason", "Why it is not covered.", "VARCHAR"),
    ),
    working="left out of the capital = {left_out}, since {reason}.",
    summary=("valuation_variant", "left_out", "reason"),
)

RUN_OFFS = View(
    "capital_run_offs",
    "The capital that is taken to be held at the start of each year, for each risk and in total.",
    (
        CASE,
        Column("risk", 'As the study names it, or "total".', "VARCHAR", key=True),
        _YEAR,
        Column("capital", "The total combines the risks afresh in each year.", minimum=0),
        Column("share", "Of today's capital, unless that is 0.", minimum=0, nullable=True),
        Column("run_off", "What the share follows.", "VARCHAR"),
        Column("opening_capital", "Today's.", minimum=0),
    ),
    working=(
        "capital = today's capital * share = {opening_capital} * {share} = {capital}\n"
        "That is for {risk}, {year} years on. The share follows {run_off}."
    ),
    measures=("capital",),
)

MARGINS = View(
    "risk_margins",
    "The present value of the cost of holding the capital until it has run off.",
    (
        CASE,
        _RULES,
        Column("risk_margin", "The sum of the years' costs.", minimum=0),
        Column("cost_of_capital", "A year.", minimum=0),
        Column("taper", "The weight of year t is this to the power t.", minimum=0),
        Column("least_weight", "No year's weight is below this.", minimum=0),
        Column("capital_value", "The sum of weight * capital * discount.", minimum=0),
    ),
    working=(
        "risk margin = cost of capital * the sum over years t of weight * capital * v(t + 1)\n"
        "            = {cost_of_capital} * {capital_value} = {risk_margin}\n"
        "weight      = max({taper}^t, {least_weight})\n"
        "The view risk_margin_years has each year."
    ),
    summary=("valuation_variant", "rules", "risk_margin", "cost_of_capital"),
    measures=("risk_margin",),
)

MARGIN_YEARS = View(
    "risk_margin_years",
    "Each year's part of a risk margin.",
    (
        CASE,
        _RULES,
        _YEAR,
        Column("capital", "The total at the year's start.", minimum=0),
        Column("weight", "The year's, after any taper.", minimum=0, maximum=1),
        Column("discount", "From the year's end.", minimum=0),
        Column("cost_of_capital", "A year.", minimum=0),
        Column("cost", "Its present value.", minimum=0),
    ),
    working=(
        "cost = cost of capital * weight * capital * discount\n"
        "     = {cost_of_capital} * {weight} * {capital} * {discount} = {cost}"
    ),
    measures=("cost",),
)

VIEWS = (REQUIREMENTS, STRESSES, LEFT_OUT, RUN_OFFS, MARGINS, MARGIN_YEARS)
