"""Fits a formula to an office's experience, for a basis to use as an intensity."""

import keyword
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from sojourn.actuarial.fitting.goodness import log_likelihood
from sojourn.actuarial.fitting.graduation import GraduationFit, Likelihood, graduate
from sojourn.actuarial.fitting.linked_fits import slopes_by_fit
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, Problems, located
from sojourn.model.fitted_parameters import FittedParameters
from sojourn.model.formula_parser import RESERVED
from sojourn.model.graduated import Fit, Fitted, Graduated, with_values
from sojourn.model.intensity import (
    VARIABLES,
    Axis,
    FormulaIntensity,
    Intensity,
    Parameter,
    Points,
    Span,
    uses_year,
)
from sojourn.model.lineage import note, recording
from sojourn.model.settings import MAX_AGE, Formula, Name, Settings, is_number
from sojourn.model.study import Case
from sojourn.model.unused import Idle
from sojourn.model.upstream import PlannedBasis, Upstream, UpstreamResult
from sojourn.model.views import Column, View
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.reading.workspace.unused_names import unused_of
from sojourn.reading.workspace.vocabulary import Vocabulary
from sojourn.tasks.kind import Kind, Picks, Rows, ratio
from sojourn.tasks.kinds.shared.claim_allowances import Allowances, Sickness, allowances
from sojourn.tasks.kinds.shared.experience import (
    POOLED_YEARS,
    ExperienceSettings,
    Observed,
    read_observed,
)
from sojourn.tasks.kinds.shared.experience_views import (
    CELL,
    CELL_WORKING,
    TESTS,
    TESTS_WORKING,
    cell_columns,
    total_columns,
)

MAX_PARAMETERS = 100
_NEAR_ENOUGH = 5  # years of age beyond the experience


class SicknessEntry(Settings):
    basis: Name = Field(description="One with the rates of recovery and death.")
    state: Name = Field(description="Each rate out of it ends a sickness.")


class GraduationSettings(ExperienceSettings):
    formula: Formula = Field(description="The intensity to fit, in age and the parameters.")
    start: dict[str, float] = Field(
        min_length=1, max_length=MAX_PARAMETERS, description="Each parameter to fit."
    )
    parameters: dict[str, float] = Field({}, description="Those that stay fixed.")
    definitions: dict[str, Formula] = Field({}, description="Named sub-formulas.")
    sickness: SicknessEntry | None = Field(None, description="To derive sickness inception.")
    dispersion: Annotated[float, Field(ge=1, le=1e6)] | Literal["estimated"] = Field(
        1.0, description='The variance of a count over its mean: 1 or more, or "estimated".'
    )

    @field_validator("dispersion", mode="before")
    @classmethod
    def _is_a_dispersion(cls, value: Any) -> Any:
        if value != "estimated" and not (is_number(value) and 1 <= value <= 1e6):
            raise ValueError('give a number of 1 or more, or "estimated". Poisson counts have 1')
        return value


