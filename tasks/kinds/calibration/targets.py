"""What a calibration aims at, from a table or from another basis."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sojourn.actuarial.fitting.calibration import measure
from sojourn.actuarial.rate_checks import check_coverage
from sojourn.model.basis import Basis, Transition
from sojourn.model.errors import InputError
from sojourn.model.intensity import Points, Span
from sojourn.model.rate_table import RateTable
from sojourn.model.study import Case
from sojourn.model.units import INSTANT, Array
from sojourn.tasks.kinds.calibration.settings import CalibrationSettings, TargetEntry


@dataclass(frozen=True)
class TargetSource:
    """Where a target's values come from."""

    place: str
    table: RateTable | None = None
    unfitted: Basis | None = None
    final: Callable[[], Basis] | None = None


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


def target_values(
    settings: CalibrationSettings, target: TargetEntry, source: TargetSource
) -> Array:
    wanted = target.measured
    if source.final is not None:
        return measure(source.final(), settings.entry_state, settings.entry_age, [wanted])
    assert source.table is not None
    if target.measure == "proportion":
        return _proportions(source.table, wanted.ages)
    basis = _mortality_basis(source.table)
    return measure(basis, "alive", settings.entry_age, [replace(wanted, states=["dead"])])


def check_target(
    case: Case[CalibrationSettings], target: TargetEntry, source: TargetSource
) -> None:
    settings = case.settings
    if min(target.ages) <= settings.entry_age + 1e-6:
        raise InputError(f"age {min(target.ages):g} is not after entry. Use later ages.")
    span = Span(settings.entry_age, max(target.ages))
    for basis in filter(None, [case.basis, source.unfitted]):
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
    if source.unfitted:
        check_coverage(source.unfitted, settings.entry_state, span)
    elif source.table and target.measure == "mortality":
        check_coverage(_mortality_basis(source.table), "alive", span)
    elif source.table:
        _proportions(source.table, target.measured.ages)
