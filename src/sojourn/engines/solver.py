"""Chooses the engine that suits a basis and a contract, and refines until it is accurate enough.

The Markov engine serves if no rate and no flow depends on duration, and the renewal engine if a
rate does. If only flows do, or one varies smoothly with time, the renewal engine is the quicker on
a few states that lives seldom go round, and the Markov engine's `spells` on any others. A flow that
depends on its spell's onset, or grows with its duration, always needs the renewal engine. Both take
one calendar of payment dates at a time, so policies with many calendars go to `cohorts` first.

A flow's value includes its `amount`, and is for 1 of its `per`.

Most functions here give ever better estimates, so that the caller can stop at the first that is
accurate enough for its own figure. The error of the value V_n at level n of `Resolution` is taken
as 3 |V_n − V_(n−1)|, which is an estimate and not a bound.

The renewal engine is imported only when it is needed, because it imports Numba.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from sojourn.engines.bands import Slots
from sojourn.engines.cohorts.entrants import Entrants, PolicyLives
from sojourn.engines.contract import Contract, Estimate, Lives
from sojourn.engines.markov import equations, spell_gradients, spell_projections, spells
from sojourn.engines.markov.gradients import markov_gradients
from sojourn.engines.resolution import LEVELS, TooFine
from sojourn.engines.unit_flows import UnitFlows, earned_and_unpaid
from sojourn.model.basis import Basis
from sojourn.model.cash_flows import AtTimes, CashFlow, Trigger
from sojourn.model.errors import InputError
from sojourn.model.intensity import Span
from sojourn.model.interest import Interest
from sojourn.model.units import Array, Mask, cut, position

NO_INTEREST = Interest.flat(0.0)

_ROUNDING = 1e-12  # relative
# About an hour's worth of an annuity. Added to a value, it keeps a relative error finite near 0.
_NEGLIGIBLE = 1e-4
# Beyond any of these, a Markov basis is not given to the renewal engine.
_FEW_STATES = 10  # that can be left
_FEW_STATES_BY_PERIOD = 4  # the same, where amounts are wanted year by year
_FEW_IN_SPELL = 4
_FEW_ROUND_TRIPS = 4.0  # a year
_MOST_ROUND_TRIPS = 52.0  # up to these, the renewal engine takes over where the other gives up
_FEW_CALENDARS = 2  # up to these, only instalments make one at a time the slower way
LEAST_FOR_COHORTS = 1e-5  # tolerance: that engine's estimates can miss errors of a few millionths


def first_within(
    tolerance: float, estimates: Iterable[Estimate], error_of: Callable[[Estimate], float]
) -> Estimate:
    """The first estimate whose error is within `tolerance`. A rougher one is never given."""
    best = inf
    for estimate in estimates:
        if (error := error_of(estimate)) <= tolerance:
            return estimate
        best = min(best, error)
    raise unsolved(tolerance, best)


def unsolved(tolerance: float, best: float) -> InputError:
    """The error for a figure whose `best` estimated error, if it had any, was too large."""
    fault = f"this cannot be solved to a tolerance of {tolerance:g}."
    suspects = "look for intensities that are very high, steep or unbounded."
    if best == inf:
        return InputError(
            f"{fault} It is too large, whatever the tolerance. Merge states, follow fewer years or "
            f"entry ages at once, or {suspects}"
        )
    return InputError(
        f"{fault} The best estimate of its error was {best:.1e}. Set a larger tolerance, or "
        f"{suspects}"
    )


def _from_levels(coarse: Array, fine: Array) -> Estimate:
    """A level's answer, with three times its change from the one before as its error."""
    return Estimate(fine, 3 * np.abs(fine - coarse) + _ROUNDING * np.abs(fine))


def _by_level(solve: Callable[[int], Array]) -> Iterator[Estimate]:
    try:
        coarse = solve(0)
        for level in range(1, LEVELS):
            fine = solve(level)
            yield _from_levels(coarse, fine)
            coarse = fine
    except TooFine:
        return


