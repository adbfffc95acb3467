"""Lays out the capital and the risk margins for each case of the valuation."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from sojourn.actuarial.capital import combined, margin_weights, parts_of_total
from sojourn.model.errors import located
from sojourn.model.lineage import scoped
from sojourn.model.units import Array
from sojourn.model.views import SCOPE
from sojourn.tasks.kind import Picks, Rows, ratio
from sojourn.tasks.kinds.capital.left_out import left_out
from sojourn.tasks.kinds.capital.run_off import in_words, shares_by_year
from sojourn.tasks.kinds.capital.settings import TOTAL, Capital, RunOffPattern, run_offs
from sojourn.tasks.kinds.capital.views import (
    CASE,
    LEFT_OUT,
    MARGIN_YEARS,
    MARGINS,
    REQUIREMENTS,
    RUN_OFFS,
    STRESSES,
)
from sojourn.tasks.kinds.valuation.claim_views import UNREPORTED_TOTALS
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.tasks.kinds.valuation.views import PROJECTIONS, TOTALS


class _Stored(NamedTuple):
    """The whole portfolio's, by stress."""

    reserves: Mapping[str, float]
    changes: Mapping[str, float]


def capital_rows(case: Capital) -> Iterator[Rows]:
    for valuation in case.references.valuations:
        for view, columns in _for_valuation(case, valuation):
            yield view, {CASE.name: valuation.variant, **columns}


def _for_valuation(case: Capital, valuation: Valuation) -> Iterator[Rows]:
    """Scopes keep the settings of each step out of the lineage of the steps before it."""
    risks, table = case.settings.risks, case.references.correlations
    stored = _stored(case, valuation)
    worst = {risk: max(names, key=stored.changes.__getitem__) for risk, names in risks.items()}
    capitals = np.array([max(stored.changes[name], 0.0) for name in worst.values()])
    correlations = table.among(list(risks)) if table else np.ones((1, 1))
    reasons = pl.DataFrame(
        list(left_out(case, valuation).items()), ["left_out", "reason"], orient="row"
    )
    today = [*_requirements(worst, stored, capitals, correlations), *_stresses(risks, stored)]
    for view, columns in (*today, (LEFT_OUT, reasons.to_dict())):
        yield view, {**columns, SCOPE: "today"}
    with scoped("run-off"):
        if case.settings.run_off is None:
            return
        patterns = run_offs(case.settings)
        held = _held(case, valuation, patterns, capitals)
    by_year = combined(held.T, correlations)
    for view, columns in _run_offs(patterns, held, by_year):
        yield view, {**columns, SCOPE: "run-off"}
    with scoped("margin"):
        margins = list(_margins(case, valuation, by_year)) if case.settings.risk_margins else []
    yield from margins


def _stored(case: Capital, valuation: Valuation) -> _Stored:
    """The policies' reserves, with any for unreported sickness."""
    result = case.upstream[case.settings.valuation]
    reserves, changes = defaultdict[str, float](float), defaultdict[str, float](float)
    for view, column in ((TOTALS, "reserve"), (UNREPORTED_TOTALS, "unreported_reserve")):
        whole = result.table(view).filter(variant=valuation.variant, grouped_by="all")
        for stress, reserve, change in whole.select("stress", column, "change").iter_rows():
            reserves[stress] += reserve
            changes[stress] += change
    return _Stored(dict(reserves), dict(changes))


def _stresses(risks: Mapping[str, Sequence[str]], stored: _Stored) -> Iterator[Rows]:
    for risk, names in risks.items():
        columns = {"risk": risk, "stress": pl.Series(names), "reserve": stored.reserves["none"]}
        under = {"stressed_reserve": stored.reserves, "change": stored.changes}
        yield STRESSES, columns | {c: np.array([own[n] for n in names]) for c, own in under.items()}


def _requirements(
    worst: Mapping[str, str], stored: _Stored, capitals: Array, correlations: Array
) -> Iterator[Rows]:
    """The total first. `worst` has each risk's worst stress."""
    total, correlated = float(combined(capitals, correlations)), capitals @ correlations
    common = {"reserve": stored.reserves["none"], "total": total}
    in_all = {
        **dict.fromkeys(["capital", "part_of_total", "correlated"], np.array([total])),
        **dict.fromkeys(["stress", "stressed_reserve"]),
        "risk": TOTAL,
        "square": total**2,
        "rule": "sqrt(the sum over risks i, j of correlation * capital(i) * capital(j))",
    }
    biting = [name if stored.changes[name] > 0 else None for name in worst.values()]
    by_risk = {
        "risk": pl.Series(list(worst)),
        "capital": capitals,
        "stress": Picks(biting, np.arange(len(biting))),
        "part_of_total": parts_of_total(capitals, correlations) + 0.0,
        "stressed_reserve": np.array([stored.reserves[name] for name in worst.values()]),
        "correlated": correlated,
        "square": capitals * correlated + 0.0,
        "rule": "max(0, reserve under the worst stress - reserve)",
    }
    yield REQUIREMENTS, {**common, **in_all}
    yield REQUIREMENTS, {**common, **by_risk}


def _held(
    case: Capital, valuation: Valuation, patterns: Mapping[str, RunOffPattern], capitals: Array
) -> Array:
    """The capital, by risk and year."""
    projections = case.upstream[case.settings.valuation].table(PROJECTIONS)
    projection = projections.filter(variant=valuation.variant)
    with located(case.places["run_off"] + (f", for {valuation.place}" if valuation.grid else "")):
        # A risk that needs no capital needs no run-off, as for expenses in a product with none.
        by_risk = [
            capital * shares_by_year(pattern, projection, valuation.interest) if capital else [0.0]
            for pattern, capital in zip(patterns.values(), capitals, strict=True)
        ]
    years = max(map(len, by_risk))
    return np.array([np.pad(each, (0, years - len(each))) for each in by_risk])


def _run_offs(patterns: Mapping[str, RunOffPattern], held: Array, totals: Array) -> Iterator[Rows]:
    follows = ["the risks, combined by their correlations", *map(in_words, patterns.values())]
    for risk, by_year, words in zip([TOTAL, *patterns], [totals, *held], follows, strict=True):
        columns = {"risk": risk, "year": np.arange(len(totals)), "capital": by_year}
        shares = {"share": ratio(by_year, by_year[:1]), "opening_capital": by_year[0]}
        yield RUN_OFFS, {**columns, **shares, "run_off": words}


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
