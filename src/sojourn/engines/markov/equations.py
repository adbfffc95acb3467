"""The Markov engine: Kolmogorov's and Thiele's equations, in steps cut at every jump and kink."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sojourn.engines.markov.propagators import Generator, propagators
from sojourn.engines.payments import (
    Annuity,
    Contract,
    Estimate,
    Lives,
    OnDates,
    OnTransition,
    Timing,
)
from sojourn.model.basis import Basis
from sojourn.model.formula import sign_changes
from sojourn.model.intensity import Margin, Points, Span
from sojourn.model.units import Array, cut, every, position

_ROUNDING = 1e-12  # relative; covers the product of some thousands of steps


def occupancy(basis: Basis, span: Span, entry_state: str, ages: Array) -> Estimate:
    """The probability of each state at each of `ages`, for a life in `entry_state` at entry."""

    def generator(age: Array) -> Array:
        return _intensity_matrix(basis, Points.at_ages(age, span.entry_age))

    return _forward(generator, step_edges(basis, span, ages), basis.states.index(entry_state), ages)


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
    steps = propagators(generator, edges[:-1], edges[1:])
    history = np.zeros((len(edges), 2, 1, steps.shape[-1]))
    history[0, ..., state] = 1.0
    for index, step in enumerate(steps):
        history[index + 1] = history[index] @ step
    return _estimate(history[position(edges, times), :, 0])


def present_values(basis: Basis, contract: Contract, lives: Lives) -> Estimate:
    """The value at entry of each payment still to come, for each life (Thiele's equations)."""
    edges = step_edges(basis, contract.span, lives.age, contract.dates, contract.breaks)
    steps = propagators(partial(thiele_matrix, basis, contract), edges[:-1], edges[1:])
    values = roll_back(steps, schedule(basis, contract, edges))
    found = values[position(edges, lives.age), :, lives.state]
    return _estimate(found * contract.discount(lives.age)[:, None, None])


class StepPayments(NamedTuple):
    """For each step, state and payment."""

    size: Array  # of what accrues during it
    at_start: Array
    at_end: Array


def schedule(basis: Basis, contract: Contract, edges: Array) -> StepPayments:
    shape = len(edges), len(basis.states), len(contract.payments)
    size, due = np.ones((shape[0] - 1, 1, shape[2])), {timing: np.zeros(shape) for timing in Timing}
    for column, payment in enumerate(contract.payments):
        size[:, 0, column] = contract.size(payment, edges[:-1])
        if isinstance(payment, Annuity) and contract.has_instalments(payment):
            ages, amounts = contract.instalments(payment)
            paid = np.outer(amounts, [state in payment.states for state in basis.states])
            due[payment.timing][position(edges, ages), :, column] = paid
        elif isinstance(payment, OnDates):
            ages = contract.dates[1:]
            for each in basis.transitions:
                if (each.source, each.target) in payment.transitions:
                    where = position(edges, ages), basis.states.index(each.source), column
                    due[Timing.ARREAR][where] += each.rate(Points.at_ages(ages, edges[0]))
    return StepPayments(size, due[Timing.ADVANCE][:-1], due[Timing.ARREAR][1:])


def roll_back(steps: Array, due: StepPayments) -> Array:
    """The value at each edge, by state and payment, for each version of the steps' propagators."""
    count = due.at_start.shape[1]
    carried = steps[..., :count, :count]
    earned = steps[..., :count, count:] * due.size[:, None]
    earned += due.at_start[:, None] + carried @ due.at_end[:, None]
    values = np.zeros((len(steps) + 1, *earned.shape[1:]))
    for index in range(len(steps) - 1, -1, -1):
        values[index] = earned[index] + carried[index] @ values[index + 1]
    return values


def _estimate(pairs: Array) -> Estimate:
    fine, coarse = pairs[:, 0], pairs[:, 1]
    # Five times the change covers even the slow convergence beside a Weibull rate of shape 0.3.
    return Estimate(fine, 5 * np.abs(fine - coarse) + _ROUNDING * np.abs(fine))


def step_edges(basis: Basis, span: Span, *ages: Array) -> Array:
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


def thiele_matrix(basis: Basis, contract: Contract, age: Array) -> Array:
    """Intensities less interest, bordered by the rate at which each payment accrues."""
    count, index = len(basis.states), basis.states.index
    matrix = _intensity_matrix(
        basis, Points.at_ages(age, contract.span.entry_age), len(contract.payments)
    )
    for column, payment in enumerate(contract.payments, start=count):
        if type(payment) is OnTransition:
            for source, target in sorted(payment.transitions):
                matrix[..., index(source), column] += matrix[..., index(source), index(target)]
        elif isinstance(payment, Annuity) and not contract.has_instalments(payment):
            matrix[..., [index(state) for state in payment.states], column] = 1.0
    force = contract.interest.force(age - contract.span.entry_age)
    matrix[..., range(count), range(count)] -= force[..., None]
    return matrix
