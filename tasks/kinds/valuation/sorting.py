"""Sorts a portfolio's policies into lots."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from sojourn.model.basis import Basis
from sojourn.model.lineage import recording
from sojourn.model.product_stand_in import with_keys
from sojourn.model.units import INSTANT, Indices
from sojourn.reading.records.distinct_rows import distinct_rows
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.portfolio import Portfolio
from sojourn.tasks.kinds.valuation.settings import Valuation


class LotRows(NamedTuple):
    lot: Lot  # with no policies yet
    rows: Indices  # of the portfolio, by end age

    def filled(self, frame: pl.DataFrame) -> Lot:
        return replace(self.lot, frame=frame[self.rows])


def sorted_lots(
    case: Valuation, portfolio: Portfolio, bases: Mapping[str, Basis]
) -> Iterator[LotRows]:
    """Lots that differ only in rating are together, since they may share their sicknesses.

    Policies that end today are in none.
    """
    frame = portfolio.frame
    ratings = [rating.chosen_from(bases) for rating in portfolio.ratings]
    keys = ["deferred_weeks", "benefit_years", "frequency", "runs_on", "rating", "has_ended"]
    terms = frame.select(
        *keys[:3],
        "rating",
        runs_on=pl.col("last_age") > pl.col("end_age"),
        has_ended=pl.col("last_age") - pl.col("age") <= 2 * INSTANT,
    )
    firsts, lot_of = distinct_rows((terms.select(key).to_series() for key in keys), len(frame))
    # A large lot is split among batches, each of which needs tables only as far as its own ends.
    by_end = (
        lot_of.cast(pl.UInt32) * 256 + frame.select(pl.col("last_age").cast(pl.UInt32)).to_series()
    )
    order, edges = by_end.arg_sort().to_numpy(), np.cumsum([0, *np.bincount(lot_of.to_numpy())])
    lots = terms[firsts].with_row_index("lot").filter(~pl.col("has_ended"))
    sickness = _sicknesses(portfolio, ratings)[lots["rating"].to_numpy()]
    for own in (
        lots.with_columns(sickness=sickness)
        .sort(*keys[:4], "sickness", "rating")
        .iter_rows(named=True)
    ):
        rating = portfolio.ratings[own["rating"]]
        lot = Lot(
            rating.name,
            ratings[own["rating"]],
            with_keys(portfolio.products[rating.product], deferred_weeks=own["deferred_weeks"]),
            case.interest,
            pl.DataFrame(),
            case.settings.tolerance,
            case.references.today,
        )
        yield LotRows(lot, order[edges[own["lot"]] : edges[own["lot"] + 1]])


def _sicknesses(portfolio: Portfolio, bases: Sequence[Basis]) -> Indices:
    """A number for each rating, which is the same for those whose spells have the same rates."""
    seen, numbers = dict[tuple[object, ...], int](), []
    with recording():
        for rating, basis in zip(portfolio.ratings, bases, strict=True):
            moves = basis.leaving(portfolio.products[rating.product].benefit_states).transitions
            numbers.append(seen.setdefault((rating.product, *map(id, moves)), len(seen)))
    return np.array(numbers)
