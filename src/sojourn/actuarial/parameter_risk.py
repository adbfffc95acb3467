"""How far premiums could be out because the fitted parameters are only estimates.

The parameters are θ = θ̂ + L z, with z standard normal: see `fitted_parameters`. To first order, a
premium P then has

    dⱼ = ∂P/∂zⱼ,    variance = Σ dⱼ² = gᵀ L Lᵀ g,    where g = ∂P/∂θ.

Each dⱼ comes from pricing again a little way along a column of L. The terms of gᵀ L Lᵀ g can all
but cancel, as they do for a polynomial in age, whereas those of Σ dⱼ² cannot. Each fit's share of
the variance is the sum over its own part of z. An age-costed pattern of premiums is held as it is.

Haberman, Butt and Rickayzen (section 1) set this error apart from process error, which they
measure. It is common to every policy, so it does not fall as a portfolio grows.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.policies import Policies
from sojourn.actuarial.pricing import price
from sojourn.actuarial.repricing import Repricing, with_pattern_held
from sojourn.model.errors import InputError, located
from sojourn.model.fitted_parameters import FittedParameters
from sojourn.model.units import Array, Mask

_NET_AND_GROSS = [0, 3]  # among the measures of `Slopes`
_MOST_BEND = 0.25  # of the distance from a premium to its limits


class Gradients(NamedTuple):
    """d, by policy, then net and gross premium, then the elements of z."""

    along_root: Array
    error: Array  # by policy: the estimated absolute error of either standard error


class Linearity(NamedTuple):
    """By policy, what pricing at the limits of the parameters shows."""

    is_near_bound: Mask  # some of those values give no premium, as when a rate is negative
    is_bent: Mask


@dataclass(frozen=True)
class PremiumErrors:
    """Arrays are by policy, and then by net and gross premium."""

    policies: Policies
    fitted: FittedParameters

    @cached_property
    def premiums(self) -> Array:
        """At the estimates."""
        return _premiums(self.policies)

    @cached_property
    def gradients(self) -> Gradients:
        """Raises `InputError` if a premium has no slope, or the tolerance cannot be met."""
        repricing, slopes, errors = Repricing(self.policies), [], []
        for fit in self.fitted.fits:
            # So many standard errors move a rate by about 100%, which is what a tolerance suits.
            stretch = np.sqrt(max(fit.events / fit.dispersion, 1.0))
            for direction in self.fitted.root.T[self.fitted.positions[fit.name]]:
                with located(f'the graduation "{fit.name}"'):
                    moved = repricing.slopes(partial(self._along, stretch * direction))
                    slopes.append(self._in_money(moved.elasticity[:, _NET_AND_GROSS]) / stretch)
                errors.append(moved.error / stretch)
        error = np.linalg.norm(errors, axis=0) * self.premiums.max(axis=1)
        return Gradients(np.stack(slopes, axis=-1), error)

    @property
    def standard_errors(self) -> Array:
        return np.asarray(np.linalg.norm(self.gradients.along_root, axis=-1))

    @property
    def by_fit(self) -> Array:
        """The standard errors from each fit's experience alone, along a last axis."""
        along = self.gradients.along_root
        parts = [np.linalg.norm(along[..., own], axis=-1) for own in self.fitted.positions.values()]
        return np.stack(parts, axis=-1)

    @property
    def by_parameter(self) -> Array:
        """g, along a last axis."""
        along = self.gradients.along_root[..., None]
        return np.asarray(np.linalg.solve(self.fitted.root.T, along)[..., 0])

    def linearity(self, reach: float) -> Linearity:
        """From pricing `reach` standard errors each way along each column of L."""
        steps = reach * self.fitted.root.T
        up, down = (self.premiums_at(self.fitted.estimates + side * steps) for side in (1, -1))
        bends = np.abs((up + down) / 2 - self.premiums) - self.policies.tolerance * self.premiums
        bend = np.nansum(np.maximum(bends, 0.0), axis=0)
        is_bent = bend > _MOST_BEND * reach * self.standard_errors
        is_near_bound = np.isnan(bends).any(axis=(0, 2))
        return Linearity(np.asarray(is_near_bound), np.asarray(is_bent.any(axis=1)))

    def premiums_at(self, values: Array) -> Array:
        """For each row of values of θ, along a first axis. NaN where those give no premium."""
        held = with_pattern_held(self.policies)
        return np.stack([_premiums_if_any(self._at(held, row)) for row in values])

    def _at(self, policies: Policies, values: Array) -> Policies:
        return replace(policies, basis=self.fitted.basis_at(values, policies.basis))

    def _along(self, direction: Array, policies: Policies, scale: float) -> Policies:
        return self._at(policies, self.fitted.estimates + np.log(scale) * direction)

    def _in_money(self, elasticities: Array) -> Array:
        if np.isnan(elasticities[self.premiums > 0]).any():
            raise InputError(
                "the least change in its parameters makes a premium jump, so that has no standard "
                "error. Look for where() or floor() of the fitted rate in the basis, and smooth it."
            )
        return np.asarray(np.nan_to_num(elasticities) * self.premiums)


def _premiums(policies: Policies) -> Array:
    pricing = price(policies, None)
    return np.stack([pricing.net_premium, pricing.gross_premium], axis=-1)


def _premiums_if_any(policies: Policies) -> Array:
    """A rate that is negative only at young ages does not stop the older entrants' premiums."""
    try:
        return _premiums(policies)
    except InputError:
        if (count := len(policies.entry_ages)) == 1:
            return np.full((1, 2), np.nan)
    halves = np.array_split(np.arange(count), 2)
    return np.concatenate([_premiums_if_any(policies.take(half)) for half in halves])
