"""Raises policies' amounts from their level at the opening date to that at the closing date."""

from dataclasses import replace

import numpy as np
import polars as pl

from sojourn.model.product import AGE_COSTED
from sojourn.model.schedules import Schedule
from sojourn.model.units import INSTANT, Array, Mask
from sojourn.reading.records.policy_columns import EXPENSE_AMOUNTS
from sojourn.tasks.kinds.movement.matching import numbers_of
from sojourn.tasks.kinds.movement.revaluing import Holding
from sojourn.tasks.kinds.movement.rolling import aged
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.one_by_one import one_by_one
from sojourn.tasks.kinds.valuation.premium_levels import with_premium_levels

# The amounts that a file gives at their present level, by the index that they follow.
_INDEXED = (("benefit",), ("premium", "credited"), EXPENSE_AMOUNTS)


def opening_levels(lot: Lot, years: Array) -> Array:
    """By index and policy: today's amount for 1 at entry; and lastly an age-costed premium's rise.

    That is costed now, since on a later date's curve the first year would have another cost.
    """
    premium = rise = _premium_levels(lot, np.ones(len(years), np.bool_))
    if lot.product.premium_pattern == AGE_COSTED:
        later = replace(lot, frame=aged(lot.frame, years))  # it keeps the lot's `costings`
        rise = _premium_levels(later, lot.book.term > years + 2 * INSTANT)
    return np.array([lot.benefit_level, premium, _inflation(lot), rise / premium])


def _premium_levels(lot: Lot, is_wanted: Mask) -> Array:
    levels = with_premium_levels(lot)[1]
    for alike in one_by_one(lot, np.flatnonzero(np.isnan(levels) & is_wanted)):
        levels[alike.positions] = alike.premium_level
    return levels


def _inflation(lot: Lot) -> Array:
    return lot.grown(Schedule(index="expense"), lot.book.elapsed)


def levels_of(holding: Holding, years: Array) -> Array:
    """The same for a holding. They are NaN once a policy has ended."""
    levels = np.full((len(_INDEXED) + 1, len(holding.frame)), np.nan)
    for each in holding.lots():
        lot = replace(each.filled(holding.frame), costings={})
        levels[:, each.rows] = opening_levels(lot, years[each.rows])
    return levels


def indexed_lot(later: Lot, levels: Array) -> Lot:
    """`later` has the closing date's times, but still the opening date's amounts and `levels`."""
    return replace(later, frame=_raised(later.frame, _rises(later, levels)))


def indexed(later: Holding, levels: Array) -> Holding:
    """The same for a holding."""
    later, rises = later.with_last_ages(), np.ones((len(_INDEXED), len(later.frame)))
    for each in later.lots():
        rises[:, each.rows] = _rises(each.filled(later.frame), levels[:, each.rows])
    return replace(later, frame=_raised(later.frame, rises))


def _rises(later: Lot, levels: Array) -> Array:
    benefit, premium, inflation, rise = levels
    if later.product.premium_pattern != AGE_COSTED:
        rise = _premium_levels(later, np.ones(len(rise), np.bool_)) / premium
    rises = later.benefit_level / benefit, rise, _inflation(later) / inflation
    return np.where(np.isnan(rises), 1.0, rises)


def _raised(frame: pl.DataFrame, rises: Array) -> pl.DataFrame:
    return frame.with_columns(
        pl.col(name) * pl.Series(rise)
        for names, rise in zip(_INDEXED, rises, strict=True)
        for name in names
        if (rise != 1).any() and numbers_of(frame, name).any()
    )
