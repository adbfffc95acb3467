"""Values a portfolio's lots on threads, and lays the answers out as rows."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from sojourn.engines.portfolio.parts import PARTS, SIGNS, Projected
from sojourn.engines.portfolio.projection import Accounts, period_ends
from sojourn.engines.portfolio.variance import variances
from sojourn.model.interest import Interest
from sojourn.model.lineage import note, scoped
from sojourn.model.settings import display
from sojourn.model.stresses import Stress
from sojourn.model.units import Array
from sojourn.model.views import FILE_ROW, FOLLOWED_FROM, FOLLOWED_TO, SCOPE
from sojourn.tasks import progress
from sojourn.tasks.kind import Picks, Rows, crossed
from sojourn.tasks.kinds.valuation.lots import Lot, lots
from sojourn.tasks.kinds.valuation.policy_flows import EVENTS
from sojourn.tasks.kinds.valuation.portfolio import Portfolio, fitted_bases, portfolio_of
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.tasks.kinds.valuation.solving import lot_projection, lot_reserves
from sojourn.tasks.kinds.valuation.views import (
    PROJECTED_LIVES,
    PROJECTIONS,
    STRESSED,
    TOTALS,
    VALUATIONS,
)

T = TypeVar("T")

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


def _for_each_lot(
    title: str, work: Callable[[Lot], T], all_lots: Sequence[Lot], scope: str = ""
) -> list[T]:
    """What a lot reads counts only for the policies of its own rating."""

    def scoped_work(lot: Lot) -> T:
        with scoped(lot.name + scope):
            return work(lot)

    pool, answers = ThreadPoolExecutor(os.cpu_count()), list[T]()
    # The threads already have a core each.
    limits = threadpool_limits(1 if len(all_lots) > 1 else None, "blas")
    try:
        progress.report(title, 0, len(all_lots), "groups")
        for future in [pool.submit(copy_context().run, scoped_work, lot) for lot in all_lots]:
            answers.append(future.result())
            progress.report(title, len(answers), len(all_lots), "groups")
    finally:
        pool.shutdown(cancel_futures=True)
        limits.restore_original_limits()
    return answers


def _by_policy(all_lots: Sequence[Lot], by_lot: Sequence[Array], *shape: int) -> Array:
    """Each lot's values for one policy, times each row's count, in the order of the file.

    A row in no lot has 0. Lives are independent, so this serves for variances too.
    """
    whole = np.zeros(shape)
    for lot, values in zip(all_lots, by_lot, strict=True):
        whole[..., lot.rows] = values * lot.counts
    return whole


def valuation_rows(case: Valuation) -> Iterator[Rows]:
    settings, portfolio = case.settings, portfolio_of(case)
    frame = portfolio.frame
    all_lots = list(lots(case, portfolio, fitted_bases(case, portfolio)))
    valued = _for_each_lot("reserves", lot_reserves, all_lots)
    parts = _by_policy(all_lots, [each.parts for each in valued], len(PARTS), len(frame))
    variance = None
    if settings.standard_deviation:
        each = _for_each_lot("standard deviations", lambda lot: variances(*lot.shared), all_lots)
        variance = _by_policy(all_lots, each, len(frame))
    ratings, rating = portfolio.ratings, frame["rating"]
    scopes = pl.Series([each.name for each in ratings])[rating]
    combinations = pl.Series([each.combination or None for each in ratings], dtype=pl.String)
    policy = {
        "policy_id": frame["policy_id"],
        "file_row": frame["row"],
        FILE_ROW: frame["row"],
        FOLLOWED_FROM: frame["age"]
        - frame["duration"]
        - frame["elapsed"] * any(not lot.suits.all() for lot in all_lots),
        FOLLOWED_TO: frame["last_age"],
    }
    yield (
        VALUATIONS,
        {
            **policy,
            **{name: frame[name] for name in _COPIED},
            "state": frame["own_state"],
            **_with_reserve(parts),
            "combination": combinations[rating],
            SCOPE: scopes,
            **_amounts(frame),
            "benefit_years": frame["benefit_years"].replace(np.inf, None),
            "absolute_error": _by_policy(all_lots, [each.error for each in valued], len(frame)),
            "standard_deviation": None if variance is None else np.sqrt(variance),
        },
    )
    yield from _totals(case, portfolio, _NO_STRESS, parts, parts, variance)
    for stress in case.references.stresses if settings.stresses else ():
        under = _under(stress, all_lots, parts)
        effects = {
            "stress": stress.name,
            "change": SIGNS @ (under - parts),
            SCOPE: scopes + f"/{stress.name}",
        }
        yield STRESSED, {**policy, **_with_reserve(under), **effects}
        yield from _totals(case, portfolio, stress.name, under, parts, None)
    if settings.projection and all_lots:
        yield from _projection(case, all_lots)


def _amounts(frame: pl.DataFrame) -> dict[str, Array]:
    """A year, for all of each row's policies."""
    return {
        "benefit": (frame["benefit"] * frame["count"]).to_numpy(),
        "premium": (frame["credited"] * frame["count"]).to_numpy(),
    }


