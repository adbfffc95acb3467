"""Risk in a portfolio of identical policies (after Haberman, Butt and Rickayzen)."""

from collections.abc import Iterator

import numpy as np

from sojourn.actuarial.policies import Policies
from sojourn.engines.simulation.ledger import policy_years
from sojourn.model import limits
from sojourn.model.fitted_parameters import FittedParameters, graduations_in
from sojourn.model.product import AGE_COSTED, last_age
from sojourn.model.unused import Idle
from sojourn.tasks.kind import Kind, Rows
from sojourn.tasks.kinds.shared.policies import check_fit, followed, reach_of_lives, reachable
from sojourn.tasks.kinds.shared.sizes import years_followed
from sojourn.tasks.kinds.simulation.economy_settings import (
    economy_of,
    from_file,
    idle_in_economy,
    read_scenarios,
)
from sojourn.tasks.kinds.simulation.measures import CURVE_POINTS, premium_charged, risk_rows
from sojourn.tasks.kinds.simulation.parameter_draws import (
    check_parameter_risk,
    parameter_rows,
    variance_rows,
)
from sojourn.tasks.kinds.simulation.review_results import guarantee_rows, path_rows
from sojourn.tasks.kinds.simulation.review_terms import check_reviews, idle_in_reviews, review_rule
from sojourn.tasks.kinds.simulation.scenarios import simulate
from sojourn.tasks.kinds.simulation.settings import Simulation, SimulationSettings
from sojourn.tasks.kinds.simulation.views import VIEWS

_USUAL_PARAMETERS = 4  # of a graduation, whose own number is not known until it is fitted


def check(case: Simulation) -> None:
    settings = case.settings
    check_fit(case)
    check_reviews(case)
    check_parameter_risk(case)
    lives = settings.policies * settings.scenarios * len(settings.entry_ages)
    limits.LIVES.check(lives * (2 if settings.parameter_risk else 1), case.places["policies"])
    if settings.economy == "file" and case.references is not None:
        first = min(settings.entry_ages)
        years = policy_years(last_age(case.product, first) - first)
        from_file(case.references, "return", settings.scenarios, years)


def idle(case: Simulation) -> Iterator[Idle]:
    is_costed = case.product.premium_pattern == AGE_COSTED  # at the study's interest
    for each in idle_in_economy(case.settings.economy):
        if not (is_costed and each.key == "interest"):
            yield each
    yield from idle_in_reviews(case)
    if not case.settings.parameter_risk:
        yield Idle("negative_draws", "without parameter_risk = true nothing is drawn")


def calculate(case: Simulation) -> Iterator[Rows]:
    settings, duration = case.settings, case.settings.entry_duration
    fitted = FittedParameters(reachable(case)) if settings.parameter_risk else None
    if fitted:
        yield parameter_rows(settings, fitted)
    for entry_age in sorted(settings.entry_ages):
        policy = Policies(case.basis, case.product, case.interest, np.array([entry_age]), duration)
        span = policy.span
        shared: dict[str, object] = {
            "entry_age": entry_age,
            "policies": settings.policies,
            "economy": settings.economy,
        }
        shared |= followed(entry_age, span.end_age, span.entry_duration)
        for view, columns in _rows_for(case, policy, fitted):
            yield view, {**shared, **columns}


def _rows_for(
    case: Simulation, policy: Policies, fitted: FittedParameters | None
) -> Iterator[Rows]:
    settings, term = case.settings, policy.span.end_age - policy.span.entry_age
    economy = economy_of(settings, case.product, case.interest, case.references, term)
    rule = review_rule(settings, policy)
    portfolios, floored = simulate(case, policy, economy, rule, fitted)
    assets, guaranteed, reviews = portfolios[0]
    premium = premium_charged(settings, assets)
    yield from risk_rows(settings, assets, premium, term)
    if rule and reviews:
        yield from guarantee_rows(settings, guaranteed, assets, premium)
        yield from path_rows(settings, policy, economy, rule, reviews, premium)
    if fitted:
        yield from variance_rows(portfolios, premium, floored)


def _rows(case: Simulation) -> float:
    settings, years = case.settings, np.ceil(years_followed(case))
    targets, quantiles = len(settings.ruin_targets), len(set(settings.quantiles))
    rows = 1 + targets + 2 * CURVE_POINTS + settings.scenarios + quantiles * years
    if settings.review_every:
        rows += targets + (1 + quantiles) * years
    fits = len(graduations_in(case.basis)) if settings.parameter_risk else 0
    return float(rows.sum() + fits * _USUAL_PARAMETERS * settings.scenarios)


KIND = Kind(
    "simulation",
    SimulationSettings,
    VIEWS,
    check,
    calculate,
    basis_in_use=reachable,
    references=read_scenarios,
    reach=reach_of_lives,
    idle=idle,
    rows=_rows,
    fewer_rows="Use fewer scenarios, entry_ages, quantiles or cases.",
    is_parallel=True,
)
