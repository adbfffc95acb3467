"""The views of a study of parameter risk, and the warnings that their flags give."""

from sojourn.model.views import Column, View
from sojourn.tasks.kinds.shared.policies import ENTRY_AGE

_FIT = Column("fit", "The name of a graduation.", "VARCHAR", key=True)


def _drawn(name: str, description: str) -> Column:
    return Column(name, f"{description} Null without draws.", minimum=0, nullable=True)


PARAMETER_RISKS = View(
    "parameter_risks",
    "Premiums, with the errors that come from estimating the graduations' parameters.",
    (
        ENTRY_AGE,
        Column("net_premium", "At the estimates, as in premiums.", minimum=0),
        Column("standard_error", "That of the net premium, to first order.", minimum=0),
        Column("net_lower", "net_premium - deviate * standard_error, or else 0.", minimum=0),
        Column("net_upper", "net_premium + deviate * standard_error.", minimum=0),
        Column("gross_premium", "At the estimates, as in premiums.", minimum=0),
        Column("gross_standard_error", "That of the gross premium.", minimum=0),
        Column("gross_lower", "As net_lower, for the gross premium.", minimum=0),
        Column("gross_upper", "As net_upper, for the gross premium.", minimum=0),
        Column("confidence", "The chance that the limits are to cover.", minimum=0, maximum=1),
        Column("deviate", "The normal deviate for that: 1.96 for 95%.", minimum=0),
        Column("fits", "The graduations whose errors are counted.", "VARCHAR"),
        Column("certain", "The transitions and named tables that none of them enters.", "VARCHAR"),
        Column("error_estimate", "Absolute numerical error of either standard error.", minimum=0),
        Column("draws_used", "The draws of the parameters that gave a premium.", "BIGINT"),
        _drawn("drawn_mean", "The mean of their net premiums."),
        _drawn("drawn_sd", "The standard deviation of those."),
        _drawn("drawn_sd_se", "The sampling error of drawn_sd."),
        _drawn("drawn_lower", "Their quantile that answers to net_lower."),
        _drawn("drawn_upper", "Their quantile that answers to net_upper."),
        _drawn("gross_drawn_sd", "As drawn_sd, for the gross premium."),
        _drawn("gross_drawn_lower", "As drawn_lower, for the gross premium."),
        _drawn("gross_drawn_upper", "As drawn_upper, for the gross premium."),
        Column(
            "near_bound",
            "Whether some parameters, within their limits or as drawn, give no premium.",
            "BOOLEAN",
            warning="some likely values of the fitted parameters give no premium, as when they "
            "make a rate negative. So the limits are rough, and any such draws are left out. Fit "
            "a formula that stays positive, such as exp(...)",
        ),
        Column(
            "far_from_linear",
            "Whether the premium bends by over a quarter of the distance to its limits.",
            "BOOLEAN",
            warning="a premium is far from linear in the fitted parameters, so its limits are "
            "rough. Compare them with those of draws, or fit fewer parameters",
        ),
        Column(
            "unmoved",
            "Whether the net premium is above 0, and yet no fitted parameter moves it.",
            "BOOLEAN",
            warning="no fitted parameter moves a premium, so its standard error of 0 leaves out "
            "all its risk. See whether a shock or a formula has replaced the fitted rates",
        ),
    ),
    working=(
        "standard error = sqrt(g' V g) = {standard_error}\n"
        "  g is the net premium's gradient (parameter_gradients), and V the covariance of the "
        "estimates of {fits}.\n"
        "net limits     = {net_premium} -/+ {deviate} * {standard_error}"
        " = {net_lower} to {net_upper}\n"
        "gross limits   = {gross_premium} -/+ {deviate} * {gross_standard_error}"
        " = {gross_lower} to {gross_upper}\n"
        "Draws of the parameters: {draws_used}. Their standard deviation: {drawn_sd}.\n"
        "Rates taken as certain: {certain}. So are each formula's form and fixed numbers, "
        "interest and the costs."
    ),
    summary=("entry_age", "net_premium", "standard_error", "net_lower", "net_upper", "certain"),
    measures=("net_premium", "standard_error", "gross_premium", "gross_standard_error", "drawn_sd"),
)

PARAMETER_RISK_PARTS = View(
    "parameter_risk_parts",
    "Each premium's standard error, by the graduation whose experience it comes from.",
    (
        ENTRY_AGE,
        _FIT,
        Column("transitions", "Those whose rates it enters; or none.", "VARCHAR"),
        Column("events", "The number in its experience.", minimum=0),
        Column("dispersion", "The variance of a count over its mean, as it allows.", minimum=1),
        Column("standard_error", "The net premium's, from this experience alone.", minimum=0),
        Column("share", "Its square, over that of the whole.", minimum=0, nullable=True),
        Column("gross_standard_error", "The gross premium's, likewise.", minimum=0),
        Column("gross_share", "Its square, over that of the whole.", minimum=0, nullable=True),
        Column(
            "over_dispersed",
            "Whether its chi-square, over its dispersion, is significant at 1%.",
            "BOOLEAN",
            warning="a graduation's counts stray further from its formula than it allows for, so "
            "the standard errors are too small. Give it a better formula, or "
            'dispersion = "estimated"',
        ),
        Column(
            "shares_experience",
            "Whether another of the graduations was fitted to some of the same cells.",
            "BOOLEAN",
            warning="two graduations were fitted to some of the same cells, but their errors are "
            "added as if independent. Use one graduation in both places",
        ),
    ),
    working=(
        "The graduation {fit} rests on {events} events, with a dispersion of {dispersion}. It "
        "enters these transitions: {transitions}.\n"
        "standard error of the net premium, were all other experience exact = {standard_error}\n"
        "share of the variance = {share}\n"
        "The squares of these parts add up to that of the whole standard error."
    ),
    summary=("entry_age", "fit", "standard_error", "share"),
    measures=("standard_error", "gross_standard_error"),
)

PARAMETER_GRADIENTS = View(
    "parameter_gradients",
    "How each premium moves with each fitted parameter, while all the others are held.",
    (
        ENTRY_AGE,
        _FIT,
        Column("parameter", "Its name in that graduation's formula.", "VARCHAR", key=True),
        Column("estimate", "Its fitted value."),
        Column("gradient", "d net premium / d parameter."),
        Column("gross_gradient", "d gross premium / d parameter."),
    ),
    working=(
        "d net premium / d {parameter}   = {gradient}\n"
        "d gross premium / d {parameter} = {gross_gradient}\n"
        "They come from pricing again with the parameters of {fit} a little to each side of their "
        "estimates. That of {parameter} is {estimate}."
    ),
    measures=("gradient",),
)
