"""Finds where a smooth function changes so sharply that a solver's steps could pass over it."""

from collections.abc import Callable

import numpy as np

from sojourn.model.units import INSTANT, Array

# Where to sample: as shares of the range of ages, and of the range of the duration's logarithm.
_AGE_SAMPLES = np.linspace(1e-7, 1 - 1e-7, 2049)
_DURATION_SAMPLES = np.linspace(0.0, 1.0, 513)
_FIRST_DURATION = 1e-3  # years
# Fourth differences above these shares of the function's size mark a peak or a rise narrower than
# about half a year of age, or a sixth of the duration.
_SHARP_IN_AGE, _SHARP_IN_DURATION = 2e-5, 3e-3
# A fourth difference is taken over a window that runs from one sample to the fourth after it.
_WINDOW = 4
_MIDDLE = _WINDOW // 2


def sharp_points(function: Callable[[Array], Array], edges: Array, is_duration: bool) -> Array:
    """Ages or durations close enough together to resolve each peak or steep rise, in no order.

    `edges` has the two ends of the range in years, and between them the kinks that are already
    known, which are passed over. A peak that falls between two samples is missed.
    """
    start, end = edges[0], edges[-1]
    if is_duration and end <= 2 * _FIRST_DURATION:
        return np.empty(0)
    if is_duration:
        samples = _FIRST_DURATION * (end / _FIRST_DURATION) ** _DURATION_SAMPLES
    else:
        samples = start + (end - start) * _AGE_SAMPLES
    sharpness = _sharpness(function, samples)
    threshold = _SHARP_IN_DURATION if is_duration else _SHARP_IN_AGE
    sharp = np.flatnonzero(sharpness > threshold)  # the first sample of each sharp window
    # A sample that falls on a kink may have the value of either side.
    kinks, slack = edges[1:-1], 2 * INSTANT
    kinks_before = kinks.searchsorted(samples[sharp] - slack)
    sharp = sharp[kinks_before == kinks.searchsorted(samples[sharp + _WINDOW] + slack)]
    if not len(sharp):
        return np.empty(0)
    # A step that spans n samples has n to the fourth times their fourth difference. So a new step
    # starts whenever the fourth roots have added up to another 1.
    steps_taken = np.cumsum(np.minimum(sharpness[sharp], 1.0) ** 0.25).astype(np.int64)
    starts_step = np.diff(steps_taken, prepend=-1) > 0
    # Each run of overlapping windows gets a point at both its ends too.
    is_apart = np.diff(sharp) > _WINDOW
    starts_run, ends_run = np.append(True, is_apart), np.append(is_apart, True)
    points = [
        samples[sharp[starts_step] + _MIDDLE],
        samples[sharp[starts_run]],
        samples[sharp[ends_run] + _WINDOW],
    ]
    if sharp[0] == 0 and not is_duration:  # it may be unbounded at the start, as a Weibull's is
        points.append(start + (samples[_MIDDLE] - start) * 0.25 ** np.arange(12))
    return np.concatenate(points)


def _sharpness(function: Callable[[Array], Array], samples: Array) -> Array:
    """For each window, the fourth difference as a share of the function's size at its middle.

    A little is added to that size, so that a function is not sharp merely for being near 0.
    """
    with np.errstate(all="ignore"):
        values = function(samples)
        size = np.abs(values[_MIDDLE:-_MIDDLE])
        floor = 1e-3 * np.sort(size[::32])[len(size) // 64] + 1e-9
        return np.asarray(np.abs(np.diff(values, _WINDOW)) / (size + floor + 1e-4 * size.max()))
