"""The probability of being in each state at each age."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from sojourn.actuarial.rate_checks import MAX_INTENSITY, check_coverage, check_each_entrant
from sojourn.engines import solver
from sojourn.model.basis import Basis
from sojourn.model.calendar_time import StartDate
from sojourn.model.errors import located
from sojourn.model.intensity import Span
from sojourn.model.settings import Age, Ages, Name, Settings, Tolerance, Years
from sojourn.model.study import Case
from sojourn.model.units import every
from sojourn.model.unused import Reach
from sojourn.model.views import Column, View
from sojourn.tasks.kind import Kind, Picks, Rows, crossed
from sojourn.tasks.kinds.shared.policies import AGE, ENTRY_AGE, check_entry_ages, followed


class ProbabilitySettings(Settings):
    basis: Name = Field(description="A file in bases/, or a study that fits a basis.")
    entry_state: Name = Field(description="The state at entry.")
    entry_ages: Ages = Field(description="Exact ages at entry.")
    start_date: StartDate = None
    end_age: Age = Field(description="The last age reported.")
    entry_duration: Years = Field(0.0, description="Years already spent in the entry state.")
    tolerance: Tolerance = Field(1e-6, description="The largest absolute error.")
    step: float = Field(1.0, ge=1 / 366, description="Years between the ages reported.")


TRANSITION_PROBABILITIES = View(
    "transition_probabilities",
    "The probability of being in each state at each age, given the state at entry.",
    (
        ENTRY_AGE,
        Column("from_state", "The state at entry.", "VARCHAR"),
        AGE,
        Column("to_state", "The state at that age.", "VARCHAR", key=True),
        Column("probability", "Of being in to_state at age.", minimum=0, maximum=1),
        Column("absolute_error", "Estimated numerical error of the probability.", minimum=0),
    ),
    working=(
        "probability = P({to_state} at {age} | {from_state} at {entry_age})\n"
        "            = {probability}\n"
        "This solves Kolmogorov's equations, or the renewal equations if duration matters, on "
        "the intensities below, with an estimated "
        "numerical error of {absolute_error:.1e}."
    ),
)


def _reachable(case: Case[ProbabilitySettings]) -> Basis:
    return case.basis.leaving(case.basis.reachable_from(case.settings.entry_state))


def check(case: Case[ProbabilitySettings]) -> None:
    settings = case.settings
    with located(case.places["entry_state"]):
        case.basis.check_state(settings.entry_state)
    check_entry_ages(settings.entry_ages, settings.end_age, case.places["entry_ages"])
    ages, basis = sorted(settings.entry_ages), _reachable(case)
    state, end, duration = settings.entry_state, settings.end_age, settings.entry_duration
    check_coverage(
        basis, state, Span(ages[0], end, duration), [] if basis.depends_on_time else ages
    )
    if basis.depends_on_time:  # each life has a clock of its own
        check_coverage(basis, state, Span(ages[-1], end, duration))
        covers = np.column_stack([ages, np.full(len(ages), end)])[1:-1]
        check_each_entrant(basis, state, covers, duration, MAX_INTENSITY)


def calculate(case: Case[ProbabilitySettings]) -> Iterator[Rows]:
    settings, states = case.settings, case.basis.states
    for entry_age in sorted(settings.entry_ages):
        ages = every(settings.step, entry_age, settings.end_age).round(12)
        span = Span(entry_age, settings.end_age, settings.entry_duration)
        occupancy = solver.occupancy(
            case.basis, span, settings.entry_state, ages, settings.tolerance
        )
        age, state = crossed(ages, len(states))
        columns = {
            "entry_age": entry_age,
            "from_state": settings.entry_state,
            "age": age,
            "to_state": Picks(states, state),
            "probability": occupancy.value.ravel(),
            "absolute_error": occupancy.error.ravel(),
            **followed(entry_age, age, settings.entry_duration),
        }
        yield TRANSITION_PROBABILITIES, columns


def _reach(case: Case[ProbabilitySettings]) -> Reach:
    return Reach(_reachable(case), min(case.settings.entry_ages), case.settings.end_age)


def _rows(case: Case[ProbabilitySettings]) -> float:
    settings = case.settings
    years = np.maximum(settings.end_age - np.array(settings.entry_ages), 0.0)
    return float((np.ceil(years / settings.step) + 1).sum()) * len(case.basis.states)


KIND = Kind(
    "probabilities",
    ProbabilitySettings,
    (TRANSITION_PROBABILITIES,),
    check,
    calculate,
    basis_in_use=_reachable,
    reach=_reach,
    rows=_rows,
    fewer_rows="Use a longer step, or fewer entry_ages or cases.",
)
