"""Keeps the age at entry on the right side of a birthday, where a whole year's rate turns on it.

A policy's age counts days, and its time in force may count months. So their difference can miss
the age at entry by up to two days, and a life that entered on a birthday could seem a year younger
at every anniversary.
"""

import polars as pl

from sojourn.model.lineage import recording
from sojourn.model.product import RISK_PREMIUMS, Product
from sojourn.reading.records.policy_products import PolicyProducts
from sojourn.reading.records.record_file import Records

_A_DAY = 1 / 366  # years


def with_true_entry_ages(
    frame: pl.DataFrame, records: Records, products: PolicyProducts, for_all: bool
) -> pl.DataFrame:
    """With `age` moved just enough that `age` − `elapsed` is the age last birthday at entry.

    That is `for_all` policies, or else for those whose products need it.
    """
    with recording():
        is_needed = for_all or any(map(_is_rated_yearly, products))
    if not (is_needed and "birth_date" in records and "entry_date" in records):
        return frame
    born, entered = (pl.lit(records[name]).dt for name in ("birth_date", "entry_date"))
    born_on, entered_on = (
        each.month().cast(pl.Int32) * 32 + each.day() for each in (born, entered)
    )
    years = (entered.year() - born.year() - (entered_on < born_on).cast(pl.Int32)).cast(pl.Float64)
    age, elapsed = pl.col("age"), pl.col("elapsed")
    is_rated = products.each(_is_rated_yearly, pl.Boolean) | for_all
    return frame.with_columns(
        age=pl.when(is_rated & (age - elapsed < years))
        .then(years + elapsed)
        .when(is_rated & (age - elapsed > years + 1 - _A_DAY / 2))
        .then(years + 1 - _A_DAY + elapsed)
        .otherwise(age)
    )


def _is_rated_yearly(product: Product) -> bool:
    is_reinsured = RISK_PREMIUMS in product.amounts and product.reinsurance.can_cede
    return is_reinsured or "premium_pattern" in product.amounts
