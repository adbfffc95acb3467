"""Annuities by status, and the value of a spell that is under way (CMIR 12, Part F)."""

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

    alive: Array
    healthy: Array
    deferred: Array
    claiming: Array


class SpellAnnuities(NamedTuple):
    """For each life, until its present spell ends: 1 a year at the present policy year's level."""

    benefit: Array
    waiver: Array


def _values(policies: Policies, basis: Basis, annuities: list[Annuity], lives: Lives) -> Array:
    """For each annuity and life, in terms of the level of payment at that life's age."""
    contract = contract_for(policies.product, policies.interest, policies.span, annuities)
    found = solver.values_within(policies.tolerance, basis, contract, lives)
    return np.array(
        [found[:, contract.payments.index(a)] / contract.size(a, lives.age) for a in annuities]
    )


def status_annuities(policies: Policies) -> StatusAnnuities:
    product = policies.product
    growth, sick = product.escalation, frozenset(product.benefit_states)
    annuities = [
        Annuity(in_force_states(product), Timing.ADVANCE, growth),
        Annuity(in_force_states(product) - sick, Timing.ADVANCE, growth),
        Annuity(sick, Timing.ADVANCE, growth, until=deferred_years(product))
        if product.deferred_weeks
        else Annuity(frozenset(), Timing.ADVANCE),
        while_claiming(product, growth),
    ]
    basis = policies.basis.leaving(policies.basis.reachable_from(product.entry_state))
    return StatusAnnuities(*_values(policies, basis, annuities, policies.entrants()))


def spell_annuities(policies: Policies, lives: Lives) -> SpellAnnuities:
    product, basis = policies.product, policies.basis
    growth = product.escalation
    spell = set(product.benefit_states).intersection(basis.reachable_from(product.entry_state))
    annuities = [while_claiming(product, growth), while_waived(product, growth)]
    return SpellAnnuities(*_values(policies, basis.leaving(spell), annuities, lives))
