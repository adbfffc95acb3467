"""Premiums by the equivalence principle, and prospective reserves.

For a life in some state, let B be the expected present value of the benefits still to come, E that
of the expenses, and a that of a premium of 1 a year. With a subscript 0 for the life at entry:

    net premium    P = B₀ / a₀           net reserve    V = B − P a
    gross premium  G = (B₀ + E₀) / a₀    gross reserve  V = B + E − G a

Premiums are yearly amounts, however often they are paid. With escalation they are the first year's,
and a includes the escalation. A reserve is held after the benefit then due, and before the premium.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.cover import Cover, cover_for
from sojourn.actuarial.in_force import InForce, in_force
from sojourn.engines import solver
from sojourn.engines.payments import Contract, Estimate, Lives
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.intensity import Span
from sojourn.model.interest import Interest
from sojourn.model.product import Product, end_age
from sojourn.model.units import Array

DEFAULT_TOLERANCE = 1e-4  # relative


@dataclass(frozen=True)
class Policies:
    """Policies on one product whose futures coincide, so that one backward sweep serves all."""

    basis: Basis
    product: Product
    interest: Interest
    entry_ages: Array  # ascending
    entry_duration: float = 0.0  # years already spent in the entry state
    tolerance: float = DEFAULT_TOLERANCE

    @property
    def span(self) -> Span:
        """From the youngest entry age to the end age, which all the policies share."""
        first = float(self.entry_ages[0])
        return Span(first, end_age(self.product, first), self.entry_duration)

    def entrants(self) -> Lives:
        """Each policy's life at its own entry."""
        state = np.full(len(self.entry_ages), self.basis.states.index(self.product.entry_state))
        return Lives(state, self.entry_ages, np.full(len(state), self.entry_duration))

    def rebasing(self, contract: Contract) -> Array:
        """By policy and payment: the factor that restarts growth at the policy's own entry."""
        sizes = (contract.size(payment, self.entry_ages) for payment in contract.payments)
        return np.stack([np.ones_like(self.entry_ages) / size for size in sizes], axis=1)


class Values(NamedTuple):
    """Expected present values of what is still to come, each at its own life's age."""

    income: Array  # the income benefit
    lump_sums: Array
    premium_annuity: Array  # a
    expenses: Array  # E, which at entry includes the initial expense

    @property
    def benefits(self) -> Array:
        """B: the income benefit and the lump sums together."""
        return self.income + self.lump_sums


@dataclass(frozen=True)
class Pricing:
    """One policy for each entry age, and the lives for which its reserves are held."""

    entry_age: Array
    end_age: Array
    at_entry: Values
    relative_error: Array  # for each policy: the worst of its premiums' and its reserves'
    rows: InForce
    in_force: Values  # for each row
    reserve_error: Array  # absolute

    @property
    def net_premium(self) -> Array:
        """Level yearly premium by the equivalence principle (Rickayzen 2001, equation 16)."""
        return self.at_entry.benefits / self.at_entry.premium_annuity

    @property
    def gross_premium(self) -> Array:
        """The yearly premium that also meets the expenses: G = (B₀ + E₀) / a₀."""
        return (self.at_entry.benefits + self.at_entry.expenses) / self.at_entry.premium_annuity

    @property
    def net_reserve(self) -> Array:
        """B − P a for each row, in money at that row's age."""
        future = self.in_force
        return _balance(
            future.benefits, self.net_premium[self.rows.policy] * future.premium_annuity
        )

    @property
    def gross_reserve(self) -> Array:
        """B + E − G a for each row. At entry it is before the initial expense, and so is 0."""
        future = self.in_force
        income = self.gross_premium[self.rows.policy] * future.premium_annuity
        return _balance(future.benefits + future.expenses, income)


def _balance(outgo: Array, income: Array) -> Array:
    """The difference, which is 0 rather than rounding error where the two are equal."""
    return np.where(np.abs(outgo - income) <= 1e-15 * outgo, 0.0, outgo - income)