def _with_reserve(parts: Array) -> dict[str, Any]:
    return {**dict(zip(PARTS, parts, strict=True)), "reserve": SIGNS @ parts}


def _under(stress: Stress, all_lots: Sequence[Lot], base: Array) -> Array:
    """The parts of each policy's reserve under a stress. `base` has them under none."""

    def work(lot: Lot) -> Array:
        note(stress.keys)
        return lot_reserves(lot.under(stress)).parts

    parts = _by_policy(
        all_lots, _for_each_lot(stress.name, work, all_lots, f"/{stress.name}"), *base.shape
    )
    return (
        np.where(SIGNS @ parts > SIGNS @ base, parts, base)
        if stress.only_if_reserve_rises
        else parts
    )


def _totals(
    case: Valuation,
    portfolio: Portfolio,
    stress: str,
    parts: Array,
    base: Array,
    variance: Array | None,
) -> Iterator[Rows]:
    frame = portfolio.frame
    amounts = {**_amounts(frame), **_with_reserve(parts), "count": frame["count"].to_numpy()}
    amounts["change"] = SIGNS @ (parts - base)
    for names in dict.fromkeys([(), *map(tuple, case.settings.totals_by)]):
        labels, group = _groups([portfolio.column(name) for name in names], len(frame))
        sums = {name: np.bincount(group, each) for name, each in amounts.items()}
        yield (
            TOTALS,
            {
                **sums,
                "stress": stress,
                "grouped_by": ", ".join(names) or "all",
                "group_value": labels,
                "policies": np.rint(sums["count"]).astype(np.int64),
                "standard_deviation": None
                if variance is None
                else np.sqrt(np.bincount(group, variance)),
            },
        )


def _groups(columns: Sequence[pl.Series], count: int) -> tuple[list[str], Any]:
    """Each group's label, and each policy's group. Text that differs only in case is one value."""
    if not columns:
        return ["all"], np.zeros(count, np.int64)
    frame = pl.DataFrame([each.alias(str(index)) for index, each in enumerate(columns)])
    folded = frame.with_columns(pl.col(pl.String).str.to_lowercase().fill_null(""))
    group = (
        folded.select(pl.struct(pl.all()).rank("dense")).to_series().to_numpy().astype(np.int64) - 1
    )
    firsts = frame[np.unique(group, return_index=True)[1]].rows()
    return [
        ", ".join("" if each is None else display(each) for each in row) for row in firsts
    ], group


def _projection(case: Valuation, all_lots: Sequence[Lot]) -> Iterator[Rows]:
    settings, longest = case.settings, max(lot.shared[1].term.max() for lot in all_lots)
    ends = period_ends(longest, 12 if settings.projection == "monthly" else 1)
    earned = None if settings.earned_interest is None else Interest.flat(settings.earned_interest)
    death_states = settings.death_states or ["dead"]

    def work(lot: Lot) -> Projected:
        return lot_projection(lot, ends, death_states, earned)

    by_lot = _for_each_lot("projection", work, all_lots)
    whole = Projected(
        np.empty(0), *(np.sum(each, axis=0) for each in list(zip(*by_lot, strict=True))[1:])
    )
    times = np.append(0.0, ends)
    valued = all_lots[0].shared[0].discount(times)
    accounts = Accounts(whole, valued, valued if earned is None else earned.discount(times))
    cash = dict(zip(PARTS, whole.cash[0], strict=True))
    yield (
        PROJECTIONS,
        {
            "time": ends,
            **dict(zip(EVENTS, np.maximum(whole.events, 0.0), strict=True)),
            "premiums": cash["premiums"] - cash["waiver"],
            "waived_premiums": cash["waiver"],
            "benefits": cash["later_claims"] + cash["lump_sums"],
            **{name: cash[name] for name in ("expenses", "commission", "reinsurance")},
            "interest": accounts.interest,
            "opening_reserve": accounts.reserves[:-1],
            "closing_reserve": accounts.reserves[1:],
            "profit": accounts.profit,
            "present_value": SIGNS @ whole.cash[1],
        },
    )
    lives = {state: np.zeros(len(times)) for lot in all_lots for state in lot.basis.states}
    for lot, projected in zip(all_lots, by_lot, strict=True):
        for index, state in enumerate(lot.basis.states):
            lives[state] += np.append(
                lot.counts[lot.shared[1].state == index].sum(),
                np.maximum(projected.lives[index], 0.0),
            )
    time, which = crossed(times, len(lives))
    yield (
        PROJECTED_LIVES,
        {
            "time": time,
            "state": Picks(list(lives), which),
            "lives": np.array(list(lives.values())).T.ravel(),
        },
    )
