"""The views of a simulation."""

from sojourn.model.views import Column, View
from sojourn.tasks.kinds.shared.policies import ENTRY_AGE


def _estimated(name: str, description: str, nullable: bool = False) -> tuple[Column, Column]:
    error = Column(f"{name}_se", f"The standard error of {name}.", minimum=0, nullable=nullable)
    return Column(name, description, nullable=nullable), error


_PORTFOLIO = (
    ENTRY_AGE,
    Column("policies", "The number issued.", "BIGINT", minimum=1),
    Column("economy", "fixed, wilkie-returns, wilkie or file.", "VARCHAR"),
)
_PREMIUM = Column("premium", "The first year's premium that is charged.", minimum=0)
_RUIN_TARGET = Column("ruin_target", "The probability of ruin.", key=True, minimum=0, maximum=1)
_YEAR = Column("year", "The policy year, from 1.", "BIGINT", key=True)
_QUANTILE = Column("quantile", "The share of scenarios below.", key=True, minimum=0, maximum=1)
_SCENARIO = Column("scenario", "From 1.", "BIGINT", key=True)
_RUIN = (
    *_estimated("ruin_probability", "Of negative assets at the end."),
    *_estimated("mean_shortfall", "The mean deficit among the ruined, if any.", nullable=True),
)
_ASSETS = (
    "assets next year = assets * (1 + r) + the sum of (income - outgo) * (1 + r)^(years left)\n"
    'Each flow earns the return r from its own date, unless cash_flow_timing = "mid-year".\n'
)
_REVIEW = (
    "At a review, factor = 1 + credibility * (benefits paid so far / those expected - 1),\n"
    "but within review_cap of the factor before. premium = that with no reviews * factor.\n"
)

