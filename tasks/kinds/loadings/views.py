"""The results of a study of loadings."""

from sojourn.model.views import Column, View

LOADINGS = View(
    "loadings",
    "Each loading on a basis's rates, fitted to experience by Poisson likelihood.",
    (
        Column("factor", 'One entry of `by`; or "all", for every life.', "VARCHAR", key=True),
        Column("level", "Its label, or its labels if it crosses several.", "VARCHAR", key=True),
        Column("loading", "A life's rate is the basis's times each of its loadings.", minimum=0),
        Column("loading_lower", "Its 2.5% limit, taking its logarithm as normal.", minimum=0),
        Column("loading_upper", "Its 97.5% limit.", minimum=0),
        Column("standard_error", "Of its logarithm.", minimum=0),
        Column("exposure", "Years at risk.", minimum=0),
        Column("events", "The actual number.", minimum=0),
        Column("expected", "The number that the basis expects.", minimum=0),
        Column(
            "loaded_events",
            "The events, less the share that is put down to sickness within the deferred period.",
            minimum=0,
        ),
        Column("expected_with_others", "Of those, with every loading but this.", minimum=0),
        Column("prior_events", "The study's `credibility`.", minimum=0),
        Column("credibility", "The weight on its own experience.", minimum=0, maximum=1),
        Column("is_base", "Whether it is held at 1, for the others to be measured by.", "BOOLEAN"),
        Column(
            "no_experience",
            "Whether it has no exposure, so that its loading is 1.",
            "BOOLEAN",
            warning="a level has no exposure, so its own loading is 1",
        ),
    ),
    working=(
        "loading = (events + k) / (expected with the other loadings + k)\n"
        "        = ({loaded_events} + {prior_events}) / ({expected_with_others} + {prior_events}) "
        "= {loading} ({loading_lower} to {loading_upper})\n"
        "That gives a weight of {credibility} to its own experience, and the rest to 1. The basis "
        "alone expects {expected} events."
    ),
    summary=("factor", "level", "events", "loading"),
    measures=("loading",),
)
LOADING_FITS = View(
    "loading_fits",
    "How well the basis fits the experience, without the loadings and with them.",
    (
        Column("cells", "The combinations of levels that have exposure.", "BIGINT", minimum=1),
        Column("parameters", "The loadings that are not held at 1.", "BIGINT", minimum=1),
        Column("exposure", "Years at risk.", minimum=0),
        Column("events", "The actual number.", minimum=0),
        Column("expected", "The number that the basis expects.", minimum=0),
        Column("fitted", "The same, with the loadings.", minimum=0),
        Column("basis_deviance", "Of the cells, without the loadings.", minimum=0),
        Column("deviance", "Of the cells, with them.", minimum=0),
        Column("degrees_of_freedom", "Groups of cells, less parameters.", "BIGINT", minimum=0),
        Column("chi_square", "Of those groups. Null if too few.", minimum=0, nullable=True),
        Column("chi_square_p", "The chance of one as large.", minimum=0, maximum=1, nullable=True),
    ),
    working=(
        "{events} events; {expected} expected by the basis, and {fitted} with the loadings\n"
        "deviance   = 2 * the sum of (A ln(A / E) - A + E) over {cells} cells = {deviance}, and "
        "{basis_deviance} without the loadings\n"
        "chi-square = {chi_square} on {degrees_of_freedom} degrees of freedom: p = {chi_square_p}"
    ),
    measures=("deviance",),
)
LOADING_COVARIANCES = View(
    "loading_covariances",
    "The covariance of the logarithms of each pair of loadings that are not held at 1.",
    (
        Column("parameter", 'One loading, as "factor: level".', "VARCHAR", key=True),
        Column("other", "Another, or the same.", "VARCHAR", key=True),
        Column("covariance", "The inverse of the information, with that of the credibility."),
    ),
    working="covariance of ln({parameter}) and ln({other}) = {covariance}",
)