def without_irrelevant_moves(basis: Basis, contract: Contract) -> Basis:
    """The basis without the transitions out of states from which no flow can be reached."""
    paying = frozenset().union(*(flow.states for flow in contract.flows))
    return basis.leaving(basis.leading_to(paying))


def _suits_spells(basis: Basis, contract: Contract, lives: Lives, few_states: int) -> bool:
    """Whether the Markov engine can follow the spell, and is likely to be the quicker."""
    if not spells.can_value(basis, contract):
        return False
    left = {move.source for move in basis.transitions}
    if len(left) > few_states or len(left & contract.spell) > _FEW_IN_SPELL:
        return True
    return _round_trips(basis, contract, lives) > _FEW_ROUND_TRIPS


def _round_trips(basis: Basis, contract: Contract, lives: Lives) -> float:
    """How many a life can make in a year, which sets the length of the renewal engine's cells."""
    from sojourn.engines.renewal.blocks import lay_out

    return lay_out(basis, contract, lives).round_trip_pace


def _by_spells(
    solve: Callable[[int], Array],
    by_renewal: Callable[[], Iterator[Estimate]],
    basis: Basis,
    contract: Contract,
    lives: Lives,
) -> Iterator[Estimate]:
    """The Markov engine's estimates; then the renewal engine's, unless they would take too long."""
    yield from _by_level(solve)
    if _round_trips(basis, contract, lives) <= _MOST_ROUND_TRIPS:
        yield from by_renewal()


def present_values(basis: Basis, contract: Contract, lives: Lives) -> Iterator[Estimate]:
    """Ever better estimates of the value of each flow still to come, by life and flow.

        V = E[ ∫ v(u) dB(u) | the life's state and duration at its age x ]

    The integral is over ages u from x to the end age, B(u) is the total that the flow has paid by
    u, and v(u) discounts from u to the contract's entry age. So divide by v(x) for the value at x.
    """
    units = UnitFlows.of(contract)
    owed = earned_and_unpaid(units.contract, basis.states, lives)
    for value, error in _present_values(basis, units.contract, lives):
        yield units.by_flow(Estimate(_floored(units.contract, value) + owed, error))


def _floored(units: Contract, values: Array) -> Array:
    """A value below 0 is the solver's error, unless the flow's own amounts may be."""
    floors = [-inf if flow.by_policy_time.may_be_negative else 0.0 for flow in units.flows]
    return np.asarray(np.maximum(values, floors))


def _present_values(basis: Basis, contract: Contract, lives: Lives) -> Iterator[Estimate]:
    basis = without_irrelevant_moves(basis, contract)
    if equations.can_value(basis, contract):
        return iter([equations.present_values(basis, contract, lives)])

    def by_renewal() -> Iterator[Estimate]:
        from sojourn.engines.renewal import blocks, sweeps

        layout = blocks.lay_out(basis, contract, lives)
        return _by_level(partial(sweeps.present_values, layout, contract, lives))

    if _suits_spells(basis, contract, lives, _FEW_STATES):
        solve = partial(spells.present_values, basis, contract, lives)
        return _by_spells(solve, by_renewal, basis, contract, lives)
    return by_renewal()


def suits_cohorts(basis: Basis, entrants: Entrants, calendars: int, tolerance: float) -> bool:
    """Whether that engine is likely to be quicker than solving so many calendars one by one."""
    contract = entrants.contract
    if tolerance < LEAST_FOR_COHORTS:
        return False
    if calendars > _FEW_CALENDARS:
        return True
    has_instalments = any(1 < flow.timing.frequency < inf for flow in contract.flows)
    relevant = without_irrelevant_moves(basis, contract)
    return has_instalments and not equations.can_value(relevant, contract)


