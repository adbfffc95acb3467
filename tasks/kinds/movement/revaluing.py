"""Values policies on assumptions that need be those of neither valuation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import polars as pl

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.interest import Interest
from sojourn.model.lineage import note_reads, recording, sharing
from sojourn.model.product import Product
from sojourn.model.units import INSTANT, WEEKS_A_YEAR, Array, Indices, Mask
from sojourn.reading.records.policy_columns import CHANCE_PAID
from sojourn.reading.records.policy_file import has_entry
from sojourn.tasks.batches import results_of
from sojourn.tasks.kinds.valuation.batching import (
    ONE_THREAD_EACH,
    BatchPolicies,
    BatchResult,
    PolicyBatch,
    in_batches,
)
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.notified import outcomes
from sojourn.tasks.kinds.valuation.portfolio import Portfolio, fitted_bases
from sojourn.tasks.kinds.valuation.ratings import Rating
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.tasks.kinds.valuation.solving import solve
from sojourn.tasks.kinds.valuation.sorting import LotRows, sorted_lots
from sojourn.tasks.kinds.valuation.unreported import Reporting, UnreportedSickness

# It gives some figures for one life of each policy: by figure, by part and by policy.
Work = Callable[[Lot, Reporting | None], Array]


class Footing(NamedTuple):
    """What some policies are valued on."""

    basis: Basis  # with its factors chosen
    product: Product


def footings_of(case: Valuation, portfolio: Portfolio) -> list[Footing]:
    """One for each of its ratings."""
    bases = fitted_bases(case, portfolio)
    return [
        Footing(rating.chosen_from(bases), portfolio.products[rating.product])
        for rating in portfolio.ratings
    ]


def reporting_of(case: Valuation) -> Reporting | None:
    delays = case.references.delays
    return Reporting(delays, has_entry(case.references.policies)) if delays else None


def sickness_of(lot: Lot, reporting: Reporting | None) -> UnreportedSickness | None:
    """None too for a deferred period that only the closing valuation has delays for."""
    if reporting and reporting.delays.for_deferred(lot.product.deferred_weeks):
        return UnreportedSickness.of(lot, reporting)
    return None


def last_ages(claims_end_age: pl.Expr) -> pl.Expr:
    """A claim runs on after the cover only if its spell has begun within that, or still can."""
    onset = pl.col("age") - pl.col("duration") * (pl.col("status") != "active")
    runs_on = pl.when(onset < pl.col("end_age") - 2 * INSTANT).then(claims_end_age)
    return pl.max_horizontal("end_age", runs_on)


@dataclass(frozen=True, eq=False)
class Holding:
    """Some policies on one day, and all that their reserves depend on.

    A reserve has one part; or two, if either valuation has a reserve for unreported sickness.
    """

    frame: pl.DataFrame  # as a portfolio's, with `rating` as a position among the `footings`
    footings: Sequence[Footing]
    interest: Interest
    case: Valuation  # for its date and its tolerance
    reporting: Reporting | None
    parts: int

    def with_last_ages(self) -> "Holding":
        ends = [each.product.claims_end_age or 0.0 for each in self.footings]
        if not any(ends):
            return replace(self, frame=self.frame.with_columns(last_age="end_age"))
        own = pl.lit(pl.Series(ends, dtype=pl.Float64)).gather(pl.col("rating"))
        return replace(self, frame=self.frame.with_columns(last_age=last_ages(own)))

    @cached_property
    def is_notified(self) -> Mask:
        """Whether each is a claim that may not be paid. Any other's `chance_paid` is idle."""
        if CHANCE_PAID not in self.frame:
            return np.zeros(len(self.frame), np.bool_)
        states = [each.basis.claims and each.basis.claims.state for each in self.footings]
        claim_state = pl.lit(pl.Series(states, dtype=pl.String)).gather(pl.col("rating"))
        is_early = pl.col("duration") < pl.col("deferred_weeks") / WEEKS_A_YEAR - INSTANT
        is_own = (pl.col("state").cast(pl.String) == claim_state).fill_null(False) & is_early
        return self.frame.select(is_own & pl.col(CHANCE_PAID).is_not_null()).to_series().to_numpy()

    def lots(self, only: Mask | None = None) -> Iterator[LotRows]:
        """A policy whose cover has ended is in none."""
        names = {id(each.product): str(n) for n, each in enumerate(self.footings)}
        portfolio = Portfolio(
            self.case.references.policies,
            self.frame,
            [Rating(str(n), {}, names[id(e.product)], False) for n, e in enumerate(self.footings)],
            products={names[id(each.product)]: each.product for each in self.footings},
        )
        case = replace(
            self.case, assumptions=replace(self.case.assumptions, interest=self.interest)
        )
        bases = {str(n): each.basis for n, each in enumerate(self.footings)}
        for lot, rows in sorted_lots(case, portfolio, bases) if len(self.frame) else ():
            if len(rows := rows if only is None else rows[only[rows]]):
                yield LotRows(lot, rows)

    def figures(self, name: str, work: Work, count: int, only: Mask | None = None) -> Array:
        """The `count` figures that `work` gives; 0 for a policy that has ended, or is not wanted.

        Those of a notified claim are the mean over its outcomes. `name` must tell this calculation
        from any other in the study.
        """
        only = np.ones(len(self.frame), np.bool_) if only is None else only
        figures = self._of_lives(name, work, count, only & ~self.is_notified)
        if len(rows := np.flatnonzero(only & self.is_notified)):
            products = {str(n): each.product for n, each in enumerate(self.footings)}
            claims = self.frame[rows].with_columns(product="rating")
            portfolio = Portfolio(self.case.references.policies, claims, products=products)
            both = replace(self, frame=(lives := outcomes(portfolio, claims)), reporting=None)
            either = both._of_lives(f"{name}, notified", work, count)
            figures[..., rows] = sum(np.split(either * lives["count"].to_numpy(), 2, axis=-1))
        return figures

    def _of_lives(self, name: str, work: Work, count: int, only: Mask | None = None) -> Array:
        policies = [BatchPolicies(each, self.frame, ()) for each in in_batches([*self.lots(only)])]
        batches = [
            PolicyBatch(f"{name}, batch {n}", f"{name} {n}", _worked, each, work, self.reporting)
            for n, each in enumerate(policies, 1)
        ]
        figures = np.zeros((count, self.parts, len(self.frame)))
        for each, result in zip(policies, results_of(name, batches), strict=True):
            if result.problems:
                raise InputError(*(f'in the step "{name}": {each}' for each in result.problems))
            note_reads(result.reads)
            figures[:, : result.parts.shape[1], each.rows] = result.parts
        return figures

    def reserves(self, name: str, known: Array | None = None, only: Mask | None = None) -> Array:
        """By part, for one life of each row. Those not among `only` keep what is `known`."""
        if known is None or only is None:
            return np.asarray(self.figures(name, _reserve, 1)[0])
        return (
            np.where(only, self.figures(name, _reserve, 1, only)[0], known) if only.any() else known
        )


