"""The Markov engine: Kolmogorov's and Thiele's equations, solved by matrix exponentials.

Time is cut wherever a rate jumps or kinks. Over a step with constant rates the exponential is the
exact solution. Elsewhere it is the fourth-order Magnus approximation, and the step is halved until
halving no longer changes it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from sojourn.maths.payments import Annuity, Contract, Estimate, Lives, OnTransition, Timing
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.formula import sign_changes
from sojourn.model.intensity import Margin, Points, Span
from sojourn.model.units import Array, cut, every, position

Generator = Callable[[Array], Array]

_GAUSS = 0.5 + np.array([-1.0, 1.0]) * np.sqrt(3) / 6
_STEP_TOLERANCE = 1e-11
_MAX_HALVINGS = 37  # shorter steps are lost in the rounding of an age
_MAX_ENTRIES = 5_000_000
_ROUNDING = 1e-12  # relative; covers the product of some thousands of steps


def occupancy(basis: Basis, span: Span, entry_state: str, ages: Array) -> Estimate:
    """The probability of each state at each of `ages`, for a life in `entry_state` at entry."""

    def generator(age: Array) -> Array:
        return _intensity_matrix(basis, Points.at_ages(age, span.entry_age))

    return _forward(generator, _edges(basis, span, ages), basis.states.index(entry_state), ages)


def first_exits(basis: Basis, state: str, onset_age: float, durations: Array) -> Estimate:
    """For one stay in `state`: the chance by each duration that it goes on, or ended elsewhere.

    Along a single stay, duration is only another name for time, so any basis is Markov.
    """
    exits, span = basis.leaving([state]), Span(onset_age, onset_age + durations[-1])

    def along(duration: Array) -> Points:
        return Points.in_stays(np.array(onset_age), duration, onset_age)

    def generator(duration: Array) -> Array:
        return _intensity_matrix(exits, along(duration))

    def margin(curve: Margin, duration: Array) -> Array:
        return curve(along(duration))

    breaks = exits.breaks("duration", span), exits.breaks("age", span) - onset_age
    edges = cut(durations[0], durations[-1], durations, *breaks)
    for curve in exits.curves():
        crossings = sign_changes(partial(margin, curve), edges)
        edges = cut(edges[0], edges[-1], edges, crossings)
    return _forward(generator, edges, basis.states.index(state), durations)


def _forward(generator: Generator, edges: Array, state: int, times: Array) -> Estimate:
    steps = _propagators(generator, edges[:-1], edges[1:])
    history = np.zeros((len(edges), 2, 1, steps.shape[-1]))
    history[0, ..., state] = 1.0
    for index, step in enumerate(steps):
        history[index + 1] = history[index] @ step
    return _estimate(history[position(edges, times), :, 0])


def present_values(basis: Basis, contract: Contract, lives: Lives) -> Estimate:
    """The value at entry of each payment still to come, for each life (Thiele's equations)."""
    count, payments = len(basis.states), contract.payments
    edges = _edges(basis, contract.span, lives.age, contract.dates, contract.breaks)
    steps = _propagators(lambda age: _thiele_matrix(basis, contract, age), edges[:-1], edges[1:])
    sizes = np.ones((len(steps), len(payments)))
    due = {timing: np.zeros((len(edges), count, len(payments))) for timing in Timing}
    for column, payment in enumerate(payments):
        sizes[:, column] = contract.size(payment, edges[:-1])
        if isinstance(payment, Annuity) and contract.has_instalments(payment):
            ages, amounts = contract.instalments(payment)
            paid = np.outer(amounts, [state in payment.states for state in basis.states])
            due[payment.timing][position(edges, ages), :, column] = paid
    carried = steps[..., :count, :count]
    earned = steps[..., :count, count:] * sizes[:, None, None, :]
    earned += due[Timing.ADVANCE][:-1, None] + carried @ due[Timing.ARREAR][1:, None]
    values = np.zeros((len(edges), 2, count, len(payments)))
    for index in range(len(steps) - 1, -1, -1):
        values[index] = earned[index] + carried[index] @ values[index + 1]
    found = values[position(edges, lives.age), :, lives.state]
    return _estimate(found * contract.discount(lives.age)[:, None, None])


def _estimate(pairs: Array) -> Estimate:
    fine, coarse = pairs[:, 0], pairs[:, 1]
    # Three times the change covers even the slow convergence beside an unbounded rate.
    return Estimate(fine, 3 * np.abs(fine - coarse) + _ROUNDING * np.abs(fine))


def _edges(basis: Basis, span: Span, *ages: Array) -> Array:
    start, end, _ = span
    return cut(start, end, every(1, start, end), basis.breaks("age", span), *ages)


def _intensity_matrix(basis: Basis, at: Points, padding: int = 0) -> Array:
    size = len(basis.states) + padding
    matrix = np.zeros((*at.age.shape, size, size))
    for transition in basis.transitions:
        source, target = map(basis.states.index, (transition.source, transition.target))
        matrix[..., source, target] = transition.rate(at)
        matrix[..., source, source] -= matrix[..., source, target]
    return matrix


def _thiele_matrix(basis: Basis, contract: Contract, age: Array) -> Array:
    """Intensities less interest, bordered by the rate at which each payment accrues."""
    count, index = len(basis.states), basis.states.index
    matrix = _intensity_matrix(
        basis, Points.at_ages(age, contract.span.entry_age), len(contract.payments)
    )
    for column, payment in enumerate(contract.payments, start=count):
        if isinstance(payment, OnTransition):
            for source, target in sorted(payment.transitions):
                matrix[..., index(source), column] += matrix[..., index(source), index(target)]
        elif isinstance(payment, Annuity) and not contract.has_instalments(payment):
            matrix[..., [index(state) for state in payment.states], column] = 1.0
    force = contract.interest.force(age - contract.span.entry_age)
    matrix[..., range(count), range(count)] -= force[..., None]
    return matrix


def _propagators(generator: Generator, start: Array, end: Array, halvings: int = 0) -> Array:
    """For each step, the solution of P' = PA across it: the best, and one with half the steps."""
    length, middle = end - start, (start + end) / 2
    nodes = np.concatenate([_GAUSS, _GAUSS / 2, 0.5 + _GAUSS / 2])
    samples = generator(start[:, None] + length[:, None] * nodes)
    coarse = _magnus(samples[:, :2], length)
    pairs = np.stack([coarse, coarse], axis=1)
    varying = np.flatnonzero((samples != samples[:, :1]).any(axis=(1, 2, 3)))
    if not len(varying):
        return pairs
    half = length[varying] / 2
    with np.errstate(all="ignore"):
        pairs[varying, 0] = _magnus(samples[varying, 2:4], half) @ _magnus(
            samples[varying, 4:], half
        )
        change = np.abs(pairs[varying, 0] - coarse[varying]).max(axis=(1, 2))
    rough = varying[~(change <= _STEP_TOLERANCE)]
    if len(rough) and halvings < _MAX_HALVINGS:
        if len(rough) * samples[0].size > _MAX_ENTRIES:
            raise InputError(
                f"the intensities change too fast to follow near {start[rough[0]]:.4g} years. "
                "Check the formulas there, or cap them with min(...)."
            )
        edges = np.stack([start[rough], middle[rough], end[rough]], axis=1)
        halves = _propagators(generator, edges[:, :2].ravel(), edges[:, 1:].ravel(), halvings + 1)
        pairs[rough] = halves[0::2] @ halves[1::2]
    return pairs


def _magnus(samples: Array, length: Array) -> Array:
    """The propagator of each step, from the generator at its two Gauss points."""
    from scipy.linalg import expm  # slow to import, and planning needs no solver

    # A run of equal steps, such as the weeks within a band of ages, needs only one exponential.
    new = np.ones(len(length), dtype=np.bool_)
    new[1:] = (samples[1:] != samples[:-1]).any(axis=(1, 2, 3)) | (np.abs(np.diff(length)) > 3e-14)
    run = np.cumsum(new) - 1
    step = (np.bincount(run, length) / np.bincount(run))[:, None, None]
    early, late = samples[new, 0], samples[new, 1]
    exponent = step / 2 * (early + late) + np.sqrt(3) / 12 * step**2 * (early @ late - late @ early)
    with np.errstate(all="ignore"):  # a step too long for its rates overflows, and is halved
        return np.asarray(expm(exponent)[run], dtype=np.float64)