def cohort_values(
    basis: Basis, entrants: Entrants, rows: PolicyLives, are_too_rough: Callable[[Estimate], Mask]
) -> tuple[Estimate, Mask]:
    """By row and flow: V as in `present_values`, but discounted to the row's own policy's entry.

    Each row is refined until it is no longer too rough. Also gives the rows for which that could
    not be done.
    """
    is_rough = np.ones(len(rows.policy), np.bool_)
    estimate = Estimate(*np.zeros((2, len(rows.policy), len(entrants.contract.flows))))
    for estimate in cohort_estimates(basis, entrants, rows, is_rough):
        is_rough[:] = are_too_rough(estimate)
    return estimate, is_rough


def cohort_estimates(
    basis: Basis, entrants: Entrants, rows: PolicyLives, is_rough: Mask
) -> Iterator[Estimate]:
    """Ever better estimates of `cohort_values`. Each refines the rows that are then `is_rough`."""
    from sojourn.engines.cohorts.levels import by_level

    units = UnitFlows.of(entrants.contract)
    relevant = without_irrelevant_moves(basis, units.contract)
    entrants = replace(entrants, contract=units.contract)
    for coarse, fine in by_level(relevant, entrants, rows, is_rough):
        value, error = _from_levels(coarse, fine)
        yield units.by_flow(Estimate(_floored(units.contract, value), error))


def gradients(basis: Basis, contract: Contract, lives: Lives, slots: Slots) -> Iterator[Estimate]:
    """Ever better estimates of entrants' values and their derivatives, by life, slot and flow.

    `Slots` says what each slot holds.
    """
    units = UnitFlows.of(contract)
    return map(units.by_flow, _gradients(basis, units.contract, lives, slots))


def _gradients(basis: Basis, contract: Contract, lives: Lives, slots: Slots) -> Iterator[Estimate]:
    basis = without_irrelevant_moves(basis, contract)
    if equations.can_value(basis, contract):
        return markov_gradients(basis, contract, lives, slots)

    def by_renewal() -> Iterator[Estimate]:
        from sojourn.engines.renewal import blocks
        from sojourn.engines.renewal import gradients as renewal

        layout = blocks.lay_out(basis, contract, lives)
        return _by_level(partial(renewal.gradients, layout, contract, lives, slots))

    if _suits_spells(basis, contract, lives, _FEW_STATES):
        solve = partial(spell_gradients.gradients, basis, contract, lives, slots)
        return _by_spells(solve, by_renewal, basis, contract, lives)
    return by_renewal()


def values_within(tolerance: float, basis: Basis, contract: Contract, lives: Lives) -> Array:
    """By life and flow: the value at the life's own age, within a relative `tolerance`."""
    discount = contract.discount(lives.age)[:, None]

    def error_of(estimate: Estimate) -> float:
        size = np.abs(estimate.value) + _NEGLIGIBLE * discount
        return float((estimate.error / size).max(initial=0.0))

    accepted = first_within(tolerance, present_values(basis, contract, lives), error_of)
    return accepted.value / discount


def project(
    tolerance: float,
    basis: Basis,
    contract: Contract,
    life: Lives,
    by_onset: Collection[CashFlow] = (),
) -> dict[CashFlow, Array]:
    """For one life: each flow's value at entry, by onset and period.

    The axes are those of `_projections`, but that of onsets is summed to one entry unless the flow
    is among `by_onset`. Each value is within `tolerance` times that flow's total in its largest
    period.
    """

    def error_of(estimate: Estimate) -> float:
        largest = np.abs(estimate.value.sum(axis=0)).max(axis=0)
        return float((estimate.error.max(axis=(0, 1)) / (largest + _NEGLIGIBLE**2)).max())

    units, split = UnitFlows.of(contract), [flow.unit for flow in by_onset]
    solved = units.contract
    relevant = _reachable_by(life, basis, solved)
    by_renewal = partial(_projections, relevant, solved, life, by_onset=bool(split))
    can_project = spell_projections.can_project(solved, split)
    if can_project and _suits_spells(relevant, solved, life, _FEW_STATES_BY_PERIOD):
        solve = partial(spell_projections.projection, relevant, solved, life, split)
        estimates = _by_spells(solve, by_renewal, relevant, solved, life)
    else:
        estimates = by_renewal()
    value, error = first_within(tolerance, estimates, error_of)
    value = _floored(solved, value)
    (owed,) = earned_and_unpaid(solved, basis.states, life)
    for column in np.flatnonzero(owed):
        value[0, solved.period_of(solved.flows[column], life.age), column] += owed[column]
    tables = np.moveaxis(units.by_flow(Estimate(value, error)).value, -1, 0)
    return {
        flow: table if flow in by_onset else table.sum(axis=0, keepdims=True)
        for flow, table in zip(contract.flows, tables, strict=True)
    }


