"""Premiums by the equivalence principle, and prospective reserves.

For a life in some state, let B be the expected present value of the benefits still to come, E that
of all other outgo less fees, and a that of a premium of 1 a year. With a subscript 0 for the life
at entry:

    net premium    P = B₀ / a₀           net reserve    V = B − P a
    gross premium  G = (B₀ + E₀) / a₀    gross reserve  V = B + E − G a

B and E may have parts in proportion to G: `equivalence` solves for it. Premiums are yearly amounts,
however often they are paid. They are the first year's, and a includes any escalation or pattern. A
reserve is held after the benefit then due, and before the premium.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sojourn.actuarial.equivalence import Values, Weights, gross_premium, premium_error, share
from sojourn.actuarial.in_force import InForce, entry_rows, in_force
from sojourn.actuarial.policies import Policies
from sojourn.engines import solver
from sojourn.engines.cohorts.entrants import PolicyLives
from sojourn.engines.contract import Estimate
from sojourn.model.cash_flows import CashFlow
from sojourn.model.units import Array, Mask


@dataclass(frozen=True)
class Pricing:
    """One policy for each entry age, and the lives for which its reserves are held."""

    entry_age: Array
    end_age: Array  # of cover
    last_age: Array  # of any payment
    gross_premium: Array  # the yearly premium that meets all the outgo
    at_entry: Values
    flows: tuple[CashFlow, ...]
    flow_values: Array  # by policy and flow: at entry, and at the gross premium
    relative_error: Array  # for each policy: the worst of its premiums' and its reserves'
    states: tuple[str, ...]  # the basis's, and then any that the product adds
    rows: InForce
    in_force: Values  # for each row
    reserve_error: Array  # absolute: from the policy's `relative_error`
    own_error: Array  # relative: of each row's reserves alone, and at entry of the premiums too

    @property
    def net_premium(self) -> Array:
        """Level yearly premium by the equivalence principle (Rickayzen 2001, equation 16)."""
        return self.at_entry.benefits / self.at_entry.premium_annuity

    @property
    def net_reserve(self) -> Array:
        """B − P a for each row, in money at that row's age."""
        future = self.in_force
        return _balance(
            future.benefits, self.net_premium[self.rows.policy] * future.premium_annuity
        )

    @property
    def gross_reserve(self) -> Array:
        """B + E − G a for each row. At entry it is before the initial costs, and so is 0."""
        future = self.in_force
        income = self.gross_premium[self.rows.policy] * future.premium_annuity + future.fees
        return np.where(self.rows.is_entry, 0.0, _balance(future.outgo, income))


def _balance(outgo: Array, income: Array) -> Array:
    """The difference, which is 0 rather than rounding error where the two are equal."""
    return np.where(np.abs(outgo - income) <= 1e-15 * outgo, 0.0, outgo - income)


def price(policies: Policies, durations: Sequence[float] | None = ()) -> Pricing:
    """Premiums, and reserves at each anniversary, within the policies' tolerance.

    Where duration matters, a state has a reserve at each of `durations`, in years. If that is None,
    there are no reserves but that at entry. Raises `InputError` if the tolerance cannot be met, or
    if no positive premium meets the costs.
    """
    rows, together = _rows(policies, durations), policies.together()
    pricer = _Pricer(policies, together.contract.flows, rows)
    basis, calendars = policies.statuses.basis, policies.calendars
    if solver.suits_cohorts(basis, together, len(calendars), policies.tolerance):
        lives = PolicyLives(rows.lives, rows.policy, rows.life)
        by_row, is_rough = solver.cohort_values(basis, together, lives, pricer.are_too_rough)
        if not is_rough.any():
            return pricer.latest
        rough = np.unique(rows.policy[is_rough])
        calendars = [each[np.isin(each, rough)] for each in calendars]
    elif len(calendars) == 1:
        pricer.on_one_calendar()
        return pricer.latest
    else:
        by_row = Estimate(*np.zeros((2, len(rows.policy), len(pricer.flows))))
    for own in filter(len, calendars):
        own_rows = np.flatnonzero(np.isin(rows.policy, own))
        own_pricer = _Pricer(policies.take(own), pricer.flows, rows.take(own_rows))
        by_row.value[own_rows], by_row.error[own_rows] = own_pricer.on_one_calendar()
    return pricer.priced(by_row)


def levels_together(policies: Policies) -> Iterator[Pricing]:
    """Ever finer premiums, with every policy at one level of the engine for cohorts.

    The tolerance chooses no level, so a small change to the basis makes a smooth change in each.
    There are none if that engine does not suit these policies.
    """
    rows, together, basis = _rows(policies, None), policies.together(), policies.statuses.basis
    if solver.suits_cohorts(basis, together, len(policies.calendars), policies.tolerance):
        lives, every = PolicyLives(rows.lives, rows.policy, rows.life), rows.is_entry
        pricer = _Pricer(policies, together.contract.flows, rows)
        yield from map(pricer.priced, solver.cohort_estimates(basis, together, lives, every))


