"""Fits chosen bands and parameters of a basis to targets, by bounded least squares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from sojourn.engines import solver
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.intensity import Span
from sojourn.model.units import Array, distinct, position

Measure = Literal["proportion", "mortality"]

_PROBABILITY_TOLERANCE = 1e-7
_NO_EFFECT = 1e-8
_DIFFERENCE_STEP = 1e-5  # relative; well above the solvers' own error


class Unknown(NamedTuple):
    start: float
    lower: float
    upper: float
    apply: Callable[[Basis, float], Basis]


@dataclass(frozen=True)
class Measured:
    """The share in `states` at each age; or the mean force into them since the age before."""

    measure: Measure
    states: Sequence[str]
    ages: Array


@dataclass(frozen=True)
class CalibrationFit:
    basis: Basis
    values: Array
    statuses: list[str]
    before: Array  # the measures at the starting values
    after: Array
    residuals: Array  # relative, unless the target is 0


def measure(basis: Basis, entry_state: str, entry_age: float, wanted: Sequence[Measured]) -> Array:
    ages = distinct([entry_age, *np.concatenate([each.ages for each in wanted])])
    span = Span(entry_age, float(ages[-1]))
    chances = solver.occupancy(basis, span, entry_state, ages, _PROBABILITY_TOLERANCE).value
    found = []
    for each in wanted:
        inside, own = np.isin(basis.states, each.states), np.append(entry_age, each.ages)
        if each.measure == "proportion":
            found.append(chances[position(ages, each.ages)][:, inside].sum(axis=1))
        else:
            left = chances[position(ages, own)][:, ~inside].sum(axis=1)
            found.append(-np.diff(np.log(np.maximum(left, 1e-300))) / np.diff(own))
    return np.concatenate(found)


def fit(
    basis: Basis, unknowns: Sequence[Unknown], measures: Callable[[Basis], Array], targets: Array
) -> CalibrationFit:
    """Minimises the sum of squared relative residuals, from the starting values."""
    from scipy.optimize import least_squares

    start, lower, upper = np.array([each[:3] for each in unknowns]).T
    start = np.clip(start, lower, upper)
    # The search moves each unknown in units of its own size, which starts it at 1.
    unit = np.where(start != 0, np.abs(start), np.minimum(0.01, upper - lower))
    offset, size = start - unit, np.where(targets != 0, np.abs(targets), 1.0)

    def fitted(scaled: Array) -> Basis:
        result = basis
        for unknown, value in zip(
            unknowns, np.clip(offset + unit * scaled, lower, upper), strict=True
        ):
            result = unknown.apply(result, float(value))
        return result

    def residuals(scaled: Array) -> Array:
        try:
            return np.asarray((measures(fitted(scaled)) - targets) / size)
        except InputError:  # a step to a rate that is negative or absurd; the search steps back
            return np.full(len(targets), np.inf)

    def slopes(scaled: Array) -> Array:
        """By a step that does not vanish at 0, taken whichever way is allowed."""
        here, columns = residuals(scaled), []
        for step in np.diag(_DIFFERENCE_STEP * np.maximum(np.abs(scaled), 1.0)):
            tried = (
                each
                for each in (step, -step)
                if (scaled + each <= bounds[1]).all() and (scaled + each >= bounds[0]).all()
            )
            found = ((residuals(scaled + each) - here) / each.sum() for each in tried)
            columns.append(next((each for each in found if np.isfinite(each).all()), 0 * here))
        return np.stack(columns, axis=1)

    first = np.ones(len(start))
    before, bounds = measures(fitted(first)), ((lower - offset) / unit, (upper - offset) / unit)
    with np.errstate(all="ignore"):
        best = least_squares(
            residuals, first, slopes, bounds, max_nfev=150, xtol=1e-11, ftol=1e-11, gtol=1e-13
        ).x
    # The search leaves an unknown that has no effect wherever it drifted. Put it back.
    is_idle = np.abs(slopes(best)).max(axis=0) < _NO_EFFECT
    restored = np.where(is_idle, first, best)
    if np.abs(residuals(restored) - residuals(best)).max() < _NO_EFFECT:
        best = restored
    values, after = np.clip(offset + unit * best, lower, upper), measures(fitted(best))
    statuses = ["fitted"] * len(values)
    for status, applies in (
        ("at upper bound", upper - values <= 1e-6 * np.maximum(unit, np.abs(values))),
        ("at lower bound", values - lower <= 1e-6 * unit),
        ("no effect", is_idle),
    ):
        statuses = [status if is_so else old for old, is_so in zip(statuses, applies, strict=True)]
    return CalibrationFit(fitted(best), values, statuses, before, after, (after - targets) / size)
