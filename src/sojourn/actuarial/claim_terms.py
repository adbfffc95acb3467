"""What a basis of claim incidence cannot value.

Such a basis gives the rate at which claims start, after one deferred period. It says nothing of the
sicknesses that end sooner.
"""

from sojourn.model.basis import Basis
from sojourn.model.claims import Claims
from sojourn.model.errors import InputError
from sojourn.model.product import Product
from sojourn.model.units import INSTANT


def check_claim_terms(basis: Basis, product: Product) -> None:
    """Refuse a product whose deferred period is not the one that the basis's incidence is for."""
    claims = basis.claims
    if claims is None or claims.state not in product.benefit_states:
        return
    if not claims.is_for(product.deferred_weeks):
        raise InputError(
            f"the deferred period is {product.deferred_weeks:g} weeks, but the basis gives claim "
            f"incidence after {claims.deferred_weeks:.12g} ({claims.place}). Make the two equal, "
            "or use a basis for this deferred period, or one of sickness inception."
        )
    check_spells_start_claims(basis, claims, product)


def check_spells_start_claims(basis: Basis, claims: Claims, product: Product) -> None:
    """Refuse a move into the claim state from within a spell, whose deferred period has begun."""
    for move in basis.transitions:
        if move.target == claims.state and move.source in product.benefit_states:
            raise InputError(
                f"{move.name} is within a spell, so it cannot be claim incidence "
                f"({claims.place}). Make the claim state the one in which spells start."
            )


def check_claim_has_started(basis: Basis, state: str, duration: float) -> None:
    """Refuse a life in the claim state that is still within the deferred period."""
    claims = basis.claims
    if claims and state == claims.state and duration < claims.deferred - INSTANT:
        raise InputError(
            f'{claims.place}: this basis cannot tell whether a life that has been "{state}" for '
            f"{duration:g} years will outlast the deferred period of {claims.deferred:.6g}. Start "
            "from a later duration, or use a basis of sickness inception and recovery."
        )
