"""The bands and parameters that a calibration may change."""

from functools import partial
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.fitting.calibration import Unknown
from sojourn.model.basis import Basis, Transition
from sojourn.model.errors import InputError, Problems
from sojourn.model.intensity import Points, Span
from sojourn.model.rate_table import RateTable
from sojourn.model.shocks import Shock, ShockedIntensity
from sojourn.model.units import INSTANT
from sojourn.tasks.kinds.calibration.settings import Calibration, CalibrationSettings, FitEntry


class Free(NamedTuple):
    """An unknown, with the labels of its row in the results."""

    unknown: Unknown
    assumption: str
    fitted_as: str
    ages: tuple[float, float] | None = None


def _free(basis: Basis, entry: FitEntry, span: Span) -> list[Free]:
    if entry.parameter:
        start, apply = (
            basis.parameter(entry.parameter).value,
            partial(_set_parameter, entry.parameter),
        )
        return [Free(Unknown(start, *entry.bounds, apply), entry.parameter, "parameter")]
    transition = basis.transition(entry.intensity or "")
    if entry.by == "rate" and transition.intensity.variables - {"age"}:
        raise InputError(
            f'{transition.name} depends on more than age. Keep its shape with by = "scale".'
        )
    bands = []
    for ages in pairwise(sorted(entry.bands or _rows_of(transition, span))):
        middle = np.clip([sum(ages) / 2], *span[:2])
        start = 1.0 if entry.by == "scale" else transition.rate(Points.at_ages(middle, span[0]))[0]
        apply = partial(_set_band, transition.name, entry.by, ages)
        bands.append(Free(Unknown(start, *entry.bounds, apply), transition.name, entry.by, ages))
    return bands


def _rows_of(transition: Transition, span: Span) -> list[float]:
    """The edges of the rows of the transition's table, over the ages that are fitted."""
    table = transition.intensity
    while isinstance(table, ShockedIntensity):
        table = table.base
    if not isinstance(table, RateTable) or table.clock:
        raise InputError(
            f"{transition.name} has no table by attained age to take bands from. Add their edges: "
            "bands = [30, 40, 50, 65]."
        )
    edges = np.minimum(table.age_edges, 1000.0)
    met = np.flatnonzero(
        (edges[1:] > span.entry_age + INSTANT) & (edges[:-1] < span.end_age - INSTANT)
    )
    return [float(age) for age in np.union1d(edges[met], edges[met + 1])]


def _set_parameter(name: str, basis: Basis, value: float) -> Basis:
    return Shock(0.0, value).on_parameter(basis, name)


def _set_band(name: str, by: str, ages: tuple[float, float], basis: Basis, value: float) -> Basis:
    shock = Shock(value, 0.0, ages) if by == "scale" else Shock(0.0, value, ages)
    return shock.on_intensity(basis, name)


def fitted_span(settings: CalibrationSettings) -> Span:
    return Span(settings.entry_age, max(max(target.ages) for target in settings.targets))


def free_unknowns(case: Calibration) -> list[Free]:
    """Each band and parameter to fit, in the order in which the study lists them."""
    problems = Problems()
    unknowns: list[Free] = []
    for entry, place in zip(case.settings.fit, case.references.fit_places, strict=True):
        with problems.collect(place):
            new = _free(case.basis, entry, fitted_span(case.settings))
            if any(_overlap(one, other) for one in new for other in unknowns):
                raise InputError(f"{new[0].assumption} is fitted twice at some ages. Keep one.")
            unknowns += new
    problems.raise_any()
    return unknowns


def _overlap(one: Free, other: Free) -> bool:
    starts, ends = zip(*(each.ages or (-inf, inf) for each in (one, other)), strict=True)
    return one.assumption == other.assumption and bool(max(starts) < min(ends))
