"""How far a released figure may move: by the error that the release stated for it."""

TOLERANCE = 1e-4  # the default, and that of every study in the released example
_PROBABILITY = 1e-6  # absolute
_STANDARD_DEVIATION = 0.01  # of a valuation's present value

# An error estimate describes the method, which may improve.
NOT_COMPARED = ("error_estimate", "absolute_error")

# These hold differences between larger amounts, which are only as exact as those amounts.
_VIEWS_OF_DIFFERENCES = (
    "band_sensitivities",
    "calibration_residuals",
    "policy_values",
    "projections",
    "reserve_comparison",
    "reserves",
    "sensitivities",
    "stressed_valuations",
)
_PARTS_OF_A_RESERVE = (
    "current_claim",
    "later_claims",
    "lump_sums",
    "waiver",
    "expenses",
    "premiums",
)


def allowance(row, column, same_study):
    """`same_study` holds every released row of this row's view and study."""
    view, size = row["view"], abs(row[column])
    if row.get(f"{column}_se") and not view.startswith("graduation"):  # a simulated figure
        return row[f"{column}_se"]
    if view.startswith("ruin_") and column == "premium_rate" and row["standard_error"]:
        return row["standard_error"]
    if column == "probability":
        return _PROBABILITY
    if column == "standard_deviation":
        return _STANDARD_DEVIATION * size
    if view == "valuations" and column in (*_PARTS_OF_A_RESERVE, "reserve"):
        return TOLERANCE * row["benefit"]
    if view == "calibration_residuals" and column == "residual":
        return TOLERANCE  # itself a relative difference
    if view in _VIEWS_OF_DIFFERENCES:
        size = max(abs(each[column] or 0.0) for each in same_study)
    return TOLERANCE * size + 1e-12
