"""Annuities by status, and the value of a spell that is under way (CMIR 12, Part F).

Each is the expected present value of 1 a year while a life has some status. Paid continuously, it
is

    a = ∫ v(t) g(t) P(the life has the status at t) dt

where v discounts, and g is the size of the product's premium or of its benefit, for 1 now. With
instalments, the integral is a sum over their dates.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.equivalence import Values, Weights
from sojourn.actuarial.policies import Policies
from sojourn.actuarial.pricing import Pricing
from sojourn.engines import solver
from sojourn.engines.contract import Lives
from sojourn.model.basis import Basis
from sojourn.model.cash_flows import PREMIUM, AtTimes, CashFlow, States, While
from sojourn.model.schedules import AT_ANY_DURATION, DurationSteps, Schedule
from sojourn.model.units import Array


class StatusAnnuities(NamedTuple):
    """For each policy at entry. The last is paid as the benefit is, and the rest as premiums."""

    alive: Array  # in any premium or benefit state
    healthy: Array  # in a premium state that is not a benefit state
    deferred: Array  # in a spell, within the deferred period
    claiming: Array  # while benefit is paid, with any back pay


class SpellAnnuities(NamedTuple):
    """For each life, until its present spell ends: 1 a year at the present level."""

    benefit: Array  # while benefit is paid, with any back pay
    waiver: Array  # while premiums are waived. NaN if the premium is 0 now, and not later


class SpellValues(NamedTuple):
    """For each row of a pricing: what its present spell will cost, in money at that row's age."""

    benefits: Array  # all that are paid while sick
    waiver: Array  # of net premiums


def _by_flow(
    policies: Policies, basis: Basis, flows: Sequence[CashFlow], lives: Lives
) -> dict[CashFlow, Array]:
    """Each flow's value at each life's age, on the calendar of the youngest entrant."""
    contract = policies.contract(list(dict.fromkeys(flows)))
    if not contract.flows:
        return {}
    values = solver.values_within(policies.tolerance, basis, contract, lives)
    return dict(zip(contract.flows, values.T, strict=True))


def _total(values: dict[CashFlow, Array], flows: Sequence[CashFlow], lives: Lives) -> Array:
    return sum((values[flow] for flow in flows), np.zeros(len(lives.age)))


def _benefit_level(policies: Policies, lives: Lives) -> Array:
    """The full benefit that each life has now, for 1 at the youngest entry."""
    product, states = policies.product, policies.statuses.basis.states
    times = lives.age - policies.span.entry_age
    if product.claim_escalation is None:
        return Schedule(product.escalation).grown(times)
    each_life = zip(lives.state, times, lives.duration, strict=True)
    level = policies.compiler.benefit_in_payment
    return np.array([level(states[state], time, duration) for state, time, duration in each_life])


def status_annuities(policies: Policies) -> StatusAnnuities:
    """The annuity for each status, over all spells, for a life at entry."""
    statuses, compiler, lives = policies.statuses, policies.compiler, policies.entrants()
    schedule, (spell, *_) = compiler.premium_schedule(), statuses.spells
    premium, *_ = compiler.with_each_premium(schedule)

    def as_premiums(states: States, durations: DurationSteps = AT_ANY_DURATION) -> CashFlow:
        trigger = premium.trigger
        assert isinstance(trigger, While | AtTimes)
        return replace(premium, trigger=replace(trigger, states=states), by_duration=durations)

    by_status = [
        as_premiums(statuses.in_force_states),
        as_premiums(statuses.in_force_states - statuses.sick_states),
        as_premiums(
            spell.states if spell.deferred else frozenset(), DurationSteps(until=spell.deferred)
        ),
    ]
    income = compiler.income()
    values = _by_flow(policies, statuses.basis, [*by_status, *income], lives)
    grown = schedule.grown(lives.age - policies.span.entry_age)
    alive, healthy, deferred = (values[flow] / grown for flow in by_status)
    claiming = _total(values, income, lives) / _benefit_level(policies, lives)
    return StatusAnnuities(alive, healthy, deferred, claiming)


def _waived(policies: Policies) -> list[CashFlow]:
    """The premiums that are not paid, for 1 in the first year."""
    premiums = replace(policies.compiler, waiver_apart=True).premiums()
    refunds = (flow for flow in premiums if flow.per == PREMIUM and flow.amount < 0)
    return [replace(flow, amount=-flow.amount) for flow in refunds]


def _in_spell(policies: Policies, flows: Sequence[CashFlow], lives: Lives) -> dict[CashFlow, Array]:
    """Only the transitions out of the benefit states are kept, so no later spell is counted."""
    statuses = policies.statuses
    return _by_flow(policies, statuses.basis.leaving(statuses.sick_states), flows, lives)


def _annuities(policies: Policies, values: dict[CashFlow, Array], lives: Lives) -> SpellAnnuities:
    benefit = _total(values, policies.compiler.income(), lives) / _benefit_level(policies, lives)
    waiver, entry_age = _total(values, _waived(policies), lives), policies.span.entry_age
    if (is_waived := waiver > 0).any():
        level = policies.compiler.premium_schedule()(lives.age[is_waived] - entry_age, entry_age)
        waiver[is_waived] /= np.where(level > 0, level, np.nan)
    return SpellAnnuities(benefit, waiver)


def spell_annuities(policies: Policies, lives: Lives) -> SpellAnnuities:
    """The current claim annuities of sick lives, each valued at the life's own age."""
    flows = [*policies.compiler.income(), *_waived(policies)]
    return _annuities(policies, _in_spell(policies, flows, lives), lives)


def present_spells(policies: Policies, pricing: Pricing) -> tuple[SpellAnnuities, SpellValues]:
    """For each of the pricing's rows. Both are 0 for a life that is not sick."""
    rows, sick, waived = pricing.rows, policies.statuses.sick_states, _waived(policies)
    income_weights = (Values(*each).income for each in Weights.of(pricing.flows, policies.units))
    benefits = [
        (_while_in(flow, sick), fixed, per_premium)
        for flow, fixed, per_premium in zip(pricing.flows, *income_weights, strict=True)
        if fixed or per_premium
    ]
    flows = [*policies.compiler.income(), *waived, *(flow for flow, _, _ in benefits)]
    values = _in_spell(policies, flows, rows.lives)
    rebasing = dict(zip(flows, policies.rebasing(policies.contract(flows)).T, strict=True))

    def cost(flow: CashFlow, per: Array) -> Array:
        return np.asarray(values[flow][rows.life] * (per * rebasing[flow])[rows.policy])

    nothing, gross = np.zeros(len(rows.life)), pricing.gross_premium
    costs = SpellValues(
        sum((cost(flow, fixed + share * gross) for flow, fixed, share in benefits), nothing),
        sum((cost(flow, pricing.net_premium) for flow in waived), nothing),
    )
    annuities = _annuities(policies, values, rows.lives)
    return SpellAnnuities(*(each[rows.life] for each in annuities)), costs


def _while_in(flow: CashFlow, states: States) -> CashFlow:
    """The part of an income that is paid in these states."""
    return flow if flow.states <= states else replace(flow, trigger=While(flow.states & states))
