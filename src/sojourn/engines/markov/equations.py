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

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from sojourn.engines.contract import Contract, Estimate, Lives, is_accrued, is_paid_on_dates
from sojourn.engines.markov.propagators import (
    ACCRUED,
    COARSE,
    FINE,
    LOST,
    Generator,
    Runs,
    Steps,
    solve_steps,
    stretches,
)
from sojourn.model.basis import Basis
from sojourn.model.cash_flows import OnMove, RateAtTimes, While
from sojourn.model.formula import sign_changes
from sojourn.model.intensity import Margin, Points, Span
from sojourn.model.units import INSTANT, Array, Indices, cut, every, position

_ROUNDING = 1e-12  # relative; covers the product of some thousands of steps

# From the times along which a life is followed to the points that it is then at.
Path = Callable[[Array], Points]


def occupancy(basis: Basis, span: Span, entry_state: str, ages: Array) -> Estimate:
    """The probability of each state at each of `ages`, for a life in `entry_state` at entry."""
    path = partial(Points.at_ages, entry_age=span.entry_age)
    yearly = every(1, span.entry_age, span.end_age)
    breaks = with_crossings(basis, path, yearly, basis.breaks("age", span))
    return _forward(basis, path, cut(*span[:2], yearly, ages), breaks, entry_state, ages)


def first_exits(basis: Basis, state: str, onset_age: float, durations: Array) -> Estimate:
    """By duration and state: the chance that one stay in `state` goes on, or has ended there.

    The chance is given that the stay lasts to the first of `durations`, which are in years and
    ascending. The column of `state` itself is the continuance, exp(−∫ Σ_k μ_jk dz). Along a single
    stay, duration is only another name for time, so any basis is Markov.
    """
    exits, span = basis.leaving([state]), Span(onset_age, onset_age + durations[-1])
    path = partial(Points.in_stays, np.array(onset_age), entry_age=onset_age)
    breaks = np.append(exits.breaks("duration", span), exits.breaks("age", span) - onset_age)
    breaks = with_crossings(exits, path, durations, breaks)
    return _forward(exits, path, durations, breaks, state, durations)


def with_crossings(basis: Basis, path: Path, times: Array, breaks: Array) -> Array:
    """The `breaks` within the range of `times`, and the times at which the path crosses a curve."""

    def margin(curve: Margin, time: Array) -> Array:
        return np.broadcast_to(curve(path(time)), time.shape)

    start, end = times[0], times[-1]
    for curve in basis.curves():
        # The very end is left out, since a table need have no rate there.
        edges = cut(start, end - 2 * INSTANT, times, breaks)
        breaks = np.append(breaks, sign_changes(partial(margin, curve), edges))
    return cut(start, end, breaks)


def _forward(
    basis: Basis, path: Path, stops: Array, breaks: Array, state: str, times: Array
) -> Estimate:
    """Kolmogorov's equations, from `state` at the first of `stops` to each of `times`."""
    states, edges = len(basis.states), cut(stops[0], stops[-1], stops, breaks)
    entries = states * (states + ACCRUED)
    generator = Generator(lambda time: intensity_matrix(basis, path(time)), entries, breaks)
    history = np.zeros((len(edges), 2, 1, states))  # a fine and a coarse row of chances
    history[0, ..., basis.states.index(state)] = 1.0
    for stretch in stretches(generator, edges, 4 * states):
        steps = solve_steps(generator, edges[stretch])
        start = np.zeros((len(steps.edges), *history.shape[1:]))
        start[0] = history[stretch.start]
        history[stretch] = roll_forward(steps, start)[steps.index_of(edges[stretch])]
    return _estimate(history[position(edges, times), :, 0])


def roll_forward(steps: Steps, entering: Array) -> Array:
    """By edge, version, life and state: the chances, given those of entering at each edge."""
    chances, (_, versions, _, states) = entering.copy(), entering.shape
    for indices, propagators in steps.in_order():
        for index, step in zip(indices, propagators[:, :versions, :, :states], strict=True):
            chances[index + 1] += chances[index] @ step
    return chances


def can_value(basis: Basis, contract: Contract) -> bool:
    """Whether nothing depends on duration, and each flow keeps its size through a step."""
    return not (basis.depends_on_duration or contract.is_clocked) and all(
        flow.by_policy_time.is_stepped and not is_accrued(flow) for flow in contract.flows
    )


def present_values(basis: Basis, contract: Contract, lives: Lives) -> Estimate:
    """By life and flow: V at the life's age and state, discounted to the contract's entry."""
    return solve_thiele(basis, contract, lives).present_values


