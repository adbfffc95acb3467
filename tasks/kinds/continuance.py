"""Continuance tables: how long a claim lasts and how it ends, by age at falling sick."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

from sojourn.actuarial.rate_checks import has_rates_for
from sojourn.engines import solver
from sojourn.engines.markov.equations import first_exits
from sojourn.model.basis import Basis
from sojourn.model.calendar_time import StartDate
from sojourn.model.errors import InputError, Problems
from sojourn.model.intensity import Points, Span
from sojourn.model.settings import MAX_AGE, Age, Ages, Name, Settings
from sojourn.model.study import Case
from sojourn.model.units import WEEKS_A_YEAR, Array, cut
from sojourn.model.unused import Reach
from sojourn.model.views import Column, View
from sojourn.tasks.kind import Kind, Rows
from sojourn.tasks.kinds.shared.policies import followed


class ContinuanceSettings(Settings):
    basis: Name = Field(description="A file in bases/, or a study that fits a basis.")
    state: Name = Field(description="The sick state.")
    recovery_state: Name = Field(description="A move to this is a recovery.")
    death_state: Name = Field(description="A move to this is a death.")
    onset_ages: Ages = Field(description="Exact ages at falling sick.")
    start_date: StartDate = Field(None, description="Of falling sick, if rates depend on the year.")
    deferred_weeks: float = Field(0.0, ge=0, description="The duration at which the table starts.")
    years: float = Field(10.0, gt=0, le=MAX_AGE, description="The duration at which it ends.")
    end_age: Age = Field(MAX_AGE, description="It ends here instead, if that is sooner.")
    radix: float = Field(1e5, gt=0, description="The number of claims at its start.")


_TOLERANCE = 1e-6  # on a probability
_UNKNOWN = "Null if there are no rates within that period."
_ONSET_AGE = Column("onset_age", "Exact age at falling sick.", key=True, minimum=0)


def _until_next(name: str, description: str) -> Column:
    return Column(name, f"{description} Null in the last row.", minimum=0, nullable=True)


def _of_sickness(name: str, description: str) -> Column:
    return Column(name, f"{description} Null on a basis of claims.", minimum=0, nullable=True)


CONTINUANCE = View(
    "continuance",
    "Claims still running: weekly for a year, then yearly (CMIR 12, Table B6).",
    (
        _ONSET_AGE,
        Column("duration_weeks", "Since falling sick.", key=True, minimum=0),
        Column("duration", "The same, in years.", minimum=0),
        Column("survivors", "Still sick at that duration.", minimum=0),
        _until_next("recoveries", "Before the next row."),
        _until_next("deaths", "Before the next row."),
        _until_next("other_exits", "To any other state, before the next row."),
        _until_next("recovery_intensity", "At that duration."),
        _until_next("death_intensity", "At that duration."),
    ),
    working=(
        "survivors = radix * exp(-the integral of all exit intensities, up to {duration_weeks} "
        "weeks) = {survivors}\n"
        "next row  = {survivors} - {recoveries} recoveries - {deaths} deaths - {other_exits} others"
    ),
)
CLAIM_INTENSITIES = View(
    "claim_intensities",
    "Sickness and claim inception intensities (CMIR 12, Tables C16 and C17).",
    (
        _ONSET_AGE,
        _of_sickness("sickness_intensity", "From the recovery state to the sick one."),
        _of_sickness("continuance", f"The chance of outlasting the deferred period. {_UNKNOWN}"),
        Column("claim_intensity", f"Their product. {_UNKNOWN}", minimum=0, nullable=True),
    ),
    working=(
        "claim intensity = sickness intensity * P(outlasts the deferred period)\n"
        "                = {sickness_intensity} * {continuance} = {claim_intensity}"
    ),
)


def _durations(settings: ContinuanceSettings, onset_age: float) -> Array:
    start = settings.deferred_weeks / WEEKS_A_YEAR
    end = min(settings.years, settings.end_age - onset_age)
    return cut(start, end, np.arange(52) / WEEKS_A_YEAR, np.arange(1.0, end))


def _check_one_stay(case: Case[ContinuanceSettings]) -> None:
    """Refuse a basis on which a claim's duration starts before its stay, or runs on after it."""
    settings = case.settings
    ends = settings.recovery_state, settings.death_state
    for move in case.basis.transitions:
        goes_on = move.source == settings.state and move.target not in ends
        has_begun = (move.source, move.target) == (settings.recovery_state, settings.state)
        if move.keeps_duration and (goes_on or has_begun):
            raise InputError(
                f"{move.place}: {move.name} has keeps_duration, but {case.places['study']} follows "
                f'one stay in "{settings.state}", from a duration of 0. To follow a claim through '
                'several states, use kind "probabilities" with that entry_state.'
            )


def check(case: Case[ContinuanceSettings]) -> None:
    settings, problems = case.settings, Problems()
    keys = "state", "recovery_state", "death_state"
    for key in keys:
        with problems.collect(case.places[key]):
            case.basis.check_state(getattr(settings, key))
    if len({getattr(settings, key) for key in keys}) < len(keys):
        problems.add(f"{case.places['state']}: {', '.join(keys)} must differ. Name three states.")
    with problems.collect():
        _check_one_stay(case)
    claims = case.basis.claims
    if claims and claims.state == settings.state and not claims.is_for(settings.deferred_weeks):
        problems.add(
            f"{case.places['deferred_weeks']}: the basis knows only of claims that outlast "
            f"{claims.deferred_weeks:g} weeks. Set deferred_weeks to that."
        )
    for onset_age in settings.onset_ages:
        durations = _durations(settings, onset_age)
        with problems.collect():
            if durations[-1] <= durations[0] + 1e-6:
                raise InputError(
                    f"{case.places['onset_ages']}: from age {onset_age:g} the table would end "
                    "before the deferred period does. Raise years or end_age."
                )
            inside = np.append(durations[:-1] + 1e-9, durations[-1] * (1 - 1e-7))
            at = Points.in_stays(np.array(onset_age), inside, onset_age)
            for transition in case.basis.leaving([settings.state]).transitions:
                transition.check_open(at.where(inside == inside[0]))
                transition.rate(at)
    problems.raise_any()


