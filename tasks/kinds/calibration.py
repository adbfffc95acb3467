"""Fits bands and parameters of a basis to target mortality or state proportions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from math import inf
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.maths.calibration import Fit, Measure, Measured, Unknown, fit, measure
from sojourn.maths.coverage import MAX_INTENSITY, check_coverage
from sojourn.model.basis import Basis, Transition
from sojourn.model.errors import InputError, Problems, located
from sojourn.model.intensity import Points, Span
from sojourn.model.rate_table import RateTable
from sojourn.model.settings import Age, Ages, Name, Names, Settings
from sojourn.model.shocks import Shock, ShockedIntensity
from sojourn.model.study import Case
from sojourn.model.units import INSTANT, Array
from sojourn.model.views import Column, View
from sojourn.reading.references import References
from sojourn.tasks.kind import Kind, Rows


class FitEntry(Settings):
    intensity: Name | None = Field(None, description="A transition, to be fitted band by band.")
    parameter: Name | None = Field(None, description="Or a parameter of the basis.")
    bands: Ages | None = Field(None, description="Their edges. Default: its table's rows.")
    by: Literal["rate", "scale"] = Field("rate", description="Replace it, or multiply it.")
    lower: float | None = Field(None, description="Default: 0 for a band; none for a parameter.")
    upper: float | None = Field(
        None, description="Default: 10,000 for a band; none for a parameter."
    )

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        if (self.intensity is None) == (self.parameter is None):
            raise ValueError("give either an intensity or a parameter to fit")
        if self.parameter and {"bands", "by"} & self.model_fields_set:
            raise ValueError("a parameter has one value. Remove bands and by")
        if self.bands is not None and len(self.bands) < 2:
            raise ValueError("bands are given by their edges. List at least two ages")
        if self.bounds[0] >= self.bounds[1] or (self.intensity and self.bounds[0] < 0):
            raise ValueError("these bounds allow nothing, or a negative rate. Mend lower and upper")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        lowest, highest = (0.0, float(MAX_INTENSITY)) if self.intensity else (-inf, inf)
        return (
            lowest if self.lower is None else self.lower,
            highest if self.upper is None else self.upper,
        )


class TargetEntry(Settings):
    states: Names = Field(min_length=1, description="For mortality, the dead.")
    measure: Measure = Field(
        "proportion", description="The share in the states, or the force into them."
    )
    ages: Ages = Field(description="The exact ages at which it is to be met.")
    basis: Name | None = Field(None, description="Take the same measure on this basis.")
    table: dict[str, Any] | None = Field(None, description="Or from a table, with a basis's keys.")

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.basis is None) == (self.table is None):
            raise ValueError(
                'give either basis = "..." or table = { table = "...", column = "..." }'
            )
        return self

    @property
    def measured(self) -> Measured:
        return Measured(self.measure, self.states, np.sort(self.ages))


class CalibrationSettings(Settings):
    basis: Name = Field(description="The one to start from.")
    entry_state: Name = Field(description="The state at entry.")
    entry_age: Age = Field(description="The exact age at entry.")
    fit: list[FitEntry] = Field(min_length=1, description="What may change.")
    targets: list[TargetEntry] = Field(min_length=1, description="What is to be met.")
    within: float = Field(1e-4, gt=0, description="The relative residual that meets a target.")
    allow_unmet: bool = Field(False, description="Let other studies use a fit that misses one.")


CALIBRATIONS = View(
    "calibrations",
    "Each fitted band or parameter.",
    (
        Column("assumption", "A transition or a parameter.", "VARCHAR", key=True),
        Column("band", 'Such as "30 to 35", in exact ages; or "all".', "VARCHAR", key=True),
        Column("age_from", "Null for a parameter.", minimum=0, nullable=True),
        Column("age_to", "Null for a parameter.", minimum=0, nullable=True),
        Column("fitted_as", "rate, scale or parameter.", "VARCHAR"),
        Column("start", "Its value in the basis."),
        Column("estimate", "Its fitted value."),
        Column("status", "fitted, at lower bound, at upper bound, or no effect.", "VARCHAR"),
        Column("targets_met", "Whether the fit as a whole meets every target.", "BOOLEAN"),
    ),
    working=(
        "estimate = the value that, with the others, minimises the sum of (fitted / target - 1)^2\n"
        "         = {estimate}, from {start} ({status})\n"
        "It is the {fitted_as} of {assumption}, for ages {band}. All targets met: {targets_met}."
    ),
    summary=("assumption", "band", "start", "estimate", "status", "targets_met"),
)
CALIBRATION_RESIDUALS = View(
    "calibration_residuals",
    "Each target, beside what the basis gives before and after fitting.",
    (
        Column("target_no", "Its place among the study's targets, from 1.", "BIGINT", key=True),
        Column("measure", "proportion; or mortality: a mean force since the last age.", "VARCHAR"),
        Column("states", "Those that it counts.", "VARCHAR"),
        Column("age", "Exact attained age.", key=True, minimum=0),
        Column("target", "The value to be met."),
        Column("unfitted", "At the starting values."),
        Column("fitted", "At the fitted values."),
        Column("residual", "fitted / target - 1; or fitted, if the target is 0."),
        Column("met", "Whether the residual is within the study's limit.", "BOOLEAN"),
    ),
    working="residual = fitted / target - 1 = {fitted} / {target} - 1 = {residual}\nMet: {met}.",
)


@dataclass(frozen=True)
class _Source:
    """Where a target's values come from."""

    place: str
    table: RateTable | None = None
    unfitted: Basis | None = None
    final: Callable[[], Basis] | None = None


