"""Elasticities to a parameter or a named table, by pricing again with it scaled.

Such a number can feed several intensities, in any way, and can move the place at which one jumps.
So nothing is assumed of it. With k its multiplier and f(ln k) the logarithm of a premium,

    e = f′(0) ≈ (f(h) − f(−h)) / 2h

The step h is so small that all the pricings share a mesh, and their errors all but cancel. Where
the slopes on the two sides of 0 disagree, each is found from its own side alone. e is then their
mean, and half their difference is the kink: as when a selection period ends on a payment date. What
is left of the solver's error is estimated by doing all this again on a finer mesh.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.policies import Policies
from sojourn.actuarial.pricing import price
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.units import Array

Scaling = Callable[[Basis, float], Basis]  # the basis with one assumption multiplied by a number

_STEP = 1e-5  # in ln k
_STEPS_ON_ONE_SIDE = _STEP * 4.0 ** np.arange(2, -5, -1)
_ROUNDING = 1e-14  # in the logarithm of a premium
_LOOSEST = 2.0**-7  # the tolerance of the first pricings
# A pricing's error changes by less than this many times its own size, for each 1 of ln k.
_STEEPEST_ERROR = 1e4


class Slopes(NamedTuple):
    """By policy, and but for `error` by measure: net premium, benefits, annuity, gross premium.

    NaN where the measure is 0, or jumps.
    """

    elasticity: Array
    kink: Array  # to be added for a rise, and taken off for a fall; NaN if only one is possible
    error: Array  # absolute, in the worst measure


class _Logs(NamedTuple):
    """One pricing."""

    values: Array  # the logarithms, by policy and measure
    error: Array  # by policy


class _Side(NamedTuple):
    """What the pricings on one side of k = 1 imply there, by policy and measure."""

    value: Array
    slope: Array
    error: Array  # of the slope, by policy


def _logs(policies: Policies) -> _Logs:
    pricing = price(policies)
    entry = pricing.at_entry
    measures = [pricing.net_premium, entry.benefits, entry.premium_annuity, pricing.gross_premium]
    values = np.stack(measures, axis=-1)
    return _Logs(np.log(np.where(values > 0, values, np.nan)), pricing.relative_error)


def _worst(by_measure: Array) -> Array:
    return np.asarray(np.nan_to_num(np.abs(by_measure)).max(axis=-1))


@dataclass(frozen=True)
class Repricing:
    """Policies whose elasticities are wanted. They share their unchanged pricings."""

    policies: Policies
    _unchanged: dict[float, _Logs] = field(default_factory=dict)  # by tolerance

    def slopes(self, scaling: Scaling) -> Slopes:
        """Within the policies' tolerance, or else an `InputError`."""
        tolerance, best = self.policies.tolerance, np.inf
        for slopes in self._ever_finer(scaling):
            if slopes.error.max() <= tolerance:
                return slopes
            best = min(best, slopes.error.max())
        raise InputError(
            f"its elasticity cannot be found to a tolerance of {tolerance:g}. The best estimate of "
            f"its error was {best:.1e}. Set a larger tolerance, or list only the others."
        )

    def _ever_finer(self, scaling: Scaling) -> Iterator[Slopes]:
        tolerance, coarse = _LOOSEST, None
        while True:
            try:
                fine, reached = self._at(tolerance, scaling)
            except InputError:
                if coarse is None:
                    raise
                return
            of_mesh = _STEEPEST_ERROR * reached.max(axis=0)
            if coarse is not None:
                change = np.abs(fine.elasticity - coarse.elasticity)
                change += np.nan_to_num(np.abs(fine.kink - coarse.kink))
                is_alike = (np.isnan(fine.elasticity) == np.isnan(coarse.elasticity)).all(axis=-1)
                of_mesh = np.where(is_alike, np.minimum(of_mesh, 3 * _worst(change)), of_mesh)
            yield fine._replace(error=fine.error + of_mesh)
            if (least := reached.max(axis=1).min()) < _ROUNDING:
                return
            # No mesh that was used meets this. As a power of 2, it may serve other assumptions too.
            tolerance, coarse = 2.0 ** (np.floor(np.log2(least)) - 1), fine

    def _at(self, tolerance: float, scaling: Scaling) -> tuple[Slopes, Array]:
        """From pricings to one tolerance; and the errors of those, by pricing and policy."""
        policies = replace(self.policies, tolerance=tolerance)
        if tolerance not in self._unchanged:
            self._unchanged[tolerance] = _logs(policies)
        priced = {0.0: self._unchanged[tolerance]}

        def at(step: float) -> Array:
            if step not in priced:
                priced[step] = _logs(replace(policies, basis=scaling(policies.basis, np.exp(step))))
            return priced[step].values

        wanted = self.policies.tolerance / 4
        slopes = _across(at, wanted)
        if slopes is None:
            sides = _sides(at, wanted)
            noise = 2 * np.max([each.error for each in priced.values()], axis=0)
            slopes = _joined(sides, at(0.0), noise)
        return slopes, np.array([each.error for each in priced.values()])


