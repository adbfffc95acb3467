"""Some of a portfolio's rows: in its lots, and in the columns that name its policies."""

from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from sojourn.model.units import Indices, Mask
from sojourn.tasks.kind import Picks
from sojourn.tasks.kinds.valuation.sorting import LotRows


def only_rows(lots: Iterable[LotRows], is_kept: Mask) -> list[LotRows]:
    """Without any lot that is left empty."""
    kept = (lot._replace(rows=lot.rows[is_kept[lot.rows]]) for lot in lots)
    return [lot for lot in kept if len(lot.rows)]


def of_rows(columns: Mapping[str, pl.Series | Picks], rows: Indices) -> dict[str, Any]:
    return {
        name: each._replace(indices=each.indices[rows]) if isinstance(each, Picks) else each[rows]
        for name, each in columns.items()
    }
