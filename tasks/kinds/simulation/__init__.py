"""Process risk in a portfolio of identical policies (Haberman, Butt and Rickayzen)."""

from collections.abc import Iterator
from math import ceil
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from sojourn.actuarial.policies import Policies
from sojourn.engines.contract import Contract, Estimate
from sojourn.engines.simulation import estimates
from sojourn.engines.simulation.assets import Assets, accumulate
from sojourn.engines.simulation.cohort import Cohort, Issue, cohort_of, experience
from sojourn.engines.simulation.economies import Economy
from sojourn.engines.simulation.ledger import Line, policy_years
from sojourn.model import limits
from sojourn.model.calendar_time import StartDate
from sojourn.model.cash_flows import PREMIUM, CashFlow
from sojourn.model.errors import InputError
from sojourn.model.intensity import Span
from sojourn.model.interest import Interest
from sojourn.model.product import AGE_COSTED, last_age
from sojourn.model.settings import Ages, Amount, Name, Years, as_list
from sojourn.model.study import Case
from sojourn.model.units import Array
from sojourn.model.unused import Idle
from sojourn.reading.rates.yield_curves import InterestSetting
from sojourn.reading.records.samples import Columns
from sojourn.tasks.batches import in_batches
from sojourn.tasks.kind import Kind, Rows
from sojourn.tasks.kinds.shared.policies import (
    check_fit,
    followed,
    reach_of_lives,
    reachable,
)
from sojourn.tasks.kinds.shared.sizes import years_followed
from sojourn.tasks.kinds.simulation.economy_settings import (
    EconomySettings,
    economy_of,
    from_file,
    idle_in_economy,
    read_scenarios,
)
from sojourn.tasks.kinds.simulation.views import (
    ASSET_QUANTILES,
    RISK_CAPITAL,
    RISK_MEASURES,
    RUIN_CURVES,
    SCENARIO_ASSETS,
)

LIVES_A_BATCH = 500_000
_AMOUNTS_AT_ONCE = 25_000_000  # by scenario, line and year: 200 MB
_CURVE_POINTS = 21
_ROUNDING = 1e-12  # of a premium of 1

Chances = Annotated[list[Annotated[float, Field(gt=0, lt=1)]], BeforeValidator(as_list)]


class SimulationSettings(EconomySettings):
    basis: Name = Field(description="A file in bases/, or a study that fits a basis.")
    product: Name = Field(description="A file in products/.")
    interest: InterestSetting = Field(description="The return in the fixed economy.")
    entry_ages: Ages = Field(description="Exact ages at entry.")
    start_date: StartDate = None
    entry_duration: Years = Field(0.0, description="Years already spent in the entry state.")
    policies: int = Field(ge=1, description="How many are issued.")
    premium: Amount | None = Field(None, description="Default: the break-even premium.")
    cash_flow_timing: Literal["exact", "mid-year"] = Field(
        "exact", description="Each flow on its own date, or as in Haberman, Butt and Rickayzen."
    )
    ruin_targets: Chances = Field([0.1, 0.05, 0.01], description="For capital and loadings.")
    quantiles: Chances = Field(
        [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99], description="Of the assets, year by year."
    )


# Its references are the file of scenarios, if any.
Simulation = Case[SimulationSettings, Columns | None]


def check(case: Simulation) -> None:
    settings = case.settings
    check_fit(case)
    lives = settings.policies * settings.scenarios * len(settings.entry_ages)
    limits.LIVES.check(lives, case.places["policies"])
    if settings.economy == "file" and case.references is not None:
        first = min(settings.entry_ages)
        years = policy_years(last_age(case.product, first) - first)
        from_file(case.references, "return", settings.scenarios, years)


def idle(case: Simulation) -> Iterator[Idle]:
    is_costed = case.product.premium_pattern == AGE_COSTED  # at the study's interest
    for each in idle_in_economy(case.settings.economy):
        if not (is_costed and each.key == "interest"):
            yield each


def calculate(case: Simulation) -> Iterator[Rows]:
    settings, duration = case.settings, case.settings.entry_duration
    for entry_age in sorted(settings.entry_ages):
        policy = Policies(case.basis, case.product, case.interest, np.array([entry_age]), duration)
        span = policy.span
        shared: dict[str, object] = {
            "entry_age": entry_age,
            "policies": settings.policies,
            "economy": settings.economy,
        }
        shared |= followed(entry_age, span.end_age, span.entry_duration)
        assets = _assets(case, policy)
        for view, columns in _results(settings, assets, span.end_age - entry_age):
            yield view, {**shared, **columns}


def _assets(case: Simulation, policy: Policies) -> Assets:
    settings, product, statuses, span = case.settings, case.product, policy.statuses, policy.span
    flows, term = policy.compiler.all_flows(), span.end_age - span.entry_age
    economy = economy_of(settings, product, case.interest, case.references, term)
    curve = case.interest if settings.economy == "fixed" else Interest.flat(0.0)
    cohort, lines = cohort_of(
        statuses.basis,
        Contract(span, tuple(flows), curve, statuses.sick_states),
        Issue(product.entry_state, settings.policies, policy.units),
        economy,
        settings.seed,
        is_mid_year=settings.cash_flow_timing == "mid-year",
    )
    assets = _in_pieces(cohort, lines, economy, span)
    _check_can_break_even(assets, flows, settings.premium, span.entry_age)
    return assets


