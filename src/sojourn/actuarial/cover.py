"""A product's premiums, benefits and expenses, each as a sum of unit payments."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sojourn.engines.payments import Annuity, Contract, OnReaching, OnTransition, Payment, Timing
from sojourn.model.basis import Basis
from sojourn.model.intensity import Span
from sojourn.model.interest import Interest
from sojourn.model.product import Expenses, Product, deferred_years
from sojourn.model.units import Array

Terms = list[tuple[Payment, float]]


@dataclass(frozen=True)
class Cover:
    """Each array holds the amount of each of the contract's payments in that part of the cover."""

    contract: Contract
    income: Array
    lump_sums: Array
    premiums: Array  # for a premium of 1 a year
    expenses: Array  # after entry

    @property
    def benefits(self) -> Array:
        return self.income + self.lump_sums


def while_claiming(product: Product, growth: float) -> Annuity:
    deferred, states = deferred_years(product), frozenset(product.benefit_states)
    return Annuity(states, Timing.ARREAR, growth, deferred, deferred + product.benefit_years)


def while_paying(product: Product, growth: float) -> list[Annuity]:
    """Premiums are due in the premium states, and elsewhere in a spell until its benefit starts."""
    paying = frozenset(product.premium_states)
    annuities = [Annuity(paying, Timing.ADVANCE, growth)]
    waived = frozenset(product.benefit_states) - paying
    if waived and product.deferred_weeks:
        annuities.append(Annuity(waived, Timing.ADVANCE, growth, until=deferred_years(product)))
    return annuities


def while_waived(product: Product, growth: float) -> Annuity:
    """From the end of the deferred period to the end of the spell, even past a benefit limit."""
    waived = frozenset(product.benefit_states) - frozenset(product.premium_states)
    return Annuity(waived, Timing.ADVANCE, growth, after=deferred_years(product))


def in_force_states(product: Product) -> frozenset[str]:
    return frozenset([*product.premium_states, *product.benefit_states])


def on_claiming(product: Product, basis: Basis, growth: float, states: Iterable[str]) -> Payment:
    """The end of a deferred period in one of `states`; or, with none, the start of a spell."""
    into = frozenset(states)
    if product.deferred_weeks:
        return OnReaching(into, deferred_years(product), growth)
    moves = ((each.source, each.target) for each in basis.transitions)
    starts = (move for move in moves if move[0] not in product.benefit_states and move[1] in into)
    return OnTransition(frozenset(starts), growth)


def contract_for(
    product: Product, interest: Interest, span: Span, payments: Iterable[Payment]
) -> Contract:
    unique = tuple(dict.fromkeys(payments))
    spell = product.benefit_states if any(payment.thresholds for payment in unique) else []
    return Contract(span, unique, interest, product.payments, frozenset(spell))


def cover_for(
    product: Product, basis: Basis, interest: Interest, span: Span, with_expenses: bool = True
) -> Cover:
    costs = product.expenses if with_expenses else Expenses()
    income: Terms = [(while_claiming(product, product.escalation), product.benefit)]
    lump_sums: Terms = [
        (OnTransition(frozenset([(each.source, each.target)])), each.amount)
        for each in product.lump_sums
    ]
    premiums: Terms = [(each, 1.0) for each in while_paying(product, product.escalation)]
    expenses: Terms = [(each, costs.renewal) for each in while_paying(product, costs.inflation)]
    expenses.append((while_claiming(product, costs.inflation), costs.claim_renewal))
    inception = on_claiming(product, basis, costs.inflation, product.benefit_states)
    expenses.append((inception, costs.claim_inception))
    parts = (income, lump_sums, premiums, expenses)
    paid = (payment for terms in parts for payment, amount in terms if amount)
    contract = contract_for(product, interest, span, paid)
    amounts = (
        np.array([sum(a for p, a in terms if p == each) for each in contract.payments], np.float64)
        for terms in parts
    )
    return Cover(contract, *amounts)