GRADUATIONS = View(
    "graduations",
    "Each parameter of a formula fitted to experience by Poisson maximum likelihood.",
    (
        Column("parameter", "Its name in the formula.", "VARCHAR", key=True),
        Column("estimate", "Its fitted value."),
        Column("standard_error", "From the expected information and the dispersion.", minimum=0),
        Column("start", "The value from which the search started."),
    ),
    working=(
        "{parameter} = {estimate}, with a standard error of {standard_error}\n"
        "With the other parameters, it maximises the sum over cells of (events * ln expected - "
        "expected), where expected is the years at risk times the formula."
    ),
    summary=("parameter", "estimate", "standard_error"),
    measures=("estimate",),
)
GRADUATION_FITS = View(
    "graduation_fits",
    "How well each graduation fits.",
    (
        Column("formula", "As the study gives it.", "VARCHAR"),
        Column("parameters", "The number fitted.", "BIGINT", minimum=1),
        Column("log_likelihood", "Of the cells' counts, with its constant terms."),
        Column("aic", "Akaike's criterion. On the same cells, the lower is the better."),
        *TESTS,
        Column("dispersion", "What the Poisson covariance is multiplied by.", minimum=1),
    ),
    working=(
        "AIC        = 2 * ({parameters} parameters - log-likelihood {log_likelihood}) = {aic}\n"
        + TESTS_WORKING
    ),
    measures=("aic",),
)
GRADUATION_RESIDUALS = View(
    "graduation_residuals",
    "Crude and fitted rates, and residuals, for each cell of the experience.",
    (
        *CELL,
        Column("fitted_rate", "expected / at_risk.", minimum=0, nullable=True),
        Column("fitted_rate_se", "Its standard error.", minimum=0, nullable=True),
    ),
    working="fitted rate = {fitted_rate}, with a standard error of {fitted_rate_se}\n"
    + CELL_WORKING,
    measures=("fitted_rate",),
)
GRADUATION_COVARIANCES = View(
    "graduation_covariances",
    "The covariance of each pair of estimates.",
    (
        Column("parameter", "One parameter.", "VARCHAR", key=True),
        Column("other", "Another, or the same.", "VARCHAR", key=True),
        Column("covariance", "The inverse of the expected information, times the dispersion."),
        Column("correlation", "The same, scaled.", minimum=-1, maximum=1),
    ),
    working="covariance of {parameter} and {other} = {covariance}; correlation = {correlation}",
    measures=("correlation",),
)
GRADUATION_LINKS = View(
    "graduation_links",
    "How sickness inception's estimates move with those of each graduation in its sickness basis.",
    (
        Column("parameter", "One of this graduation's.", "VARCHAR", key=True),
        Column("fit", "A graduation whose rates this one took as given.", "VARCHAR", key=True),
        Column("other", "One of that graduation's parameters.", "VARCHAR", key=True),
        Column("slope", "d parameter / d other. Null if a rate turns negative.", nullable=True),
    ),
    working=(
        "d {parameter} / d {other} = {slope}, where {other} is a parameter of {fit}\n"
        "It is the move that keeps the expected claims closest to what they were."
    ),
)


def _formula(settings: GraduationSettings, reader: ReferenceReader) -> FormulaIntensity:
    tables = {key: getattr(settings, key) for key in ("start", "parameters", "definitions")}
    counts = Counter([*VARIABLES, *RESERVED, *(name for each in tables.values() for name in each)])
    problems = Problems()
    for key, names in tables.items():
        for name in names:
            if counts[name] > 1 or not name.isidentifier() or keyword.iskeyword(name):
                problems.add(
                    f'{reader.place(key, name)}: "{name}" is taken, or no name. Rename it.'
                )
    problems.raise_any()
    # The fit cites all of these, so each can stand under the formula's own source.
    (key,) = reader.keys_of("formula")
    values = settings.start | settings.parameters
    vocabulary = Vocabulary(
        {name: Parameter(value, key) for name, value in values.items()},
        settings.definitions,
        dict.fromkeys(settings.definitions, key),
    )
    with located(reader.place("formula")):
        formula = vocabulary.intensity(settings.formula, key)
        if uses_year(formula):
            raise InputError(
                f"this cannot use the year, since {POOLED_YEARS}. Fit the rate without it, and "
                "multiply the graduation by a trend in the basis."
            )
    for name in settings.start.keys() - formula.parameters.keys():
        problems.add(
            f'{reader.place("start", name)}: the formula does not use "{name}", so it is not '
            "identifiable. Remove it."
        )
    if problems:
        raise InputError(*sorted(problems.messages))
    given = [name for name in ("sickness", *tables) if name in settings.model_fields_set]
    return replace(formula, text_keys=formula.text_keys.union(reader.keys_of(*given)))


@dataclass(frozen=True)
class GraduationReferences:
    formula: FormulaIntensity  # with the parameters at their starting values
    observed: Observed
    allowances: Allowances
    sickness_basis: PlannedBasis | None  # if sickness inception is to be derived from claims
    inception_weeks: float | None  # this and `watch` are as in `Graduated`
    watch: Callable[[Points], None]


Graduation = Case[GraduationSettings, GraduationReferences]


