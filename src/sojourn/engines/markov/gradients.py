"""Gradients on a Markov basis, from one backward and one forward pass.

If k multiplies the intensity μ_ij over a band of ages, a value V at entry changes by

    dV / d ln k = ∫ v(x) p_i(x) μ_ij(x) (b_ij + V_j(x) − V_i(x)) dx

over that band. v discounts to entry, p_i is the chance of being in state i, b_ij is any lump sum on
the move, and V_i is the value in i. The bracket is the sum at risk. Interest is like a move, at its
force, from every state to one with no value.
"""

from functools import partial, reduce
from itertools import pairwise

import numpy as np

from sojourn.engines.bands import Slots
from sojourn.engines.markov.equations import roll_back, schedule, step_edges, thiele_matrix
from sojourn.engines.markov.propagators import FINE, propagators
from sojourn.engines.payments import Contract, Lives, OnTransition
from sojourn.engines.resolution import TooFine, gauss_rule
from sojourn.model.basis import Basis
from sojourn.model.intensity import Points
from sojourn.model.units import Array, position

# The most that a step's length times its highest exit rate may be, for each number of Gauss points.
# At these, the rule's error on constant rates is below 2e-7.
_REACH = {2: 0.08, 3: 0.4, 4: 1.0}
_MAX_STEPS = 200_000


def markov_gradients(
    basis: Basis, contract: Contract, lives: Lives, slots: Slots, level: int
) -> tuple[Array, bool]:
    """The gradients by life, slot and payment; and whether every step's rates were constant.

    If they were, one level is enough.
    """
    states, generator = len(basis.states), partial(thiele_matrix, basis, contract)
    edges, order, is_constant = _steps(basis, contract, lives, level)
    gauss, lengths = gauss_rule(order), np.diff(edges)
    # Each step is cut into legs at its Gauss points, where the integrand is needed.
    stops = edges[:-1] + lengths * np.concatenate([[0.0], gauss.nodes, [1.0]])[:, None]
    legs = [propagators(generator, start, end)[:, FINE] for start, end in pairwise(stops)]
    steps = reduce(np.matmul, legs)
    due = schedule(basis, contract, edges)
    values = roll_back(steps[:, None], due)[:, 0]

    chances = np.zeros((len(edges), len(lives.age), states))  # discounted to the first entry
    starts = position(edges, lives.age)
    chances[starts, np.arange(len(starts)), lives.state] = contract.discount(lives.age)
    for index, step in enumerate(steps[:, :states, :states]):
        chances[index + 1] += chances[index] @ step

    gradients = np.zeros((len(slots), len(lives.age), len(contract.payments)))
    gradients[slots.VALUE] = values[starts, lives.state] * contract.discount(lives.age)[:, None]
    # The values at each step's end, and then at its Gauss points from the last to the first.
    at_nodes = [values[1:] + due.at_end]
    for leg in reversed(legs[1:]):
        at_nodes.append(
            leg[:, :states, states:] * due.size + leg[:, :states, :states] @ at_nodes[-1]
        )
    chances_here = chances[:-1]
    for leg, ages, weight, value in zip(
        legs, stops[1:], gauss.weights, reversed(at_nodes[1:]), strict=False
    ):
        chances_here = chances_here @ leg[:, :states, :states]
        exposure, at = (
            chances_here * (weight * lengths)[:, None, None],
            Points.at_ages(ages, edges[0]),
        )
        slope = contract.interest.force_slope(ages - edges[0])
        gradients[slots.INTEREST] -= np.tensordot(
            exposure * slope[:, None, None], value, ((0, 2), (0, 1))
        )
        for transition in basis.transitions:
            move = transition.source, transition.target
            source, target = map(basis.states.index, move)
            pays = [
                isinstance(payment, OnTransition) and move in payment.transitions
                for payment in contract.payments
            ]
            at_risk = value[:, target] - value[:, source] + due.size[:, 0] * pays
            flow = exposure[:, :, source] * transition.rate(at)[:, None]
            slot = slots.at(transition, at)
            # Steps are in order of age, so those of one band are a run.
            runs = np.flatnonzero(np.diff(slot, prepend=-1))
            gradients[slot[runs]] += np.add.reduceat(flow[:, :, None] * at_risk[:, None], runs)
    return gradients.transpose(1, 0, 2), is_constant


def _steps(basis: Basis, contract: Contract, lives: Lives, level: int) -> tuple[Array, int, bool]:
    """Edges close enough for a Gauss rule, its order, and whether the rates are constant."""
    edges = step_edges(basis, contract.span, lives.age, contract.dates, contract.breaks)
    lengths = np.diff(edges)
    at = Points.at_ages(edges[:-1] + lengths * gauss_rule(4).nodes[:, None], edges[0])
    rates = [transition.rate(at) for transition in basis.transitions]
    exits = np.zeros((len(basis.states), len(lengths)))
    for transition, rate in zip(basis.transitions, rates, strict=True):
        exits[basis.states.index(transition.source)] += rate.max(axis=0)
    reach = lengths * (exits.max(axis=0) + np.abs(contract.interest.forces).max())
    order = next((order for order, most in _REACH.items() if reach.max() <= most), 4)
    # Level 1 adds a Gauss point, and each later level halves the steps.
    parts = np.maximum(np.ceil(reach / _REACH[order]), 1).astype(np.int64) * 2 ** max(level - 1, 0)
    if parts.sum() > _MAX_STEPS:
        raise TooFine
    within = np.arange(parts.sum()) - (parts.cumsum() - parts).repeat(parts)
    finer = np.append(
        edges[:-1].repeat(parts) + within * (lengths / parts).repeat(parts), edges[-1]
    )
    is_constant = all((rate == rate[0]).all() for rate in rates)
    return finer, order + 1 if level else order, is_constant
