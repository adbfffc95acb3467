"""Loadings on a standard table for several factors together, by Poisson likelihood.

A cell has one level of each factor. It expects m = E · exp(Σ θ) events, where E is what the
standard table expects and the sum is over its levels, and it has A. The estimates maximise

    Σ over cells (A ln m − m)  +  k Σ over levels (θ − exp θ).

The second sum is credibility: each level has k more events, just as expected. So at the maximum

    exp θ = (A + k) / (M + k) = Z · A / M + (1 − Z),   with Z = M / (M + k),

where A is now the level's events, and M is what it expects with every loading but its own.

A cell may also expect B events that no loading changes, so that m = E · exp(Σ θ) + B. A and M above
then count only the share (m − B) / m of each cell's.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sojourn.model.errors import InputError
from sojourn.model.units import Array, Indices, Mask

_MOST_STEPS = 100
_CONVERGED = 1e-9
_SINGULAR = 1e-10
_NO_MAXIMUM = (
    "the experience cannot tell these loadings apart, or drives one to 0. Set credibility above "
    "0, or fit fewer factors."
)


class LoadingFit(NamedTuple):
    logarithms: Array  # θ, of each level
    covariance: Array  # of θ. It is 0 for a level that is held at 1
    fitted: Array  # m, of each cell
    loaded_share: Array  # (m − B) / m, of each cell


def fit_loadings(
    levels: Indices,
    events: Array,
    standard: Callable[[Array], Array],
    is_free: Mask,
    credibility: float,
    besides: Array | float = 0.0,
) -> LoadingFit:
    """By Fisher's scoring. `levels` has a row for each cell, with its positions among θ.

    `standard` gives each cell's E from its loading, since the years at risk may depend on that.
    `besides` is B.
    """
    from scipy.sparse import csr_array

    rows = np.arange(len(levels)).repeat(levels.shape[1])
    design: Any = csr_array(
        (np.ones(levels.size), (rows, levels.ravel())), (len(levels), len(is_free))
    )
    design, free = design[:, np.flatnonzero(is_free)], np.zeros(int(is_free.sum()))
    for _ in range(_MOST_STEPS):
        loading, prior = np.exp(design @ free), credibility * np.exp(free)
        loaded = loading * standard(loading)
        fitted = loaded + besides
        share = np.divide(loaded, fitted, out=np.ones(len(fitted)), where=fitted > 0)
        weighted = design.multiply((share * loaded)[:, None])
        information = (design.T @ weighted).toarray() + np.diag(prior)
        size = np.sqrt(np.diag(information))
        if not size.all() or np.linalg.eigvalsh(information / np.outer(size, size))[0] < _SINGULAR:
            break
        score = design.T @ (share * events - loaded) + credibility - prior
        step = np.linalg.solve(information, score)
        if np.abs(step).max() < _CONVERGED:
            logarithms, covariance = np.zeros(len(is_free)), np.zeros((len(is_free),) * 2)
            logarithms[is_free] = free
            covariance[np.ix_(is_free, is_free)] = np.linalg.inv(information)
            return LoadingFit(logarithms, covariance, fitted, share)
        # A step that changes no rate by more than a factor of e always raises the likelihood.
        free += step / max(1.0, np.abs(design @ step).max(), np.abs(step).max())
    raise InputError(_NO_MAXIMUM)
