"""The Markov engine: Kolmogorov's and Thiele's equations, in steps cut at every jump and kink.

At age x, p(x) is the row of chances of being in each state, and V_j(x) is the value then of what a
life in state j has still to be paid:

    p' = p Q
    V_j' = δ V_j − b_j − Σ_k μ_jk (b_jk + V_k − V_j)

μ_jk is the yearly intensity from j to k, and Q is their matrix, with each state's total exit rate
negated on the diagonal. δ is the force of interest, b_j the yearly rate of payment in j, and b_jk
the lump sum on moving to k. V is 0 after the end age, and jumps by each instalment on its date.
Rickayzen (2001, section 2) gives the probabilities for piecewise constant intensities.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sojourn.engines.markov.propagators import COARSE, FINE, Generator, propagators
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
    """By duration and state: the chance that one stay in `state` goes on, or has ended there.

    The chance is given that the stay lasts to the first of `durations`, which are in years and
    ascending. The column of `state` itself is the continuance, exp(−∫ Σ_k μ_jk dz). Along a single
    stay, duration is only another name for time, so any basis is Markov.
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
    """Kolmogorov's equations, from `state` at the first edge to each of `times`."""
    steps = propagators(generator, edges[:-1], edges[1:])
    history = np.zeros((len(edges), 2, 1, steps.shape[-1]))  # a fine and a coarse row of chances
    history[0, ..., state] = 1.0
    for index, step in enumerate(steps):
        history[index + 1] = history[index] @ step
    return _estimate(history[position(edges, times), :, 0])


def present_values(basis: Basis, contract: Contract, lives: Lives) -> Estimate:
    """By life and payment: V at the life's age and state, discounted to the contract's entry."""
    edges = step_edges(basis, contract.span, lives.age, contract.dates, contract.breaks)
    steps = propagators(partial(thiele_matrix, basis, contract), edges[:-1], edges[1:])
    values = roll_back(steps, schedule(basis, contract, edges))
    at_own_ages = values[position(edges, lives.age), :, lives.state]
    return _estimate(at_own_ages * contract.discount(lives.age)[:, None, None])


class StepPayments(NamedTuple):
    """What is due in each step, by step, state and payment. None of it is discounted."""

    size: Array  # what a payment of 1 has grown to during the step; the same for every state
    at_start: Array  # instalments in advance
    at_end: Array  # instalments in arrear, and the rates that `OnDates` asks for


def schedule(basis: Basis, contract: Contract, edges: Array) -> StepPayments:
    """What is due in the steps between `edges`, which must include all the contract's dates."""
    shape = len(edges), len(basis.states), len(contract.payments)
    size = np.ones((len(edges) - 1, 1, len(contract.payments)))
    due = {timing: np.zeros(shape) for timing in Timing}
    for column, payment in enumerate(contract.payments):
        size[:, 0, column] = contract.size(payment, edges[:-1])
        if isinstance(payment, Annuity) and contract.has_instalments(payment):
            ages, amounts = contract.instalments(payment)
            paid = np.outer(amounts, [state in payment.states for state in basis.states])
            due[payment.timing][position(edges, ages), :, column] = paid
        elif isinstance(payment, OnDates):
            ages = contract.dates[1:]
            for move in basis.transitions:
                if (move.source, move.target) in payment.transitions:
                    where = position(edges, ages), basis.states.index(move.source), column
                    due[Timing.ARREAR][where] += move.rate(Points.at_ages(ages, edges[0]))
    return StepPayments(size, due[Timing.ADVANCE][:-1], due[Timing.ARREAR][1:])


def roll_back(steps: Array, due: StepPayments) -> Array:
    """V at each edge, by edge, version, state and payment, from the end age back.

    `steps` holds the propagators of `thiele_matrix`, by step and version, such as fine and coarse.
    The first columns of each carry values across the step, and the rest hold what accrues within
    it.
    """
    states = due.at_start.shape[1]
    carried = steps[..., :states, :states]
    earned = steps[..., :states, states:] * due.size[:, None]
    earned += due.at_start[:, None] + carried @ due.at_end[:, None]
    values = np.zeros((len(steps) + 1, *earned.shape[1:]))
    for index in range(len(steps) - 1, -1, -1):
        values[index] = earned[index] + carried[index] @ values[index + 1]
    return values


def _estimate(pairs: Array) -> Estimate:
    fine, coarse = pairs[:, FINE], pairs[:, COARSE]
    # Five times the change covers even the slow convergence beside a Weibull rate of shape 0.3.
    return Estimate(fine, 5 * np.abs(fine - coarse) + _ROUNDING * np.abs(fine))


def step_edges(basis: Basis, span: Span, *ages: Array) -> Array:
    """The ages that bound the steps: anniversaries, the rates' jumps and kinks, and `ages`."""
    start, end, _ = span
    return cut(start, end, every(1, start, end), basis.breaks("age", span), *ages)


def _intensity_matrix(basis: Basis, at: Points, padding: int = 0) -> Array:
    """Q at each point, with `padding` more rows and columns of zeros."""
    size = len(basis.states) + padding
    matrix = np.zeros((*at.age.shape, size, size))
    for transition in basis.transitions:
        source, target = map(basis.states.index, (transition.source, transition.target))
        matrix[..., source, target] = transition.rate(at)
        matrix[..., source, source] -= matrix[..., source, target]
    return matrix


def thiele_matrix(basis: Basis, contract: Contract, age: Array) -> Array:
    """At each age, the matrix whose propagator solves Thiele's equations across a step.

        | Q − δI   C |
        |   0      0 |

    C has a column for each payment: b_j + Σ_k μ_jk b_jk, the yearly rate at which a payment of 1
    accrues in each state j. Growth and instalments are left to `schedule`.
    """
    states, index = len(basis.states), basis.states.index
    matrix = _intensity_matrix(
        basis, Points.at_ages(age, contract.span.entry_age), len(contract.payments)
    )
    for column, payment in enumerate(contract.payments, start=states):
        if type(payment) is OnTransition:
            for source, target in sorted(payment.transitions):
                matrix[..., index(source), column] += matrix[..., index(source), index(target)]
        elif isinstance(payment, Annuity) and not contract.has_instalments(payment):
            matrix[..., [index(state) for state in payment.states], column] = 1.0
    force = contract.interest.force(age - contract.span.entry_age)
    matrix[..., range(states), range(states)] -= force[..., None]
    return matrix