def calculate(case: Case[ContinuanceSettings]) -> Iterator[Rows]:
    settings = case.settings
    for onset_age in sorted(settings.onset_ages):
        durations = _while_open(case, onset_age, _durations(settings, onset_age))
        shared = {"onset_age": onset_age, **followed(onset_age, onset_age + durations[-1], 0.0)}
        yield CONTINUANCE, shared | _table(case, onset_age, durations)
        yield CLAIM_INTENSITIES, shared | _inception(case, onset_age, float(durations[0]))


def _while_open(case: Case[ContinuanceSettings], onset_age: float, durations: Array) -> Array:
    """The durations up to the first at which a probability of 1 has left no claim running."""
    at = Points.in_stays(np.array(onset_age), durations, onset_age)
    is_last = np.append(case.basis.is_closed(case.settings.state, at)[:-1], True)
    return durations[: is_last.argmax() + 1]


def _intensity(basis: Basis, source: str, target: str, onset_age: float, durations: Array) -> Array:
    # Just after each duration, since a rate may jump there, or be undefined at 0.
    at = Points.in_stays(np.array(onset_age), durations + 1e-14, onset_age)
    rates = (t.rate(at) for t in basis.transitions if (t.source, t.target) == (source, target))
    return next(rates, np.zeros_like(durations))


def _chances(basis: Basis, state: str, onset_age: float, durations: Array) -> Array:
    """By duration and state: the chance that a stay goes on, or has ended there."""
    estimates = [first_exits(basis, state, onset_age, durations)]
    accepted = solver.first_within(_TOLERANCE, estimates, lambda each: float(each.error.max()))
    return np.maximum(accepted.value, 0.0)


def _table(
    case: Case[ContinuanceSettings], onset_age: float, durations: Array
) -> dict[str, object]:
    """The survivors of `radix` claims at each duration in years, and the exits between."""
    settings, basis = case.settings, case.basis
    chances = _chances(basis, settings.state, onset_age, durations)
    numbers = dict(zip(basis.states, settings.radix * chances.T, strict=True))
    survivors = numbers.pop(settings.state)
    exits = {state: np.maximum(np.diff(total), 0.0) for state, total in numbers.items()}
    recovery, death, starts = settings.recovery_state, settings.death_state, durations[:-1]
    until_next = {
        "recoveries": exits.pop(recovery),
        "deaths": exits.pop(death),
        "other_exits": sum(exits.values(), np.zeros_like(starts)),
        "recovery_intensity": _intensity(basis, settings.state, recovery, onset_age, starts),
        "death_intensity": _intensity(basis, settings.state, death, onset_age, starts),
    }
    return {
        "duration_weeks": (durations * WEEKS_A_YEAR).round(10),
        "duration": durations,
        "survivors": survivors,
        **{name: [*values.tolist(), None] for name, values in until_next.items()},
    }


def _inception(
    case: Case[ContinuanceSettings], onset_age: float, deferred: float
) -> dict[str, object]:
    """Claim intensity = sickness intensity * P(the sickness outlasts `deferred` years)."""
    basis, state = case.basis, case.settings.state
    (sickness,) = _intensity(basis, case.settings.recovery_state, state, onset_age, np.zeros(1))
    if basis.claims and basis.claims.state == state:
        return {"claim_intensity": sickness}
    lasts = 1.0
    if deferred:
        span, onset = Span(onset_age, onset_age + deferred), np.array([onset_age])
        if not has_rates_for(basis.leaving([state]), span, onset, np.zeros(1)):
            return {"sickness_intensity": sickness}
        chances = _chances(basis, state, onset_age, np.array([0.0, deferred]))
        lasts = float(chances[-1, basis.states.index(state)])
    return {
        "sickness_intensity": sickness,
        "continuance": lasts,
        "claim_intensity": sickness * lasts,
    }


def _reach(case: Case[ContinuanceSettings]) -> Reach:
    settings, latest = case.settings, max(case.settings.onset_ages)
    moves = tuple(
        move
        for move in case.basis.transitions
        if move.source == settings.state
        or (move.source, move.target) == (settings.recovery_state, settings.state)
    )
    oldest = latest + float(_durations(settings, latest)[-1])
    return Reach(replace(case.basis, transitions=moves), min(settings.onset_ages), oldest)


def _rows(case: Case[ContinuanceSettings]) -> float:
    settings = case.settings
    years = np.clip(settings.end_age - np.array(settings.onset_ages), 0.0, settings.years)
    weeks = np.clip(np.minimum(years * WEEKS_A_YEAR, 52) - settings.deferred_weeks, 0.0, None)
    return float((weeks + years + 1).sum())


KIND = Kind(
    "continuance",
    ContinuanceSettings,
    (CONTINUANCE, CLAIM_INTENSITIES),
    check,
    calculate,
    reach=_reach,
    rows=_rows,
    fewer_rows="Use fewer onset_ages, years or cases.",
)
