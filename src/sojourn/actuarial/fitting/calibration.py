"""Fits chosen bands and parameters of a basis to targets, by bounded least squares.

The unknowns θ minimise Σ ((m_i(θ) − t_i) / |t_i|)² within their bounds, where m_i is a measure of
the basis and t_i is its target. A target of 0 has the divisor 1. Rickayzen (1997, 2001) makes such
a match by eye.
"""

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
_NO_EFFECT = 1e-8  # a change in the residuals below this is none
_DIFFERENCE_STEP = 1e-5  # relative; well above the solvers' own error


class Unknown(NamedTuple):
    """A number to fit. `apply` gives the basis in which it has some value."""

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
    """The fitted basis, the value and status of each unknown, and how well each target is met."""

    basis: Basis
    values: Array
    statuses: list[str]
    before: Array  # the measures at the starting values
    after: Array
    residuals: Array  # relative, unless the target is 0


def measure(basis: Basis, entry_state: str, entry_age: float, wanted: Sequence[Measured]) -> Array:
    """The `wanted` measures, end to end, for a life that enters in this state at this age.

    With P(x) the chance of being in the measure's states at age x, a proportion is P(x). Mortality
    is the mean yearly force since the age x′ before, or since entry: ln((1 − P(x′)) / (1 − P(x))) /
    (x − x′).
    """
    ages = distinct([entry_age, *np.concatenate([measured.ages for measured in wanted])])
    span = Span(entry_age, float(ages[-1]))
    chances = solver.occupancy(basis, span, entry_state, ages, _PROBABILITY_TOLERANCE).value
    measures = []
    for measured in wanted:
        inside, from_entry = (
            np.isin(basis.states, measured.states),
            np.append(entry_age, measured.ages),
        )
        if measured.measure == "proportion":
            measures.append(chances[position(ages, measured.ages)][:, inside].sum(axis=1))
        else:
            left = chances[position(ages, from_entry)][:, ~inside].sum(axis=1)
            measures.append(-np.diff(np.log(np.maximum(left, 1e-300))) / np.diff(from_entry))
    return np.concatenate(measures)


def fit(
    basis: Basis, unknowns: Sequence[Unknown], measures: Callable[[Basis], Array], targets: Array
) -> CalibrationFit:
    """The unknowns that bring `measures` of the basis nearest to `targets`.

    The search is local, from the starting values. It does not refuse a poor match: see the
    residuals.
    """
    from scipy.optimize import least_squares

    start, lower, upper = np.array(
        [(unknown.start, unknown.lower, unknown.upper) for unknown in unknowns]
    ).T
    start = np.clip(start, lower, upper)
    # The search moves each unknown in units of its own size, which starts it at 1.
    unit = np.where(start != 0, np.abs(start), np.minimum(0.01, upper - lower))
    offset, size = start - unit, np.where(targets != 0, np.abs(targets), 1.0)
    least, most = (lower - offset) / unit, (upper - offset) / unit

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

    def slope(scaled: Array, here: Array, step: Array) -> Array:
        """By a step forward if that is allowed and gives usable rates, or else back; or else 0."""
        for move in (step, -step):
            if (scaled + move <= most).all() and (scaled + move >= least).all():
                change = (residuals(scaled + move) - here) / move.sum()
                if np.isfinite(change).all():
                    return np.asarray(change)
        return 0 * here

    def slopes(scaled: Array) -> Array:
        """The residuals' derivatives by each unknown, from steps that do not vanish at 0."""
        here, steps = residuals(scaled), np.diag(_DIFFERENCE_STEP * np.maximum(np.abs(scaled), 1.0))
        return np.stack([slope(scaled, here, step) for step in steps], axis=1)

    first = np.ones(len(start))
    before, bounds = measures(fitted(first)), (least, most)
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
