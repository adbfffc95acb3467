"""A product's premiums, benefits and expenses, each as a sum of unit payments.

The engines value payments of 1. The value of a part of the cover is then Σ amount × value, over the
contract's payments. Each `growth` is a yearly rate, applied at anniversaries.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sojourn.engines.payments import Annuity, Contract, OnReaching, OnTransition, Payment, Timing
from sojourn.model.basis import Basis
from sojourn.model.intensity import Span
from sojourn.model.interest import Interest
from sojourn.model.product import Expenses, Product, deferred_years
from sojourn.model.units import Array

PaymentAmounts = list[tuple[Payment, float]]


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
        """The income benefit and the lump sums together."""
        return self.income + self.lump_sums


def while_claiming(product: Product, growth: float) -> Annuity:
    """1 a year in arrear, from the end of a spell's deferred period up to the benefit limit."""
    deferred, states = deferred_years(product), frozenset(product.benefit_states)
    return Annuity(states, Timing.ARREAR, growth, deferred, deferred + product.benefit_years)


def while_paying(product: Product, growth: float) -> list[Annuity]:
    """The annuities that add up to 1 a year in advance while premiums are due.

    That is in the premium states, and elsewhere in a spell until its deferred period ends.
    """
    paying = frozenset(product.premium_states)
    annuities = [Annuity(paying, Timing.ADVANCE, growth)]
    waived = frozenset(product.benefit_states) - paying
    if waived and product.deferred_weeks:
        annuities.append(Annuity(waived, Timing.ADVANCE, growth, until=deferred_years(product)))
    return annuities


def while_waived(product: Product, growth: float) -> Annuity:
    """1 a year in advance while premiums are waived.

    That is from the end of the deferred period to the end of the spell, even past a benefit limit.
    """
    waived = frozenset(product.benefit_states) - frozenset(product.premium_states)
    return Annuity(waived, Timing.ADVANCE, growth, after=deferred_years(product))


def in_force_states(product: Product) -> frozenset[str]:
    """The states in which a policy is in force: its premium states and its benefit states."""
    return frozenset([*product.premium_states, *product.benefit_states])


def on_claiming(product: Product, basis: Basis, growth: float, states: Iterable[str]) -> Payment:
    """1 when a claim starts in one of `states`.

    That is when the deferred period ends; or, if there is none, when the spell starts.
    """
    into = frozenset(states)
    if product.deferred_weeks:
        return OnReaching(into, deferred_years(product), growth)
    starts = (
        (move.source, move.target)
        for move in basis.transitions
        if move.source not in product.benefit_states and move.target in into
    )
    return OnTransition(frozenset(starts), growth)


def contract_for(
    product: Product, interest: Interest, span: Span, payments: Iterable[Payment]
) -> Contract:
    """These payments, each once, on the product's calendar.

    The benefit states share one clock only if some payment depends on the duration of a spell.
    """
    unique = tuple(dict.fromkeys(payments))
    spell = product.benefit_states if any(payment.thresholds for payment in unique) else []
    return Contract(span, unique, interest, product.payments, frozenset(spell))


def cover_for(
    product: Product, basis: Basis, interest: Interest, span: Span, with_expenses: bool = True
) -> Cover:
    """The product as amounts of unit payments. A payment whose amount is 0 is left out.

    The initial expense is not here, since it is certain and falls at entry.
    """
    costs = product.expenses if with_expenses else Expenses()
    income: PaymentAmounts = [(while_claiming(product, product.escalation), product.benefit)]
    lump_sums: PaymentAmounts = [
        (OnTransition(frozenset([(lump_sum.source, lump_sum.target)])), lump_sum.amount)
        for lump_sum in product.lump_sums
    ]
    premiums: PaymentAmounts = [
        (annuity, 1.0) for annuity in while_paying(product, product.escalation)
    ]
    expenses: PaymentAmounts = [
        (annuity, costs.renewal) for annuity in while_paying(product, costs.inflation)
    ]
    expenses.append((while_claiming(product, costs.inflation), costs.claim_renewal))
    inception = on_claiming(product, basis, costs.inflation, product.benefit_states)
    expenses.append((inception, costs.claim_inception))
    parts = (income, lump_sums, premiums, expenses)
    paid = (payment for terms in parts for payment, amount in terms if amount)
    contract = contract_for(product, interest, span, paid)
    return Cover(contract, *(_amounts(terms, contract) for terms in parts))


def _amounts(terms: PaymentAmounts, contract: Contract) -> Array:
    totals = [
        sum(amount for paid, amount in terms if paid == payment) for payment in contract.payments
    ]
    return np.array(totals, np.float64)
