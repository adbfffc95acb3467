"""Gradients on a semi-Markov basis, from one backward and one forward sweep.

If k multiplies the intensity μ_ij over a band, a value V at entry changes by

    dV / d ln k = Σ N ∫ p_i μ_ij (b_ij + W_j − V_i) dz

The sum is over stays, of which N is the expected number, and the integral is over the durations z
at which the stay is in the band. p_i is the chance of being in state i then, and the bracket is the
sum at risk: any lump sum, plus the value of going on in j, less that of going on in i. All three
are valued at entry. Interest is like a move, at its force, from every state to one with no value.
"""

import numpy as np

from sojourn.engines.bands import Slots, interest_slope
from sojourn.engines.contract import Contract, Lives, is_accrued
from sojourn.engines.renewal.blocks import Layout
from sojourn.engines.renewal.charges import charges_along, values_on_leaving
from sojourn.engines.renewal.polynomials import spread_levels
from sojourn.engines.renewal.stays import Stays
from sojourn.engines.renewal.survival import values_along
from sojourn.engines.renewal.sweeps import entry_values, expected_stays, set_up
from sojourn.model.cash_flows import CashFlow
from sojourn.model.intensity import Points
from sojourn.model.units import Array, Indices


def gradients(layout: Layout, contract: Contract, lives: Lives, slots: Slots, level: int) -> Array:
    """By life, slot and flow: the value at entry and its derivatives, at one level."""
    meshed = set_up(layout, contract, level)
    values = entry_values(layout, meshed, keep=True)
    totals = np.zeros((len(lives.age), len(slots), len(contract.flows)))
    for stays, numbers in expected_stays(layout, meshed, lives):
        # Not by BLAS, whose threads cost more than this does.
        totals += np.einsum("sl,skp->lkp", numbers, _by_stay(stays, values, slots))
    return totals


def _by_stay(stays: Stays, values: Array, slots: Slots) -> Array:
    """By stay, slot and flow: what one such stay adds to the value and to each derivative."""
    block, pieces, contract = stays.block, stays.pieces, stays.meshed.contract
    parts = np.zeros((stays.count, len(slots), len(contract.flows)))
    parts[:, slots.VALUE] = stays.values_of_flows()
    on_leaving = values_on_leaving(stays, values)
    charges = charges_along(stays, on_leaving)
    # By flow, state, point and piece: the expected years there, times the value of going on.
    if len(block.names) == 1:
        weighted = _weighted_alone(stays, *charges)
    else:
        gauss = stays.meshed.mesh.resolution.gauss
        going_on, _ = values_along(
            pieces.stay, stays.stretch, stays.rates, block.moves, charges, gauss
        )
        weighted = going_on * stays.exposure
    # No piece crosses the edge of a band, so any point inside it tells which it is in.
    inside = Points.in_stays(
        stays.points.onset_age, stays.points.duration[1], contract.span.entry_age
    )

    def add(slot: Indices | int, by_piece: Array) -> None:
        index = pieces.stay * len(slots) + slot
        for column, amounts in enumerate(by_piece):
            total = np.bincount(index, amounts, stays.count * len(slots))
            parts[..., column] += total.reshape(stays.count, -1)

    slope = contract.interest.force_slope(inside.age - contract.span.entry_age)
    to_interest = -slope * weighted.sum(axis=(1, 2))
    for column, flow in enumerate(contract.flows):
        if is_accrued(flow):
            to_interest[column] -= _interest_while_unpaid(stays, flow)
    add(slots.INTEREST, to_interest)
    for move, transition in enumerate(block.exits.transitions):
        source, inner = block.sources[move], block.inner_targets[move]
        exposure, at_risk = stays.exposure[source], -weighted[:, source]
        if inner >= 0:
            at_risk += exposure * going_on[:, inner]
        elif move in on_leaving:
            at_risk += exposure * on_leaving[move]
        for column, flow in enumerate(contract.flows):
            if move in stays.moves_of(flow):
                at_risk[column] += exposure * stays.earned(flow)
        add(slots.at(transition, inside), np.einsum("ip,cip->cp", stays.rates[move], at_risk))
    return parts


def _interest_while_unpaid(stays: Stays, flow: CashFlow) -> Array:
    """By piece: −dV / d ln k for interest, over the time from earning to payment."""
    contract, mesh = stays.meshed.contract, stays.meshed.mesh
    paid_at = contract.paid_at(flow, mesh.tree.edges[:-1])
    levels = contract.discount(paid_at) * interest_slope(contract, paid_at)
    to_payment = spread_levels(mesh.tree, levels, mesh.resolution.gauss)[:, stays.pieces.node]
    to_earning = interest_slope(contract, stays.points.age)
    waiting = stays.sized(flow, to_payment) - stays.earned(flow) * to_earning
    is_inside = [name in flow.states for name in stays.block.names]
    return np.asarray((stays.exposure[is_inside] * waiting).sum(axis=(0, 1)))


def _weighted_alone(stays: Stays, at_start: Array, during: Array, at_end: Array) -> Array:
    """In a single state, survival times the value of going on is just the sum of what follows."""
    gauss, stay = stays.meshed.mesh.resolution.gauss, stays.pieces.stay
    accrued, closing = during * stays.exposure, at_end * stays.closing
    so_far = (at_start * stays.opening + accrued.sum(axis=2) + closing).cumsum(axis=-1)
    later = so_far[..., stay.searchsorted(stay, side="right") - 1] - so_far + closing
    to_come = later[:, :, None] + (1 - gauss.partial / gauss.weights) @ accrued
    return np.asarray(to_come * (gauss.weights[:, None] * stays.stretch))
