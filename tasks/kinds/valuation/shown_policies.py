"""A valuation's rows of the view `policies`."""

from collections.abc import Collection

import polars as pl

from sojourn.model.input_views import LABEL, POLICIES
from sojourn.reading.records.distinct_rows import relabelled
from sojourn.reading.records.shown_records import columns_read, named_for, spelt_alike
from sojourn.reading.workspace.product_columns import own_value
from sojourn.tasks.kinds.valuation.portfolio import portfolio_of
from sojourn.tasks.kinds.valuation.settings import Valuation

# Columns whose cells mean something else than they say, and those of the portfolio that have that.
_MEANT_IN = {
    "policy_id": "policy_id",
    "state": "own_state",
    "benefit": "benefit",
    "premium": "premium",
    "valuation_premium": "credited",
    "benefit_years": "benefit_years",
    "payments": "frequency",
}
_WORDED_TYPES = {"benefit_timing": pl.String, "back_pay": pl.Boolean}
_PRODUCT_NAME = "product_name"


def policy_columns(case: Valuation, product_keys: Collection[str]) -> dict[str, pl.Series]:
    """`product_keys` are the columns that were read as such, though some may be passed over."""
    portfolio, columns = portfolio_of(case), {}
    for name, cells in columns_read(portfolio.records).items():
        if name in _MEANT_IN:
            meant = pl.col(_MEANT_IN[name])
            meant = pl.when(cells.is_not_null()).then(meant) if cells.has_nulls() else meant
            columns[name] = portfolio.frame.select(meant).to_series()
        elif name not in product_keys:
            labels = cells if name == "product" else portfolio.labels.get(name, cells)
            columns[name] = spelt_alike(labels, str.lower)  # as in the totals
        elif name in case.references.own_keys.columns:
            columns[name] = _as_key(name, cells)
    named = {"file_row": portfolio.frame["row"], **named_for(POLICIES, columns)}
    if _PRODUCT_NAME in named:
        named[f"{LABEL} {_PRODUCT_NAME}"] = named.pop(_PRODUCT_NAME)
    if case.references.products:
        named[_PRODUCT_NAME] = portfolio.labels["product"]
    return named


def _as_key(name: str, cells: pl.Series) -> pl.Series:
    """As the product would hold it, so that "monthly" is 12."""
    if cells.dtype.is_numeric():
        return cells
    return relabelled(
        cells, lambda cell: own_value(name, cell), _WORDED_TYPES.get(name, pl.Float64)
    )
