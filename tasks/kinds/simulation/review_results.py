"""What reviews do: the path of the premium, and the cost of guaranteeing it instead."""

from collections.abc import Iterator

import numpy as np

from sojourn.actuarial.policies import Policies
from sojourn.engines.contract import Estimate
from sojourn.engines.simulation import estimates
from sojourn.engines.simulation.assets import Assets
from sojourn.engines.simulation.economies import Economy
from sojourn.engines.simulation.reviews import ReviewedPremiums, ReviewRule
from sojourn.engines.simulation.streams import Purpose, stream
from sojourn.model.units import Array
from sojourn.tasks.kind import Rows
from sojourn.tasks.kinds.simulation.measures import ruin_targets, with_errors
from sojourn.tasks.kinds.simulation.review_terms import premium_years
from sojourn.tasks.kinds.simulation.settings import SimulationSettings
from sojourn.tasks.kinds.simulation.views import (
    GUARANTEE_COSTS,
    PREMIUM_PATH_QUANTILES,
    PREMIUM_PATHS,
)

_COMPARED = ("guaranteed_capital", "reviewable_capital", "guaranteed_premium", "reviewable_premium")


def guarantee_rows(
    settings: SimulationSettings, guaranteed: Assets, reviewable: Assets, premium: float
) -> Iterator[Rows]:
    """Both contracts meet the same scenarios, so much of each one's error cancels in the cost."""
    if not (targets := ruin_targets(settings)):
        return
    both, levels = (guaranteed, reviewable), 1 - np.array(targets)
    critical = np.column_stack(
        [*(each.critical_capitals(premium) for each in both), *(e.critical_premiums for e in both)]
    )

    def costs_in(sample: Array) -> Array:
        capital, less_capital, loaded, less_loaded = np.quantile(sample, levels, axis=0).T
        loading = loaded / np.where(less_loaded > 0, less_loaded, np.nan) - 1
        return np.array([capital - less_capital, loaded - less_loaded, loading]).T

    random = np.random.default_rng(stream(settings.seed, Purpose.RESAMPLES, 0))
    costs = estimates.resampled(costs_in, critical, random)
    for target, level, *cost in zip(targets, levels, *costs, strict=True):
        amounts = map(Estimate, *estimates.quantile(critical, level))
        extra_capital, extra_premium, loading = map(Estimate, *cost)
        columns = with_errors(
            **dict(zip(_COMPARED, amounts, strict=True)),
            extra_capital=extra_capital,
            extra_premium=extra_premium,
            guarantee_loading=loading,
        )
        yield GUARANTEE_COSTS, {"ruin_target": target, "premium": premium, **columns}


def path_rows(
    settings: SimulationSettings,
    policy: Policies,
    economy: Economy,
    rule: ReviewRule,
    reviews: ReviewedPremiums,
    premium: float,
) -> Iterator[Rows]:
    """For each year in which a premium is due."""
    entry_age = policy.span.entry_age
    times = np.arange(premium_years(policy.product, entry_age))
    factors, ratios, is_capped = (each[:, : len(times)] for each in reviews)
    unreviewed = policy.compiler.premium_schedule().level(times.astype(np.float64), entry_age)
    premiums = premium * unreviewed * factors
    if "premium" in economy.excess:
        premiums *= economy.excess["premium"][:, : len(times)]
    credibility = np.full(len(times), np.nan)
    credibility[rule.years] = rule.credibility
    means = with_errors(
        mean_premium=estimates.mean(premiums),
        mean_factor=estimates.mean(factors),
        mean_actual_to_expected=estimates.mean(ratios),
        capped_share=estimates.mean(is_capped),
    )
    yield (
        PREMIUM_PATHS,
        {"year": times + 1, "credibility": np.ma.masked_invalid(credibility), **means},
    )
    for level in sorted(set(settings.quantiles)):
        columns = with_errors(
            premium=estimates.quantile(premiums, level), factor=estimates.quantile(factors, level)
        )
        yield PREMIUM_PATH_QUANTILES, {"year": times + 1, "quantile": level, **columns}