def references(settings: CalibrationSettings, found: References) -> dict[str, object]:
    sources, problems = [], Problems()
    for index, target in enumerate(settings.targets):
        place = found.place("targets", index)
        with problems.collect():
            if target.basis is not None:
                sources.append(_Source(place, None, *found.basis(target.basis, "targets", index)))
            else:
                sources.append(
                    _Source(place, found.table(target.table or {}, "targets", index, "table"))
                )
    problems.raise_any()
    return {
        "sources": sources,
        "fit_places": [found.place("fit", i) for i in range(len(settings.fit))],
    }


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


def _target_values(settings: CalibrationSettings, target: TargetEntry, source: _Source) -> Array:
    wanted = target.measured
    if source.final is not None:
        return measure(source.final(), settings.entry_state, settings.entry_age, [wanted])
    assert source.table is not None
    if target.measure == "proportion":
        return _proportions(source.table, wanted.ages)
    basis = _mortality_basis(source.table)
    return measure(basis, "alive", settings.entry_age, [replace(wanted, states=["dead"])])


class _Free(NamedTuple):
    unknown: Unknown
    assumption: str
    fitted_as: str
    ages: tuple[float, float] | None = None


def _free(basis: Basis, entry: FitEntry, span: Span) -> list[_Free]:
    if entry.parameter:
        start, apply = (
            basis.parameter(entry.parameter).value,
            partial(_set_parameter, entry.parameter),
        )
        return [_Free(Unknown(start, *entry.bounds, apply), entry.parameter, "parameter")]
    transition = basis.transition(entry.intensity or "")
    if entry.by == "rate" and transition.intensity.variables - {"age"}:
        raise InputError(
            f'{transition.name} depends on more than age. Keep its shape with by = "scale".'
        )
    found = []
    for ages in pairwise(sorted(entry.bands or _rows_of(transition, span))):
        middle = np.clip([sum(ages) / 2], *span[:2])
        start = 1.0 if entry.by == "scale" else transition.rate(Points.at_ages(middle, span[0]))[0]
        apply = partial(_set_band, transition.name, entry.by, ages)
        found.append(_Free(Unknown(start, *entry.bounds, apply), transition.name, entry.by, ages))
    return found


def _rows_of(transition: Transition, span: Span) -> list[float]:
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


def _span(settings: CalibrationSettings) -> Span:
    return Span(settings.entry_age, max(max(target.ages) for target in settings.targets))


