"""Lays out a portfolio's unreported sickness as rows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sojourn.model.lineage import note, recording, scoped
from sojourn.model.units import Array
from sojourn.model.views import FOLLOWED_FROM, SCOPE
from sojourn.tasks.kind import Picks, Rows
from sojourn.tasks.kinds.valuation.claim_views import UNREPORTED_RESERVES, UNREPORTED_TOTALS
from sojourn.tasks.kinds.valuation.groups import Grouping
from sojourn.tasks.kinds.valuation.portfolio import Portfolio
from sojourn.tasks.kinds.valuation.selections import of_rows
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.tasks.kinds.valuation.sorting import LotRows
from sojourn.tasks.kinds.valuation.unreported import MEASURES, scope_of
from sojourn.tasks.kinds.valuation.unreported_checks import active_lots


def unreported_rows(
    case: Valuation,
    portfolio: Portfolio,
    lots: Sequence[LotRows],
    policy: Mapping[str, Any],
    by_group: Sequence[Grouping],
    reserves: Mapping[str, Array],
    values: Array,
) -> Iterator[Rows]:
    """`policy` has the columns that name each row, and `reserves` its own under each stress.

    `values` is by stress, each of `MEASURES`, and row.
    """
    frame, delays, stresses = portfolio.frame, case.references.delays, case.references.stresses
    assert delays is not None
    lots = active_lots(frame, lots)
    rows = np.sort(np.concatenate([np.arange(0), *(lot.rows for lot in lots)]))
    with recording():
        longest = max(curve.longest for curve in delays.curves.values())
    named = of_rows({**policy, FOLLOWED_FROM: policy[FOLLOWED_FROM] - longest}, rows)
    unstressed = None
    for stress, (name, reserve), own in zip(
        [None, *stresses], reserves.items(), values, strict=True
    ):
        columns = dict(zip(MEASURES, own, strict=True))
        net = columns["arrears"] + columns["as_sick"] - columns["as_active"]
        unstressed = net if unstressed is None else unstressed
        columns |= {"unreported_reserve": net, "change": net - unstressed}
        columns["gross_unreported"] = net + columns["ceded_unreported"]
        scopes = [scope_of(rating.name, stress) for rating in portfolio.ratings]
        for scope, rating in zip(scopes, portfolio.ratings, strict=True):
            with scoped(scope):
                note(portfolio.product_sources[rating.product])
        if len(rows):
            keys = {**named, "stress": name, SCOPE: Picks(scopes, frame["rating"].to_numpy()[rows])}
            yield UNREPORTED_RESERVES, keys | {key: each[rows] for key, each in columns.items()}
        columns |= {"policy_reserve": reserve, "total_reserve": reserve + net}
        for grouping in by_group:
            keys = {"stress": name, "grouped_by": grouping.name, "group_value": grouping.labels}
            yield UNREPORTED_TOTALS, keys | {key: grouping.sums(v) for key, v in columns.items()}
