"""A cohort's expected lives, transitions and sickness, year by year (CMIR 12, Part E)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf

import numpy as np

from sojourn.actuarial.cover import in_force_states, on_claiming
from sojourn.engines import solver
from sojourn.engines.payments import Annuity, Contract, OnTransition, Payment, Timing
from sojourn.model.basis import Basis
from sojourn.model.intensity import Span
from sojourn.model.product import Product, deferred_years
from sojourn.model.units import INSTANT, WEEKS_A_YEAR, Array, Mask


@dataclass(frozen=True)
class CohortTables:
    """For one life at entry. Counts are at each of `ages`; all else is for the years between."""

    ages: Array
    lives: Array  # [age, state]
    transitions: Array  # [year, transition]
    years_lived: Array  # in the premium and benefit states
    sick: Array  # [age, sickness period]
    weeks_sick: Array  # [year, sickness period]
    claims_by_onset: Array
    onsets_are_complete: Mask  # whether cover lasts long enough to see all of those claims
    claims_by_start: Array


def follow_cohort(
    basis: Basis, product: Product, span: Span, period_weeks: Sequence[float], tolerance: float
) -> CohortTables:
    """`period_weeks` holds the duration at which each sickness period starts."""
    sick = frozenset(product.benefit_states)
    windows = list(pairwise([*(weeks / WEEKS_A_YEAR for weeks in period_weeks), inf]))
    heads = [Annuity(frozenset([state]), Timing.ARREAR) for state in basis.states]
    moves = [OnTransition(frozenset([(each.source, each.target)])) for each in basis.transitions]
    sick_heads = [Annuity(sick, Timing.ARREAR, 0.0, *window) for window in windows]
    sick_years = [Annuity(sick, Timing.CONTINUOUS, 0.0, *window) for window in windows]
    lived = Annuity(in_force_states(product), Timing.CONTINUOUS)
    claims = on_claiming(product, basis, 0.0, sick)
    payments = dict.fromkeys([*heads, *moves, *sick_heads, *sick_years, lived, claims])
    contract = Contract(span, tuple(payments), solver.NO_INTEREST, 1.0, sick)
    found = solver.project(tolerance, basis, contract, product.entry_state)
    ages = contract.dates

    def yearly(columns: Sequence[Payment]) -> Array:
        totals = [found[payment].sum(axis=0) for payment in columns]
        return np.reshape(totals, (len(columns), len(ages) - 1)).T

    def counted(columns: Sequence[Payment], at_entry: list[bool]) -> Array:
        return np.concatenate([[at_entry], yearly(columns) / np.diff(ages)[:, None]])

    starts_sick = product.entry_state in sick
    by_start = found[claims].sum(axis=0)
    return CohortTables(
        ages,
        counted(heads, [state == product.entry_state for state in basis.states]),
        yearly(moves),
        found[lived].sum(axis=0),
        counted(sick_heads, [starts_sick and a <= span.entry_duration < b for a, b in windows]),
        yearly(sick_years) * WEEKS_A_YEAR,
        found[claims][1:].sum(axis=1) if product.deferred_weeks else by_start,
        ages[1:] + deferred_years(product) <= span.end_age + INSTANT,
        by_start,
    )