def levels_on_one_calendar(policies: Policies) -> Iterator[Pricing]:
    """As `levels_together`, for any policies that one backward sweep serves."""
    pricer = _Pricer(policies, tuple(policies.flows), _rows(policies, None))
    return map(pricer.priced, pricer.by_level())


def _rows(policies: Policies, durations: Sequence[float] | None) -> InForce:
    basis, entry_state = policies.statuses.basis, policies.product.entry_state
    if durations is None:
        return entry_rows(policies.entrants())
    by_duration = {move.source for move in basis.transitions if move.depends_on_duration}
    clocked = {
        state for state in basis.states if by_duration.intersection(basis.on_clock_of(state))
    }
    clocked |= policies.contract(policies.flows).spell
    return in_force(basis, policies.spans, entry_state, clocked, durations)


@dataclass
class _Pricer:
    """Turns estimates, by row and flow and valued at each policy's entry, into pricings."""

    policies: Policies
    flows: tuple[CashFlow, ...]
    rows: InForce
    latest: Pricing = field(init=False)

    @cached_property
    def _discount(self) -> Array:
        times = self.rows.by_row.age - self.policies.entry_ages[self.rows.policy]
        return self.policies.interest.discount(times)[:, None]

    def priced(self, by_row: Estimate) -> Pricing:
        value, error = (part / self._discount for part in by_row)
        value[self.rows.is_entry] += [flow.on_issue for flow in self.flows]
        self.latest = _pricing(self.policies, self.flows, self.rows, Estimate(value, error))
        return self.latest

    def are_too_rough(self, by_row: Estimate) -> Mask:
        """By row. In a policy that misses the tolerance, only rows well within it are trusted."""
        pricing, tolerance = self.priced(by_row), self.policies.tolerance
        is_met = (pricing.relative_error <= tolerance)[self.rows.policy]
        return np.asarray(~(is_met | (pricing.own_error <= tolerance / 2)))

    def by_level(self) -> Iterator[Estimate]:
        """Ever better estimates, for policies that one backward sweep serves."""
        policies, rows = self.policies, self.rows
        contract = policies.contract(policies.flows)
        rebasing = policies.rebasing(contract) / contract.discount(policies.entry_ages)[:, None]
        rebasing = rebasing.T.take(rows.policy, axis=1)
        for estimate in solver.present_values(policies.statuses.basis, contract, rows.lives):
            # NumPy is far quicker if each flow's values lie together.
            by_flow = (part.T.take(rows.life, axis=1) * rebasing for part in estimate)
            yield Estimate(*(part.T for part in by_flow))

    def on_one_calendar(self) -> Estimate:
        """The first of those that is accurate enough."""
        return solver.first_within(
            self.policies.tolerance, self.by_level(), lambda e: self.priced(e).relative_error.max()
        )


def _pricing(
    policies: Policies, flows: tuple[CashFlow, ...], rows: InForce, by_flow: Estimate
) -> Pricing:
    """From each row's value of each flow, for 1 of its `per`."""
    entry, weights = np.flatnonzero(rows.is_entry), Weights.of(flows, policies.units)
    at_entry, entry_error = (weights.applied(part[entry]) for part in by_flow)
    gross = gross_premium(policies.entry_ages, at_entry)
    gross_error = premium_error(at_entry, entry_error, gross)
    premium = gross[rows.policy]
    fixed, per_premium = (part.sum(axis=0) for part in weights)
    value, error = by_flow
    moved_by_premium = np.abs(value @ (per_premium * [flow.outgo for flow in flows]))
    reserve_error = error @ fixed + premium * (error @ per_premium)
    reserve_error += premium * gross_error[rows.policy] * moved_by_premium
    # A reserve is a difference, so it is judged against its parts and a year's benefit.
    size = np.abs(value) @ fixed + premium * (np.abs(value) @ per_premium)
    size += policies.product.benefit
    own_error = share(reserve_error, size)
    own_error[entry] = np.maximum(own_error[entry], gross_error)
    # Two solutions can agree on one figure by chance, but not on all of a policy's reserves too.
    starts = rows.policy.searchsorted(np.arange(len(entry)))
    worst = np.maximum.reduceat(own_error, starts)
    future = weights.at(premium, value)
    return Pricing(
        entry_age=policies.entry_ages,
        end_age=policies.cover_ends,
        last_age=policies.last_ages,
        gross_premium=gross,
        at_entry=future.take(entry),
        flows=flows,
        flow_values=value[entry] * (fixed + gross[:, None] * per_premium),
        relative_error=worst,
        states=policies.statuses.basis.states,
        rows=rows,
        in_force=future,
        reserve_error=worst[rows.policy] * size,
        own_error=own_error,
    )
