"""Fits bands and parameters of a basis to target mortality or state proportions."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from sojourn.actuarial.fitting.calibration import fit, measure
from sojourn.actuarial.rate_checks import check_coverage
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, Problems
from sojourn.model.units import Array
from sojourn.model.unused import Idle, Reach
from sojourn.model.upstream import UpstreamResult
from sojourn.model.views import Column, View
from sojourn.tasks.kind import Kind, Rows
from sojourn.tasks.kinds.calibration.settings import Calibration, CalibrationSettings, references
from sojourn.tasks.kinds.calibration.targets import check_target, target_values
from sojourn.tasks.kinds.calibration.unknowns import fitted_span, free_unknowns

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


def check(case: Calibration) -> None:
    settings, problems = case.settings, Problems()
    with problems.collect(case.places["entry_state"]):
        case.basis.check_state(settings.entry_state)
    for target, source in zip(settings.targets, case.references.sources, strict=True):
        with problems.collect(source.place):
            check_target(case, target, source)
    problems.raise_any()
    check_coverage(case.basis, settings.entry_state, fitted_span(settings))
    unknowns, targets = len(free_unknowns(case)), sum(len(each.ages) for each in settings.targets)
    if unknowns > targets:
        raise InputError(
            f"{case.places['fit']}: {unknowns} unknowns cannot be settled by {targets} target(s). "
            "Fit fewer bands, or add target ages."
        )


def fitted_basis(case: Calibration, result: UpstreamResult) -> Basis:
    """The study's basis, with each unknown set to its estimate in the study's result."""
    worst = float(np.abs(result.table(CALIBRATION_RESIDUALS)["residual"].to_numpy()).max())
    if worst > case.settings.within and not case.settings.allow_unmet:
        raise InputError(
            f"{case.place}: its targets cannot all be met: the worst residual is {worst:.2%}. Look "
            "at them with `sojourn try`. To use the fit as it is, set allow_unmet = true."
        )
    basis, estimates = case.basis, result.table(CALIBRATIONS)["estimate"]
    for free, estimate in zip(free_unknowns(case), estimates, strict=True):
        basis = free.unknown.apply(basis, estimate)
    return basis


def calculate(case: Calibration) -> Iterator[Rows]:
    settings, free = case.settings, free_unknowns(case)
    pairs = zip(settings.targets, case.references.sources, strict=True)
    targets = np.concatenate([target_values(case, target, source) for target, source in pairs])
    wanted = [target.measured for target in settings.targets]

    def measures(basis: Basis) -> Array:
        return measure(basis, settings.entry_state, settings.entry_age, wanted)

    solution = fit(case.basis, [each.unknown for each in free], measures, targets)
    met = np.abs(solution.residuals) <= case.settings.within
    yield (
        CALIBRATIONS,
        {
            "assumption": [each.assumption for each in free],
            "band": ["{:g} to {:g}".format(*each.ages) if each.ages else "all" for each in free],
            "age_from": [each.ages[0] if each.ages else None for each in free],
            "age_to": [each.ages[1] if each.ages else None for each in free],
            "fitted_as": [each.fitted_as for each in free],
            "start": [float(each.unknown.start) for each in free],
            "estimate": solution.values,
            "status": solution.statuses,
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
            "unfitted": solution.before,
            "fitted": solution.after,
            "residual": solution.residuals,
            "met": met,
        },
    )


def _idle(case: Calibration) -> Iterator[Idle]:
    """An unknown that no target can feel stays at its starting value."""
    settings, span = case.settings, fitted_span(case.settings)
    reachable = case.basis.leaving(case.basis.reachable_from(settings.entry_state))
    reach = Reach(reachable, span.entry_age, span.end_age)
    for index, entry in enumerate(settings.fit):
        name = entry.intensity or entry.parameter or ""
        if fault := reach.fault(entry.intensity or f"parameters.{name}"):
            yield Idle("fit", fault, name, (index,))
            continue
        for start, end in pairwise(sorted(entry.bands or [])):
            if reach.fault(name, (start, end)):
                fault = f"no target follows a life from {start:g} to {end:g}"
                yield Idle("fit", fault, name, (index, "bands"))


def _rows(case: Calibration) -> float:
    """There can be no more unknowns than targets."""
    return 2 * sum(len(target.ages) for target in case.settings.targets)


KIND = Kind(
    "calibration",
    CalibrationSettings,
    (CALIBRATIONS, CALIBRATION_RESIDUALS),
    check,
    calculate,
    references=references,
    fitted_basis=fitted_basis,
    idle=_idle,
    rows=_rows,
    fewer_rows="Use fewer cases, or fewer target ages.",
)