RISK_MEASURES = View(
    "risk_measures",
    "The portfolio's outcome. Amounts are for each policy issued, with no capital.",
    (
        *_PORTFOLIO,
        Column("scenarios", "The number simulated.", "BIGINT", minimum=2),
        *_estimated("break_even_premium", "That at which half the scenarios end in ruin."),
        _PREMIUM,
        *_estimated("mean_assets", "At the end."),
        *_estimated("sd_assets", "Their standard deviation across scenarios."),
        *_RUIN,
        *_estimated("any_time_ruin_probability", "Of negative assets at the end of any year."),
        *_estimated("mean_return", "The mean of the scenarios' compound yearly returns."),
    ),
    working=_ASSETS
    + (
        "break-even premium = the median, in {scenarios} scenarios, of the one that leaves 0\n"
        "                   = {break_even_premium} (standard error {break_even_premium_se:.2g})\n"
        "at a premium of {premium}: mean assets = {mean_assets}, P(ruin) = {ruin_probability}"
    ),
    summary=("entry_age", "break_even_premium", "sd_assets"),
    measures=("break_even_premium", "mean_assets", "sd_assets", "ruin_probability"),
)
RISK_CAPITAL = View(
    "risk_capital",
    "The capital, or else the premium, that holds ruin at the end to a target.",
    (
        *_PORTFOLIO,
        _RUIN_TARGET,
        _PREMIUM,
        *_estimated("capital", "At entry, for each policy, with that premium."),
        *_estimated("capital_ratio", "In years of that premium.", nullable=True),
        *_estimated("loaded_premium", "With no capital."),
        *_estimated("risk_loading", "loaded_premium / break-even premium - 1.", nullable=True),
    ),
    working=(
        "Each is the amount that leaves 0 at the end, at the quantile 1 - {ruin_target}:\n"
        "capital = {capital}, at a premium of {premium}\n"
        "loaded premium = {loaded_premium}; risk loading = {risk_loading}"
    ),
)
RUIN_CURVES = View(
    "ruin_curves",
    "Ruin and shortfall at the end, as the premium or the capital varies.",
    (
        *_PORTFOLIO,
        Column("against", "premium or capital.", "VARCHAR", key=True),
        Column("point", "Its place along the curve, from 1.", "BIGINT", key=True),
        _PREMIUM,
        Column("capital", "At entry, for each policy.", minimum=0),
        *_RUIN,
    ),
    working=_ASSETS + "P(ruin) = {ruin_probability}, at premium {premium} and capital {capital}",
)
ASSET_QUANTILES = View(
    "asset_quantiles",
    "Quantiles of the assets for each policy issued, at the end of each year.",
    (
        *_PORTFOLIO,
        _YEAR,
        _QUANTILE,
        *_estimated("assets", "At that quantile."),
    ),
    working=_ASSETS + "quantile {quantile} after year {year} = {assets}",
)
SCENARIO_ASSETS = View(
    "scenario_assets",
    "Each scenario's outcome, for each policy issued.",
    (
        *_PORTFOLIO,
        _SCENARIO,
        Column("terminal_assets", "At the end."),
        Column("lowest_assets", "At the end of any year."),
        Column("critical_premium", "That which would leave 0 at the end."),
    ),
    working=_ASSETS + "at the end of scenario {scenario} = {terminal_assets}",
)
GUARANTEE_COSTS = View(
    "guarantee_costs",
    "What it costs to guarantee the premium and not review it, on the same scenarios.",
    (
        *_PORTFOLIO,
        _RUIN_TARGET,
        _PREMIUM,
        *_estimated("guaranteed_capital", "At entry, for each policy, if that premium is kept."),
        *_estimated("reviewable_capital", "The same, if it is reviewed."),
        *_estimated("extra_capital", "guaranteed_capital - reviewable_capital."),
        *_estimated("guaranteed_premium", "The first year's that needs no capital, if it is kept."),
        *_estimated("reviewable_premium", "The same, if it is reviewed."),
        *_estimated("extra_premium", "guaranteed_premium - reviewable_premium."),
        *_estimated("guarantee_loading", "extra_premium / reviewable_premium.", nullable=True),
    ),
    working=_REVIEW
    + (
        "Each amount is that which leaves 0 at the end, at the quantile 1 - {ruin_target}:\n"
        "extra capital = {guaranteed_capital} - {reviewable_capital}\n"
        "              = {extra_capital} (standard error {extra_capital_se:.2g}), "
        "at a premium of {premium}\n"
        "guarantee loading = {guaranteed_premium} / {reviewable_premium} - 1 = {guarantee_loading}"
    ),
    summary=("entry_age", "ruin_target", "extra_capital", "guarantee_loading"),
    measures=("extra_capital", "extra_premium", "guarantee_loading"),
)
PREMIUM_PATHS = View(
    "premium_paths",
    "A reviewable premium in each year, and the review that starts the year, if one does.",
    (
        *_PORTFOLIO,
        _YEAR,
        *_estimated("mean_premium", "The yearly premium of a life who pays it, before any fee."),
        *_estimated("mean_factor", "That premium, over what it would be with no reviews."),
        Column("credibility", "The review's weight.", minimum=0, maximum=1, nullable=True),
        *_estimated("mean_actual_to_expected", "Of the benefits paid so far.", nullable=True),
        *_estimated("capped_share", "Of the scenarios: where the cap held.", nullable=True),
    ),
    working=_REVIEW + "in year {year}: mean factor = {mean_factor}, mean premium = {mean_premium}",
    measures=("mean_premium", "mean_factor"),
)
PREMIUM_PATH_QUANTILES = View(
    "premium_path_quantiles",
    "Quantiles of a reviewable premium in each year.",
    (
        *_PORTFOLIO,
        _YEAR,
        _QUANTILE,
        *_estimated("premium", "The yearly premium of a life who pays it, before any fee."),
        *_estimated("factor", "The premium over what it would be with no reviews."),
    ),
    working=_REVIEW + "quantile {quantile} in year {year}: factor = {factor}, premium = {premium}",
)
VARIANCE_PARTS = View(
    "variance_parts",
    "The variance of an outcome across the scenarios, by where it comes from.",
    (
        *_PORTFOLIO,
        Column("contract", "guaranteed or reviewable.", "VARCHAR", key=True),
        Column("outcome", "terminal_assets or critical_premium.", "VARCHAR", key=True),
        Column("source", "process, parameter, economy or total.", "VARCHAR", key=True),
        _PREMIUM,
        *_estimated("variance", "By chance it can be below 0, if it is small beside its error."),
        *_estimated("standard_deviation", "Its square root, if it is positive.", nullable=True),
        *_estimated("share", "Of the total variance.", nullable=True),
        Column("floored_scenarios", "Those with a negative rate taken as 0.", "BIGINT", minimum=0),
    ),
    working=(
        "Each scenario has two portfolios, X and X', with the same parameters and economy.\n"
        "Y is a portfolio with that economy and another scenario's parameters.\n"
        "process = mean (X - X')^2 / 2; parameter = mean (X - Y)^2 / 2 - process\n"
        "economy = total - both of those. If it is fixed, parameter = total - process.\n"
        "{source} variance of {outcome} = {variance} (standard error {variance_se:.2g})"
    ),
    measures=("variance", "standard_deviation", "share"),
)
SCENARIO_PARAMETERS = View(
    "scenario_parameters",
    "The parameters that each scenario drew, for every entry age.",
    (
        _SCENARIO,
        Column("graduation", "The study that fitted it.", "VARCHAR", key=True),
        Column("parameter", "Its name in that study's formula.", "VARCHAR", key=True),
        Column("value", "In this scenario."),
        Column("estimate", "As it was fitted."),
    ),
    working=(
        "values = estimates + L z, where z is standard normal and L L' is the fits' covariance\n"
        "{parameter} of {graduation} = {value} in scenario {scenario}, against {estimate}"
    ),
    measures=("value",),
)

VIEWS = (
    *(RISK_MEASURES, RISK_CAPITAL, RUIN_CURVES, ASSET_QUANTILES, SCENARIO_ASSETS),
    *(GUARANTEE_COSTS, PREMIUM_PATHS, PREMIUM_PATH_QUANTILES),
    *(VARIANCE_PARTS, SCENARIO_PARAMETERS),
)
