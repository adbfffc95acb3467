"""Where exposure must be cut, on each clock, for one rate to serve each piece.

An intensity gives its jumps in age, in policy time and in calendar time together, as the ages at
which one life meets them. Two lives that enter at different ages and dates tell them apart.
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from sojourn.model.calendar_time import ENTRY_YEAR
from sojourn.model.experience import Cuts
from sojourn.model.intensity import (
    CLOCKS,
    FormulaIntensity,
    Intensity,
    Parameter,
    Points,
    Span,
    uses_year,
)
from sojourn.model.lineage import recording
from sojourn.model.parts import within
from sojourn.model.policy_time import names_policy_time, uses_policy_time
from sojourn.model.settings import MAX_AGE
from sojourn.model.table_formula import unbounded
from sojourn.model.units import Array

_LIFE = Span(0.0, MAX_AGE)
_OLDER, _SOONER = 0.000137, 0.000291  # the second life's entry, in years: no table has such steps
_SAME = 1e-6  # years
_ERROR = 1e-4  # the relative error, from taking a smooth rate at a piece's middle, that halves it
_HALVINGS = 5
_TYPICAL_AGES, _TYPICAL_DURATION = np.array([[30.0], [60.0]]), np.array(2.5)


def cuts_for(rates: Iterable[Intensity], is_in_claims: bool, years: range) -> Cuts:
    """For all these rates, in a period that lies within the calendar `years`."""
    each = [_cuts(rate, is_in_claims, years) for rate in {id(r): r for r in rates}.values()]
    merged: dict[str, Array] = {}
    for clock in Cuts._fields[:-1]:
        if edges := [own for cuts in each if (own := getattr(cuts, clock)) is not None]:
            merged[clock] = np.unique(np.concatenate(edges))
    return Cuts(**merged, keeps_lives_apart=any(cuts.keeps_lives_apart for cuts in each))


def _cuts(rate: Intensity, is_in_claims: bool, years: range) -> Cuts:
    def dated(year: float) -> Intensity:
        return rate.with_parameter(ENTRY_YEAR, Parameter(year, ""))

    first = dated(years.start)
    ages = first.breaks("age", _LIFE)
    cuts = Cuts(ages)
    if is_in_claims:
        cuts = Cuts(ages, first.breaks("duration", _LIFE), first.breaks("onset_age", _LIFE))
    if "time" not in rate.variables:
        return cuts
    others = dated(years.start - _SOONER).breaks("age", Span(_OLDER, MAX_AGE))
    cuts = cuts._replace(age=_common(ages, others), keeps_lives_apart=_is_by_cohort(rate))
    at_time_and_year = partial(_typical_rates, unbounded(first))
    if uses_policy_time(rate):
        edges = np.union1d(np.arange(60.0), _common(ages, others - _OLDER))
        times = _refined(edges, lambda time: at_time_and_year(time, 0.5))
        entry_ages = np.round(first.breaks("entry_age", _LIFE), 9)
        cuts = cuts._replace(time=times, entry_age=entry_ages)
    if uses_year(rate):
        jumps = _common(ages, others - _OLDER - _SOONER)
        edges = np.union1d(np.arange(len(years) + 1.0), jumps[jumps < len(years)])
        cuts = cuts._replace(year=years.start + _refined(edges, partial(at_time_and_year, 0.5)))
    return cuts


def _common(one: Array, other: Array) -> Array:
    nearest = np.append(other, np.inf)[other.searchsorted(one - _SAME)]
    return np.round(one[nearest < one + _SAME], 9)


def _is_by_cohort(rate: Intensity) -> bool:
    """Whether it jumps with the date of birth, of entry or of onset, which no piece bounds."""
    formulas = (part.formula for part in within(rate) if isinstance(part, FormulaIntensity))
    for margin in (margin for formula in formulas for margin, _ in formula.switches):
        has_other_clock = bool(margin.names & (CLOCKS - {"time"})) or names_policy_time(margin)
        if "onset time" in margin.names or (ENTRY_YEAR in margin.names and has_other_clock):
            return True
    return False


def _typical_rates(rate: Intensity, time: Array | float, since_date: Array | float) -> Array:
    """At two ages, `time` years after entry and `since_date` after the date that the rate has."""
    age = _TYPICAL_AGES + 0 * (np.asarray(time) + since_date)
    at = Points(age, _TYPICAL_DURATION, age - _TYPICAL_DURATION, 0.0, time - since_date)
    with recording(), np.errstate(all="ignore"):
        return np.broadcast_to(rate(at._replace(entry_age=age - time)), age.shape)


def _refined(edges: Array, rates: Callable[[Array], Array]) -> Array:
    """With each piece halved until the rate at its middle is near the mean of its Gauss points."""
    for _ in range(_HALVINGS):
        middles, reach = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 12**0.5
        points = np.concatenate([middles - reach, middles, middles + reach])
        before, middle, after = np.split(rates(points), 3, axis=1)
        with np.errstate(all="ignore"):
            is_curved = (np.abs((before + after) / 2 - middle) > _ERROR * middle).any(axis=0)
        if not is_curved.any():
            break
        edges = np.union1d(edges, middles[is_curved])
    return edges
