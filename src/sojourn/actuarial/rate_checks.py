"""Checks, before any solving, that a basis gives a usable rate wherever a life can be."""

import numpy as np

from sojourn.actuarial.claim_terms import check_claim_has_started
from sojourn.model.basis import Basis, Transition
from sojourn.model.errors import InputError, Problems
from sojourn.model.intensity import Points, Span
from sojourn.model.units import Array

MAX_INTENSITY = 10_000  # a year

# Shares of the span. The ends are just inside, because a rate need not be defined at an end.
_SHARES = np.concatenate([[1e-7], np.linspace(0.0, 1.0, 129)[1:-1], [1 - 1e-7]])


def check_coverage(basis: Basis, entry_state: str, span: Span) -> None:
    """Raise a problem for each transition whose rate is missing, negative, infinite or absurd.

    This samples, so that all such faults are listed together. The solvers check every rate that
    they use as well.
    """
    problems = Problems()
    with problems.collect():
        check_claim_has_started(basis, entry_state, span.entry_duration)
    for transition in basis.leaving(basis.reachable_from(entry_state)).transitions:
        with problems.collect():
            _check_credible(transition, _sample(transition, span, transition.source == entry_state))
    problems.raise_any()


def _check_credible(transition: Transition, at: Points) -> None:
    # A Weibull hazard is rightly unbounded where its clock starts.
    clock = at.duration if transition.depends_on_duration else at.variable("time")
    rate = transition.rate(at) * (clock > 1e-3)
    if (highest := rate.max()) > MAX_INTENSITY:
        age = at.first(rate == highest, "age")
        raise InputError(
            f"{transition.place}: the intensity of {transition.name} reaches {highest:.3g} a year "
            f"at age {age:.4g}, which would end a stay within the hour. Check its units and its "
            f"digits, or cap it with min({MAX_INTENSITY}, ...)."
        )


def _sample(transition: Transition, span: Span, from_entry: bool) -> Points:
    """Points across the span; and along stays from many onsets, if the rate depends on duration."""
    start, end, entry_duration = span
    if not transition.depends_on_duration:
        return Points.at_ages(start + (end - start) * _SHARES, start)
    ages: Array = start + (end - start) * np.append(_SHARES[:-1:8], _SHARES[-1])
    elapsed = (end - ages)[:, None] * np.append(_SHARES[:-1:8] ** 2, _SHARES[-1])
    before = np.zeros_like(ages)
    if from_entry:
        ages[0], before[0] = start, entry_duration
    return Points.in_stays((ages - before)[:, None], before[:, None] + elapsed, start)