def references(settings: GraduationSettings, reader: ReferenceReader) -> GraduationReferences:
    problems, sickness, planned = Problems(), None, None
    with problems.collect():
        formula = _formula(settings, reader)
    with problems.collect():
        observed = read_observed(settings, reader, () if problems else formula.variables)
    if entry := settings.sickness:
        with problems.collect():
            planned = reader.basis(entry.basis, "sickness", "basis", leaving=[entry.state])
            with located(reader.place("sickness", "state")):
                planned.unfitted.check_state(entry.state)
            sickness = Sickness(planned.unfitted, entry.state, reader.vocabulary(entry.basis))
    problems.raise_any()
    allowed = allowances(settings, reader, observed.has_durations, sickness)
    weeks = None  # experience by duration is of terminations
    if not observed.has_durations:
        weeks = 0.0 if sickness else settings.deferred_weeks
    watch = partial(_warn_of_extrapolation, observed, reader)
    return GraduationReferences(formula, observed, allowed, planned, weeks, watch)


def _warn_of_extrapolation(observed: Observed, reader: ReferenceReader, at: Points) -> None:
    ages, (youngest, oldest) = at.onset_age if observed.by_onset else at.age, observed.ages
    if ages.min() < youngest - _NEAR_ENOUGH or ages.max() > oldest + _NEAR_ENOUGH:
        reader.warn(
            f"{reader.place('formula')}: a study uses this over {_NEAR_ENOUGH} years outside the "
            f"ages of its experience, {youngest:.0f} to {oldest:.0f}. Check that it holds there."
        )


def _sickness_basis(references: GraduationReferences, upstream: Upstream) -> Basis | None:
    """Its rates out of sickness, once they are fitted."""
    planned, state = references.sickness_basis, references.allowances.state
    return None if planned is None or state is None else planned.final(upstream).leaving([state])


def _fit(case: Graduation) -> tuple[Likelihood, GraduationFit]:
    formula, observed = case.references.formula, case.references.observed
    note(formula.keys)
    # In order of name, since the order in the file is no part of the fingerprint.
    names = tuple(sorted(case.settings.start))
    values = {name: parameter.value for name, parameter in formula.parameters.items()}
    fixed = {name: value for name, value in values.items() if name not in names}
    axis: Axis = "duration" if observed.has_durations else "age"
    # A jump at a fitted point moves, and must not tie the answer to where the search began.
    unknown = np.full(len(names), np.nan)
    known = replace(formula, parameters=with_values(formula.parameters, names, unknown))
    experience = observed.experience(known.breaks(axis, Span(0.0, MAX_AGE)))
    sickness = _sickness_basis(case.references, case.upstream)
    shares = case.references.allowances.shares(experience, sickness)
    likelihood = Likelihood(formula.formula, fixed, names, experience, shares)
    return likelihood, graduate(likelihood, np.array([values[name] for name in names]))


def _stored_fit(references: GraduationReferences, result: UpstreamResult) -> Fit:
    estimates, links = result.table(GRADUATIONS), result.table(GRADUATION_LINKS)
    names = tuple(estimates["parameter"])
    covariance = result.table(GRADUATION_COVARIANCES)["covariance"].to_numpy()
    made_with = []
    if sickness := _sickness_basis(references, result.upstream):
        for other in FittedParameters(sickness).fits:
            slopes = links.filter(fit=other.name)["slope"].to_numpy()
            made_with.append((other, slopes.reshape(len(names), -1)))
    tests = result.table(GRADUATION_FITS).select(
        "events", "dispersion", "chi_square", "degrees_of_freedom"
    )
    cells = result.table(GRADUATION_RESIDUALS)["age_from", "duration_from", "exposure", "events"]
    return Fit(
        result.study,
        names,
        estimates["estimate"].to_numpy(),
        covariance.reshape(len(names), -1),
        **tests.row(0, named=True),
        cells=frozenset(cell for cell in cells.rows() if cell[-1]),
        made_with=tuple(made_with),
    )


def graduated(case: Graduation) -> Graduated:
    """The graduation as a basis takes it: the formula, at the estimates in its result."""
    references, formula = case.references, case.references.formula

    def intensity(result: UpstreamResult, cited: frozenset[str]) -> Intensity:
        # What the fit read counts only for a study that goes on to use this intensity.
        with recording():
            fit = _stored_fit(references, result)
        parameters = with_values(formula.parameters, fit.parameters, fit.estimates)
        return Fitted(formula.formula, parameters, cited | result.keys, fit)

    return Graduated(formula.variables, intensity, references.inception_weeks, references.watch)


