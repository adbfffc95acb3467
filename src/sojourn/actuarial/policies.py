"""Policies on one product and basis, and the groups in which they can be solved together."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from sojourn.actuarial.products.age_costed import compiler_for
from sojourn.actuarial.products.compiler import Compiler, units
from sojourn.actuarial.products.statuses import Statuses
from sojourn.actuarial.products.treaty import ceded_share
from sojourn.engines.cohorts.entrants import Entrants
from sojourn.engines.contract import Contract, Lives
from sojourn.model.basis import Basis
from sojourn.model.cash_flows import BENEFIT, PREMIUM, CashFlow
from sojourn.model.errors import InputError
from sojourn.model.intensity import Span
from sojourn.model.interest import Interest
from sojourn.model.lineage import recording
from sojourn.model.product import AGE_COSTED, Product, end_age, last_age
from sojourn.model.schedules import Pattern, Schedule
from sojourn.model.units import Array, Indices

DEFAULT_TOLERANCE = 1e-4  # relative


@dataclass(frozen=True)
class Policies:
    """Policies on one product that enter whole years apart.

    `cover_end`, `span`, `compiler` and `contract` are the youngest's. They serve the others too
    only within one of the `calendars`.
    """

    basis: Basis
    product: Product
    interest: Interest
    entry_ages: Array  # ascending
    entry_duration: float = 0.0  # years already spent in the entry state
    tolerance: float = DEFAULT_TOLERANCE
    costs_by_year: Pattern | None = None  # an age-costed pattern, if set on other assumptions

    @property
    def cover_end(self) -> float:
        """The age at which cover ends."""
        return end_age(self.product, float(self.entry_ages[0]))

    @property
    def span(self) -> Span:
        """From entry to the last age at which anything is paid."""
        first = float(self.entry_ages[0])
        return Span(first, last_age(self.product, first), self.entry_duration)

    @cached_property
    def cover_ends(self) -> Array:
        """Each policy's `cover_end`."""
        term, limit = self.product.term or inf, self.product.end_age or inf
        return np.minimum(self.entry_ages + term, limit)

    @cached_property
    def last_ages(self) -> Array:
        """The end of each policy's `span`."""
        return np.maximum(self.cover_ends, self.product.claims_end_age or 0.0)

    @property
    def spans(self) -> list[Span]:
        ages = zip(self.entry_ages.tolist(), self.last_ages.tolist(), strict=True)
        return [Span(*each, self.entry_duration) for each in ages]

    @cached_property
    def calendars(self) -> list[Indices]:
        """Groups of the policies whose futures coincide, so that one backward sweep serves each.

        They must share an end age and payment dates. Nothing may depend on the time since entry,
        but for steady growth.
        """
        product, everyone = self.product, np.arange(len(self.entry_ages))
        is_by_time = product.term or self.basis.depends_on_time or not self.interest.is_flat
        if len(everyone) > 1 and not is_by_time:
            with recording():  # no figure depends on how the ages are grouped
                flows = Compiler.unlinked(product, self.basis).all_flows()
            if all(flow.is_ageless for flow in flows):
                return [everyone]
        return list(everyone[:, None])

    def take(self, which: Indices) -> "Policies":
        if len(which) == len(self.entry_ages):
            return self
        return replace(self, entry_ages=self.entry_ages[which])

    @cached_property
    def statuses(self) -> Statuses:
        """The product on the part of the basis that an entrant can reach."""
        reachable = self.basis.reachable_from(self.product.entry_state)
        return Statuses.of(self.product, self.basis.leaving(reachable))

    @cached_property
    def compiler(self) -> Compiler:
        statuses, end, treaty = self.statuses, self.cover_end, self.product.reinsurance
        if self.costs_by_year:
            compiler = Compiler(statuses, end, self.costs_by_year)
        else:
            compiler = compiler_for(statuses, self.interest, self.span, end, self.tolerance)
        if not treaty.can_cede:
            return compiler
        return replace(compiler, share_ceded=float(ceded_share(treaty, self.units[BENEFIT])))

    @cached_property
    def units(self) -> dict[str, float]:
        """The size of each `per` but the premium. One that enters in claim is paid `benefit`."""
        compiler = Compiler(self.statuses, self.cover_end)
        level = compiler.benefit_in_payment(self.product.entry_state, 0.0, self.entry_duration)
        return units(self.product) | {BENEFIT: self.product.benefit / level}

    def paid(self, flows: Sequence[CashFlow]) -> list[CashFlow]:
        """Those of `flows` that are not for a unit of 0."""
        for flow in flows:
            if flow.per != PREMIUM and flow.per not in self.units:
                raise InputError(
                    f'the cash flow "{flow.name}" is per "{flow.per}", but this study has no '
                    "policy file to give that. Set default in that cash flow."
                )
        return [flow for flow in flows if flow.per == PREMIUM or self.units[flow.per]]

    @cached_property
    def flows(self) -> list[CashFlow]:
        """All that are paid."""
        return self.paid(self.compiler.all_flows())

    def together(self) -> Entrants:
        """With flows that suit every policy: where the cover is for a term, they stop after it."""
        flows, term = self.flows, self.product.term

        def for_any(schedule: Schedule) -> Schedule:
            if schedule.end_age == inf:
                return schedule
            limit = self.product.end_age or inf
            return replace(schedule, stop=min(schedule.stop, term or inf), end_age=limit)

        if term:
            flows = [
                replace(f, by_policy_time=for_any(f.by_policy_time), by_onset=for_any(f.by_onset))
                for f in flows
            ]
        return Entrants(self.contract(flows), self.entry_ages, self.last_ages)

    def contract(self, flows: Sequence[CashFlow]) -> Contract:
        """These flows, on the calendar of the youngest entrant."""
        return Contract.of(self.span, flows, self.interest, self.statuses.sick_states)

    def entrants(self) -> Lives:
        """Each policy's life at its own entry."""
        state = np.full(len(self.entry_ages), self.basis.states.index(self.product.entry_state))
        return Lives(state, self.entry_ages, np.full(len(state), self.entry_duration))

    def rebasing(self, contract: Contract) -> Array:
        """By policy and flow: the factor that restarts growth at the policy's own entry."""
        years = np.rint(self.entry_ages - self.entry_ages[0])[:, None]
        growth = [(1 + f.by_policy_time.growth) * (1 + f.by_onset.growth) for f in contract.flows]
        return np.asarray(1 / np.array(growth) ** years)


def whole_years_apart(product: Product, entry_ages: Sequence[float]) -> list[Array]:
    """The groups of entry ages that `Policies` can hold. An age-costed pattern is one age's own."""
    ages = sorted(entry_ages)
    with recording():  # no figure depends on how the ages are grouped
        if product.premium_pattern == AGE_COSTED:
            return [np.array([age]) for age in ages]
    groups = defaultdict(list)
    for age in ages:
        groups[round(age % 1, 10)].append(age)
    return [np.array(ages) for ages in groups.values()]
