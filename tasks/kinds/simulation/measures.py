"""The measures of risk that follow from a simulation's assets."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sojourn.engines.contract import Estimate
from sojourn.engines.simulation import estimates
from sojourn.engines.simulation.assets import Assets
from sojourn.tasks.kind import Rows
from sojourn.tasks.kinds.simulation.settings import SimulationSettings
from sojourn.tasks.kinds.simulation.views import (
    ASSET_QUANTILES,
    RISK_CAPITAL,
    RISK_MEASURES,
    RUIN_CURVES,
    SCENARIO_ASSETS,
)

CURVE_POINTS = 21


def premium_charged(settings: SimulationSettings, assets: Assets) -> float:
    """In the first year: the study's own, or else that which breaks even."""
    if settings.premium is not None:
        return settings.premium
    return max(float(estimates.quantile(assets.critical_premiums, 0.5).value), 0.0)


def ruin_targets(settings: SimulationSettings) -> list[float]:
    """From the largest, less any that lies beyond every scenario."""
    targets = sorted(set(settings.ruin_targets), reverse=True)
    return [each for each in targets if min(each, 1 - each) * settings.scenarios >= 1]


def with_errors(**named: Estimate) -> dict[str, Any]:
    """Two columns for each estimate: its value, and its standard error as `<name>_se`."""
    return {
        name + suffix: np.ma.masked_invalid(np.atleast_1d(part))
        for name, estimate in named.items()
        for suffix, part in zip(("", "_se"), estimate, strict=True)
    }


def _ruin(final: Any) -> dict[str, Any]:
    return with_errors(
        ruin_probability=estimates.share(final < 0), mean_shortfall=estimates.shortfall(final)
    )


def risk_rows(
    settings: SimulationSettings, assets: Assets, premium: float, term: float
) -> Iterator[Rows]:
    """The views that every simulation has."""
    critical = assets.critical_premiums
    even = estimates.quantile(critical, 0.5)
    by_year = assets.by_year(premium)
    final, lowest = by_year[:, -1], by_year.min(axis=1)
    measures = with_errors(
        break_even_premium=even,
        mean_assets=estimates.mean(final),
        sd_assets=estimates.standard_deviation(final),
        any_time_ruin_probability=estimates.share(lowest < 0),
        mean_return=estimates.mean(assets.per_capital[:, -1] ** (1 / term) - 1),
    )
    yield RISK_MEASURES, {"scenarios": len(final), "premium": premium, **measures, **_ruin(final)}
    for target in ruin_targets(settings):
        yield RISK_CAPITAL, _capital(assets, premium, even, target)
    yield from _curves(assets, premium)
    years = np.arange(1, by_year.shape[1] + 1)
    for level in sorted(set(settings.quantiles)):
        quantile = with_errors(assets=estimates.quantile(by_year, level))
        yield ASSET_QUANTILES, {"year": years, "quantile": level, **quantile}
    outcomes = {"terminal_assets": final, "lowest_assets": lowest, "critical_premium": critical}
    yield SCENARIO_ASSETS, {"scenario": np.arange(1, len(final) + 1), **outcomes}


def _capital(assets: Assets, premium: float, even: Estimate, target: float) -> dict[str, Any]:
    """The capital, and the premium, at which a share `target` of the scenarios ends in ruin."""
    capital = estimates.quantile(assets.critical_capitals(premium), 1 - target)
    loaded = estimates.quantile(assets.critical_premiums, 1 - target)
    # The median and this quantile come from one sample, so their errors are correlated.
    correlation = np.sqrt(min(target / (1 - target), (1 - target) / target))
    with np.errstate(all="ignore"):
        ratio = loaded.value / even.value
        loaded_error, even_error = loaded.error / loaded.value, even.error / even.value  # relative
        spread = np.sqrt(
            np.maximum(
                loaded_error**2 + even_error**2 - 2 * correlation * loaded_error * even_error, 0.0
            )
        )
        columns = with_errors(
            capital=capital,
            capital_ratio=Estimate(*(part / np.float64(premium) for part in capital)),
            loaded_premium=loaded,
            risk_loading=Estimate(ratio - 1, np.abs(ratio) * spread),
        )
    return {"ruin_target": target, "premium": premium, **columns}


def _curves(assets: Assets, premium: float) -> Iterator[Rows]:
    """Each spans the amounts at which all but the extreme 0.5% of scenarios turn."""
    low, high = np.maximum(np.quantile(assets.critical_premiums, [0.005, 0.995]), 0.0)
    most = max(float(np.quantile(assets.critical_capitals(premium), 0.995)), 0.0)
    same, points = np.ones(CURVE_POINTS), np.arange(1, CURVE_POINTS + 1)
    for against, premiums, capitals in (
        ("premium", np.linspace(low, high, CURVE_POINTS), 0 * same),
        ("capital", premium * same, np.linspace(0.0, most, CURVE_POINTS)),
    ):
        amounts = {"against": against, "point": points, "premium": premiums, "capital": capitals}
        yield RUIN_CURVES, amounts | _ruin(assets.at_end(premiums, capitals))
