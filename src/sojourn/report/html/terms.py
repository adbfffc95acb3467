"""What a study's premiums are for, as far as all its cases agree."""

from collections.abc import Callable

from sojourn.report.html.results import Results

_OF_PRODUCT = ("benefit", "deferred_weeks", "benefit_years", "end_age", "term", "escalation")
_UNSAID = {("benefit_years", "inf"), ("escalation", "0")}
_AT_INTEREST = {"premiums", "premium_methods", "sensitivities"}


def terms(results: Results, said: Callable[[str], str]) -> str:
    """`said` gives the text of a source by its key, or nothing."""
    if not results.views.keys() & {*_AT_INTEREST, "risk_measures"}:
        return ""
    varied = {key.removeprefix("product.") for key in results.grid_keys}
    if varied & {"end_age", "term"}:  # either replaces the other
        varied |= {"end_age", "term"}
    found = {}
    if "product" not in varied:
        product = found["product"] = said(f"studies/{results.study}:product")
        found |= {key: said(f"products/{product}:{key}") for key in _OF_PRODUCT}
    if results.views.keys() & _AT_INTEREST:
        found["interest"] = said(f"studies/{results.study}:interest")
    return ", ".join(
        f"{key} = {value}"
        for key, value in found.items()
        if value and key not in varied and (key, value) not in _UNSAID
    )
