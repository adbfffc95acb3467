"""Fits a formula to experience by Poisson maximum likelihood (CMIR 12, Parts B and C).

The events A in a cell are taken as Poisson, with the mean

    E(θ) = Σ years of exposure × μ(θ) × allowance

over the cell's pieces of exposure. μ is the formula's yearly rate with the parameters θ, and the
allowance is that of `ClaimShares`. The estimates minimise the deviance, 2 Σ (A ln(A/E) − A + E).
Their covariance is the inverse of the expected information, Σ (∂E/∂θ)(∂E/∂θ)ᵀ / E.

A search starts from the user's values, and from a fixed series of others. It brings the logarithms
of the rates near the crude ones, minimises the deviance by Levenberg and Marquardt's method, and
ends with Fisher scoring. The best is kept only if it is an isolated maximum.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.fitting.claim_shares import ClaimShares
from sojourn.actuarial.fitting.formula_gradients import gradient
from sojourn.actuarial.fitting.goodness import deviance_residuals, deviances
from sojourn.model.errors import InputError
from sojourn.model.experience import Experience
from sojourn.model.formula import Formula, Values
from sojourn.model.units import Array

_DRAWS = 1000  # starting points at each scale
_SEARCHES = 8  # the best of each batch of them that are searched from in full
_AGREEING = 5  # searches that reach the same deviance, after which no more are made
_SCREENED = (40, 160)  # the second batch is tried only if the first finds no maximum
_FEW_EVALUATIONS, _EVALUATIONS = 30, 400
# With each parameter on its own scale, a direction this much flatter than the steepest is flat.
_FLAT = 1e-11
# At a maximum, a further step moves no estimate by this many standard errors, and no cell's
# expected events by this share. The second fails where the likelihood only nears a limit.
_SETTLED = 1e-4


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A formula and the experience to fit. `estimates` are θ, in the order of `names`."""

    formula: Formula
    fixed: Mapping[str, float]
    names: tuple[str, ...]  # of the parameters to fit
    experience: Experience
    shares: ClaimShares

    @property
    def events(self) -> Array:
        """A, for each cell."""
        return self.experience.cells.events

    @cached_property
    def _known(self) -> Values:
        at, others = self.experience.points, {*self.fixed, *self.names}
        return {name: at.variable(name) for name in self.formula.names - others} | {**self.fixed}

    def _values(self, estimates: Array) -> Values:
        return {**self._known, **dict(zip(self.names, estimates, strict=True))}

    def rates(self, estimates: Array) -> Array:
        """μ, for each piece of exposure."""
        return np.broadcast_to(self.formula(self._values(estimates)), self.experience.age.shape)

    def expected(self, estimates: Array) -> Array:
        """E, for each cell; not finite if the rate is anywhere negative or undefined there."""
        rates, experience = self.rates(estimates), self.experience
        rates = np.where(rates >= 0, rates, np.nan)
        return experience.by_cell(experience.exposure * rates * self.shares.at_risk(rates))

    def jacobian(self, estimates: Array) -> Array:
        """∂E/∂θ, by cell and parameter."""
        weights = self.experience.exposure * self.shares.slope(self.rates(estimates))
        slopes = gradient(self.formula, self._values(estimates), self.names, len(weights))
        return np.stack([self.experience.by_cell(weights * slope) for slope in slopes], axis=1)

    def deviance(self, estimates: Array) -> float:
        """Infinite where these estimates give no usable rates."""
        total = float(deviances(self.events, self.expected(estimates)).sum())
        return total if np.isfinite(total) else np.inf


class GraduationFit(NamedTuple):
    """Where one search ended."""

    estimates: Array
    root: Array  # times its own transpose, the inverse of the expected information
    deviance: float
    fault: str = ""  # why this is no maximum

    @property
    def covariance(self) -> Array:
        """Of the estimates, if the counts are Poisson: so before any over-dispersion."""
        return self.root @ self.root.T