def calculate(case: Graduation) -> Iterator[Rows]:
    """Fit by Poisson maximum likelihood. Fitted rates take their errors by the delta method."""
    likelihood, fit = _fit(case)
    names, rates = likelihood.names, likelihood.rates(fit.estimates)
    cells = cell_columns(likelihood.experience, likelihood.shares, rates)
    totals = total_columns(cells, len(names))
    dispersion = _dispersion(case, totals)
    covariance = dispersion * fit.covariance
    errors = np.sqrt(np.diag(covariance))
    yield (
        GRADUATIONS,
        {
            "parameter": list(names),
            "estimate": fit.estimates,
            "standard_error": errors,
            "start": [case.settings.start[name] for name in names],
        },
    )
    maximum = log_likelihood(cells["events"], cells["expected"])
    goodness = {
        "log_likelihood": maximum,
        "aic": 2 * (len(names) - maximum),
        "parameters": len(names),
        "dispersion": dispersion,
    }
    yield GRADUATION_FITS, {"formula": case.settings.formula, **goodness, **totals}

    spread = np.linalg.norm(likelihood.jacobian(fit.estimates) @ fit.root, axis=1)
    spread *= np.sqrt(dispersion)
    per_rate = likelihood.experience.exposure * likelihood.shares.slope(rates)
    fitted = {
        "fitted_rate": ratio(cells["expected"], cells["at_risk"]),
        "fitted_rate_se": ratio(spread, likelihood.experience.by_cell(per_rate)),
    }
    yield GRADUATION_RESIDUALS, cells | fitted

    one, other = np.divmod(np.arange(covariance.size), len(names))
    pairs = {
        "parameter": Picks(names, one),
        "other": Picks(names, other),
        "covariance": covariance.ravel(),
        "correlation": np.clip(covariance / np.outer(errors, errors), -1, 1).ravel(),
    }
    yield GRADUATION_COVARIANCES, pairs
    yield from _links(case, likelihood, fit)


def _dispersion(case: Graduation, totals: dict[str, Any]) -> float:
    """An estimate below 1 is put down to chance."""
    if case.settings.dispersion != "estimated":
        return case.settings.dispersion
    if totals["chi_square"] is None or not totals["degrees_of_freedom"]:
        raise InputError(
            f"{case.places['dispersion']}: the experience has too few events to estimate this "
            "from. Give a number, or remove it."
        )
    return max(float(totals["chi_square"] / totals["degrees_of_freedom"]), 1.0)


def _links(case: Graduation, likelihood: Likelihood, fit: GraduationFit) -> Iterator[Rows]:
    if (sickness := _sickness_basis(case.references, case.upstream)) is None:
        return
    shares_on = partial(case.references.allowances.shares, likelihood.experience)
    for other, slopes in slopes_by_fit(likelihood, fit, FittedParameters(sickness), shares_on):
        own, theirs = np.divmod(np.arange(slopes.size), len(other.parameters))
        links = {
            "parameter": Picks(likelihood.names, own),
            "fit": other.name,
            "other": Picks(other.parameters, theirs),
            "slope": np.ma.masked_invalid(slopes.ravel()),
        }
        yield GRADUATION_LINKS, links


def _idle(case: Graduation) -> Iterator[Idle]:
    settings = case.settings
    for key in ("parameters", "definitions"):
        for name in unused_of(getattr(settings, key), [settings.formula], settings.definitions):
            yield Idle(key, "the formula does not use it", name, (name,))


def _rows(case: Graduation) -> float:
    parameters = len(case.settings.start)
    return 1 + parameters + parameters**2 + case.references.observed.cells


KIND = Kind(
    "graduation",
    GraduationSettings,
    (GRADUATIONS, GRADUATION_FITS, GRADUATION_RESIDUALS, GRADUATION_COVARIANCES, GRADUATION_LINKS),
    lambda case: None,  # `references` has found all that can be known without fitting
    calculate,
    references=references,
    graduated=graduated,
    idle=_idle,
    rows=_rows,
    fewer_rows="Use fewer cases, or wider bands of experience.",
)
