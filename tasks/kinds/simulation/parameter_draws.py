"""A simulation's parameter risk: what it draws, and how much of the variance that explains."""

from collections.abc import Iterator

import numpy as np

from sojourn.engines.simulation.assets import Assets
from sojourn.engines.simulation.drawn_rates import parameters_in
from sojourn.engines.simulation.variance_parts import split_variance
from sojourn.model.errors import InputError
from sojourn.model.fitted_parameters import FittedParameters, graduations_in
from sojourn.model.units import Array
from sojourn.tasks.kind import Picks, Rows
from sojourn.tasks.kinds.shared.policies import reachable
from sojourn.tasks.kinds.simulation.measures import with_errors
from sojourn.tasks.kinds.simulation.scenarios import Simulated
from sojourn.tasks.kinds.simulation.settings import Simulation, SimulationSettings
from sojourn.tasks.kinds.simulation.views import SCENARIO_PARAMETERS, VARIANCE_PARTS


def check_parameter_risk(case: Simulation) -> None:
    if case.settings.parameter_risk and not graduations_in(reachable(case)):
        raise InputError(
            f"{case.places['parameter_risk']}: no rate that these lives meet in the basis "
            f'"{case.basis.name}" comes from a graduation, so there are no parameters to draw. '
            'Give a transition graduation = "<study>", or remove parameter_risk.'
        )


def parameter_rows(settings: SimulationSettings, fitted: FittedParameters) -> Rows:
    drawn = [parameters_in(fitted, settings.seed, each) for each in range(settings.scenarios)]
    scenario, which = np.divmod(np.arange(np.size(drawn)), len(fitted.estimates))
    fits = np.repeat(np.arange(len(fitted.fits)), [len(fit.parameters) for fit in fitted.fits])
    names = [name for fit in fitted.fits for name in fit.parameters]
    distinct = sorted(set(names))
    return SCENARIO_PARAMETERS, {
        "scenario": scenario + 1,
        "graduation": Picks([fit.name for fit in fitted.fits], fits[which]),
        "parameter": Picks(distinct, np.array([distinct.index(name) for name in names])[which]),
        "value": np.concatenate(drawn),
        "estimate": fitted.estimates[which],
    }


def _outcomes(assets: Assets, premium: float) -> dict[str, Array]:
    final = assets.at_end(np.array([premium]), np.zeros(1))[:, 0]
    return {"terminal_assets": final, "critical_premium": assets.critical_premiums}


def variance_rows(portfolios: list[Simulated], premium: float, floored: int) -> Iterator[Rows]:
    """`portfolios` and `floored` are what `simulate` gives."""
    contracts = {"guaranteed": [each.guaranteed for each in portfolios]}
    if portfolios[0].reviews:
        contracts["reviewable"] = [each.assets for each in portfolios]
    for contract, assets in contracts.items():
        outcomes = [_outcomes(each, premium) for each in assets]
        for outcome in outcomes[0]:
            own, twin, *moved_on = (each[outcome] for each in outcomes)
            for source, part in split_variance(own, twin, next(iter(moved_on), None)).items():
                keys = {"contract": contract, "outcome": outcome, "source": source}
                columns = with_errors(
                    variance=part.variance,
                    standard_deviation=part.standard_deviation,
                    share=part.share,
                )
                yield (
                    VARIANCE_PARTS,
                    {**keys, "premium": premium, "floored_scenarios": floored, **columns},
                )
