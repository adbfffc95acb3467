"""Arrays, units of time, and the tolerance within which two ages are the same.

Ages, durations and times are in years, and intensities are yearly, unless a name says otherwise.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

Unit = Literal["year", "month", "week", "day"]
WEEKS_A_YEAR = 52.18  # as in CMIR 12; so a year has 365.26 days
PERIODS_A_YEAR = {"year": 1.0, "month": 12.0, "week": WEEKS_A_YEAR, "day": 7 * WEEKS_A_YEAR}

# In years: far above the rounding error of an age, and far below any real period (0.03 seconds).
INSTANT = 1e-9


def distinct(times: ArrayLike) -> Array:
    """The times in order, less each that is within `INSTANT` of the one before it."""
    ordered = np.array(times, dtype=np.float64).ravel()
    if len(ordered) < 2:
        return ordered
    ordered.sort()
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] - ordered[:-1] > INSTANT]])


def cut(start: float, end: float, *breaks: ArrayLike) -> Array:
    """The edges of the intervals into which `breaks` cut the span from `start` to `end`.

    They are in order, and include both ends. A break outside the span, or within `INSTANT` of an
    end, is left out.
    """
    inner = np.concatenate([(), *breaks], axis=None)
    if not len(inner):
        return np.array([start, end], dtype=np.float64)
    inner = inner[(inner > start + INSTANT) & (inner < end - INSTANT)]
    return np.concatenate([[start], distinct(inner), [end]])


def every(step: float, start: float, end: float) -> Array:
    """`start`, each `step` after it, and `end`, even if the last step is short."""
    return cut(start, end, start + step * np.arange(1, (end - start) / step + 1))


def position(edges: Array, times: ArrayLike) -> Indices:
    """The index of the edge at each time, or else of the last edge before it."""
    return np.asarray(np.searchsorted(edges, np.add(times, 2 * INSTANT)) - 1)
