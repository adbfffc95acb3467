"""Notified claims within the deferred period, on a basis of claim incidence.

On such a basis a sick life is sure to claim, and an active one may have a sickness that will not
last. So a claim that has the chance p of being paid is a mixture of the two:

    reserve   V = p V₁ + (1 − p) V₀
    variance    = p σ₁² + (1 − p) σ₀² + p (1 − p) (V₁ − V₀)²

where 1 is the sick life as the file has it, and 0 is the same life in the product's entry state.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from sojourn.engines.portfolio.parts import PARTS, reserve_from
from sojourn.model.stresses import Stress
from sojourn.model.units import INSTANT, Array, Indices, Mask
from sojourn.reading.records.policy_columns import CHANCE_PAID
from sojourn.tasks.kind import Rows
from sojourn.tasks.kinds.valuation.batching import Asked
from sojourn.tasks.kinds.valuation.claim_views import NOTIFIED_CLAIMS
from sojourn.tasks.kinds.valuation.portfolio import Portfolio
from sojourn.tasks.kinds.valuation.selections import of_rows, only_rows
from sojourn.tasks.kinds.valuation.sorting import LotRows


class Whole(NamedTuple):
    """For all of each row's policies, in the order of the file. A row in no lot has 0."""

    parts: list[list[Array]]  # by stress, with none first, and by part
    error: Array
    variance: Array  # lives are independent, so this too is in proportion to their number
    totals: Array  # by stress, group, column and period
    unreported: Array  # by stress, measure and row, if that is asked for


# It takes a name for the work; some lives; the row of the portfolio in whose groups each counts;
# and what is wanted of them.
Valuer = Callable[[str, pl.DataFrame, Indices, Asked], Whole]


def outcomes(portfolio: Portfolio, claims: pl.DataFrame) -> pl.DataFrame:
    """Each claim as if it is paid, and then each as if it is not. `count` is each one's chance."""
    entry_states = {name: product.entry_state for name, product in portfolio.products.items()}
    state = pl.col("product").cast(pl.String).replace_strict(entry_states)
    is_covered = pl.col("age") < pl.col("end_age") - 2 * INSTANT
    unpaid = claims.with_columns(
        state=state.cast(claims["state"].dtype),
        own_state=state.cast(claims["own_state"].dtype),
        status=pl.lit("active", claims["status"].dtype),
        duration="elapsed",
        last_age=pl.when(is_covered).then("last_age").otherwise("age"),
        count=1 - pl.col(CHANCE_PAID),
    )
    return pl.concat([claims.with_columns(count=CHANCE_PAID), unpaid])


def without_notified(frame: pl.DataFrame, lots: Sequence[LotRows]) -> Sequence[LotRows]:
    if CHANCE_PAID not in frame:
        return lots
    return only_rows(lots, frame[CHANCE_PAID].is_null().to_numpy())


@dataclass(frozen=True)
class Notified:
    """A portfolio's notified claims, once they are valued."""

    rows: Indices  # of the portfolio
    chance: Array
    reserves: Array  # by stress, outcome and claim: for all of its row's policies

    @classmethod
    def added_to(cls, whole: Whole, portfolio: Portfolio, asked: Asked, value: Valuer) -> Self:
        """Values them, and fills in their places in `whole`."""
        rows = portfolio.frame[CHANCE_PAID].is_not_null().arg_true().to_numpy().astype(np.int64)
        claims = portfolio.frame[rows]
        lives, count = outcomes(portfolio, claims), claims["count"].to_numpy()
        chances, twice = lives["count"].to_numpy().reshape(2, -1), np.tile(rows, 2)
        # Whether a reserve rises is a question about a policy, and not about one of its outcomes.
        stresses = [replace(each, only_if_reserve_rises=False) for each in asked.stresses]
        singly = lives.with_columns(count=pl.lit(1.0))
        alone = value("notified", singly, twice, Asked(stresses, asked.has_variance, None))
        parts = np.array(alone.parts).reshape(len(alone.parts), len(PARTS), 2, -1)
        mixed = reserve_from((parts * chances).sum(axis=2).swapaxes(0, 1))
        is_stressed = np.ones(mixed.shape, np.bool_)
        for run, stress in enumerate(asked.stresses, 1):
            if stress.only_if_reserve_rises:
                is_stressed[run] = mixed[run] > mixed[0]
        parts = np.where(is_stressed[:, None, None], parts, parts[0])
        for columns, own in zip(whole.parts, (parts * chances).sum(axis=2), strict=True):
            for column, part in zip(columns, own, strict=True):
                column[rows] = count * part
        reserves = reserve_from(parts.swapaxes(0, 1))
        whole.error[rows] = count * (chances * alone.error.reshape(2, -1)).sum(axis=0)
        if asked.has_variance:
            within = (chances * alone.variance.reshape(2, -1)).sum(axis=0)
            between = chances.prod(axis=0) * (reserves[0, 0] - reserves[0, 1]) ** 2
            whole.variance[rows] = count * (within + between)
        if asked.projection:
            weighted = lives.with_columns(count=pl.Series((count * chances).ravel()))

            def projected(name: str, is_chosen: Mask, under: Sequence[Stress]) -> Array:
                some, wanted = np.tile(is_chosen, 2), Asked(under, False, asked.projection)
                return value(name, weighted.filter(some), twice[some], wanted).totals

            whole.totals[:] += projected("notified, projected", is_stressed[0], stresses)
            for run, stress in enumerate(stresses, 1):
                if not is_stressed[run].all():
                    kept, moved = projected(f"notified/{stress.name}", ~is_stressed[run], [stress])
                    whole.totals[run] += kept - moved
        return cls(rows, chances[0], count * reserves)

    def rows_under(self, run: int, stress: str, policy: Mapping[str, Any]) -> Iterator[Rows]:
        """`policy` has the columns that name each row of the portfolio, and narrow its lineage."""
        paid, unpaid = self.reserves[run]
        yield (
            NOTIFIED_CLAIMS,
            {
                **of_rows(policy, self.rows),
                "stress": stress,
                CHANCE_PAID: self.chance,
                "reserve_if_paid": paid,
                "reserve_if_not": unpaid,
                "reserve": self.chance * paid + (1 - self.chance) * unpaid,
            },
        )