def _in_pieces(cohort: Cohort, lines: list[Line], economy: Economy, span: Span) -> Assets:
    """The assets take far less memory than the income behind them, so that is never all held."""
    size, term = ceil(LIVES_A_BATCH / (cohort.policies + 100)), span.end_age - span.entry_age
    name, count = (
        f"{cohort.policies} lives from {span.entry_age:g}, scenarios",
        len(economy.returns),
    )
    whole = np.empty((3, *economy.returns.shape))
    at_once = max(1, _AMOUNTS_AT_ONCE // (cohort.postings.certain.size or 1))
    for first in range(0, count, at_once):
        some = slice(first, min(first + at_once, count))
        later = f" after {first}:" if first else ""
        lived = in_batches(name + later, _experience, (cohort, first), some.stop - first, size)
        part = accumulate(lived, lines, economy.only(some), term)
        whole[:, some] = part.from_outgo, part.per_premium, part.per_capital
    return Assets(*whole)


def _experience(given: tuple[Cohort, int], first: int, last: int) -> Array:
    cohort, before = given
    return experience(cohort, before + first, before + last)


def _check_can_break_even(
    assets: Assets, flows: list[CashFlow], premium: float | None, entry_age: float
) -> None:
    gains = assets.per_premium[:, -1] / assets.per_capital[:, -1]
    if futile := int((gains <= _ROUNDING).sum()):
        costs = {f.name: 0 for f in flows if f.per == PREMIUM and f.outgo * f.amount > 0}
        if not costs:
            raise InputError(
                "in some scenarios no premium is ever paid, so none can break even. Check the "
                "product's entry_state and premium_states, or simulate more policies."
            )
        raise InputError(
            f"for entry at {entry_age:g}, no premium can break even in {futile} of {len(gains)} "
            f"scenarios: what is paid out as a multiple of the premium ({', '.join(costs)}) is "
            "worth at least as much as the premiums. Lower that"
            f"{', or simulate more policies' if futile < len(gains) else ''}."
        )
    critical = assets.critical_premiums
    if premium is None and np.median(critical) < -_ROUNDING * max(np.abs(critical).max(), 1e3):
        raise InputError(
            f"for entry at {entry_age:g}, no positive premium breaks even: with no premium at all, "
            "the policy fee and any other income exceed the outgo in most scenarios. Lower them, "
            "or set premium."
        )


def _with_errors(**named: Estimate) -> dict[str, Any]:
    """Two columns for each estimate: its value, and its standard error as `<name>_se`."""
    return {
        name + suffix: np.ma.masked_invalid(np.atleast_1d(part))
        for name, estimate in named.items()
        for suffix, part in zip(("", "_se"), estimate, strict=True)
    }


def _ruin(final: Any) -> dict[str, Any]:
    return _with_errors(
        ruin_probability=estimates.share(final < 0), mean_shortfall=estimates.shortfall(final)
    )


def _results(settings: SimulationSettings, assets: Assets, term: float) -> Iterator[Rows]:
    critical = assets.critical_premiums
    even = estimates.quantile(critical, 0.5)
    premium = max(float(even.value), 0.0) if settings.premium is None else settings.premium
    by_year = assets.by_year(premium)
    final, lowest = by_year[:, -1], by_year.min(axis=1)
    measures = _with_errors(
        break_even_premium=even,
        mean_assets=estimates.mean(final),
        sd_assets=estimates.standard_deviation(final),
        any_time_ruin_probability=estimates.share(lowest < 0),
        mean_return=estimates.mean(assets.per_capital[:, -1] ** (1 / term) - 1),
    )
    yield RISK_MEASURES, {"scenarios": len(final), "premium": premium, **measures, **_ruin(final)}
    for target in sorted(set(settings.ruin_targets), reverse=True):
        if min(target, 1 - target) * len(final) >= 1:  # otherwise it lies beyond every scenario
            yield RISK_CAPITAL, _capital(assets, premium, even, target)
    yield from _curves(assets, premium)
    years = np.arange(1, by_year.shape[1] + 1)
    for level in sorted(set(settings.quantiles)):
        quantile = _with_errors(assets=estimates.quantile(by_year, level))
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
        columns = _with_errors(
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
    same, points = np.ones(_CURVE_POINTS), np.arange(1, _CURVE_POINTS + 1)
    for against, premiums, capitals in (
        ("premium", np.linspace(low, high, _CURVE_POINTS), 0 * same),
        ("capital", premium * same, np.linspace(0.0, most, _CURVE_POINTS)),
    ):
        amounts = {"against": against, "point": points, "premium": premiums, "capital": capitals}
        yield RUIN_CURVES, amounts | _ruin(assets.at_end(premiums, capitals))


def _rows(case: Simulation) -> float:
    settings = case.settings
    for_each_age = 1 + len(settings.ruin_targets) + 2 * _CURVE_POINTS + settings.scenarios
    years = np.ceil(years_followed(case))
    return float((for_each_age + len(set(settings.quantiles)) * years).sum())


KIND = Kind(
    "simulation",
    SimulationSettings,
    (RISK_MEASURES, RISK_CAPITAL, RUIN_CURVES, ASSET_QUANTILES, SCENARIO_ASSETS),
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
