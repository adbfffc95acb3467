"""Annuities by status, and the value of a spell that is under way (CMIR 12, Part F).

Each is the expected present value of 1 a year while a life has some status. Paid continuously, it
is

    a = ∫ v(t) g(t) P(the life has the status at t) dt

up to the end of the cover, where v discounts and g is the product's escalation. With instalments,
the integral is a sum over their dates.
"""

from typing import NamedTuple

import numpy as np

from sojourn.actuarial.cover import (
    contract_for,
    in_force_states,
    while_claiming,
    while_waived,
)
from sojourn.actuarial.pricing import Policies
from sojourn.engines import solver
from sojourn.engines.payments import Annuity, Lives, Timing
from sojourn.model.basis import Basis
from sojourn.model.product import deferred_years
from sojourn.model.units import Array


class StatusAnnuities(NamedTuple):
    """For each policy at entry, with the product's frequency and escalation."""

    alive: Array  # in any premium or benefit state
    healthy: Array  # in a premium state that is not a benefit state
    deferred: Array  # in a spell, within the deferred period
    claiming: Array  # while benefit is paid. Only this one is in arrear


class SpellAnnuities(NamedTuple):
    """For each life, until its present spell ends: 1 a year at the present policy year's level."""

    benefit: Array  # while benefit is paid, in arrear
    waiver: Array  # while premiums are waived, in advance


def _values(policies: Policies, basis: Basis, annuities: list[Annuity], lives: Lives) -> Array:
    """For each annuity and life, in terms of the level of payment at that life's age."""
    contract = contract_for(policies.product, policies.interest, policies.span, annuities)
    values = solver.values_within(policies.tolerance, basis, contract, lives)
    return np.array(
        [
            values[:, contract.payments.index(annuity)] / contract.size(annuity, lives.age)
            for annuity in annuities
        ]
    )


def status_annuities(policies: Policies) -> StatusAnnuities:
    """The annuity for each status, over all spells, for a life at entry."""
    product = policies.product
    growth, sick = product.escalation, frozenset(product.benefit_states)
    if product.deferred_weeks:
        while_deferred = Annuity(sick, Timing.ADVANCE, growth, until=deferred_years(product))
    else:
        while_deferred = Annuity(frozenset(), Timing.ADVANCE)  # never paid
    annuities = [
        Annuity(in_force_states(product), Timing.ADVANCE, growth),
        Annuity(in_force_states(product) - sick, Timing.ADVANCE, growth),
        while_deferred,
        while_claiming(product, growth),
    ]
    basis = policies.basis.leaving(policies.basis.reachable_from(product.entry_state))
    return StatusAnnuities(*_values(policies, basis, annuities, policies.entrants()))


def spell_annuities(policies: Policies, lives: Lives) -> SpellAnnuities:
    """The current claim annuities of sick lives, each valued at the life's own age.

    Only the transitions out of the benefit states are kept, so no later spell is counted.
    """
    product, basis = policies.product, policies.basis
    growth = product.escalation
    spell = set(product.benefit_states).intersection(basis.reachable_from(product.entry_state))
    annuities = [while_claiming(product, growth), while_waived(product, growth)]
    return SpellAnnuities(*_values(policies, basis.leaving(spell), annuities, lives))