def graduate(likelihood: Likelihood, start: Array) -> GraduationFit:
    """The maximum likelihood estimates, searched for from `start` and from other points.

    Raises `InputError` if there is no isolated maximum to be had. With several peaks, it can end on
    a lower one.
    """
    if not likelihood.events.any():
        raise InputError("there are no events, so no rate can be fitted. Check the experience.")
    if len(start) > len(likelihood.events):
        raise InputError(
            f"{len(start)} parameters are not identifiable from {len(likelihood.events)} cell(s). "
            "Use a formula with fewer."
        )
    best, agreeing = None, 0
    with np.errstate(all="ignore"):
        for number, values in enumerate(_starts(likelihood, start), start=1):
            fit = _search(likelihood, values)
            gain = np.inf if best is None else best.deviance - fit.deviance
            is_level = abs(gain) <= 1e-7 * (1 + fit.deviance)
            if is_level:
                agreeing += 1
            elif gain > 0:
                agreeing = 1
            is_sounder = best is not None and bool(best.fault) and not fit.fault
            is_better = is_sounder if is_level else gain > 0
            if best is None or is_better:
                best = fit
            if (agreeing >= _AGREEING or number >= _SEARCHES + 2) and not best.fault:
                break
    if best is None:
        raise InputError(
            "the formula is negative or undefined, or is 0 where there are events, at the starting "
            "values and at all others that were tried. Mend it, or start nearer to the answer."
        )
    if best.fault:
        raise InputError(best.fault)
    return best


def _starts(likelihood: Likelihood, start: Array) -> Iterator[Array]:
    """The user's, and then the best of many others after a few steps. All give usable rates."""
    if likelihood.deviance(start) < np.inf:
        yield start
        yield _roughly(likelihood, start, _EVALUATIONS)
    usable = (values for values in _draws(start) if likelihood.deviance(values) < np.inf)
    for count in _SCREENED:
        tried = [_roughly(likelihood, values, _FEW_EVALUATIONS) for values in islice(usable, count)]
        yield from sorted(tried, key=likelihood.deviance)[:_SEARCHES]


def _draws(start: Array) -> Iterator[Array]:
    """Values of any size and sign; or like a growth factor, an age, or the user's own."""
    random, shape = np.random.default_rng(0), (_DRAWS, len(start))
    fresh = random.choice([-1.0, 1.0, 1.0], shape) * 10 ** random.uniform(-5, 1, shape)
    factors = np.exp(random.normal(0.0, 0.1, shape))
    nearby = np.where(start == 0, fresh, start * factors**3)
    which = random.choice(4, shape, p=[0.55, 0.2, 0.15, 0.1])
    draws = np.choose(which, [fresh, factors, random.uniform(2, 70, shape), nearby])
    draws[::5] = nearby[::5]
    # A polynomial's higher terms overflow unless they are far smaller.
    for scale in (1.0, 1e-4, 1e-12):
        yield from scale * draws


def _roughly(likelihood: Likelihood, start: Array, evaluations: int) -> Array:
    """Fits the logarithms of the counts, which takes one step from anywhere if they are linear."""
    events = likelihood.events
    # Half an event steadies the logarithm of a sparse cell, and an empty one has a little weight.
    weights, target = np.sqrt(events + 0.01), np.log(np.maximum(events, 0.5))

    def measure(expected: Array) -> tuple[Array, Array]:
        return weights * (np.log(expected) - target), weights / expected

    return _least_squares(likelihood, start, measure, evaluations, 1e-4)


def _search(likelihood: Likelihood, start: Array) -> GraduationFit:
    """Minimise the deviance from one start, as the sum of the squared deviance residuals."""
    events = likelihood.events

    def measure(expected: Array) -> tuple[Array, Array]:
        residuals = deviance_residuals(events, expected)
        exact = (1 - events / expected) / residuals
        return residuals, np.where(np.abs(residuals) > 1e-6, exact, -1 / np.sqrt(expected))

    return _scored(likelihood, _least_squares(likelihood, start, measure, _EVALUATIONS, 1e-12))


