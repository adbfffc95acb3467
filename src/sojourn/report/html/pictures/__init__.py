"""The pictures that the readers of each view expect. A view with none is only tabulated."""

from collections.abc import Callable, Collection, Iterator

from sojourn.report.html.charts import Picture
from sojourn.report.html.pictures import (
    capital,
    experience,
    lives,
    movement,
    parameter_risk,
    premiums,
    profit,
    risk,
    selection,
    valuation,
)
from sojourn.report.html.results import Results

_BY_VIEW: dict[str, Callable[[Results], Iterator[Picture]]] = {
    "actual_expected_cells": experience.actual_against_expected,
    "actual_expected_factors": experience.ratios_by_factor,
    "asset_quantiles": risk.asset_fans,
    "calibration_residuals": experience.calibration,
    "capital_requirements": capital.requirements,
    "capital_run_offs": capital.run_off,
    "claim_annuities": lives.claim_annuities,
    "continuance": lives.continuance,
    "graduation_residuals": experience.graduation,
    "guarantee_costs": risk.guarantee_costs,
    "loadings": experience.loadings,
    "mix_factors": profit.subsidies,
    "mix_signatures": profit.mix_signatures,
    "parameter_risks": parameter_risk.limits,
    "premium_methods": premiums.methods,
    "premium_parts": premiums.split,
    "premium_paths": risk.premium_fans,
    "profit_signatures": profit.signatures,
    "profit_tests": profit.margins,
    "projections": valuation.projection,
    "reinsured_projections": valuation.reinsured_projection,
    "reinsured_totals": valuation.reinsured_stresses,
    "reserve_movements": movement.waterfall,
    "reserves": premiums.reserves,
    "risk_margin_years": capital.margin_costs,
    "ruin_curves": risk.ruin_curves,
    "ruin_premiums": risk.ruin_premiums,
    "select_rates": selection.mortality,
    "sensitivities": premiums.tornado,
    "sickness_rates": lives.sickness_rates,
    "transition_probabilities": lives.probabilities,
    "unreported_totals": valuation.unreported,
    "valuation_totals": valuation.stresses,
    "variance_parts": risk.variance_parts,
}


def study_pictures(results: Results, rates: Collection[str]) -> Iterator[Picture]:
    """The pictures of each of a study's views that has rows.

    `rates` has the text of each transition's formula. A parameter that is a whole formula is a
    yearly intensity, and an axis can say so.
    """
    for view in (name for name in results.views if results.sizes[name]):
        if view == "premiums":
            yield from premiums.premiums(results, rates)
        elif view == "shocked_premiums":
            yield from premiums.shocks(results, rates)
        elif view in _BY_VIEW:
            yield from _BY_VIEW[view](results)
