"""Finds where a smooth function changes so sharply that a solver's steps could pass over it."""

from collections.abc import Callable

import numpy as np

from sojourn.model.units import Array

_EVEN = np.linspace(1e-7, 1 - 1e-7, 2049)
_GEOMETRIC = np.linspace(0.0, 1.0, 513)
_FIRST_DURATION = 1e-3
# Fourth differences above these shares of the function's size mark a feature narrower than about
# half a year of age, or a sixth of the duration.
_SHARP_IN_AGE, _SHARP_IN_DURATION = 2e-5, 3e-3


def sharp_points(function: Callable[[Array], Array], edges: Array, is_duration: bool) -> Array:
    """Breaks close enough together to resolve each peak or steep rise. `edges` are known kinks."""
    start, end = edges[0], edges[-1]
    if is_duration and end <= 2 * _FIRST_DURATION:
        return np.empty(0)
    if is_duration:
        points, sharp = _FIRST_DURATION * (end / _FIRST_DURATION) ** _GEOMETRIC, _SHARP_IN_DURATION
    else:
        points, sharp = start + (end - start) * _EVEN, _SHARP_IN_AGE
    with np.errstate(all="ignore"):
        values = function(points)
        size = np.abs(values[2:-2])
        floor = 1e-3 * np.median(size[::32]) + 1e-9
        roughness = np.abs(np.diff(values, 4)) / (size + floor + 1e-4 * size.max())
    flagged = np.flatnonzero(roughness > sharp)
    kinks = edges[1:-1].searchsorted(points)
    flagged = flagged[kinks[flagged] == kinks[flagged + 4]]
    if not len(flagged):
        return np.empty(0)
    # A step that spans n samples has n to the fourth times their fourth difference.
    progress = np.cumsum(np.minimum(roughness[flagged], 1.0) ** 0.25).astype(np.int64)
    is_new = np.diff(progress, prepend=-1) > 0
    is_first, is_last = (
        np.diff(flagged, prepend=-9) > 4,
        np.diff(flagged, append=len(points) + 9) > 4,
    )
    found = [points[flagged[is_new] + 2], points[flagged[is_first]], points[flagged[is_last] + 4]]
    if flagged[0] == 0 and not is_duration:  # it may be unbounded at the start, as a Weibull's is
        found.append(start + (points[2] - start) * 0.25 ** np.arange(12))
    return np.concatenate(found)
