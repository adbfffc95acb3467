"""Raises policies' amounts from their level at the opening date to that at the closing date."""

from dataclasses import replace

import numpy as np
import polars as pl

from sojourn.model.schedules import Schedule
from sojourn.model.units import Array
from sojourn.reading.records.policy_columns import EXPENSE_AMOUNTS
from sojourn.tasks.kinds.movement.matching import numbers_of
from sojourn.tasks.kinds.movement.revaluing import Holding
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.one_by_one import one_by_one
from sojourn.tasks.kinds.valuation.premium_levels import with_premium_levels

# The amounts that a file gives at their present level, by the index that they follow.
_INDEXED = (("benefit",), ("premium", "credited"), EXPENSE_AMOUNTS)


def lot_levels(lot: Lot) -> Array:
    """By index and policy: today's amount for 1 at entry."""
    premium = with_premium_levels(lot)[1]
    for alike in one_by_one(lot, np.flatnonzero(np.isnan(premium))):
        premium[alike.positions] = alike.premium_level
    inflation = lot.grown(Schedule(index="expense"), lot.book.elapsed)
    return np.array([lot.benefit_level, premium, inflation])


def levels_of(holding: Holding) -> Array:
    """The same for a holding. It is NaN once a policy has ended."""
    levels = np.full((len(_INDEXED), len(holding.frame)), np.nan)
    for each in holding.lots():
        levels[:, each.rows] = lot_levels(replace(each.filled(holding.frame), costings={}))
    return levels


def indexed_lot(later: Lot, opening_levels: Array) -> Lot:
    """`later` has the closing date's times, but still the opening date's amounts."""
    return replace(later, frame=_raised(later.frame, _rises(later, opening_levels)))


def indexed(later: Holding, opening_levels: Array) -> Holding:
    """The same for a holding."""
    later, rises = later.with_last_ages(), np.ones(opening_levels.shape)
    for each in later.lots():
        lot = replace(each.filled(later.frame), costings={})
        rises[:, each.rows] = _rises(lot, opening_levels[:, each.rows])
    return replace(later, frame=_raised(later.frame, np.nan_to_num(rises, nan=1.0)))


def _rises(later: Lot, opening_levels: Array) -> Array:
    if later.product.lump_sums:  # an age-costed premium weighs those against the benefit at entry
        rise = np.nan_to_num(later.benefit_level / opening_levels[0], nan=1.0)
        later = replace(later, frame=later.frame.with_columns(pl.col("benefit") * pl.Series(rise)))
    return np.asarray(lot_levels(later) / opening_levels)


def _raised(frame: pl.DataFrame, rises: Array) -> pl.DataFrame:
    return frame.with_columns(
        pl.col(name) * pl.Series(rise)
        for names, rise in zip(_INDEXED, rises, strict=True)
        for name in names
        if (rise != 1).any() and numbers_of(frame, name).any()
    )
