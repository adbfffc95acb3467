"""Gives each key of a product its cash flows. docs/products.md says what the keys mean."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from sojourn.actuarial.products.statuses import Spell, Statuses
from sojourn.actuarial.products.treaty import ceded_share, treaty_flows
from sojourn.model.basis import Basis, transition_name
from sojourn.model.cash_flows import (
    BENEFIT,
    ONE,
    PREMIUM,
    Account,
    AtEntry,
    AtTimes,
    CashFlow,
    Due,
    OnMove,
    OnReaching,
    States,
    Timing,
    While,
    scaled,
)
from sojourn.model.product import AGE_COSTED, CashFlowEntry, Commission, Product
from sojourn.model.schedules import AtAnniversaries, Pattern, RunOff, Schedule, UsersAmount

EXPENSE_OF_BENEFIT = "expense of benefit"


def premium_timing(product: Product) -> Timing:
    return Timing(product.premium_payments or product.payments, Due.ADVANCE)


def benefit_timing(product: Product) -> Timing:
    return Timing(product.benefit_payments or product.payments, Due(product.benefit_timing))


def units(product: Product) -> dict[str, float]:
    """What each `per` but the premium stands for, in a policy that takes the product's terms."""
    entries = (entry for entry in product.cash_flows if entry.default is not None)
    defaults = {str(entry.per): entry.default or 0.0 for entry in entries}
    return {**defaults, ONE: 1.0, BENEFIT: product.benefit}


