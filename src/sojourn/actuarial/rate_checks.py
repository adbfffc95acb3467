"""Checks, before any solving, that a basis gives a usable rate wherever a life can be."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from math import inf
from typing import cast

import numpy as np

from sojourn.actuarial.claim_terms import check_claim_has_started
from sojourn.engines.contract import onset_ages
from sojourn.model.basis import Basis, Transition
from sojourn.model.errors import InputError, Problems
from sojourn.model.intensity import Points, Span
from sojourn.model.lineage import recording
from sojourn.model.parts import tables_within
from sojourn.model.rate_table import LateStartError, MissingRateError
from sojourn.model.units import INSTANT, Array
from sojourn.model.verdicts import check_once

MAX_INTENSITY = 10_000  # a year
_LIVES_AT_ONCE = 500  # bounds the memory of their points

# Shares of the span. The ends are just inside, because a rate need not be defined at an end.
_SHARES = np.concatenate([[1e-7], np.linspace(0.0, 1.0, 129)[1:-1], [1 - 1e-7]])
_ALONG_STAY = np.append(_SHARES[:-1:8] ** 2, _SHARES[-1])


def check_coverage(
    basis: Basis,
    entry_state: str,
    span: Span,
    later_entries: Sequence[float] = (),
    elapsed: float = 0.0,
    has_chance_paid: bool = False,
) -> None:
    """Raise a problem for each transition whose rate is missing, negative, infinite or absurd.

    Other lives may start at the ages `later_entries`. Each has been `elapsed` years in force when
    it starts. Only one that `has_chance_paid` may start within a claim's deferred period.

    This samples, so that all such faults are listed together. The solvers check every rate that
    they use as well.
    """
    problems, basis = Problems(), basis.leaving(basis.reachable_from(entry_state))
    ages = np.array([span.entry_age, *later_entries])
    durations, entry_age = np.full(len(ages), span.entry_duration), span.entry_age - elapsed
    if not has_chance_paid:
        with problems.collect():
            check_claim_has_started(basis, entry_state, span.entry_duration)
    exits = basis.leaving([entry_state])
    for transition in exits.transitions[:1]:  # each knows whether any of them closes the state
        with problems.collect():
            transition.check_open(Points(ages, durations, onset_ages(ages, durations), entry_age))
    has_one_stay = exits.depends_on_duration and not basis.ways_into(entry_state)
    on_entry_clock = basis.on_clock_of(entry_state)
    for move in basis.transitions:
        ways_in = basis.ways_into(move.source)
        hint = _early_start(ways_in[0]) if ways_in and move.depends_on_duration else ""
        with problems.collect():
            if move.source == entry_state and has_one_stay:
                for some in _in_pieces(len(ages)):
                    at = _along_stays(exits, span, ages[some], durations[some])
                    _check_credible(move, at._replace(entry_age=entry_age))
            else:
                where = span, entry_age, move.source in on_entry_clock, bool(ways_in), hint
                check_rates_once(where, [move], partial(_check_sample, move, *where))
    problems.raise_any()


def check_rates_once(
    label: Hashable, moves: Sequence[Transition], check: Callable[[], object], *subject: object
) -> None:
    """As `check_once`, for a check that depends on the rates of these moves too."""
    sources = tuple(hash(move.intensity.keys) for move in moves)
    check_once((label, sources), ([(move, move.closing_rivals) for move in moves], subject), check)


def _check_sample(
    move: Transition, span: Span, entry_age: float, from_entry: bool, is_entered: bool, hint: str
) -> None:
    """`is_entered` if any move leads to its state. `hint` is for a table that starts too late."""
    try:
        _check_credible(move, _sample(move, span, from_entry)._replace(entry_age=entry_age))
        if is_entered:
            _check_each_cell(move, span, entry_age)
    except LateStartError as error:
        raise InputError(f"{error}{hint}") from None


def check_each_entrant(
    basis: Basis, entry_state: str, covers: Array, entry_duration: float, most: float = inf
) -> None:
    """That there are rates for lives whose clocks or ends differ, so that none stands for another.

    `covers` has a row for each, with its entry age and its end age. Only the first to enter in each
    month of age is followed. An intensity above `most` is refused too.
    """
    covers = covers[np.unique(np.floor(12 * covers[:, 0] + INSTANT), return_index=True)[1]]
    problems, on_entry_clock = Problems(), basis.on_clock_of(entry_state)
    for move in basis.transitions if len(covers) else ():
        is_entered = bool(basis.ways_into(move.source))
        how = entry_duration * (move.source in on_entry_clock), is_entered, most
        with problems.collect():
            check = partial(_check_entrants, move, covers, *how)
            check_rates_once((hash(covers.tobytes()), how), [move], check, covers.tobytes())
    problems.raise_any()


def _check_entrants(
    move: Transition, covers: Array, entry_duration: float, is_entered: bool, most: float
) -> None:
    """Points are by life, onset and time."""
    # A sample could miss a short column of a table. One by year may have started before entry.
    by_time = (table for table in tables_within(move.intensity) if table.clock == "time")
    columns = [start for table in by_time for start in table.clock_starts if start > 0]
    for some in _in_pieces(len(covers)):
        start, end = covers[some].T[..., None, None]
        if move.depends_on_duration:
            onset = start + (end - start) * (_SHARES[:-1:8, None] if is_entered else _SHARES[:1])
            before = np.where(np.arange(onset.shape[1])[:, None], 0.0, entry_duration)
            at = Points.in_stays(onset - before, before + (end - onset) * _ALONG_STAY, 0.0)
        else:
            times = np.append(columns, 0.0) + 10 * INSTANT
            ages = start + (end - start) * _SHARES, np.minimum(start + times, end - 10 * INSTANT)
            at = Points.at_ages(np.concatenate(ages, axis=-1), 0.0)
        _check_credible(move, at._replace(entry_age=cast(float, start)), most)


def _in_pieces(lives: int) -> Iterator[slice]:
    return (slice(first, first + _LIVES_AT_ONCE) for first in range(0, lives, _LIVES_AT_ONCE))


def _early_start(way_in: Transition) -> str:
    if way_in.keeps_duration:
        return f" Here {way_in.name} has keeps_duration, so rates are needed from duration 0."
    return f" Here {way_in.name} starts stays at duration 0."


def has_rates_for(exits: Basis, span: Span, age: Array, duration: Array) -> bool:
    """Whether the tables cover stays from all these ages and durations. Lineage ignores this."""
    with recording():
        try:
            at = _along_stays(exits, span, age, duration)
            for transition in exits.transitions:
                transition.rate(at)
        except MissingRateError:
            return False
    return True


def _check_credible(transition: Transition, at: Points, most: float = MAX_INTENSITY) -> None:
    # A Weibull hazard is rightly unbounded where its clock starts.
    clock = at.duration if transition.depends_on_duration else at.variable("time")
    rate = transition.rate(at) * ((clock > 1e-3) & ~transition.is_closing(at))
    if (highest := rate.max(initial=0.0)) > most:
        age = at.first(rate == highest, "age")
        raise InputError(
            f"{transition.place}: the intensity of {transition.name} reaches {highest:.3g} a year "
            f"at age {age:.4g}, which would end a stay within the hour. Check its units and its "
            f"digits, or cap it with min({MAX_INTENSITY}, ...)."
        )


def _check_each_cell(transition: Transition, span: Span, entry_age: float) -> None:
    """A sample would miss one bad cell in a table by duration, so look in each that stays reach."""
    for table in tables_within(transition.intensity):
        if table.clock == "duration" and not np.isfinite(table.rates).all():
            onsets = np.append(span.entry_age, span.within("age", table.age_edges)) + 10 * INSTANT
            at = Points.in_stays(onsets[:, None], table.clock_starts + 10 * INSTANT, entry_age)
            transition.rate(at.where(at.age < span.end_age))


def _sample(transition: Transition, span: Span, from_entry: bool) -> Points:
    """Points across the span; and along stays from many onsets, if the rate depends on duration."""
    start, end, entry_duration = span
    if not transition.depends_on_duration:
        return Points.at_ages(start + (end - start) * _SHARES, start)
    ages: Array = start + (end - start) * np.append(_SHARES[:-1:8], _SHARES[-1])
    elapsed = (end - ages)[:, None] * _ALONG_STAY
    before = np.zeros_like(ages)
    if from_entry:
        ages[0], before[0] = start, entry_duration
    return Points.in_stays((ages - before)[:, None], before[:, None] + elapsed, start)


def _along_stays(exits: Basis, span: Span, age: Array, duration: Array) -> Points:
    """Points along each stay from these ages and durations, with one between any two breaks."""
    age, duration = age[:, None], duration[:, None]
    left = span.end_age - age
    breaks = exits.breaks("duration", span) - duration, exits.breaks("age", span) - age
    edges = np.sort(np.clip(np.hstack([0 * left, *breaks, left * _ALONG_STAY, left]), 0.0, left))
    elapsed = (edges[:, :-1] + edges[:, 1:]) / 2
    at = Points.in_stays(onset_ages(age, duration), duration + elapsed, span.entry_age)
    return at.where(np.diff(edges) > 4 * INSTANT)
