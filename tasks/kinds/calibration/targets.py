"""What a calibration aims at, from a table or from another basis."""

from dataclasses import replace

import numpy as np

from sojourn.actuarial.fitting.calibration import measure
from sojourn.actuarial.rate_checks import check_coverage
from sojourn.model.basis import Basis, Transition
from sojourn.model.errors import InputError
from sojourn.model.intensity import Points, Span
from sojourn.model.rate_table import RateTable
from sojourn.model.units import INSTANT, Array
from sojourn.model.upstream import PlannedBasis
from sojourn.tasks.kinds.calibration.settings import Calibration, TargetEntry, TargetSource


def _mortality_basis(table: RateTable) -> Basis:
    return Basis("target", ("alive", "dead"), (Transition("alive", "dead", table, table.place),))


def _proportions(table: RateTable, ages: Array) -> Array:
    if missing := [age for age in ages if np.abs(table.age_edges[:-1] - age).min() > INSTANT]:
        raise InputError(
            f"{table.place} has no row for age {missing[0]:g}. Add it, or drop that age."
        )
    shares = table(Points.at_ages(ages, 0.0))
    if table.clock or (shares > 1).any():
        raise InputError(f"{table.place} must hold one share for each age, up to 1. Set its scale.")
    return shares


def target_values(case: Calibration, target: TargetEntry, source: TargetSource) -> Array:
    """For each of the target's ages: a share of the entrants, or a yearly force of mortality."""
    settings, wanted = case.settings, target.measured
    if isinstance(source.values, PlannedBasis):
        basis = source.values.final(case.upstream)
        return measure(basis, settings.entry_state, settings.entry_age, [wanted])
    if target.measure == "proportion":
        return _proportions(source.values, wanted.ages)
    basis = _mortality_basis(source.values)
    return measure(basis, "alive", settings.entry_age, [replace(wanted, states=["dead"])])


def check_target(case: Calibration, target: TargetEntry, source: TargetSource) -> None:
    settings = case.settings
    if min(target.ages) <= settings.entry_age + 1e-6:
        raise InputError(f"age {min(target.ages):g} is not after entry. Use later ages.")
    span = Span(settings.entry_age, max(target.ages))
    other = [source.values.unfitted] if isinstance(source.values, PlannedBasis) else []
    for basis in (case.basis, *other):
        for state in (settings.entry_state, *target.states):
            basis.check_state(state)
        exposed = basis.leading_to(target.states)
        safe = [
            state for state in basis.reachable_from(settings.entry_state) if state not in exposed
        ]
        if safe and target.measure == "mortality":
            raise InputError(
                f'lives in "{safe[0]}" never die on the basis "{basis.name}", and would dilute its '
                "mortality. Give that state a transition to the dead, or fit to proportions."
            )
    if isinstance(source.values, PlannedBasis):
        check_coverage(source.values.unfitted, settings.entry_state, span)
    elif target.measure == "mortality":
        other = [_mortality_basis(source.values)]
        check_coverage(other[0], "alive", span)
    else:
        _proportions(source.values, target.measured.ages)
    for basis in other if target.measure == "mortality" else ():
        _check_some_survive(basis, span)


def _check_some_survive(basis: Basis, span: Span) -> None:
    for table in (table for move in basis.transitions for table in move.closing_tables):
        if len(span.within("age", table.closing_breaks("age", span))):
            raise InputError(
                f"{table.place}: it has a probability of 1 before age {span.end_age:g}, where "
                "mortality has no mean force. Use earlier ages."
            )
