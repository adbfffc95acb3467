"""Values policies on assumptions that need be those of neither valuation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.interest import Interest
from sojourn.model.lineage import note_reads, recording, sharing
from sojourn.model.product import Product
from sojourn.model.units import INSTANT, Array, Indices, Mask
from sojourn.tasks.batches import results_of
from sojourn.tasks.kinds.valuation.batching import (
    ONE_THREAD_EACH,
    BatchPolicies,
    BatchResult,
    PolicyBatch,
    in_batches,
)
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.portfolio import Portfolio, fitted_bases
from sojourn.tasks.kinds.valuation.ratings import Rating
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.tasks.kinds.valuation.solving import solve
from sojourn.tasks.kinds.valuation.sorting import LotRows, sorted_lots

Work = Callable[[Lot], Array]  # it gives some figures, by figure and policy, for one life of each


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


@dataclass(frozen=True, eq=False)
class Holding:
    """Some policies on one day, and all that their reserves depend on."""

    frame: pl.DataFrame  # as a portfolio's, with `rating` as a position among the `footings`
    footings: Sequence[Footing]
    interest: Interest
    case: Valuation  # for its date and its tolerance

    def with_last_ages(self) -> "Holding":
        """A claim runs on after the cover only if its spell has begun within that, or still can."""
        ends = [each.product.claims_end_age or 0.0 for each in self.footings]
        if not any(ends):
            return replace(self, frame=self.frame.with_columns(last_age="end_age"))
        onset = pl.col("age") - pl.col("duration") * (pl.col("status") != "active")
        own = pl.lit(pl.Series(ends, dtype=pl.Float64)).gather(pl.col("rating"))
        runs_on = pl.when(onset < pl.col("end_age") - 2 * INSTANT).then(own)
        last_age = pl.max_horizontal("end_age", runs_on)
        return replace(self, frame=self.frame.with_columns(last_age=last_age))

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

        `name` must tell this calculation from any other in the study.
        """
        policies = [BatchPolicies(each, self.frame, ()) for each in in_batches([*self.lots(only)])]
        batches = [
            PolicyBatch(f"{name}, batch {number}", f"{name} {number}", _worked, each, work)
            for number, each in enumerate(policies, 1)
        ]
        figures = np.zeros((count, len(self.frame)))
        for each, result in zip(policies, results_of(name, batches), strict=True):
            if result.problems:
                raise InputError(*(f'in the step "{name}": {each}' for each in result.problems))
            note_reads(result.reads)
            figures[:, each.rows] = result.parts
        return figures

    def reserves(self, name: str, known: Array | None = None, only: Mask | None = None) -> Array:
        """For one life of each row. Those that are not among `only` keep what is `known`."""
        if known is None or only is None:
            return np.asarray(self.figures(name, _reserve, 1)[0])
        return (
            np.where(only, self.figures(name, _reserve, 1, only)[0], known) if only.any() else known
        )


def _reserve(lot: Lot) -> Array:
    return solve(lot).reserves.total[None]


def _worked(policies: BatchPolicies, work: Work) -> BatchResult:
    """A fault in the input is part of the result, so that Prefect does not try it again."""
    nothing, no_groups = np.empty(0), np.arange(0)
    result = partial(BatchResult, error=nothing, variance=nothing, groups=no_groups, totals=nothing)
    with recording() as record, sharing(), ONE_THREAD_EACH:
        try:
            lots = (replace(each.filled(policies.frame), costings={}) for each in policies.lots)
            return result(np.hstack([work(lot) for lot in lots]), reads=record.reads())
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
