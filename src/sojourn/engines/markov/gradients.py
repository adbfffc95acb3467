"""Gradients on a Markov basis, from one backward and one forward pass.

If k multiplies the intensity μ_ij over a band of ages, a value V at entry changes by

    dV / d ln k = ∫ v(x) p_i(x) μ_ij(x) (b_ij + V_j(x) − V_i(x)) dx

over that band. v discounts to entry, p_i is the chance of being in state i, b_ij is any lump sum on
the move, and V_i is the value in i. The bracket is the sum at risk. Interest is like a move, at its
force, from every state to one with no value.

Where rates are high, p changes fast just after a step starts, and V just before it ends. So each
step is cut into panels that halve towards both its ends, and each is integrated by Romberg's rule.
Its points are evenly spaced, so the doublings of `propagators` carry p and V from each to the next.
"""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise

import numpy as np

from sojourn.engines.bands import Slots
from sojourn.engines.contract import Contract, Estimate, Lives
from sojourn.engines.markov.equations import Solution, follow_lives, solve_thiele
from sojourn.engines.markov.propagators import (
    ACCRUED,
    COARSE,
    FINE,
    Polynomials,
    Runs,
    doublings,
    halvings_needed,
    highest_hazard,
)
from sojourn.model.basis import Basis
from sojourn.model.cash_flows import OnMove
from sojourn.model.intensity import Points
from sojourn.model.units import Array

_LEVELS = 4  # each has twice the points of the one before
_PANEL_HAZARD = 1.0  # the most that the shortest panel's length times an exit rate may be
_SLIGHT_HAZARD = 0.2  # a step with less than this starts with half the points


def markov_gradients(
    basis: Basis, contract: Contract, lives: Lives, slots: Slots
) -> Iterator[Estimate]:
    """Ever better estimates of the value and its gradients, by life, slot and flow."""
    thiele = solve_thiele(basis, contract, lives, cohorts=len(lives.age))
    value, value_error = thiele.present_values
    for level in range(_LEVELS):
        gradients = np.zeros((len(slots), len(lives.age), 2, len(contract.flows)))
        gradients[slots.VALUE] = value[:, None]
        for solution, chances, runs in follow_lives(thiele, lives, contract.discount(lives.age)):
            # No run crosses the edge of a band, or a change in the force of interest.
            inside = Points.at_ages(runs.edges.mean(axis=1), contract.span.entry_age)
            by_move, by_value = _integrals(basis, contract, solution, chances, runs, level)
            slope = contract.interest.force_slope(inside.variable("time"))
            gradients[slots.INTEREST] -= np.tensordot(slope * np.ones(len(by_value)), by_value, 1)
            for transition, integrals in zip(basis.transitions, by_move, strict=True):
                np.add.at(gradients, slots.at(transition, inside), integrals)
        fine, coarse = (gradients[:, :, version].swapaxes(0, 1) for version in (FINE, COARSE))
        yield Estimate(fine, 3 * np.abs(fine - coarse) + value_error[:, None])


def _integrals(
    basis: Basis, contract: Contract, solution: Solution, chances: Array, runs: Runs, level: int
) -> tuple[Array, Array]:
    """Over each run: the integral above for each transition, and that of Σ_i v p_i V_i.

    Each is by run, life, version of the rule, and flow.
    """
    states, payments = len(basis.states), len(contract.flows)
    scaled = runs.scaled_generator(solution.generator)
    hazard = highest_hazard(scaled)
    panels = _panels(hazard)
    halvings = level + (2 if hazard < _SLIGHT_HAZARD else 3)  # of each panel, into legs
    shortest = halvings - int(np.log2(panels[1]))
    longest = np.diff(panels).max() / 2**halvings
    over = {}  # the propagators over a leg, by its length
    for propagators in doublings(scaled, max(halvings_needed(scaled), shortest)):
        if propagators.length >= 0.5**shortest:
            over[propagators.length] = propagators
        if propagators.length == longest:
            break
    times = [np.linspace(start, end, 2**halvings + 1) for start, end in pairwise(panels)]
    legs = [(over[end - start], start) for each in times for start, end in pairwise(each.tolist())]

    step = solution.steps.index_of(runs.edges[:, :-1])
    size = solution.due.size[step]
    values = [solution.values[step + 1, FINE] + solution.due.at_end[step]]
    for propagators, start in reversed(legs):
        leg = propagators.in_each_step(start)
        values.append(leg[..., states + ACCRUED :] * size + leg[..., :states] @ values[-1])
    values.reverse()

    sources, targets = (
        np.array([basis.states.index(getattr(move, end)) for move in basis.transitions], np.int64)
        for end in ("source", "target")
    )
    rates = Polynomials(scaled.values[..., sources, targets], scaled.steps, 0.0)
    is_paid_on = np.zeros((len(sources), payments))
    for column, flow in enumerate(contract.flows):
        if isinstance(flow.trigger, OnMove):
            moves = ((move.source, move.target) for move in basis.transitions)
            is_paid_on[:, column] = [move in flow.trigger.moves for move in moves]

    count, lives = len(step), chances.shape[1]
    by_move = np.zeros((len(sources), count, lives, 2, payments))
    by_value = np.zeros((count, lives, 2, payments))
    present = [chances[step]]
    for first, points in zip(range(0, len(legs), 2**halvings), times, strict=True):
        present = present[-1:]
        for propagators, start in legs[first : first + 2**halvings]:
            present.append(present[-1] @ propagators.in_each_step(start)[..., :states])
        # These are by run, step and point, and then as they were.
        chance, value = np.stack(present, 2), np.stack(values[first : first + len(points)], 2)
        rate = np.stack([rates.in_each_step(time) for time in points.tolist()], 2)
        weights = _romberg(halvings)[:, :, None] * (points[-1] - points[0])
        by_value += ((chance @ value).sum(axis=1)[:, :, :, None] * weights[:, None]).sum(axis=1)
        for source in np.unique(sources):
            out = np.flatnonzero(sources == source)
            at_risk = value[..., targets[out], :] - value[..., [source], :]
            at_risk += size[:, :, None] * is_paid_on[out]
            weighted = (rate[..., out, None] * at_risk)[..., None, :] * weights[:, None]
            exposed = chance[..., source].reshape(count, -1, lives).swapaxes(1, 2)
            totals = exposed @ weighted.reshape(count, exposed.shape[-1], -1)
            by_move[out] += np.moveaxis(totals.reshape(count, lives, len(out), 2, payments), 2, 0)
    years = (runs.edges[:, -1] - runs.edges[:, 0]) / scaled.steps
    return by_move, by_value * years[:, None, None, None]


def _panels(hazard: float) -> Array:
    """Their edges, as shares of a step over which the highest exit rate adds up to `hazard`."""
    depth = int(np.ceil(np.log2(max(hazard / _PANEL_HAZARD, 1.0))))
    shares = np.append(0.0, 0.5 ** np.arange(1, depth + 1))
    return np.union1d(shares, 1 - shares)


@cache
def _romberg(halvings: int) -> Array:
    """By point of [0, 1] and version: the weights of the rule, and of that with half the points."""
    rules = np.zeros((halvings + 1, 2**halvings + 1))
    for row, rule in enumerate(rules):  # the trapezium rule with 1, 2, 4, ... intervals
        rule[:: 2 ** (halvings - row)] = 0.5**row
        rule[[0, -1]] /= 2
    for order in range(1, halvings + 1):
        rules[order:] += (rules[order:] - rules[order - 1 : -1]) / (4**order - 1)
    return rules[[-1, -2]].T