def _reserve(lot: Lot, reporting: Reporting | None) -> Array:
    if (sickness := sickness_of(lot, reporting)) is None:
        own = solve(lot).reserves.total
        return np.array([[own, 0 * own] if reporting else [own]])
    solved = solve(joined := sickness.joined_to(lot))
    _, arrears, as_sick, as_active, _ = sickness.measures(joined, solved)
    return np.array([[solved.reserves.total[: len(lot.frame)], arrears + as_sick - as_active]])


def _worked(policies: BatchPolicies, work: Work, reporting: Reporting | None) -> BatchResult:
    """A fault in the input is part of the result, so that Prefect does not try it again."""
    nothing, no_groups = np.empty(0), np.arange(0)
    result = partial(BatchResult, error=nothing, variance=nothing, groups=no_groups, totals=nothing)
    with recording() as record, sharing(), ONE_THREAD_EACH:
        try:
            lots = (replace(each.filled(policies.frame), costings={}) for each in policies.lots)
            figures = np.concatenate([work(lot, reporting) for lot in lots], axis=-1)
            return result(figures, reads=record.reads())
        except InputError as error:
            return result(nothing, reads=(), problems=error.problems)


def differ(old: pl.DataFrame, new: pl.DataFrame, names: Sequence[str]) -> Mask:
    """For each row: whether any of these columns differs by more than rounding."""
    differs = np.zeros(len(old), np.bool_)
    for name in names:
        before, after = (each.select(name).to_series() for each in (old, new))
        is_apart = before.ne_missing(after)
        if before.dtype.is_float():
            is_near = (before - after).abs() <= 1e-12 * before.abs().clip(1.0, 1e15)
            is_apart &= ~is_near.fill_null(False)
        differs |= is_apart.to_numpy()
    return differs


def rows_of(frame: pl.DataFrame, positions: Indices) -> pl.DataFrame:
    """A column that has one value in all of them takes no memory."""
    columns = []
    for name in frame.columns:
        column = frame.select(name).to_series()
        is_one = len(column) > 0 and column.eq_missing(column[0]).all()
        columns.append(pl.lit(column[0], column.dtype) if is_one else pl.lit(column[positions]))
    named = dict(zip(frame.columns, columns, strict=True))
    return pl.DataFrame(height=len(positions)).with_columns(**named)
