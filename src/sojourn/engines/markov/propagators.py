"""Solves P' = PA(t) across each of many steps, by matrix exponentials.

A step's propagator is P at its end, given P = I at its start. With h the step's length, and A₁ and
A₂ the generator A at its two Gauss points, the fourth-order Magnus approximation is

    P = exp( h (A₁ + A₂) / 2 + √3 h² (A₁A₂ − A₂A₁) / 12 )

That is exact where A is constant. Elsewhere the step is halved until halving no longer changes it.
"""

from collections.abc import Callable

import numpy as np

from sojourn.model.errors import InputError
from sojourn.model.units import Array

Generator = Callable[[Array], Array]

FINE, COARSE = range(2)  # the two versions of each propagator

_GAUSS = 0.5 + np.array([-1.0, 1.0]) * np.sqrt(3) / 6
# Where a step is sampled: at its own Gauss points, and then at those of each half.
_NODES = np.concatenate([_GAUSS, _GAUSS / 2, 0.5 + _GAUSS / 2])
_WHOLE, _FIRST_HALF, _SECOND_HALF = slice(0, 2), slice(2, 4), slice(4, 6)
_STEP_TOLERANCE = 1e-11
_SHORTEST = 1e-11  # shorter steps are lost in the rounding of an age
_MAX_ENTRIES = 5_000_000


def propagators(generator: Generator, start: Array, end: Array) -> Array:
    """By step and version: the propagator from `start` to `end`.

    The COARSE version takes half as many sub-steps as the FINE one, so their difference gauges the
    error.
    """
    length, middle = end - start, (start + end) / 2
    samples = generator(start[:, None] + length[:, None] * _NODES)
    coarse = _magnus(samples[:, _WHOLE], length)
    pairs = np.stack([coarse, coarse], axis=1)
    varying = np.flatnonzero((samples != samples[:, :1]).any(axis=(1, 2, 3)))
    if not len(varying):
        return pairs
    half = length[varying] / 2
    with np.errstate(all="ignore"):
        first_half = _magnus(samples[varying, _FIRST_HALF], half)
        pairs[varying, FINE] = first_half @ _magnus(samples[varying, _SECOND_HALF], half)
        change = np.abs(pairs[varying, FINE] - coarse[varying]).max(axis=(1, 2))
    rough = varying[~(change <= _STEP_TOLERANCE) & (length[varying] > _SHORTEST)]
    if len(rough):
        if len(rough) * samples[0].size > _MAX_ENTRIES:
            raise InputError(
                f"the intensities change too fast to follow near {start[rough[0]]:.4g} years. "
                "Check the formulas there, or cap them with min(...)."
            )
        edges = np.stack([start[rough], middle[rough], end[rough]], axis=1)
        halves = propagators(generator, edges[:, :2].ravel(), edges[:, 1:].ravel())
        pairs[rough] = halves[0::2] @ halves[1::2]
    return pairs


def _magnus(samples: Array, length: Array) -> Array:
    """The propagator of each step, from the generator at its two Gauss points."""
    from scipy.linalg import expm  # slow to import, and planning needs no solver

    # A run of equal steps, such as the weeks within a band of ages, needs only one exponential.
    starts_run = np.ones(len(length), dtype=np.bool_)
    starts_run[1:] = (samples[1:] != samples[:-1]).any(axis=(1, 2, 3)) | (
        np.abs(np.diff(length)) > 3e-14
    )
    run = np.cumsum(starts_run) - 1
    step = (np.bincount(run, length) / np.bincount(run))[:, None, None]
    early, late = samples[starts_run, 0], samples[starts_run, 1]
    exponent = step / 2 * (early + late) + np.sqrt(3) / 12 * step**2 * (early @ late - late @ early)
    with np.errstate(all="ignore"):  # a step too long for its rates overflows, and is halved
        return np.asarray(expm(exponent)[run], dtype=np.float64)
