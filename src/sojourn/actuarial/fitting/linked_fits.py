"""How one fit's estimates move with those of another, whose rates it took as given.

Sickness inception θ is fitted to claims through the rates of recovery, whose parameters φ may be
estimates too. Faster recovery leaves fewer claims for each sickness, and so more sickness is
inferred. With E for each cell's expected claims, and I for the expected information of θ,

    ∂θ/∂φ = −I⁻¹ Σ (∂E/∂θ)(∂E/∂φ)ᵀ / E.

To treat the two fits as independent would count the doubt about the deferred period twice.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sojourn.actuarial.fitting.claim_shares import ClaimShares
from sojourn.actuarial.fitting.graduation import GraduationFit, Likelihood
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.fitted_parameters import FittedParameters
from sojourn.model.graduated import Fit
from sojourn.model.units import Array

_STEP = 1e-3  # of a parameter's standard error when the others are held


def slopes_by_fit(
    likelihood: Likelihood,
    fit: GraduationFit,
    given: FittedParameters,
    shares_on: Callable[[Basis], ClaimShares],
) -> Iterator[tuple[Fit, Array]]:
    """∂θ/∂φ for each of the `given` fits. It is NaN where a small step makes a rate negative."""
    expected = likelihood.expected(fit.estimates)
    weights = np.divide(1.0, expected, out=np.zeros_like(expected), where=expected > 0)
    response = -fit.root @ (likelihood.jacobian(fit.estimates) @ fit.root).T * weights

    def expected_at(position: int, step: float) -> Array:
        values = given.estimates.copy()
        values[position] += step
        try:
            shares = shares_on(given.basis_at(values))
        except InputError:
            return np.full(len(expected), np.nan)
        return replace(likelihood, shares=shares).expected(fit.estimates)

    for other in given.fits:
        steps = enumerate(_STEP * _errors_alone(other), start=given.positions[other.name].start)
        changes = [(expected_at(at, h) - expected_at(at, -h)) / (2 * h) for at, h in steps]
        yield other, response @ np.stack(changes, axis=1)


def _errors_alone(fit: Fit) -> Array:
    """Each parameter's standard error if the others were known."""
    errors = fit.standard_errors
    sizes, directions = np.linalg.eigh(fit.covariance / np.outer(errors, errors))
    return np.asarray(errors / np.sqrt(directions**2 @ (1 / np.maximum(sizes, 1e-15))))
