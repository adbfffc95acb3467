"""All that a life is paid along a stay, counting the value of whatever follows it."""

import numpy as np

from sojourn.engines.renewal.polynomials import off_nodes
from sojourn.engines.renewal.stays import Stays, When
from sojourn.engines.renewal.survival import Charges
from sojourn.model.units import Array


def values_on_leaving(stays: Stays, values: Array) -> dict[int, Array]:
    """For each move to a state that has a value: that value, by flow, point and piece."""
    mesh = stays.meshed.mesh
    where = mesh.tree, stays.pieces, stays.points.age
    return {
        move: off_nodes(*where, values, int(target), mesh.resolution.gauss)
        for move, target in enumerate(stays.block.outer_targets)
        if target >= 0
    }


def charges_along(stays: Stays, on_leaving: dict[int, Array]) -> Charges:
    """The payments, and the value of what follows each exit at the rate at which it happens."""
    block, flows = stays.block, stays.meshed.contract.flows
    due = {
        When.START: np.zeros((len(flows), *stays.opening.shape)),
        When.DURING: np.zeros((len(flows), *stays.exposure.shape)),
        When.END: np.zeros((len(flows), *stays.closing.shape)),
    }
    for column, flow in enumerate(flows):
        for state, when, amount in stays.charges(flow):
            due[when][column, state] += amount
    for move, value in on_leaving.items():
        due[When.DURING][:, block.sources[move]] += stays.rates[move] * value
    return Charges(due[When.START], due[When.DURING], due[When.END])
