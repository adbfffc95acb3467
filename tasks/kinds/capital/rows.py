"""Lays out the capital and the risk margins for each case of the valuation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from sojourn.actuarial.capital import combined, margin_weights, parts_of_total
from sojourn.model.errors import located
from sojourn.model.units import Array
from sojourn.tasks.kind import Picks, Rows, ratio
from sojourn.tasks.kinds.capital.left_out import left_out
from sojourn.tasks.kinds.capital.run_off import in_words, shares_by_year
from sojourn.tasks.kinds.capital.settings import TOTAL, Capital, run_offs
from sojourn.tasks.kinds.capital.views import (
    CASE,
    LEFT_OUT,
    MARGIN_YEARS,
    MARGINS,
    REQUIREMENTS,
    RUN_OFFS,
    STRESSES,
)
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.tasks.kinds.valuation.views import PROJECTIONS, TOTALS


def capital_rows(case: Capital) -> Iterator[Rows]:
    for valuation in case.references.valuations:
        for view, columns in _for_valuation(case, valuation):
            yield view, {CASE.name: valuation.variant, **columns}


def _for_valuation(case: Capital, valuation: Valuation) -> Iterator[Rows]:
    risks, table = case.settings.risks, case.references.correlations
    totals = case.upstream[case.settings.valuation].table(TOTALS)
    whole = totals.filter(variant=valuation.variant, grouped_by="all")
    reserves = dict(whole.select("stress", "reserve").iter_rows())
    changes = dict(whole.select("stress", "change").iter_rows())
    for risk, names in risks.items():
        yield (
            STRESSES,
            {
                "risk": risk,
                "stress": pl.Series(names),
                "reserve": reserves["none"],
                "stressed_reserve": np.array([reserves[name] for name in names]),
                "change": np.array([changes[name] for name in names]),
            },
        )
    worst = [max(names, key=changes.__getitem__) for names in risks.values()]
    capitals = np.array([max(changes[name], 0.0) for name in worst])
    correlations = table.among(list(risks)) if table else np.ones((1, 1))
    total, correlated = float(combined(capitals, correlations)), capitals @ correlations
    common = {"reserve": reserves["none"], "total": total}
    of_a_risk = dict.fromkeys(["stress", "stressed_reserve", "correlated"])
    in_all = {"capital": np.array([total]), "part_of_total": total, "square": total**2}
    yield REQUIREMENTS, {**common, **of_a_risk, **in_all, "risk": TOTAL}
    yield (
        REQUIREMENTS,
        {
            **common,
            "risk": pl.Series(list(risks)),
            "capital": capitals,
            "stress": Picks([n if changes[n] > 0 else None for n in worst], np.arange(len(worst))),
            "part_of_total": parts_of_total(capitals, correlations) + 0.0,
            "stressed_reserve": np.array([reserves[name] for name in worst]),
            "correlated": correlated,
            "square": capitals * correlated + 0.0,
        },
    )
    reasons = left_out(case, valuation)
    yield (
        LEFT_OUT,
        {"left_out": pl.Series(list(reasons)), "reason": pl.Series(list(reasons.values()))},
    )
    if case.settings.run_off is not None:
        yield from _run_off(case, valuation, capitals, correlations)


def _run_off(
    case: Capital, valuation: Valuation, capitals: Array, correlations: Array
) -> Iterator[Rows]:
    projections = case.upstream[case.settings.valuation].table(PROJECTIONS)
    projection, patterns = projections.filter(variant=valuation.variant), run_offs(case.settings)
    with located(case.places["run_off"] + (f", for {valuation.place}" if valuation.grid else "")):
        # A risk that needs no capital needs no run-off, as for expenses in a product with none.
        own = [
            shares_by_year(pattern, projection, valuation.interest) if capital else np.ones(1)
            for pattern, capital in zip(patterns.values(), capitals, strict=True)
        ]
    years = np.arange(max(map(len, own)))
    shares = np.array([np.pad(each, (0, len(years) - len(each))) for each in own])
    totals = combined(shares.T * capitals, correlations)
    held = [*(shares * capitals[:, None]), totals]
    follows = [*map(in_words, patterns.values()), "the risks, combined by their correlations"]
    for risk, by_year, words in zip([*patterns, TOTAL], held, follows, strict=True):
        columns = {"risk": risk, "year": years, "capital": by_year, "run_off": words}
        opening = by_year[:1]
        yield RUN_OFFS, {**columns, "share": ratio(by_year, opening), "opening_capital": opening[0]}
    if case.settings.risk_margins:
        yield from _margins(case, valuation, totals)


def _margins(case: Capital, valuation: Valuation, totals: Array) -> Iterator[Rows]:
    years = np.arange(len(totals))
    interest = case.assumptions.interest or valuation.interest
    interest.check_term(float(years[-1]))  # only the last year may run on past the curve
    discount = replace(interest, extrapolates=True).discount(np.arange(1.0, len(years) + 1))
    for name, rules in case.settings.risk_margins.items():
        weights = margin_weights(len(years), rules.taper, rules.least_weight)
        values, rate = weights * totals * discount, rules.cost_of_capital
        common = {"rules": name, "cost_of_capital": rate}
        by_year = {"year": years, "capital": totals, "weight": weights, "discount": discount}
        yield MARGIN_YEARS, {**common, **by_year, "cost": rate * values}
        value = values.sum(keepdims=True)
        tapering = {"taper": rules.taper, "least_weight": rules.least_weight}
        yield MARGINS, {**common, **tapering, "capital_value": value, "risk_margin": rate * value}
