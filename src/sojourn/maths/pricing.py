"""Premiums by the equivalence principle, and prospective reserves."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from sojourn.maths import solver
from sojourn.maths.cover import Cover, cover_for
from sojourn.maths.payments import Lives
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.intensity import Span
from sojourn.model.interest import Interest
from sojourn.model.product import Product, end_age
from sojourn.model.units import INSTANT, Array, Indices, every, position


class Values(NamedTuple):
    """Expected present values of what is still to come, each at its own life's age."""

    income: Array
    lump_sums: Array
    premium_annuity: Array
    expenses: Array

    @property
    def benefits(self) -> Array:
        return self.income + self.lump_sums


@dataclass(frozen=True)
class Pricing:
    """One policy for each entry age, and the lives for which its reserves are held."""

    entry_age: Array
    end_age: Array
    at_entry: Values
    relative_error: Array
    policy: Indices  # of each life
    lives: Lives
    in_force: Values

    @property
    def net_premium(self) -> Array:
        """Level yearly premium by the equivalence principle (Rickayzen 2001, equation 16)."""
        return self.at_entry.benefits / self.at_entry.premium_annuity

    @property
    def gross_premium(self) -> Array:
        return (self.at_entry.benefits + self.at_entry.expenses) / self.at_entry.premium_annuity

    @property
    def net_reserve(self) -> Array:
        future = self.in_force
        return _balance(future.benefits, self.net_premium[self.policy] * future.premium_annuity)

    @property
    def gross_reserve(self) -> Array:
        future = self.in_force
        income = self.gross_premium[self.policy] * future.premium_annuity
        return _balance(future.benefits + future.expenses, income)


def _balance(outgo: Array, income: Array) -> Array:
    """The difference, which is 0 rather than rounding error where the two are equal."""
    return np.where(np.abs(outgo - income) <= 1e-15 * outgo, 0.0, outgo - income)


def shared_calendars(
    basis: Basis, product: Product, interest: Interest, entry_ages: Sequence[float]
) -> list[Array]:
    """Groups of entry ages for which one backward sweep serves: those whose futures coincide."""
    if product.term is not None or basis.depends_on_time or not interest.is_flat:
        return [np.array([age]) for age in sorted(entry_ages)]
    if product.payments != inf and product.payments % 1:
        return [np.array([age]) for age in sorted(entry_ages)]
    groups = defaultdict(list)
    for age in sorted(entry_ages):
        groups[round(age % 1, 10)].append(age)
    return [np.array(ages) for ages in groups.values()]


def price(basis: Basis, product: Product, interest: Interest, entry_ages: Array) -> Pricing:
    """Price one group from `shared_calendars`, with reserves at each anniversary."""
    states = basis.reachable_from(product.entry_state)
    basis = basis.leaving(states)
    span = Span(float(entry_ages[0]), end_age(product, float(entry_ages[0])))
    cover = cover_for(product, basis, interest, span)
    ages = every(1, span.entry_age, span.end_age)
    kinds = np.array([basis.states.index(state) for state in states])
    lives = Lives(
        np.tile(kinds, len(ages)), np.repeat(ages, len(kinds)), np.zeros(len(ages) * len(kinds))
    )
    found = solver.present_values(basis, cover.contract, lives)

    entry = position(ages, entry_ages) * len(kinds) + states.index(product.entry_state)
    policy, life = np.nonzero(lives.age >= entry_ages[:, None] - INSTANT)
    rebase = _rebasing(cover, entry_ages)
    rolled_up = found.value / cover.contract.discount(lives.age)[:, None]
    in_force = _parts(cover, rolled_up[life] * rebase[policy])
    is_entry = life == entry[policy]
    in_force.expenses[is_entry] += product.expenses.initial
    at_entry = Values(*(part[is_entry] for part in in_force))
    _check_premiums_are_paid(entry_ages, at_entry)
    errors = found.error[entry] / cover.contract.discount(entry_ages)[:, None]
    return Pricing(
        entry_ages,
        np.full(len(entry_ages), span.end_age),
        at_entry,
        _relative_error(at_entry, _parts(cover, errors * rebase)),
        policy,
        lives.take(life),
        in_force,
    )


def _rebasing(cover: Cover, entry_ages: Array) -> Array:
    """The factors that restart each payment's growth at each policy's own entry."""
    sizes = [cover.contract.size(payment, entry_ages) for payment in cover.contract.payments]
    return np.stack([np.ones_like(entry_ages) / size for size in sizes], axis=1)


def _parts(cover: Cover, values: Array) -> Values:
    amounts = np.stack([cover.income, cover.lump_sums, cover.premiums, cover.expenses])
    return Values(*np.einsum("kp,lp->kl", amounts, np.maximum(values, 0.0)))


def _check_premiums_are_paid(entry_ages: Array, at_entry: Values) -> None:
    if (unpaid := entry_ages[at_entry.premium_annuity <= 1e-12]).size:
        raise InputError(
            f"a life that enters at {unpaid[0]:g} never pays a premium, so none can be set. "
            "Check the product's entry_state and premium_states."
        )


def _relative_error(value: Values, error: Values) -> Array:
    """A bound for the net and the gross premium: a ratio's relative errors add."""

    def share(part: Array, whole: Array) -> Array:
        return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)

    net = share(error.benefits, value.benefits)
    gross = share(error.benefits + error.expenses, value.benefits + value.expenses)
    return np.maximum(net, gross) + share(error.premium_annuity, value.premium_annuity)
