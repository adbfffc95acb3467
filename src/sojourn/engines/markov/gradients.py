"""Gradients on a Markov basis, from one backward and one forward pass.

Scaling μ_jk over some ages changes a value by the integral, over those ages, of the discounted
chance of being in j, times μ_jk, times the sum at risk: any lump sum, plus V_k less V_j.
"""

from functools import partial, reduce
from itertools import pairwise

import numpy as np

from sojourn.engines.bands import Slots
from sojourn.engines.markov.equations import roll_back, schedule, step_edges, thiele_matrix
from sojourn.engines.markov.propagators import propagators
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
    """By life, slot and payment; and whether the rates were constant, when one level is enough."""
    count, generator = len(basis.states), partial(thiele_matrix, basis, contract)
    edges, order, is_constant = _steps(basis, contract, lives, level)
    gauss, lengths = gauss_rule(order), np.diff(edges)
    stops = edges[:-1] + lengths * np.concatenate([[0.0], gauss.nodes, [1.0]])[:, None]
    legs = [propagators(generator, start, end)[:, 0] for start, end in pairwise(stops)]
    steps = reduce(np.matmul, legs)
    due = schedule(basis, contract, edges)
    values = roll_back(steps[:, None], due)[:, 0]

    chances = np.zeros((len(edges), len(lives.age), count))  # discounted to the first entry
    starts = position(edges, lives.age)
    chances[starts, np.arange(len(starts)), lives.state] = contract.discount(lives.age)
    for index, step in enumerate(steps[:, :count, :count]):
        chances[index + 1] += chances[index] @ step

    found = np.zeros((len(slots), len(lives.age), len(contract.payments)))
    found[slots.VALUE] = values[starts, lives.state] * contract.discount(lives.age)[:, None]
    at_nodes = [values[1:] + due.at_end]
    for leg in legs[:0:-1]:
        at_nodes.append(leg[:, :count, count:] * due.size + leg[:, :count, :count] @ at_nodes[-1])
    here = chances[:-1]
    for leg, ages, weight, value in zip(
        legs, stops[1:], gauss.weights, at_nodes[:0:-1], strict=False
    ):
        here = here @ leg[:, :count, :count]
        exposure, at = here * (weight * lengths)[:, None, None], Points.at_ages(ages, edges[0])
        slope = contract.interest.force_slope(ages - edges[0])
        found[slots.INTEREST] -= np.tensordot(
            exposure * slope[:, None, None], value, ((0, 2), (0, 1))
        )
        for each in basis.transitions:
            move = each.source, each.target
            source, target = map(basis.states.index, move)
            pays = [
                isinstance(p, OnTransition) and move in p.transitions for p in contract.payments
            ]
            at_risk = value[:, target] - value[:, source] + due.size[:, 0] * pays
            flow = exposure[:, :, source] * each.rate(at)[:, None]
            slot = slots.at(each, at)
            runs = np.flatnonzero(np.diff(slot, prepend=-1))
            found[slot[runs]] += np.add.reduceat(flow[:, :, None] * at_risk[:, None], runs)
    return found.transpose(1, 0, 2), is_constant


def _steps(basis: Basis, contract: Contract, lives: Lives, level: int) -> tuple[Array, int, bool]:
    """Edges close enough for a Gauss rule, its order, and whether the rates are constant."""
    edges = step_edges(basis, contract.span, lives.age, contract.dates, contract.breaks)
    lengths = np.diff(edges)
    at = Points.at_ages(edges[:-1] + lengths * gauss_rule(4).nodes[:, None], edges[0])
    rates = [each.rate(at) for each in basis.transitions]
    exits = np.zeros((len(basis.states), len(lengths)))
    for each, rate in zip(basis.transitions, rates, strict=True):
        exits[basis.states.index(each.source)] += rate.max(axis=0)
    reach = lengths * (exits.max(axis=0) + np.abs(contract.interest.forces).max())
    order = next((order for order, most in _REACH.items() if reach.max() <= most), 4)
    parts = np.maximum(np.ceil(reach / _REACH[order]), 1).astype(np.int64) * 2 ** max(level - 1, 0)
    if parts.sum() > _MAX_STEPS:
        raise TooFine
    within = np.arange(parts.sum()) - (parts.cumsum() - parts).repeat(parts)
    finer = np.append(
        edges[:-1].repeat(parts) + within * (lengths / parts).repeat(parts), edges[-1]
    )
    return finer, order + (level > 0), all((rate == rate[0]).all() for rate in rates)