@dataclass(frozen=True)
class Compiler:
    """The cash flows of a product, for cover that ends at the age `cover_end`.

    They are to be valued on `statuses.basis`, up to the product's `last_age`.
    """

    statuses: Statuses
    cover_end: float
    costs_by_year: Pattern | None = None  # what `age_costed` gives, if the product asks for it
    waiver_apart: bool = False  # charge every life in force, and refund the waiver as a negative
    share_ceded: float | None = None  # in place of the treaty's share of the product's `benefit`

    @classmethod
    def unlinked(cls, product: Product, basis: Basis, cover_end: float = inf) -> "Compiler":
        """One that links no claims, for questions to which those make no difference."""
        return cls(Statuses(product, basis, {}), cover_end)

    @property
    def product(self) -> Product:
        return self.statuses.product

    def all_flows(self) -> list[CashFlow]:
        parts = self.premiums, self.income, self.lump_sums, self.expenses, self.commission
        return [flow for part in (*parts, self.reinsurance, self.others) for flow in part()]

    def net_flows(self) -> list[CashFlow]:
        """Those of the premium and benefit accounts, without reading any expense or commission."""
        others = [flow for flow in self.others() if flow.account in ("premium", "benefit")]
        return [*self.premiums(), *self.income(), *self.lump_sums(), *others]

    def in_cover(self, **fields: Any) -> Schedule:
        """A schedule that stops when the cover ends, though claims may run on."""
        runs_on = (self.product.claims_end_age or 0.0) > self.cover_end
        return Schedule(end_age=self.cover_end if runs_on else inf, **fields)

    def users_amount(self, key: str) -> UsersAmount:
        """One of `Product.amounts`, for lives with the factors that the basis is for."""
        return self.product.amounts[key].for_levels(self.statuses.basis.levels)

    def amount(self, key: str, given: object) -> tuple[float, UsersAmount | None]:
        """A number, with no pattern; or else 1, with the formula or table that `key` names."""
        return (given, None) if isinstance(given, int | float) else (1.0, self.users_amount(key))

    # Premiums

    def premium_schedule(self) -> Schedule:
        """Each year's premium, for 1 in the first."""
        product, pattern = self.product, self.costs_by_year
        if product.premium_pattern not in (None, AGE_COSTED):
            pattern = AtAnniversaries(self.users_amount("premium_pattern"))
        own = product.premium_escalation
        growth = product.escalation if own is None else own
        stop = product.premium_years or inf
        return self.in_cover(growth=growth, index="premium", pattern=pattern, stop=stop)

    def on_premium_dates(self, schedule: Schedule) -> Iterator[CashFlow]:
        """1 a year, times `schedule`, from the lives whose premiums are not waived."""
        statuses = self.statuses
        paying = statuses.in_force_less_waived() if self.waiver_apart else statuses.paying()
        yield from scaled(paying, timing=premium_timing(self.product), by_policy_time=schedule)

    def with_each_premium(self, schedule: Schedule) -> Iterator[CashFlow]:
        """The same, but just 1 at entry if there is a single premium."""
        if self.product.premium_years != 0:
            yield from self.on_premium_dates(schedule)
        elif schedule.start <= 0:
            yield CashFlow(AtTimes(self.statuses.in_force_states, (0.0,)))

    def gross_premiums(self) -> list[CashFlow]:
        premiums = self.with_each_premium(self.premium_schedule())
        return scaled(premiums, name="premium", account="premium", per=PREMIUM)

    def premiums(self) -> list[CashFlow]:
        """With the policy fee."""
        fees = self.with_each_premium(self.in_cover(stop=self.product.premium_years or inf))
        return [
            *self.gross_premiums(),
            *scaled(fees, self.product.policy_fee, name="policy fee", account="premium"),
        ]

    # Benefits

    def income(self) -> list[CashFlow]:
        """The income benefit, and any back pay."""
        flows = []
        for spell in self.statuses.spells:
            for level, states in self._by_level(spell).items():
                income = {"name": "income benefit", "per": BENEFIT, "trigger": While(states)}
                flows += scaled([self.benefit(spell)], level, **income)
                if spell.deferred and self.product.back_pay:
                    back_pay = self._back_pay(OnReaching(states, spell.deferred))
                    flows += scaled(
                        [back_pay], level * spell.deferred, name="back pay", per=BENEFIT
                    )
        return flows

    def _by_level(self, spell: Spell) -> dict[float, States]:
        given, levels = self.statuses.given_state, self.product.benefit_levels
        level_of = {state: levels.get(given(state), 1.0) for state in spell.states}
        return {
            level: frozenset(state for state in spell.states if level_of[state] == level)
            for level in sorted(set(level_of.values()), reverse=True)
        }

    def _with_each_benefit(self, spell: Spell, schedule: Schedule) -> CashFlow:
        return replace(
            self.statuses.claiming(spell),
            timing=benefit_timing(self.product),
            by_policy_time=schedule,
            by_onset=self.in_cover(),
        )

    def benefit(self, spell: Spell) -> CashFlow:
        """1 a year at entry, in any state of the spell."""
        product = self.product
        flow = self._with_each_benefit(spell, Schedule(product.escalation, "benefit"))
        steps = ((spell.deferred + step.after_years, step.level) for step in product.benefit_steps)
        by_duration = replace(flow.by_duration, steps=tuple(sorted(steps)))
        if product.claim_escalation is None:
            return replace(flow, by_duration=by_duration)
        return replace(
            flow,
            by_policy_time=Schedule(),
            by_onset=self.in_cover(growth=product.escalation, index="benefit", lag=spell.deferred),
            by_duration=replace(by_duration, growth=product.claim_escalation),
        )

    def _back_pay(self, trigger: OnReaching) -> CashFlow:
        escalating = Schedule(self.product.escalation, "benefit")
        return CashFlow(trigger, by_policy_time=escalating, by_onset=self.in_cover())

    def benefit_in_payment(self, state: str, time: float, duration: float) -> float:
        """For 1 at entry: the full benefit at a policy time, before any level or step.

        With `claim_escalation`, that of a life in claim has followed the claim's own anniversaries.
        """
        for spell in self.statuses.spells:
            if state in spell.states and duration >= spell.deferred:
                flow, now, onset = self.benefit(spell), np.array(time), np.array(time - duration)
                grown = flow.by_policy_time.grown(now) * flow.by_onset.grown(onset)
                return float(grown * flow.by_duration.grown(np.array(duration)))
        return float(Schedule(self.product.escalation).grown(np.array(time)))

    def lump_sums(self) -> list[CashFlow]:
        flows = []
        for lump_sum in self.product.lump_sums:
            move = transition_name(lump_sum.source, lump_sum.target)
            flow = CashFlow(OnMove(self.statuses.moves([move])), by_policy_time=self.in_cover())
            flows += scaled([flow], lump_sum.amount, name=f"lump sum on {move}")
        return flows

    # Costs

    def expenses(self) -> list[CashFlow]:
        costs, spells = self.product.expenses, self.statuses.spells
        inflating = Schedule(costs.inflation, "expense")
        renewals = self.on_premium_dates(self.in_cover(growth=costs.inflation, index="expense"))
        starts = (self._on_claiming(spell, inflating) for spell in spells)
        claiming = (self._with_each_benefit(spell, inflating) for spell in spells)
        premiums = self.with_each_premium(self.premium_schedule())
        flows = [
            *scaled([CashFlow(AtEntry())], costs.initial, name="initial expense"),
            *scaled(renewals, costs.renewal, name="renewal expense"),
            *scaled(starts, costs.claim_inception, name="claim inception expense"),
            *scaled(claiming, costs.claim_renewal, name="claim renewal expense"),
            *scaled(premiums, costs.of_premium, name="expense of premium", per=PREMIUM),
            *scaled(
                self.income() if costs.of_benefit else [],
                costs.of_benefit,
                name=EXPENSE_OF_BENEFIT,
            ),
        ]
        return scaled(flows, account="expense")

    def _on_claiming(self, spell: Spell, schedule: Schedule) -> CashFlow:
        """For a sickness that starts within the cover."""
        starts = self.statuses.claim_starts(spell)
        if spell.deferred:
            return replace(starts, by_policy_time=schedule, by_onset=self.in_cover())
        return replace(starts, by_policy_time=replace(schedule, end_age=self.in_cover().end_age))

    def commission(self) -> list[CashFlow]:
        names = "initial commission", "renewal commission", "clawback"
        flows = self.commission_on(self.product.commission, *names)
        return scaled(flows, account="commission", per=PREMIUM)

    def commission_on(
        self, terms: Commission, initial: str, renewal: str, clawback: str
    ) -> list[CashFlow]:
        """For a first year's premium of 1, under these three names."""
        if not (terms.initial or terms.renewal):
            return []
        renewals = self.with_each_premium(replace(self.premium_schedule(), start=1.0))
        flows = [
            *scaled([CashFlow(AtEntry())], terms.initial, name=initial),
            *scaled(renewals, terms.renewal, name=renewal),
        ]
        if years := terms.clawback_months / 12:
            unearned = self.in_cover(pattern=RunOff(years), stop=years)
            lapses = OnMove(self.statuses.moves(terms.clawback_on))
            flows += scaled(
                [CashFlow(lapses, by_policy_time=unearned)], -terms.initial, name=clawback
            )
        return flows

    def reinsurance(self) -> list[CashFlow]:
        product, share = self.product, self.share_ceded
        if share is None and product.reinsurance.can_cede:
            share = float(ceded_share(product.reinsurance, product.benefit))
        return treaty_flows(self, share or 0.0)

    # The user's own

    def others(self) -> Iterator[CashFlow]:
        for position, entry in enumerate(self.product.cash_flows):
            amount, pattern = self.amount(f"cash_flows.{position}", entry.amount)
            flow = replace(self._occasion(entry), by_policy_time=self.in_cover(pattern=pattern))
            per = ONE if entry.per == 1 else str(entry.per)
            yield from scaled([flow], amount, name=entry.name, account=entry.account, per=per)

    def _occasion(self, entry: CashFlowEntry) -> CashFlow:
        statuses = self.statuses
        if entry.on:
            return CashFlow(OnMove(statuses.moves(entry.on)))
        if entry.at_years:
            states = statuses.states(entry.states) or statuses.in_force_states
            return CashFlow(AtTimes(states, tuple(sorted(entry.at_years))))
        usual = self._usual_timing(entry.account)
        timing = Timing(entry.payments or usual[0], Due(entry.timing or usual[1]))
        return CashFlow(While(statuses.states(entry.states)), timing)

    def _usual_timing(self, account: Account) -> tuple[float, str]:
        """The frequency and the timing of the product's benefit, or else of its premium."""
        if account == "benefit":
            return benefit_timing(self.product).frequency, self.product.benefit_timing
        return premium_timing(self.product).frequency, Due.ADVANCE.value
