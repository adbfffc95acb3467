"""Values and projects one policy, whatever its cash flows, with the engine that prices products."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import floor, inf

import numpy as np

from sojourn.engines import solver
from sojourn.engines.contract import Contract, Estimate, Lives
from sojourn.engines.portfolio.gathering import EARNED, PAID, VALUED, Gathering
from sojourn.engines.portfolio.narrowing import narrowed
from sojourn.engines.portfolio.parts import Valued
from sojourn.model.basis import Basis
from sojourn.model.cash_flows import AtTimes, CashFlow, States, While
from sojourn.model.intensity import Span
from sojourn.model.interest import Interest
from sojourn.model.units import INSTANT, Array


@dataclass(frozen=True, eq=False)
class SinglePolicy:
    """A life and its cash flows. It can stand for several policies that differ only in amount."""

    basis: Basis
    interest: Interest  # by term from the valuation date
    spell: States
    flows: Sequence[CashFlow]
    state: str
    age: float
    duration: float
    elapsed: float  # since entry
    last_age: float

    def value(self, sizes: Array, allowed: Array) -> Valued:
        """As `ladder.value`, for the policies that it stands for."""
        whole, error = self._valued(self._basis, sizes, allowed)
        if self.state not in self.spell:
            return Valued(whole, 0 * whole, error)
        return Valued(
            whole, self._valued(self._basis.leaving(self.spell), sizes, allowed)[0], error
        )

    def _valued(self, basis: Basis, sizes: Array, allowed: Array) -> tuple[Array, Array]:
        """Each policy takes the first estimate that will do for it, whatever the others need."""
        contract = self._contract(self.flows, self.interest)
        scale = self._growth_skipped / contract.discount(self._life.age)
        values, errors = np.zeros(sizes.shape), np.full(len(allowed), inf)

        def taken(estimate: Estimate) -> float:
            is_open = 2 * errors > allowed
            values[:, is_open] = (scale * estimate.value).T
            by_flow = (scale * estimate.error[0])[:, None] * np.abs(sizes[:, is_open])
            errors[is_open] = by_flow.cumsum(axis=0)[-1]  # in turn, however many policies there are
            return float((2 * errors / allowed).max())

        solver.first_within(1.0, solver.present_values(basis, contract, self._life), taken)
        return values, errors

    def gather(self, gathering: Gathering, tolerance: float) -> None:
        """Add the policies that it stands for to a projection."""
        ends = np.arange(1, gathering.totals.shape[2] + 1) / gathering.periods_a_year
        flows = [*self.flows, *(self._counted(flow, ends) for flow in gathering.tallies)]
        scale = np.append(self._growth_skipped, np.ones(len(gathering.tallies)))
        rates = {PAID: solver.NO_INTEREST, VALUED: self.interest, EARNED: gathering.earned}
        for measure, interest in rates.items():
            items = [item for item in gathering.items if item.measure == measure]
            if not (items and interest):
                continue
            wanted = list(dict.fromkeys(flows[item.flow] for item in items))
            by_period = self._by_period(wanted, interest, ends, tolerance)
            for flow, _, column, weight in items:
                amounts = weight[:, None] * scale[flow] * by_period[flows[flow].unit]
                for groups in gathering.groups:
                    np.add.at(gathering.totals[:, column], groups, amounts)

    def _counted(self, flow: CashFlow, ends: Array) -> CashFlow:
        if not isinstance(flow.trigger, While):
            return flow
        times = self.age - self._span.entry_age + ends[ends < self.last_age - self.age + INSTANT]
        return replace(flow, trigger=AtTimes(flow.states, tuple(times.tolist())))

    def _by_period(
        self, flows: Sequence[CashFlow], interest: Interest, ends: Array, tolerance: float
    ) -> dict[CashFlow, Array]:
        """For each flow's unit: the value today of what it pays in each period."""
        ages = self.age + np.append(0.0, ends[ends < self.last_age - self.age])
        contract = replace(self._contract(flows, interest), period_ends=tuple(ages.tolist()))
        middles = (contract.periods[:-1] + contract.periods[1:]) / 2
        periods = np.minimum(ends.searchsorted(middles - self.age), len(ends) - 1)
        today = contract.discount(self._life.age)
        tables = solver.project(tolerance, self._basis, contract, self._life)
        return {
            flow: np.bincount(periods, table[0], len(ends)) / today
            for flow, table in tables.items()
        }

    def _contract(self, flows: Sequence[CashFlow], interest: Interest) -> Contract:
        curve = from_entry(interest, self.age - self._span.entry_age)
        return Contract(self._span, tuple(flow.unit for flow in flows), curve, self.spell)

    @cached_property
    def _years_skipped(self) -> int:
        """Only the last anniversary matters, unless something tells one year from another."""
        are_alike = not self._basis.depends_on_time and all(
            flow.is_ageless and flow.by_onset.is_level for flow in self.flows
        )
        return floor(self.elapsed + INSTANT) if are_alike else 0

    @cached_property
    def _span(self) -> Span:
        elapsed = max(self.elapsed - self._years_skipped, 0.0)
        return Span(self.age - elapsed, self.last_age, max(self.duration - elapsed, 0.0))

    @cached_property
    def _life(self) -> Lives:
        state = self.basis.states.index(self.state)
        return Lives(np.array([state]), np.array([self.age]), np.array([self.duration]))

    @cached_property
    def _basis(self) -> Basis:
        paying = self.spell.union(*(flow.states for flow in self.flows))
        return narrowed(self.basis, self._life, self.last_age, paying)

    @cached_property
    def _growth_skipped(self) -> Array:
        """Of each flow, from entry to the start of the span."""
        growth = np.array([flow.by_policy_time.growth for flow in self.flows])
        return np.asarray((1 + growth) ** self._years_skipped)


def from_entry(interest: Interest, elapsed: float) -> Interest:
    """The same curve from the valuation date on, by term from a date `elapsed` years before."""
    if interest.terms[-1] == inf and interest.is_flat:
        return interest
    terms = np.append(0.0, interest.terms[1:] + elapsed)
    return replace(interest, terms=terms, rates=np.expm1(interest.forces), are_spot=False)
