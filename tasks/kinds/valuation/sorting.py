"""Sorts a portfolio's policies into lots."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from sojourn.model.basis import Basis
from sojourn.model.units import INSTANT, Indices
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.policy_flows import with_keys
from sojourn.tasks.kinds.valuation.portfolio import Portfolio
from sojourn.tasks.kinds.valuation.settings import Valuation


class LotRows(NamedTuple):
    lot: Lot  # with no policies yet
    rows: Indices  # of the portfolio, by end age

    def filled(self, frame: pl.DataFrame) -> Lot:
        return replace(self.lot, frame=frame[self.rows])


def sorted_lots(case: Valuation, portfolio: Portfolio, bases: Mapping[str, Basis]) -> Iterator[LotRows]:
    """Lots that differ only in rating are together, since they may share their sicknesses.

    Policies that end today are in none.
    """
    frame, codes = portfolio.frame, np.zeros(len(portfolio.frame), np.int64)
    runs_on = frame["last_age"] > frame["end_age"]
    for column in (*frame["deferred_weeks", "benefit_years", "frequency"], runs_on, frame["rating"]):
        if len(values := column.unique().sort().to_numpy()) > 1:
            codes = codes * len(values) + values.searchsorted(column.to_numpy())
    last_age = frame["last_age"].to_numpy()
    codes[last_age - frame["age"].to_numpy() <= 2 * INSTANT] = -1
    order = pl.Series(codes * 256 + last_age.round().astype(np.int64)).arg_sort().to_numpy()
    edges = np.flatnonzero(np.diff(codes[order], prepend=-1, append=-2))
    ratings = dict[int, Basis]()
    for start, stop in pairwise(edges.tolist()):
        terms = frame.row(int(order[start]), named=True)
        rating = portfolio.ratings[terms["rating"]]
        if terms["rating"] not in ratings:
            ratings[terms["rating"]] = rating.chosen_from(bases)
        lot = Lot(
            rating.name,
            ratings[terms["rating"]],
            with_keys(case.product, deferred_weeks=terms["deferred_weeks"]),
            case.interest,
            pl.DataFrame(),
            case.settings.tolerance,
            case.references.today,
        )
        yield LotRows(lot, order[start:stop])
