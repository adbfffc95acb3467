"""A basis: its states, and its intensities by age and by duration."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn.model.basis import Basis, Transition
from sojourn.model.errors import InputError
from sojourn.model.factors import combination
from sojourn.model.graduated import is_unfitted
from sojourn.model.intensity import Points, Span, uses_year
from sojourn.model.lineage import Source
from sojourn.model.units import WEEKS_A_YEAR, Array, cut
from sojourn.reading.workspace.basis_file import BasisFile
from sojourn.report.html.charts import COLOURS, Axis, Picture, Plot, Series, StateDiagram, Style
from sojourn.report.html.pictures.lines import AGE, INTENSITY, noted, some_of
from sojourn.report.html.results import spread
from sojourn.report.wording import arrows

_WORKING_AGES = (20.0, 65.0)
_ALL_AGES = (0.0, 120.0)
_LONGEST_STAY = 10.0  # years
_ONSET_AGES = 5  # the most lines in a picture by duration
_BY_DURATION = 4  # the most such pictures
_STYLES: tuple[Style, ...] = ("line", "dashed", "dotted")
_BESIDE_JUMP = 1e-6  # years


def first_year(sources: Iterable[Source]) -> int | None:
    """The first calendar year that starts on or after the earliest date of any study."""
    dates = (each.value for each in sources if each.name in ("start_date", "valuation_date"))
    years = (
        int(text[:4]) + (text[4:] not in ("", "-01-01")) for text in dates if text[:4].isdigit()
    )
    return min(years, default=None)


def basis_pictures(file: BasisFile, year: int | None) -> Iterator[Picture]:
    """A diagram of the states, the intensities by age, and those that depend on duration.

    Those that depend on the calendar year are drawn for entry at the start of `year`, if at all.
    """
    basis, whose = _for_one_life(file.basis)
    if basis.uses_year and year:
        basis, whose = basis.dated(year, ""), ", ".join(filter(None, [whose, f"entry in {year}"]))
    moves = [(move.source, move.target, move.depends_on_duration) for move in basis.transitions]
    notes = ["A thick arrow depends on duration."] if basis.depends_on_duration else []
    notes += [f"Its rates are drawn for {whose}."] if whose else []
    drawn = [move for move in basis.transitions if not is_unfitted(move.intensity)]
    if basis.uses_year and not year:
        drawn = [move for move in drawn if not uses_year(move.intensity)]
        notes.append("Rates by calendar year are not drawn, since no study has a date.")
    notes += [
        f"{arrows(move.name)} is {'graduated' if fitting.factors is None else 'loaded'} in "
        f"{fitting.study}."
        for move in basis.transitions
        for key, fitting in file.graduations.items()
        if key in move.intensity.keys
    ]
    if file.planned.needs and not file.graduations:
        drawn = []
        notes.append("Its intensities rest on those that a study fits, and are not drawn here.")
    by_duration = [move for move in drawn if move.depends_on_duration]
    notes.append(some_of(_BY_DURATION, len(by_duration), "rates by duration"))
    if basis.claims:
        notes.append(f"Rates into {basis.claims.state} are of claims, not of all sicknesses.")
    yield Picture("States and transitions", StateDiagram(basis.states, moves), noted(*notes))
    if by_age := [move for move in drawn if not move.depends_on_duration]:
        yield from _by_age(basis, by_age)
    for move in by_duration[:_BY_DURATION]:
        yield from _by_duration(move)


def _for_one_life(basis: Basis) -> tuple[Basis, str]:
    """With the first combination of its factors that has rates, and that in words."""
    chosen = basis.for_one_life()
    names = [name for name in basis.open_factors if name in chosen.levels]
    return chosen, combination(names, map(chosen.levels.__getitem__, names))


def _rates(transition: Transition, at: Callable[[Array], Points], along: Array) -> Array:
    """The yearly intensity at each value of `along`; NaN wherever the basis gives none."""
    try:
        return transition.rate_among_lives(at(along))
    except InputError:
        if len(along) == 1:
            return np.full(1, np.nan)
        return np.concatenate([_rates(transition, at, half) for half in np.array_split(along, 2)])


def _with_steps(grid: Array, breaks: Array) -> Array:
    """Points on both sides of each jump, so that it is drawn upright."""
    return cut(grid[0], grid[-1] - _BESIDE_JUMP, grid, breaks - _BESIDE_JUMP, breaks + _BESIDE_JUMP)


def _ages(transitions: list[Transition], at: Callable[[Array], Points]) -> tuple[float, float]:
    """The working ages at which all the transitions have rates; failing any, all such ages."""
    for low, high in (_WORKING_AGES, _ALL_AGES):
        years = np.arange(low, high)
        has_rate = [np.isfinite(_rates(transition, at, years)) for transition in transitions]
        if (known := years[np.all(has_rate, axis=0)]).size:
            return known[0], known[-1] + 1
    return _WORKING_AGES


def _by_age(basis: Basis, transitions: list[Transition]) -> Iterator[Picture]:
    low, high = _ages(transitions, lambda age: Points.at_ages(age, age[0]))
    at, series, nil = partial(Points.at_ages, entry_age=low), list[Series](), []
    for transition in transitions[: len(COLOURS) * len(_STYLES)]:
        breaks = transition.intensity.breaks("age", Span(low, high))
        ages = _with_steps(np.linspace(low, high, 91), breaks)
        if ((rates := _rates(transition, at, ages)) > 0).any():
            style, colour = divmod(len(series), len(COLOURS))
            label = arrows(transition.name)
            series.append(
                Series(label, ages.tolist(), rates.tolist(), _STYLES[style], COLOURS[colour])
            )
        else:
            nil.append(arrows(transition.name))
    notes = [
        f"For entry at {low:g}." if basis.depends_on_time else "",
        f"Nil at these ages: {', '.join(nil)}." if nil else "",
        some_of(len(series) + len(nil), len(transitions), "transitions"),
    ]
    if series:
        yield Picture("Intensities by age", Plot(AGE, INTENSITY, series), noted(*notes))


def _by_duration(transition: Transition) -> Iterator[Picture]:
    low, high = _ages([transition], lambda age: Points.in_stays(age, np.ones(()), age[0]))
    decades = [age for age in np.arange(low, high) if age % 10 == 0]
    series = []
    for onset, colour in zip(spread(decades or [low], _ONSET_AGES), COLOURS, strict=False):
        breaks = transition.intensity.breaks("duration", Span(onset, onset + _LONGEST_STAY))
        durations = _with_steps(np.geomspace(1 / WEEKS_A_YEAR, _LONGEST_STAY, 80), breaks)
        rates = _rates(
            transition, partial(Points.in_stays, np.array(onset), entry_age=onset), durations
        )
        if (rates > 0).any():
            weeks = (durations * WEEKS_A_YEAR).tolist()
            series.append(Series(f"onset at {onset:g}", weeks, rates.tolist(), colour=colour))
    if len(series) > 1 and not transition.intensity.variables - {"duration"}:
        series = [replace(series[0], label="at any age")]  # or the last would hide the others
    if series:
        plot = Plot(Axis("Duration", "weeks", "log"), INTENSITY, series)
        note = "For onset at entry." if "time" in transition.intensity.variables else ""
        yield Picture(f"{arrows(transition.name)} by duration", plot, note)
