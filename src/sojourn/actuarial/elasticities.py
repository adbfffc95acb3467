"""Elasticities of the net premium to every band of every intensity, and to interest."""

from dataclasses import dataclass, replace

import numpy as np

from sojourn.actuarial.cover import cover_for
from sojourn.actuarial.pricing import Policies, check_premiums_are_paid
from sojourn.engines import solver
from sojourn.engines.bands import Slots
from sojourn.engines.payments import Estimate
from sojourn.model.units import Array


@dataclass(frozen=True)
class Elasticities:
    """For each policy, and then for each of `slots`: d ln value / d ln assumption."""

    slots: Slots
    benefit_value: Array
    premium_annuity: Array
    of_benefits: Array  # 0 if there are none
    of_annuity: Array


def elasticities(policies: Policies, band_years: float) -> Elasticities:
    """The estimated absolute error of each band's is within the policies' tolerance."""
    product, span = policies.product, policies.span
    slots = Slots.of(policies.basis, span, band_years)
    basis = policies.basis.leaving(policies.basis.reachable_from(product.entry_state))
    cover = cover_for(product, basis, policies.interest, span, with_expenses=False)
    contract = replace(cover.contract, bands=slots.attained_edges(span))
    rebasing = policies.rebasing(contract) / contract.discount(policies.entry_ages)[:, None]
    amounts = rebasing[..., None] * np.stack([cover.benefits, cover.premiums], axis=1)

    def relative(found: Array, values: Array) -> Array:
        whole = (values @ amounts)[:, :1]
        return np.asarray(found @ amounts / np.where(whole > 0, whole, np.inf))

    def error_of(found: Estimate) -> float:
        return float(relative(found.error, found.value).sum(axis=-1).max())

    estimates = solver.gradients(basis, contract, policies.entrants(), slots)
    found = solver.first_within(policies.tolerance, estimates, error_of).value
    benefits, annuity = np.maximum(found @ amounts, 0.0)[:, slots.VALUE].T
    check_premiums_are_paid(policies.entry_ages, annuity)
    return Elasticities(slots, benefits, annuity, *relative(found, found).transpose(2, 0, 1))