def _unknowns(case: Case[CalibrationSettings]) -> list[_Free]:
    problems = Problems()
    found: list[_Free] = []
    for entry, place in zip(case.settings.fit, case.resolved["fit_places"], strict=True):
        with problems.collect(place):
            new = _free(case.basis, entry, _span(case.settings))
            if any(_overlap(one, other) for one in new for other in found):
                raise InputError(f"{new[0].assumption} is fitted twice at some ages. Keep one.")
            found += new
    problems.raise_any()
    return found


def _overlap(one: _Free, other: _Free) -> bool:
    starts, ends = zip(*(each.ages or (-inf, inf) for each in (one, other)), strict=True)
    return one.assumption == other.assumption and bool(max(starts) < min(ends))


def check(case: Case[CalibrationSettings]) -> None:
    settings, problems = case.settings, Problems()
    with problems.collect(case.places["entry_state"]):
        case.basis.check_state(settings.entry_state)
    for target, source in zip(settings.targets, case.resolved["sources"], strict=True):
        with problems.collect(source.place):
            _check_target(case, target, source)
    problems.raise_any()
    check_coverage(case.basis, settings.entry_state, _span(settings))
    unknowns, targets = len(_unknowns(case)), sum(len(each.ages) for each in settings.targets)
    if unknowns > targets:
        raise InputError(
            f"{case.places['fit']}: {unknowns} unknowns cannot be settled by {targets} target(s). "
            "Fit fewer bands, or add target ages."
        )


def _check_target(case: Case[CalibrationSettings], target: TargetEntry, source: _Source) -> None:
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


def _solved(case: Case[CalibrationSettings]) -> tuple[list[_Free], Array, Fit]:
    def solve() -> tuple[list[_Free], Array, Fit]:
        ready = case.completed()
        settings, free = ready.settings, _unknowns(ready)
        pairs = zip(settings.targets, ready.resolved["sources"], strict=True)
        targets = np.concatenate([_target_values(settings, *pair) for pair in pairs])
        wanted = [target.measured for target in settings.targets]

        def measures(basis: Basis) -> Array:
            return measure(basis, settings.entry_state, settings.entry_age, wanted)

        return free, targets, fit(ready.basis, [each.unknown for each in free], measures, targets)

    solved: tuple[list[_Free], Array, Fit] = case.shared(solve)
    return solved


def fitted_basis(case: Case[CalibrationSettings]) -> Basis:
    with located(case.place):
        _, _, found = _solved(case)
        worst = float(np.abs(found.residuals).max())
        if worst > case.settings.within and not case.settings.allow_unmet:
            raise InputError(
                f"its targets cannot all be met: the worst residual is {worst:.2%}. Look at them "
                "with `sojourn try`. To use the fit as it is, set allow_unmet = true."
            )
    return found.basis


def calculate(case: Case[CalibrationSettings]) -> Iterator[Rows]:
    free, targets, found = _solved(case)
    met = np.abs(found.residuals) <= case.settings.within
    yield (
        CALIBRATIONS,
        {
            "assumption": [each.assumption for each in free],
            "band": ["{:g} to {:g}".format(*each.ages) if each.ages else "all" for each in free],
            "age_from": [each.ages[0] if each.ages else None for each in free],
            "age_to": [each.ages[1] if each.ages else None for each in free],
            "fitted_as": [each.fitted_as for each in free],
            "start": [float(each.unknown.start) for each in free],
            "estimate": found.values,
            "status": found.statuses,
            "targets_met": bool(met.all()),
        },
    )
    listed = enumerate(case.settings.targets, start=1)
    rows = [(number, each, age) for number, each in listed for age in sorted(each.ages)]
    yield (
        CALIBRATION_RESIDUALS,
        {
            "target_no": [number for number, _, _ in rows],
            "measure": [each.measure for _, each, _ in rows],
            "states": [", ".join(each.states) for _, each, _ in rows],
            "age": [age for _, _, age in rows],
            "target": targets,
            "unfitted": found.before,
            "fitted": found.after,
            "residual": found.residuals,
            "met": met,
        },
    )


KIND = Kind(
    "calibration",
    CalibrationSettings,
    (CALIBRATIONS, CALIBRATION_RESIDUALS),
    check,
    calculate,
    references=references,
    fitted_basis=fitted_basis,
)