class StepPayments(NamedTuple):
    """What is due in each step, by step, state and flow. None of it is discounted."""

    size: Array  # what a payment of 1 has grown to during the step; the same for every state
    at_start: Array  # instalments in advance
    at_end: Array  # instalments in arrear, and the rates that `RateAtTimes` asks for

    def divided(self, index: Indices) -> "StepPayments":
        """The same once the steps have been divided, given the new index of each old edge."""
        at_start, at_end = np.zeros((2, index[-1], *self.at_start.shape[1:]))
        at_start[index[:-1]], at_end[index[1:] - 1] = self.at_start, self.at_end
        return StepPayments(self.size.repeat(np.diff(index), axis=0), at_start, at_end)


class Timetable(NamedTuple):
    """What is due at some edges, which include all the contract's dates. It is not discounted."""

    size: Array  # by step and flow
    advances: Array  # by edge and flow, as are the arrears
    arrears: Array
    is_paid_in: Array  # by state and flow
    rates: dict[int, Array]  # by edge and state, for each column whose flow is a `RateAtTimes`

    @classmethod
    def of(cls, basis: Basis, contract: Contract, edges: Array) -> "Timetable":
        flows, rates = contract.flows, {}
        size, advances, arrears = np.zeros((3, len(edges), len(flows)))
        is_paid_in = np.zeros((len(basis.states), len(flows)))
        for column, flow in enumerate(flows):
            size[:-1, column] = contract.size(flow, edges[:-1])
            if is_paid_on_dates(flow):
                ages, amounts, in_advance = contract.instalments(flow)
                is_paid_in[:, column] = [state in flow.states for state in basis.states]
                for due, these in ((advances, in_advance), (arrears, ~in_advance)):
                    due[position(edges, ages[these]), column] = amounts[these]
            elif isinstance(flow.trigger, RateAtTimes):
                ages = contract.dates_of(flow)
                rates[column] = np.zeros((len(edges), len(basis.states)))
                for move in basis.transitions:
                    if (move.source, move.target) in flow.trigger.moves:
                        where = position(edges, ages), basis.states.index(move.source)
                        rates[column][where] += move.rate(Points.at_ages(ages, edges[0]))
        return cls(size, advances, arrears, is_paid_in, rates)

    def within(self, stretch: slice) -> StepPayments:
        """What is due in the steps between these of its edges."""
        at_start = self.advances[stretch][:-1, None] * self.is_paid_in
        at_end = self.arrears[stretch][1:, None] * self.is_paid_in
        for column, rates in self.rates.items():
            at_end[..., column] = rates[stretch][1:]
        return StepPayments(self.size[stretch][:-1, None], at_start, at_end)


class Solution(NamedTuple):
    """Thiele's equations, solved over one stretch of ages."""

    generator: Generator
    steps: Steps
    due: StepPayments
    values: Array  # V, by edge, version, state and flow


class Thiele(NamedTuple):
    """The equations solved for a contract and some lives."""

    present_values: Estimate  # by life and flow, discounted to the contract's entry
    starts: Array  # the edge at each life's age
    # From the first age on. If there are several, each is solved again when it is asked for.
    solutions: list[Callable[[], Solution]]


def solve_thiele(basis: Basis, contract: Contract, lives: Lives, cohorts: int = 0) -> Thiele:
    """V from the end age back, in stretches that leave room for the chances of some `cohorts`."""
    span, states, flows = contract.span, len(basis.states), len(contract.flows)
    path = partial(Points.at_ages, entry_age=span.entry_age)
    yearly = every(1, span.entry_age, span.end_age)
    # A payment that grows changes no matrix, so its anniversaries need not end a run of steps.
    jumps = basis.breaks("age", span), span.entry_age + contract.interest.terms, contract.bands
    breaks = with_crossings(basis, path, yearly, np.concatenate(jumps))
    edges = cut(*span[:2], yearly, breaks, lives.age, contract.dates(), contract.breaks)
    entries = states * (states + ACCRUED + flows)
    generator = Generator(partial(_thiele_matrix, basis, contract), entries, breaks)
    timetable, starts = Timetable.of(basis, contract, edges), position(edges, lives.age)

    def solve(stretch: slice, at_end: Array) -> Solution:
        steps = solve_steps(generator, edges[stretch])
        due = timetable.within(stretch).divided(steps.index_of(edges[stretch]))
        return Solution(generator, steps, due, _roll_back(steps, due, at_end))

    parts = stretches(generator, edges, states * (6 * flows + 2 * cohorts))
    values, at_end = np.zeros((len(starts), 2, flows)), np.zeros((2, states, flows))
    solutions = list[Callable[[], Solution]]()
    for stretch in reversed(parts):
        again: Callable[[], Solution] = partial(solve, stretch, at_end)
        solutions.insert(0, cache(again) if len(parts) == 1 else again)
        solution = solutions[0]()
        inside = np.flatnonzero((starts >= stretch.start) & (starts < stretch.stop))
        edge = solution.steps.index_of(edges[starts[inside]])
        values[inside] = solution.values[edge, :, lives.state[inside]]
        at_end = solution.values[0].copy()
    at_entry = values * contract.discount(lives.age)[:, None, None]
    return Thiele(_estimate(at_entry), edges[starts], solutions)


