"""Values a portfolio in batches, and lays the answers out as rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from sojourn.engines.portfolio.gathering import period_ends
from sojourn.engines.portfolio.parts import PARTS, reserve_from
from sojourn.model.errors import InputError
from sojourn.model.lineage import note_reads, recording
from sojourn.model.units import Array, Indices
from sojourn.model.views import FILE_ROW, FOLLOWED_FROM, FOLLOWED_TO, SCOPE
from sojourn.reading.records.policy_columns import CHANCE_PAID
from sojourn.reading.records.policy_file import has_entry
from sojourn.tasks.batches import results_of
from sojourn.tasks.kind import Picks, Rows, crossed
from sojourn.tasks.kinds.valuation.batching import (
    Asked,
    BatchPolicies,
    PolicyBatch,
    in_batches,
    valued,
)
from sojourn.tasks.kinds.valuation.groups import Grouping, groupings
from sojourn.tasks.kinds.valuation.notified import Notified, Whole, without_notified
from sojourn.tasks.kinds.valuation.portfolio import Portfolio, fitted_bases, portfolio_of
from sojourn.tasks.kinds.valuation.projecting import COLUMNS, Projected, ProjectionWanted, wanted_by
from sojourn.tasks.kinds.valuation.reinsured import Cessions
from sojourn.tasks.kinds.valuation.reinsured_views import REINSURED_PROJECTIONS
from sojourn.tasks.kinds.valuation.settings import Valuation, is_reinsured
from sojourn.tasks.kinds.valuation.sorting import LotRows, sorted_lots
from sojourn.tasks.kinds.valuation.unreported import MEASURES, Reporting
from sojourn.tasks.kinds.valuation.unreported_rows import unreported_rows
from sojourn.tasks.kinds.valuation.views import (
    GROUP_PROJECTIONS,
    PROJECTED_LIVES,
    PROJECTIONS,
    STRESSED,
    TOTALS,
    VALUATIONS,
)

_NO_STRESS = "none"
_COPIED = (
    "basis",
    "status",
    "age",
    "duration",
    "end_age",
    "count",
    "deferred_weeks",
    "escalation",
)


def valuation_rows(case: Valuation) -> Iterator[Rows]:
    settings, portfolio = case.settings, portfolio_of(case)
    frame, by_group = portfolio.frame, groupings(case, portfolio)
    bases = fitted_bases(case, portfolio)
    lots = list(sorted_lots(case, portfolio, bases))
    states = list(dict.fromkeys(state for lot, _ in lots for state in lot.basis.states))
    wanted = wanted_by(case, states) if settings.projection and lots else None
    longest = frame.select((pl.col("last_age") - pl.col("age")).max()).item()
    ends = period_ends(longest, wanted.periods_a_year) if wanted else np.empty(0)
    by_period = [each for each in by_group if wanted and each.is_projected(case, len(ends))]
    stresses = case.references.stresses if settings.stresses else []
    delays = case.references.delays
    reporting = Reporting(delays, has_entry(portfolio.records)) if delays else None
    asked = Asked(stresses, settings.standard_deviation, wanted, reporting)
    whole = _in_batches(case, frame, without_notified(frame, lots), asked, by_period, len(ends))

    def value(name: str, lives: pl.DataFrame, rows: Indices, asked: Asked) -> Whole:
        own = list(sorted_lots(case, replace(portfolio, frame=lives), bases))
        groups = [each._replace(group=each.group[rows]) for each in by_period if asked.projection]
        return _in_batches(case, lives, own, asked, groups, len(ends), name)

    notified = Notified.added_to(whole, portfolio, asked, value) if CHANCE_PAID in frame else None

    ratings, rating = portfolio.ratings, _column(frame, "rating").to_numpy()
    policy = {
        "policy_id": frame["policy_id"],
        "file_row": frame["row"],
        FILE_ROW: frame["row"],
        FOLLOWED_FROM: _followed_from(frame, lots),
        FOLLOWED_TO: _column(frame, "last_age"),
    }
    base, scopes = _with_reserve(whole.parts[0]), Picks([each.name for each in ratings], rating)
    yield (
        VALUATIONS,
        {
            **policy,
            **{name: _compact(frame, name) for name in _COPIED},
            "state": _column(frame, "own_state"),
            **base,
            "combination": Picks([each.combination or None for each in ratings], rating),
            SCOPE: scopes,
            **_amounts(frame),
            "benefit_years": _compact(frame, pl.col("benefit_years").replace(np.inf, None)),
            "absolute_error": whole.error,
            "standard_deviation": np.sqrt(whole.variance) if asked.has_variance else None,
        },
    )
    variance = whole.variance if asked.has_variance else None
    yield from _totals(frame, by_group, _NO_STRESS, base, variance)
    cessions = Cessions.of(frame, lots, base) if is_reinsured(case) else None
    if cessions:
        yield from cessions.rows(_NO_STRESS, base, {**policy, SCOPE: scopes}, by_group)
    if notified:
        yield from notified.rows_under(0, _NO_STRESS, {**policy, SCOPE: scopes})
    for run, (stress, parts) in enumerate(zip(stresses, whole.parts[1:], strict=True), 1):
        under = _with_reserve(parts)
        under["change"] = under["reserve"] - base["reserve"]
        scopes = Picks([f"{each.name}/{stress.name}" for each in ratings], rating)
        yield STRESSED, {**policy, **under, "stress": stress.name, SCOPE: scopes}
        yield from _totals(frame, by_group, stress.name, under, None)
        if cessions:
            yield from cessions.rows(stress.name, under, {**policy, SCOPE: scopes}, by_group)
        if notified:
            yield from notified.rows_under(run, stress.name, {**policy, SCOPE: scopes})
    if delays:
        names = [_NO_STRESS, *(stress.name for stress in stresses)]
        reserves = {n: _with_reserve(p)["reserve"] for n, p in zip(names, whole.parts, strict=True)}
        yield from unreported_rows(
            case, portfolio, lots, policy, by_group, reserves, whole.unreported
        )
    if wanted:
        yield from _projections(case, whole.totals, ends, wanted, by_period)
        yield _lives(portfolio, lots, whole.totals[0, 0, len(COLUMNS) :], ends, states)


def _in_batches(
    case: Valuation,
    frame: pl.DataFrame,
    lots: Sequence[LotRows],
    asked: Asked,
    by_period: Sequence[Grouping],
    periods: int,
    name: str = "policies",
) -> Whole:
    groups, runs = sum(len(each.labels) for each in by_period), len(asked.stresses) + 1
    columns = len(COLUMNS) + len(asked.projection.states) if asked.projection else 0
    whole = Whole(
        [[np.zeros(len(frame)) for _ in PARTS] for _ in range(runs)],
        np.zeros(len(frame)),
        np.zeros(len(frame)),
        np.zeros((runs, groups, columns, periods)),
        np.zeros((runs, len(MEASURES), len(frame) if asked.reporting else 0)),
    )
    policies, batches, done = (
        [BatchPolicies(each, frame, by_period) for each in in_batches(lots)],
        [],
        0,
    )
    for each in policies:
        first, done = done + 1, done + sum(len(lot.rows) for lot in each.lots)
        key = f"{case.variant}: {name} {first}-{done}"
        batches.append(PolicyBatch(f"{name} {first}-{done}", key, valued, each, asked))
    for each, result in zip(policies, results_of("reserves", batches), strict=True):
        if result.problems:
            raise InputError(*result.problems)
        note_reads(result.reads)
        rows = each.rows
        counts = frame.select("count")[rows].to_series().to_numpy()
        columns_of_whole = [*(part for run in whole.parts for part in run), *whole[1:3]]
        own = [*result.parts.reshape(-1, len(rows)), result.error, result.variance]
        for column, values in zip(columns_of_whole, own, strict=True):
            if values.any():  # a column that is never written takes no memory
                column[rows] = values * counts
        if asked.reporting:
            whole.unreported[..., rows] = result.unreported * counts
        if asked.projection:
            whole.totals[:, result.groups, :, : result.totals.shape[-1]] += result.totals
    return whole


def _column(frame: pl.DataFrame, name: str | pl.Expr) -> pl.Series:
    """A column that has one value takes no memory, and `frame[name]` would fill it out for good."""
    return frame.select(name).to_series()


def _compact(frame: pl.DataFrame, name: str | pl.Expr) -> Any:
    """The column, or else the number that is in every row of it."""
    values = _column(frame, name)
    return values[0] if values.dtype.is_numeric() and values.eq_missing(values[0]).all() else values


def _followed_from(frame: pl.DataFrame, lots: Sequence[LotRows]) -> pl.Series:
    """The age from which the cells of tables can matter to each policy."""
    with recording():
        is_from_entry = any(lot.basis.depends_on_time or lot.product.amounts for lot, _ in lots)
        is_from_entry |= any(bool(lot.product.premium_pattern) for lot, _ in lots)
    before = pl.max_horizontal("duration", "elapsed") if is_from_entry else pl.col("duration")
    return frame.select(pl.col("age") - before).to_series()


def _amounts(frame: pl.DataFrame) -> dict[str, pl.Series]:
    """A year, for all of each row's policies."""
    count, columns = _compact(frame, "count"), {"benefit": "benefit", "premium": "credited"}
    each = {name: _column(frame, column) for name, column in columns.items()}
    is_one = isinstance(count, float) and count == 1
    return each if is_one else {name: column * count for name, column in each.items()}


