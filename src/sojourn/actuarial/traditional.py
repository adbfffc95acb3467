"""The two traditional ways to price sickness, each worked from yearly tables as an office would.

Both take each year's cash flow at its middle. Payments are continuous (CMIR 12, Parts D and F).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.annuities import spell_annuities
from sojourn.actuarial.cover import (
    in_force_states,
    on_claiming,
    while_claiming,
    while_waived,
)
from sojourn.actuarial.pricing import Policies
from sojourn.engines import solver
from sojourn.engines.payments import Annuity, Contract, Lives, Payment, Timing
from sojourn.model.intensity import Span
from sojourn.model.product import Product, deferred_years
from sojourn.model.units import Array, position


class Annuities(NamedTuple):
    """Of 1 a year at entry: while claiming, while premiums are waived, and while in force."""

    claiming: Array
    waived: Array
    alive: Array

    def premium(self, benefit: float) -> Array:
        return benefit * self.claiming / (self.alive - self.waived)

    def reserve(self, benefit: float, premium: float) -> Array:
        return benefit * self.claiming - premium * (self.alive - self.waived)

    def at_entry(self) -> "Annuities":
        return Annuities(*(each[0] for each in self))


def _statuses(product: Product, growth: float) -> list[Payment]:
    """The payments behind `Annuities`, in its order."""
    alive = Annuity(in_force_states(product), Timing.CONTINUOUS, growth)
    timed = while_claiming(product, growth), while_waived(product, growth)
    return [*(replace(each, timing=Timing.CONTINUOUS) for each in timed), alive]


def _from_each_age(by_year: Array) -> Array:
    return np.cumsum(by_year[..., ::-1], axis=-1)[..., ::-1]


@dataclass(frozen=True)
class YearlyTable:
    """A cohort's expected experience in each year that starts at one of `ages`, undiscounted."""

    ages: Array
    ends: Array
    in_force: Array  # at the year's start
    years: Array  # [status, year], in the order of `Annuities`
    claims: dict[str, Array]  # that start in the year, by the state in which they do


def _project(policy: Policies, contract: Contract) -> dict[Payment, Array]:
    unique = replace(contract, payments=tuple(dict.fromkeys(contract.payments)))
    return solver.project(policy.tolerance, policy.basis, unique, policy.product.entry_state)


def yearly_table(policy: Policies, entry_age: float) -> YearlyTable:
    """For lives that enter at `entry_age`, up to the end of `policy`."""
    product, span = policy.product, Span(entry_age, policy.span.end_age, policy.entry_duration)
    statuses, heads = _statuses(product, 0.0), Annuity(in_force_states(product), Timing.ARREAR)
    claims = {s: on_claiming(product, policy.basis, 0.0, [s]) for s in product.benefit_states}
    payments = (*statuses, heads, *claims.values())
    contract = Contract(span, payments, solver.NO_INTEREST, 1.0, frozenset(product.benefit_states))
    found = {payment: each.sum(axis=0) for payment, each in _project(policy, contract).items()}
    return YearlyTable(
        contract.dates[:-1],
        contract.dates[1:],
        np.concatenate([[1.0], found[heads][:-1]]),
        np.array([found[each] for each in statuses]),
        {state: found[payment] for state, payment in claims.items()},
    )


def _weight(policy: Policies, ages: Array) -> Array:
    """The value at entry of the escalated 1 that is paid at each age."""
    time = ages - policy.span.entry_age
    return np.asarray(
        (1 + policy.product.escalation) ** np.floor(time) * policy.interest.discount(time)
    )


def by_inception_and_annuity(policy: Policies, own: YearlyTable) -> Annuities:
    """Each year's new claims, times the annuity of a claim that starts in the middle of it."""
    deferred = deferred_years(policy.product)
    earliest = np.maximum(own.ages, own.ages[0] + deferred)
    years = np.flatnonzero(earliest < own.ends)
    middle = (earliest + own.ends)[years] / 2
    totals = np.zeros(2)
    for state, claims in own.claims.items():
        index = np.full(len(years), policy.basis.states.index(state))
        annuities = spell_annuities(policy, Lives(index, middle, np.full(len(years), deferred)))
        totals += np.array(annuities) @ (claims[years] * _weight(policy, middle))
    alive = own.years[2] @ _weight(policy, (own.ages + own.ends) / 2)
    return Annuities(totals[0], totals[1], alive)


def by_manchester_unity(policy: Policies, table: YearlyTable) -> Annuities:
    """At each anniversary, from one table's sickness rates, whatever the life's state or entry."""
    since = slice(int(position(table.ages, policy.span.entry_age)), None)
    ages = table.ages[since]
    values = table.years[:, since] * _weight(policy, (ages + table.ends[since]) / 2)
    return Annuities(*_per_life(policy, _from_each_age(values), ages, table.in_force[since]))


def by_the_model(policy: Policies, own: YearlyTable) -> tuple[Annuities, Annuities]:
    """At each anniversary, for the average life in force: in all, and from spells under way."""
    product = policy.product
    statuses, sick = _statuses(product, product.escalation), frozenset(product.benefit_states)
    found = _project(policy, Contract(policy.span, tuple(statuses), policy.interest, 1.0, sick))
    to_come = _from_each_age(np.array([found[each] for each in statuses]))  # [status, onset, year]
    under_way = np.triu(to_come).sum(axis=1)
    whole, part = (
        _per_life(policy, each, own.ages, own.in_force) for each in (to_come.sum(axis=1), under_way)
    )
    return Annuities(*whole), Annuities(part[0], part[1], np.zeros(len(own.ages)))


def _per_life(policy: Policies, values: Array, ages: Array, in_force: Array) -> Array:
    present = in_force * policy.interest.discount(ages - policy.span.entry_age)
    return np.divide(values, present, out=np.zeros_like(values), where=present > 0)