def _reachable_by(life: Lives, basis: Basis, contract: Contract) -> Basis:
    """The part of the basis that matters to this one life."""
    reachable = basis.reachable_from(basis.states[life.state[0]])
    return without_irrelevant_moves(basis.leaving(reachable), contract)


def _projections(
    basis: Basis, contract: Contract, life: Lives, by_onset: bool
) -> Iterator[Estimate]:
    """Ever better estimates of the value at entry of what is paid, by onset, period and flow.

    Period k runs between the contract's `periods` k and k + 1. Onset 0 is the life's first stay, if
    that began by entry, and onset k + 1 is the stays that start in period k. Unless `by_onset`,
    that axis is summed to one entry.
    """
    from sojourn.engines.renewal import blocks, sweeps

    layout = blocks.lay_out(basis, contract, life)
    return _by_level(lambda level: sweeps.projection(layout, contract, life, level, by_onset))


def counts_at(
    basis: Basis, span: Span, entry_state: str, ages: Array, triggers: Iterable[Trigger]
) -> Iterator[Estimate]:
    """Ever better estimates, by age and trigger, of what is counted at each of `ages`.

    They are for one life in `entry_state` at entry. The ages ascend from after entry to the end of
    the span, and are the triggers' own times. This always uses the renewal engine.
    """
    flows = tuple(CashFlow(trigger) for trigger in triggers)
    contract = Contract(span, flows, NO_INTEREST, period_ends=tuple(ages))
    life = Lives.at_entry(basis.states.index(entry_state), span)
    relevant = _reachable_by(life, basis, contract)
    for (value,), (error,) in _projections(relevant, contract, life, by_onset=False):
        yield Estimate(value, error)


def occupancy(
    basis: Basis, span: Span, entry_state: str, ages: Array, tolerance: float
) -> Estimate:
    """By age and state: the chance of being there, for a life in `entry_state` at entry.

    `tolerance` is absolute.
    """
    basis = basis.leaving(basis.reachable_from(entry_state))
    if basis.depends_on_duration:
        estimates = _semi_markov_occupancy(basis, span, entry_state, ages)
    else:
        estimates = iter([equations.occupancy(basis, span, entry_state, ages)])
    accepted = first_within(tolerance, estimates, lambda estimate: float(estimate.error.max()))
    return Estimate(np.clip(accepted.value, 0.0, 1.0), accepted.error)


def _semi_markov_occupancy(
    basis: Basis, span: Span, entry_state: str, ages: Array
) -> Iterator[Estimate]:
    edges = cut(span.entry_age, span.end_age, ages)
    times = tuple(edges[1:] - span.entry_age)
    heads = (AtTimes(frozenset([state]), times) for state in basis.states)
    at_entry = np.array([[state == entry_state for state in basis.states]], dtype=np.float64)
    wanted = position(edges, ages)
    for value, error in counts_at(basis, span, entry_state, edges[1:], heads):
        yield Estimate(
            np.concatenate([at_entry, value])[wanted],
            np.concatenate([np.zeros_like(at_entry), error])[wanted],
        )
