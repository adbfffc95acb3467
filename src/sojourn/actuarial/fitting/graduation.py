"""Fits a formula to experience by Poisson maximum likelihood (CMIR 12, Parts B and C).

A search starts from the user's values, and from a fixed series of others. It brings the
logarithms of the rates near the crude ones, minimises the deviance by Levenberg and Marquardt's
method, and ends with Fisher scoring. The best is kept only if it is an isolated maximum.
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

_DRAWS, _SEARCHES, _AGREEING = 1000, 8, 5
_SCREENED = (40, 160)  # the second batch is tried only if the first finds no maximum
_FEW_EVALUATIONS, _EVALUATIONS = 30, 400
# With each parameter on its own scale, a direction this much flatter than the steepest is flat.
_FLAT = 1e-11
# At a maximum, a further step moves no estimate by this many standard errors, and no cell's
# expected events by this share. The second fails where the likelihood only nears a limit.
_SETTLED = 1e-4


@dataclass(frozen=True, eq=False)
class Likelihood:
    formula: Formula
    fixed: Mapping[str, float]
    names: tuple[str, ...]  # of the parameters to fit
    experience: Experience
    shares: ClaimShares

    @property
    def events(self) -> Array:
        return self.experience.cells.events

    @cached_property
    def _known(self) -> Values:
        at, others = self.experience.points, {*self.fixed, *self.names}
        return {name: at.variable(name) for name in self.formula.names - others} | {**self.fixed}

    def _values(self, estimates: Array) -> Values:
        return {**self._known, **dict(zip(self.names, estimates, strict=True))}

    def rates(self, estimates: Array) -> Array:
        return np.broadcast_to(self.formula(self._values(estimates)), self.experience.age.shape)

    def expected(self, estimates: Array) -> Array:
        """Not finite in a cell in which the rate is anywhere negative or undefined."""
        rates, experience = self.rates(estimates), self.experience
        rates = np.where(rates >= 0, rates, np.nan)
        return experience.by_cell(experience.exposure * rates * self.shares.at_risk(rates))

    def jacobian(self, estimates: Array) -> Array:
        """Of the expected events: [cell, parameter]."""
        weights = self.experience.exposure * self.shares.slope(self.rates(estimates))
        slopes = gradient(self.formula, self._values(estimates), self.names, len(weights))
        return np.stack([self.experience.by_cell(weights * each) for each in slopes], axis=1)

    def deviance(self, estimates: Array) -> float:
        total = float(deviances(self.events, self.expected(estimates)).sum())
        return total if np.isfinite(total) else np.inf


class GraduationFit(NamedTuple):
    estimates: Array
    root: Array  # times its own transpose, the inverse of the expected information
    deviance: float
    fault: str = ""  # why this is no maximum

    @property
    def covariance(self) -> Array:
        return self.root @ self.root.T


def graduate(likelihood: Likelihood, start: Array) -> GraduationFit:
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
            found = _search(likelihood, values)
            gain = np.inf if best is None else best.deviance - found.deviance
            is_level = abs(gain) <= 1e-7 * (1 + found.deviance)
            if best is None or (best.fault and not found.fault if is_level else gain > 0):
                best = found
            agreeing = agreeing + 1 if is_level else 1 if gain > 0 else agreeing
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
    usable = (each for each in _draws(start) if likelihood.deviance(each) < np.inf)
    for count in _SCREENED:
        tried = [_roughly(likelihood, each, _FEW_EVALUATIONS) for each in islice(usable, count)]
        yield from sorted(tried, key=likelihood.deviance)[:_SEARCHES]


def _draws(start: Array) -> Iterator[Array]:
    """Values of any size and sign; or like a growth factor, an age, or the user's own."""
    random, shape = np.random.default_rng(0), (_DRAWS, len(start))
    fresh = random.choice([-1.0, 1.0, 1.0], shape) * 10 ** random.uniform(-5, 1, shape)
    factors = np.exp(random.normal(0.0, 0.1, shape))
    nearby = np.where(start == 0, fresh, start * factors**3)
    which = random.choice(4, shape, p=[0.55, 0.2, 0.15, 0.1])
    which[::5] = 3
    draws = np.choose(which, [fresh, factors, random.uniform(2, 70, shape), nearby])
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
        found = measured(*values)[0]
        return np.where(np.isfinite(found), found, 1e150)  # so that the step is refused

    def jacobian(values: Array) -> Array:
        slopes = measured(*values)[1][:, None] * likelihood.jacobian(values)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    found, *_ = leastsq(
        residuals, start, Dfun=jacobian, full_output=True, ftol=tolerance, maxfev=evaluations
    )
    return np.asarray(found) if likelihood.deviance(found) < np.inf else start


class _Scoring(NamedTuple):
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
    deviance, now = likelihood.deviance(values), _scoring(likelihood, values)
    for _ in range(50):
        if now is None or now.distance < 1e-11:
            break
        for trial in values + 0.5 ** np.arange(12)[:, None] * now.step:
            # So near the top, rounding hides the fall in deviance but not that in distance.
            if (lower := likelihood.deviance(trial)) <= deviance + 1e-9 * (1 + deviance):
                then = _scoring(likelihood, trial)
                if then and (then.distance < now.distance or lower < deviance - 1e-6):
                    values, deviance, now = trial, lower, then
                    break
        else:
            break
    fault = _fault(likelihood, values, now)
    return GraduationFit(values, np.empty((0, 0)) if now is None else now.root, deviance, fault)


def _fault(likelihood: Likelihood, values: Array, last: _Scoring | None) -> str:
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
            names = [name for name, x in zip(likelihood.names, last.flat, strict=True) if x > 1e-6]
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