def follow_lives(
    thiele: Thiele, lives: Lives, sizes: Array
) -> Iterator[tuple[Solution, Array, Runs]]:
    """Each batch of runs, after its stretch and the chances there by edge, life and state.

    Each life's chances start from its entry in `sizes`, and not from 1.
    """
    chances, is_waiting = np.zeros((1, 1, 1)), np.ones(len(sizes), dtype=np.bool_)
    for solve in thiele.solutions:
        solution = solve()
        steps, states = solution.steps, solution.values.shape[2]
        entering = np.zeros((len(steps.edges), 1, len(sizes), states))
        entering[0, FINE] = chances[-1]
        life = np.flatnonzero(is_waiting & (thiele.starts <= steps.edges[-1]))
        entering[steps.index_of(thiele.starts[life]), FINE, life, lives.state[life]] = sizes[life]
        is_waiting[life] = False
        chances = roll_forward(steps, entering)[:, FINE]
        yield from ((solution, chances, runs) for runs in steps.batches)


def _roll_back(steps: Steps, due: StepPayments, at_last_edge: Array) -> Array:
    """The first columns of a propagator carry values across its step; the last accrue within it."""
    _, states, payments = due.at_start.shape
    values = np.zeros((len(steps.edges), 2, states, payments))
    values[-1] = at_last_edge
    for indices, propagators in steps.in_order(backward=True):
        size, at_start, at_end = (part[indices.start : indices.stop, None] for part in due)
        carried = propagators[..., :states]
        earned = propagators[..., states + ACCRUED :] * size + at_start + carried @ at_end
        for index, paid, step in zip(indices[::-1], earned[::-1], carried[::-1], strict=True):
            values[index] = paid + step @ values[index + 1]
    return values


def _estimate(pairs: Array) -> Estimate:
    """From figures whose second axis is the version."""
    fine, coarse = pairs[:, FINE], pairs[:, COARSE]
    # Five times the change covers even the slow convergence beside a Weibull rate of shape 0.3.
    return Estimate(fine, 5 * np.abs(fine - coarse) + _ROUNDING * np.abs(fine))


def intensity_matrix(basis: Basis, at: Points, payments: int = 0) -> Array:
    """Q at each point, with columns of zeros for what is lost and for each flow."""
    states = len(basis.states)
    matrix = np.zeros((*at.age.shape, states, states + ACCRUED + payments))
    for transition in basis.transitions:
        source, target = map(basis.states.index, (transition.source, transition.target))
        matrix[..., source, target] = transition.rate(at)
        matrix[..., source, source] -= matrix[..., source, target]
    return matrix


def _thiele_matrix(basis: Basis, contract: Contract, age: Array) -> Array:
    """At each age, the matrix whose propagator solves Thiele's equations across a step.

        | Q − δI   δ   C |

    Interest is a move, at its force, to the state that has no value. C has a column for each
    payment: b_j + Σ_k μ_jk b_jk, the yearly rate at which a payment of 1 accrues in each state j.
    Growth and instalments are left to the `Timetable`.
    """
    states, index = len(basis.states), basis.states.index
    matrix = intensity_matrix(
        basis, Points.at_ages(age, contract.span.entry_age), len(contract.flows)
    )
    for column, flow in enumerate(contract.flows, start=states + ACCRUED):
        if isinstance(flow.trigger, OnMove):
            for source, target in sorted(flow.trigger.moves):
                matrix[..., index(source), column] += matrix[..., index(source), index(target)]
        elif isinstance(flow.trigger, While) and flow.timing.is_continuous:
            matrix[..., [index(state) for state in flow.states], column] = 1.0
    force = contract.interest.force(age - contract.span.entry_age)[..., None]
    matrix[..., range(states), range(states)] -= force
    matrix[..., states + LOST] = force
    return matrix