def shared_calendars(
    basis: Basis, product: Product, interest: Interest, entry_ages: Sequence[float]
) -> list[Array]:
    """Groups of entry ages whose futures coincide, so that one backward sweep serves each group.

    They must share an end age, anniversaries and payment dates, and neither the rates nor the force
    of interest may depend on the time since entry.
    """
    if product.term is not None or basis.depends_on_time or not interest.is_flat:
        return [np.array([age]) for age in sorted(entry_ages)]
    if product.payments != inf and product.payments % 1:
        return [np.array([age]) for age in sorted(entry_ages)]
    groups = defaultdict(list)
    for age in sorted(entry_ages):
        groups[round(age % 1, 10)].append(age)
    return [np.array(ages) for ages in groups.values()]


def price(policies: Policies, durations: Sequence[float] = ()) -> Pricing:
    """Premiums, and reserves at each anniversary, within the policies' tolerance.

    Where duration matters, a state has a reserve at each of `durations`, in years. Raises
    `InputError` if the tolerance cannot be met, or if a life would never pay a premium.
    """
    product, span = policies.product, policies.span
    basis = policies.basis.leaving(policies.basis.reachable_from(product.entry_state))
    cover = cover_for(product, basis, policies.interest, span)
    clocked = {move.source for move in basis.transitions if move.depends_on_duration}
    clocked |= cover.contract.spell
    rows = in_force(basis, span, product.entry_state, policies.entry_ages, clocked, durations)
    discount = cover.contract.discount(rows.lives.age)[:, None]
    rebasing = policies.rebasing(cover.contract)[rows.policy]
    priced: list[Pricing] = []

    def error_of(estimate: Estimate) -> float:
        value = _parts(cover, (estimate.value / discount)[rows.life] * rebasing)
        error = _parts(cover, (estimate.error / discount)[rows.life] * rebasing)
        value.expenses[rows.is_entry] += product.expenses.initial
        priced.append(_pricing(policies, rows, value, error))
        return float(priced[-1].relative_error.max())

    estimates = solver.present_values(basis, cover.contract, rows.lives)
    solver.first_within(policies.tolerance, estimates, error_of)
    return priced[-1]


def _pricing(policies: Policies, rows: InForce, value: Values, error: Values) -> Pricing:
    entry = np.flatnonzero(rows.is_entry)
    at_entry = Values(*(part[entry] for part in value))
    check_premiums_are_paid(policies.entry_ages, at_entry.premium_annuity)
    premium_error = _relative_error(at_entry, Values(*(part[entry] for part in error)))
    premium = ((at_entry.benefits + at_entry.expenses) / at_entry.premium_annuity)[rows.policy]
    income_error = premium * (
        error.premium_annuity + premium_error[rows.policy] * value.premium_annuity
    )
    reserve_error = error.benefits + error.expenses + income_error
    # A reserve is a difference, so it is judged against its parts and a year's benefit.
    size = (
        value.benefits + value.expenses + premium * value.premium_annuity + policies.product.benefit
    )
    # Two solutions can agree on one figure by chance, but not on all of a policy's reserves too.
    starts = rows.policy.searchsorted(np.arange(len(entry)))
    worst = np.maximum(premium_error, np.maximum.reduceat(_share(reserve_error, size), starts))
    end_ages = np.full(len(entry), policies.span.end_age)
    return Pricing(
        policies.entry_ages, end_ages, at_entry, worst, rows, value, worst[rows.policy] * size
    )


def _parts(cover: Cover, values: Array) -> Values:
    """Each part of the cover for each row, from the values of the unit payments."""
    amounts = np.stack([cover.income, cover.lump_sums, cover.premiums, cover.expenses])
    return Values(*np.einsum("kp,lp->kl", amounts, np.maximum(values, 0.0)))


def check_premiums_are_paid(entry_ages: Array, premium_annuity: Array) -> None:
    """Refuse an entry age whose premium annuity is 0, since the premium would be infinite."""
    if (unpaid := entry_ages[premium_annuity <= 1e-12]).size:
        raise InputError(
            f"a life that enters at {unpaid[0]:g} never pays a premium, so none can be set. "
            "Check the product's entry_state and premium_states."
        )


def _share(part: Array, whole: Array) -> Array:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)


def _relative_error(value: Values, error: Values) -> Array:
    """A bound for the net and the gross premium: a ratio's relative errors add."""
    net = _share(error.benefits, value.benefits)
    gross = _share(error.benefits + error.expenses, value.benefits + value.expenses)
    return np.maximum(net, gross) + _share(error.premium_annuity, value.premium_annuity)
