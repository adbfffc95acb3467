"""Holds as polynomials the counts that old stays lead to, so that the products are smaller.

Long after its onset, a stay's count is usually smooth across a panel. A few coefficients then
stand for all the panel's steps. Each cell of onset is judged by itself, so that no count depends
on how many cells a table has.
"""

from functools import cache

import numpy as np

from sojourn.engines.portfolio.stay_tables import Sources, StayTables
from sojourn.model.units import Array

_TERMS = 6
# The most by which a polynomial may miss, as a share of the greatest count. An estimate of error
# allows as much for rounding.
_CLOSE = 2e-7


@cache
def polynomials(steps: int) -> Array:
    """By degree and step. They are orthonormal."""
    powers = np.vander(np.linspace(-1, 1, steps), _TERMS, increasing=True)
    return np.ascontiguousarray(np.linalg.qr(powers).Q.T)


def smoothed(tables: StayTables, sources: Sources) -> Sources:
    """It rewrites `far`."""
    basis, at_once = tables.polynomials, tables.at_once[-1]
    rows, steps = 2 * tables.entries * sources.tables, basis.shape[1]
    panels = -(-sources.until // at_once)
    is_smooth = np.zeros((len(tables.rows), panels, sources.until), np.bool_)
    for outcome in range(1, len(tables.rows) if rows else 0):
        for panel, earliest in enumerate(sources.earliest[outcome, :panels]):
            cells = min((panel + 1) * at_once, sources.until) - earliest
            if cells <= 0:
                break
            room = sources.far[sources.offset[outcome, panel] :]
            # Each cell has a product of its own, since one of them all would round by their number.
            counts = room[: cells * rows * steps].reshape(cells, rows, steps)
            terms = counts @ basis.T
            missed = np.abs(terms @ basis - counts).max(axis=(1, 2))
            is_close = missed <= _CLOSE * np.abs(counts).max(axis=(1, 2))
            counts[is_close, :, :_TERMS] = terms[is_close]
            is_smooth[outcome, panel, earliest : earliest + cells] = is_close
    return sources._replace(is_smooth=is_smooth)
