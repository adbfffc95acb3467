"""What a capital study does not cover."""

from sojourn.reading.cells.names import squeezed
from sojourn.tasks.kinds.capital.settings import Capital
from sojourn.tasks.kinds.valuation.settings import Valuation

# Solvency II's underwriting risks for health business that is run like life business.
_UNDERWRITING = (
    "mortality",
    "longevity",
    "disability",
    "expense",
    "revision",
    "lapse",
    "catastrophe",
)
_BEYOND_A_VALUATION = {
    "market": "a valuation has no assets, so even a stress of interest moves only the reserve",
    "counterparty default": "reinsurers are taken to pay in full",
    "operational": "no stress of a reserve measures it",
    "loss absorption": "no credit is taken for tax, or for benefits that could be cut",
}


def left_out(case: Capital, valuation: Valuation) -> dict[str, str]:
    """The reason for each. A risk counts as covered if its name is within one of the study's."""
    risks, table = case.settings.risks, case.references.correlations
    own = list(map(squeezed, risks))
    reasons = {
        name: "no risk of the study has this name"
        for name in _UNDERWRITING
        if not any(name in risk for risk in own)
    }
    for name in table.besides(risks) if table else ():
        reasons[name.casefold()] = "it has correlations, but is not among the study's risks"
    used = {name for names in risks.values() for name in names}
    for stress in valuation.references.stresses:
        if stress.name not in used:
            reasons[f"the stress {stress.name}"] = "the valuation has it, but no risk does"
    if valuation.references.delays is None:
        reasons["unreported sickness"] = "the valuation has no reporting_delays"
    return reasons | _BEYOND_A_VALUATION
