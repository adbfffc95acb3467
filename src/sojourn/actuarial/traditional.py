"""The two traditional ways to price sickness, each worked from yearly tables as an office would.

Both take each year's cash flow at its middle. Payments are continuous (CMIR 12, Parts D and F).
Below, w(u) is the value at entry of 1, escalated, that is paid at age u.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.annuities import SpellAnnuities, spell_annuities
from sojourn.actuarial.policies import Policies
from sojourn.actuarial.products.statuses import Statuses
from sojourn.engines import solver
from sojourn.engines.contract import Contract, Lives
from sojourn.model.cash_flows import AtTimes, CashFlow, While
from sojourn.model.intensity import Span
from sojourn.model.interest import Interest
from sojourn.model.product import deferred_years
from sojourn.model.schedules import Schedule
from sojourn.model.units import Array, every, position


class Annuities(NamedTuple):
    """Of 1 a year at entry: while claiming, while premiums are waived, and while in force."""

    claiming: Array
    waived: Array
    alive: Array

    def premium(self, benefit: float) -> Array:
        """The yearly net premium: benefit × claiming / (alive − waived)."""
        return benefit * self.claiming / (self.alive - self.waived)

    def reserve(self, benefit: float, premium: float) -> Array:
        """The prospective reserve: benefit × claiming − premium × (alive − waived)."""
        return benefit * self.claiming - premium * (self.alive - self.waived)

    def at_entry(self) -> "Annuities":
        """The first of each, where they are given at each anniversary."""
        return Annuities(*(by_age[0] for by_age in self))


def _statuses(statuses: Statuses, growth: float) -> list[CashFlow]:
    """The flows behind `Annuities`, in its order."""
    alive = CashFlow(While(statuses.in_force_states))
    flows = statuses.claiming(statuses.spells[0]), statuses.waived()[0], alive
    return [replace(flow, by_policy_time=Schedule(growth)) for flow in flows]


def _from_each_age(by_year: Array) -> Array:
    """The total of each year and all later ones, along the last axis."""
    return np.cumsum(by_year[..., ::-1], axis=-1)[..., ::-1]


@dataclass(frozen=True)
class YearlyTable:
    """A cohort's expected experience in each year that starts at one of `ages`, undiscounted."""

    ages: Array
    ends: Array  # the age at which each year ends
    in_force: Array  # at the year's start
    years: Array  # [status, year], in the order of `Annuities`
    claims: dict[str, Array]  # that start in the year, by the state in which they do


def _by_year(
    policy: Policies,
    span: Span,
    interest: Interest,
    flows: list[CashFlow],
    by_onset: list[CashFlow],
) -> dict[CashFlow, Array]:
    basis, years = policy.statuses.basis, tuple(every(1, span.entry_age, span.end_age))
    contract = Contract(span, tuple(flows), interest, policy.statuses.sick_states, years)
    entrant = Lives.at_entry(basis.states.index(policy.product.entry_state), span)
    return solver.project(policy.tolerance, basis, contract, entrant, by_onset)


def yearly_table(policy: Policies, entry_age: float) -> YearlyTable:
    """The table for one life that enters at `entry_age`, up to the end age of `policy`."""
    span = Span(entry_age, policy.span.end_age, policy.entry_duration)
    ages, statuses = every(1, entry_age, span.end_age), _statuses(policy.statuses, 0.0)
    heads = CashFlow(AtTimes(policy.statuses.in_force_states, tuple(ages[1:] - entry_age)))
    claims = {
        state: policy.statuses.claim_starts(policy.statuses.spells[0], frozenset([state]))
        for state in policy.product.benefit_states
    }
    projected = _by_year(policy, span, solver.NO_INTEREST, [*statuses, heads, *claims.values()], [])
    by_year = {flow: totals[0] for flow, totals in projected.items()}
    return YearlyTable(
        ages[:-1],
        ages[1:],
        np.concatenate([[1.0], by_year[heads][:-1]]),
        np.array([by_year[status] for status in statuses]),
        {state: by_year[flow] for state, flow in claims.items()},
    )


def _weight(policy: Policies, ages: Array) -> Array:
    """w at each age."""
    time = ages - policy.span.entry_age
    return np.asarray(
        (1 + policy.product.escalation) ** np.floor(time) * policy.interest.discount(time)
    )


def by_inception_and_annuity(policy: Policies, table: YearlyTable) -> Annuities:
    """The annuities at entry, by the method of claim inceptions and current claim annuities.

        claiming = Σ_y n_y w(m_y) a(m_y)

    n_y is the expected number of claims that start in year y of the policy's own `table`. m_y is
    the middle of the part of that year in which one can start, and a is the annuity of a claim that
    starts then. `waived` is alike, and `alive` is the sum of each year's years in force times w at
    its middle.
    """
    deferred = deferred_years(policy.product)
    earliest = np.maximum(table.ages, table.ages[0] + deferred)
    years = np.flatnonzero(earliest < table.ends)
    middle = (earliest + table.ends)[years] / 2
    totals = np.zeros(len(SpellAnnuities._fields))
    for state, claims in table.claims.items():
        index = np.full(len(years), policy.basis.states.index(state))
        annuities = spell_annuities(policy, Lives(index, middle, np.full(len(years), deferred)))
        totals += np.array(annuities) @ (claims[years] * _weight(policy, middle))
    of_claims = SpellAnnuities._make(totals)
    alive = Annuities(*table.years).alive @ _weight(policy, (table.ages + table.ends) / 2)
    return Annuities(of_claims.benefit, of_claims.waiver, alive)


def by_manchester_unity(policy: Policies, table: YearlyTable) -> Annuities:
    """The annuities at each anniversary x, by the Manchester Unity method.

        annuity(x) = Σ_y T_y w(m_y) / (l_x v(x))

    The sum is over the years y from x on, with middles m_y. T_y is the `table`'s years spent in the
    status, l_x is its number in force, and v discounts to entry. One table serves every life,
    whatever its state or its age at entry, which is the method's weakness.
    """
    since = slice(int(position(table.ages, policy.span.entry_age)), None)
    ages = table.ages[since]
    values = table.years[:, since] * _weight(policy, (ages + table.ends[since]) / 2)
    return Annuities(*_per_life(policy, _from_each_age(values), ages, table.in_force[since]))


def by_the_model(policy: Policies, table: YearlyTable) -> tuple[Annuities, Annuities]:
    """The exact annuities at each anniversary, for the average life in the policy's own `table`.

    The first set is of all that is still to come. The second is the part that comes from spells
    already under way, which gives the disabled-life reserve.
    """
    statuses = _statuses(policy.statuses, policy.product.escalation)
    claiming, waived, _ = statuses
    projected = _by_year(policy, policy.span, policy.interest, statuses, [claiming, waived])
    # Each is by onset and year. A spell has begun by the start of year k if its onset is k or less.
    to_come = [_from_each_age(projected[status]) for status in statuses]
    in_all = np.array([by_onset.sum(axis=0) for by_onset in to_come])
    under_way = np.array([np.triu(by_onset).sum(axis=0) for by_onset in to_come])
    whole = Annuities(*_per_life(policy, in_all, table.ages, table.in_force))
    part = Annuities(*_per_life(policy, under_way, table.ages, table.in_force))
    return whole, part._replace(alive=np.zeros(len(table.ages)))


def _per_life(policy: Policies, values: Array, ages: Array, in_force: Array) -> Array:
    """From values at entry for each entrant, to values at each age for each life then in force."""
    present = in_force * policy.interest.discount(ages - policy.span.entry_age)
    return np.divide(values, present, out=np.zeros_like(values), where=present > 0)