def _least_squares(
    likelihood: Likelihood,
    start: Array,
    measure: Callable[[Array], tuple[Array, Array]],
    evaluations: int,
    tolerance: float,
) -> Array:
    """`measure` gives each cell's residual, and its derivative by the expected events."""
    from scipy.optimize import leastsq

    @lru_cache(maxsize=1)
    def measured(*values: float) -> tuple[Array, Array]:
        return measure(likelihood.expected(np.array(values)))

    def residuals(values: Array) -> Array:
        by_cell, _ = measured(*values)
        return np.where(np.isfinite(by_cell), by_cell, 1e150)  # so that the step is refused

    def jacobian(values: Array) -> Array:
        _, by_expected = measured(*values)
        slopes = by_expected[:, None] * likelihood.jacobian(values)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    solution, *_ = leastsq(
        residuals, start, Dfun=jacobian, full_output=True, ftol=tolerance, maxfev=evaluations
    )
    return np.asarray(solution) if likelihood.deviance(solution) < np.inf else start


class _Scoring(NamedTuple):
    """One step of Fisher scoring: the inverse of the information, times the likelihood's slope."""

    step: Array
    distance: float  # in standard errors
    shifts: Array  # in the logarithm of each cell's expected events
    root: Array
    flat: Array  # each parameter's part in the directions in which nothing changes


def _scoring(likelihood: Likelihood, values: Array) -> _Scoring | None:
    expected = likelihood.expected(values)
    weights = np.where(expected > 0, 1 / np.sqrt(expected), 0.0)
    design = likelihood.jacobian(values) * weights[:, None]
    scales = np.linalg.norm(design, axis=0)
    if not np.isfinite(scales).all():
        return None
    scales[scales == 0] = 1.0
    left, sizes, right = np.linalg.svd(design / scales, full_matrices=False)
    steep = sizes > _FLAT * sizes[0]
    root = right[steep].T / sizes[steep] / scales[:, None]
    along = left[:, steep].T @ ((likelihood.events - expected) * weights)
    step, flat = root @ along, np.linalg.norm(right[~steep], axis=0)
    return _Scoring(step, float(np.linalg.norm(along)), design @ step * weights, root, flat)


def _scored(likelihood: Likelihood, values: Array) -> GraduationFit:
    """Take scoring steps, each halved until it helps, for as long as any does."""
    deviance, scoring = likelihood.deviance(values), _scoring(likelihood, values)
    for _ in range(50):
        if scoring is None or scoring.distance < 1e-11:
            break
        for trial in values + 0.5 ** np.arange(12)[:, None] * scoring.step:
            # So near the top, rounding hides the fall in deviance but not that in distance.
            if (lower := likelihood.deviance(trial)) <= deviance + 1e-9 * (1 + deviance):
                next_scoring = _scoring(likelihood, trial)
                if next_scoring and (
                    next_scoring.distance < scoring.distance or lower < deviance - 1e-6
                ):
                    values, deviance, scoring = trial, lower, next_scoring
                    break
        else:
            break
    fault = _fault(likelihood, values, scoring)
    return GraduationFit(
        values, np.empty((0, 0)) if scoring is None else scoring.root, deviance, fault
    )


def _fault(likelihood: Likelihood, values: Array, last: _Scoring | None) -> str:
    """The message for the user if these values are no isolated maximum; otherwise ""."""
    pairs = zip(likelihood.names, values, strict=True)
    stopped = "It stopped at " + ", ".join(f"{name} = {value:.6g}" for name, value in pairs)
    if last is not None:
        worst, expected = int(np.abs(last.shifts).argmax()), likelihood.expected(values)
        is_settled = last.distance < _SETTLED and abs(last.shifts[worst]) < _SETTLED
        if last.shifts[worst] < -0.5 and expected[worst] < 1e-3 and not likelihood.events[worst]:
            age = likelihood.experience.cells.age_from[worst]
            return (
                f"the fit does not converge: it drives the rate to 0 at age {age:g}, where there "
                f"are no events. {stopped}. Use fewer parameters, a formula that stays positive, "
                "or fewer ages."
            )
        if is_settled and last.flat.any():
            names = [
                name for name, part in zip(likelihood.names, last.flat, strict=True) if part > 1e-6
            ]
            return (
                f"the experience cannot settle {' and '.join(names)}: other values fit as well, so "
                "this is not identifiable. Remove one from the formula, or move it from start to "
                "parameters to fix its value."
            )
        if is_settled:
            return ""
    return (
        f"the fit does not converge. {stopped}. The likelihood may rise without end, or peak at a "
        "corner of min, max or abs. Start from other values, or fix or remove a parameter."
    )