def _across(at: Callable[[float], Array], wanted: float) -> Slopes | None:
    """The central difference, if the two sides agree to within what is `wanted`."""
    wider = None
    for step in (_STEP, _STEP / 16):  # the second is for a premium that bends sharply
        try:
            rise, fall = ((at(each) - at(0.0)) / each for each in (step, -step))
        except InputError:
            break
        slope, error = (rise + fall) / 2, _worst(rise - fall) / 2 + _ROUNDING / step
        if wider is not None:
            error += _worst(slope - wider)
        if error.max() <= wanted:
            return Slopes(slope, np.abs(slope) * 0.0, error)
        wider = slope
    return None


def _sides(at: Callable[[float], Array], wanted: float) -> list[_Side]:
    """For a rise and for a fall; or for just one, if the other would make a rate negative."""
    with suppress(InputError):
        rise = _one_side(at, _STEPS_ON_ONE_SIDE, wanted)
        with suppress(InputError):
            return [rise, _one_side(at, -_STEPS_ON_ONE_SIDE, wanted)]
        return [rise]
    return [_one_side(at, -_STEPS_ON_ONE_SIDE, wanted)]


def _one_side(at: Callable[[float], Array], steps: Array, wanted: float) -> _Side:
    """From the parabola through three steps. They shrink until its slope at 0 has settled."""

    def parabola(a: float, b: float, c: float) -> tuple[Array, Array]:
        outer, inner = (at(a) - at(b)) / (a - b), (at(b) - at(c)) / (b - c)
        bend = (outer - inner) / (a - c)
        return at(c) - inner * c + bend * b * c, inner - bend * (b + c)

    value, slope = parabola(*steps[:3])
    best = _Side(value, slope, np.full(len(slope), np.inf))
    for last in range(3, len(steps)):
        before, (value, slope) = slope, parabola(*steps[last - 2 : last + 1])
        error = _worst(slope - before) + _ROUNDING / abs(steps[last])
        is_better = (error < best.error)[:, None]
        best = _Side(
            np.where(is_better, value, best.value),
            np.where(is_better, slope, best.slope),
            np.minimum(error, best.error),
        )
        if best.error.max() <= wanted:
            break
    return best


def _joined(sides: list[_Side], unchanged: Array, noise: Array) -> Slopes:
    """A measure jumps if a side misses its unchanged value by more than the solver's `noise`."""
    error = np.max([side.error for side in sides], axis=0)
    gap = np.max([np.abs(side.value - unchanged) for side in sides], axis=0)
    is_continuous = gap <= (noise + error * _STEPS_ON_ONE_SIDE[0])[:, None]
    slope = np.where(is_continuous, np.mean([side.slope for side in sides], axis=0), np.nan)
    if len(sides) == 1:
        return Slopes(slope, slope * np.nan, error)
    kink = sides[0].slope - slope
    return Slopes(slope, np.where(np.abs(kink) <= error[:, None], 0.0, kink), error)
