"""About how many rows a case of a cohort will give, from its settings alone.

The case has not been checked, so its ages and states may not fit together.
"""

from math import inf
from typing import Any

import numpy as np

from sojourn.engines.bands import bands_of
from sojourn.model.intensity import Span
from sojourn.model.product import deferred_years
from sojourn.model.study import Case
from sojourn.model.units import Array
from sojourn.tasks.kinds.shared.product_fit import clocked_keys


def years_followed(case: Case[Any]) -> Array:
    """For each entry age: the years to the last age at which anything can be paid."""
    product, ages = case.product, np.array(case.settings.entry_ages)
    ends = np.minimum(ages + (product.term or inf), product.end_age or inf)
    return np.asarray(np.clip(np.maximum(ends, product.claims_end_age or 0.0) - ages, 0.0, 300.0))


def anniversaries(case: Case[Any]) -> float:
    """Over all entry ages, with entry and the end."""
    return float((np.ceil(years_followed(case)) + 1).sum())


def lives_in_force(case: Case[Any]) -> tuple[float, float]:
    """The lives that have reserves, as `in_force` lists them: in all, and in the benefit states."""
    basis, product, years = case.basis, case.product, np.ceil(years_followed(case))
    durations = np.unique([0.0, deferred_years(product), *case.settings.reserve_durations])
    waits = np.ceil(durations)  # until the first anniversary at which a life can have each
    reached = waits.searchsorted(years, side="right")
    at_each_duration = float((reached * (years + 1) - np.cumsum(waits)[reached - 1]).sum())
    once = float((years + 1).sum())
    clocked = {move.source for move in basis.transitions if move.depends_on_duration}
    clocked.update(product.benefit_states if clocked_keys(product) else ())
    states = basis.reachable_from(product.entry_state)
    lives = {state: at_each_duration if state in clocked else once for state in states}
    if product.entry_state in clocked.intersection(lives):
        lives[product.entry_state] += once  # the life that has never left it
    sick = sum(lives.get(state, 0.0) for state in product.benefit_states)
    # Linking adds a state for each benefit state, and one for lives that have just recovered.
    linked = sick if product.link_weeks and product.deferred_weeks else 0.0
    return sum(lives.values()) + 2 * linked, sick + linked


def elasticity_rows(case: Case[Any], band_years: float) -> float:
    """One for each entry age and transition, and one for each band that a life can meet."""
    entry_ages, years = np.array(case.settings.entry_ages), years_followed(case)
    ends, rows = entry_ages + years, float(len(years))
    for move in case.basis.transitions:
        bands = bands_of(move, Span(entry_ages.min(), ends.max()), band_years)
        met = bands.age_edges.searchsorted(ends) - bands.age_edges[1:].searchsorted(entry_ages)
        rows += float((1 + met * len(bands.duration_starts)).sum())
    return rows