def _with_reserve(parts: Sequence[Array]) -> dict[str, Any]:
    return {**dict(zip(PARTS, parts, strict=True)), "reserve": reserve_from(parts)}


def _totals(
    frame: pl.DataFrame,
    by_group: Sequence[Grouping],
    stress: str,
    reserves: dict[str, Any],
    variance: Array | None,
) -> Iterator[Rows]:
    amounts = {**_amounts(frame), **reserves, "count": _column(frame, "count")}
    for grouping in by_group:
        columns = {"change": 0.0} | {
            column: grouping.sums(each) for column, each in amounts.items()
        }
        yield (
            TOTALS,
            {
                **columns,
                "stress": stress,
                "grouped_by": grouping.name,
                "group_value": grouping.labels,
                "policies": np.rint(columns["count"]).astype(np.int64),
                "standard_deviation": None
                if variance is None
                else np.sqrt(grouping.sums(variance)),
            },
        )


def _projections(
    case: Valuation,
    totals: Array,
    ends: Array,
    wanted: ProjectionWanted,
    by_period: Sequence[Grouping],
) -> Iterator[Rows]:
    yield PROJECTIONS, Projected(totals[0, :1], ends, case.interest, wanted).columns()
    labels = [(each.name, label) for each in by_period for label in each.labels]
    group = np.arange(len(labels)).repeat(len(ends))
    keys = {
        column: Picks([each[index] for each in labels], group)
        for index, column in enumerate(["grouped_by", "group_value"])
    }
    for stress, own in zip([None, *case.references.stresses], totals, strict=True):
        interest = stress.on_interest(case.interest) if stress else case.interest
        projected = Projected(own, ends, interest, wanted)
        named = {**keys, "stress": stress.name if stress else _NO_STRESS}
        yield GROUP_PROJECTIONS, {**named, **projected.columns()}
        if is_reinsured(case):
            yield REINSURED_PROJECTIONS, {**named, **projected.reinsured_columns()}


def _lives(
    portfolio: Portfolio, lots: Sequence[LotRows], later: Array, ends: Array, states: list[str]
) -> Rows:
    in_force = portfolio.frame.select("state", "count")[np.concatenate([lot.rows for lot in lots])]
    today = dict(in_force.group_by("state").agg(pl.col("count").sum()).iter_rows())
    lives = np.vstack([[today.get(state, 0.0) for state in states], np.maximum(later.T, 0.0)])
    time, which = crossed(np.append(0.0, ends), len(states))
    return PROJECTED_LIVES, {"time": time, "state": Picks(states, which), "lives": lives.ravel()}
