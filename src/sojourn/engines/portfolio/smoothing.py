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
    basis, rough = tables.polynomials, sources.earliest.copy()
    rows, steps = 2 * tables.entries * sources.tables, basis.shape[1]
    for outcome in range(1, len(tables.rows) if rows else 0):
        for panel, earliest in enumerate(sources.earliest[outcome]):
            cells = min((panel + 1) * tables.at_once[outcome], sources.until) - earliest
            if cells <= 0:
                break
            room = sources.far[sources.offset[outcome, panel] :]
            counts = room[: cells * rows * steps].reshape(cells, -1)
            terms = counts.reshape(-1, steps) @ basis.T
            fitted = (terms @ basis).reshape(counts.shape)
            is_close = np.abs(fitted - counts).max(axis=1) <= _CLOSE * np.abs(counts).max(axis=1)
            counts[is_close] = fitted[is_close]
            leading = np.append(is_close, False).argmin()
            room[: leading * rows * _TERMS] = terms[: leading * rows].ravel()
            rough[outcome, panel] += leading
    return sources._replace(rough=rough)
