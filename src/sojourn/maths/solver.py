"""Chooses the engine that suits a basis and a contract."""

import numpy as np

from sojourn.maths import markov
from sojourn.maths.payments import Contract, Estimate, Lives
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.intensity import Span
from sojourn.model.units import Array


def occupancy(basis: Basis, span: Span, entry_state: str, ages: Array) -> Estimate:
    """The probability of each of the basis's states at each of `ages`."""
    basis = basis.leaving(basis.reachable_from(entry_state))
    if basis.depends_on_duration:
        raise InputError("intensities that depend on duration cannot be valued. Remove duration.")
    found = markov.occupancy(basis, span, entry_state, ages)
    return Estimate(np.clip(found.value, 0.0, 1.0), found.error)


def present_values(basis: Basis, contract: Contract, lives: Lives) -> Estimate:
    """The value at entry of each of the contract's payments still to come, for each life."""
    paying = frozenset().union(*(payment.states for payment in contract.payments))
    basis = basis.leaving(basis.leading_to(paying))
    if basis.depends_on_duration or len(contract.thresholds):
        raise InputError("anything that depends on duration cannot be valued. Remove duration.")
    return markov.present_values(basis, contract, lives)
