"""Fits loadings on a basis's rates, for several factors together, for another basis to name."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from sojourn.actuarial.fitting.goodness import deviances, goodness
from sojourn.actuarial.fitting.loadings import fit_loadings
from sojourn.model import limits
from sojourn.model.bands import Banding, combined
from sojourn.model.errors import InputError, located
from sojourn.model.fitted_parameters import graduations_in
from sojourn.model.graduated import Fit, Graduated
from sojourn.model.intensity import Intensity
from sojourn.model.lineage import recording
from sojourn.model.settings import as_list
from sojourn.model.study import Case
from sojourn.model.units import Array, Indices, Mask
from sojourn.model.upstream import UpstreamResult
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.tasks.kind import Kind, Picks, Rows
from sojourn.tasks.kinds.loadings.levels import LoadedLevels, parameter_name
from sojourn.tasks.kinds.loadings.views import LOADING_COVARIANCES, LOADING_FITS, LOADINGS
from sojourn.tasks.kinds.shared.experience_expected import (
    ComparedExperience,
    ExpectedExperience,
    counted_moves,
    expectation,
    in_use,
    narrowed,
    read_comparison,
)
from sojourn.tasks.kinds.shared.experience_groups import GroupedSettings, dimension, grouped_names

_NORMAL_LIMIT = 1.959963984540054  # the 97.5% point


class LoadingSettings(GroupedSettings):
    credibility: float = Field(
        ge=0, le=1e12, description="The expected events that earn a level a weight of a half."
    )
    confirm: Annotated[list[Literal["no_experience"]], BeforeValidator(as_list)] = Field(
        [], description="The flags that are not to be warned of."
    )


@dataclass(frozen=True, eq=False)
class LoadingReferences(ComparedExperience):
    loaded: LoadedLevels


Loading = Case[LoadingSettings, LoadingReferences]


def references(settings: LoadingSettings, reader: ReferenceReader) -> LoadingReferences:
    comparison = read_comparison(settings, reader)
    groups, factors, clocks = comparison.observed.groups, {}, dict[str, Banding]()
    for name in grouped_names(settings.by):
        assert groups is not None
        if name in groups.columns:
            factors[name] = groups.columns[name].labels
        elif name in groups.of_events:
            raise InputError(
                f'{reader.place("by")}: "{name}" is known only once there is an event, so no life '
                "at risk has a label to be loaded by. Remove it. To load one sort of event, give "
                "it a transition of its own, and count only that sort."
            )
        elif name in settings.bands or (name == "duration" and settings.duration_weeks):
            clocks[name] = comparison.bands[name]
        else:
            remedy = "duration_weeks" if name == "duration" else f"bands = {{ {name} = [...] }}"
            raise InputError(
                f'{reader.place("by")}: loadings by "{name}" need bands, the last of which holds '
                f"thereafter. List where each starts, in {remedy}."
            )
    loaded = LoadedLevels([[], *settings.by], factors, clocks, comparison.observed.by_onset)
    count = sum(prod(len(loaded.labels_of(name)) for name in term) for term in loaded.terms)
    limits.LOADINGS.check(count, reader.place("by"))
    limits.LOADED_COMBINATIONS.check(prod(map(len, factors.values())), reader.place("by"))
    return LoadingReferences(**vars(comparison), loaded=loaded)


def _cells(case: Loading, expected_of: ExpectedExperience) -> tuple[Indices, Indices]:
    """The cell of each piece of exposure; and a row for each cell, with its level in each term."""
    loaded, experience = case.references.loaded, expected_of.experience
    columns = {
        name: dimension(name, case.references.observed, experience, loaded.clocks).labelled
        for name in grouped_names(case.settings.by)
    }
    firsts, cell = combined(list(columns.values()), len(experience.exposure))
    levels, start = np.zeros((len(firsts), len(loaded.terms)), np.int64), 0
    for index, term in enumerate(loaded.terms):
        for name in term:
            levels[:, index] *= len(columns[name].labels)
            levels[:, index] += columns[name].codes[firsts]
        levels[:, index] += start
        start += prod(len(columns[name].labels) for name in term)
    return cell, levels


def _free(case: Loading, levels: Indices, events: Array, expected: Array) -> Mask:
    """With no credibility, the level of each term that expects most is held at 1."""
    names, is_free = case.references.loaded.names, np.ones(len(events), np.bool_)
    if case.settings.credibility:
        return is_free
    if empty := [parameter_name(*names[index]) for index in np.flatnonzero(events == 0)]:
        raise InputError(
            f'{case.places["credibility"]}: "{empty[0]}" has no events, so its loading would be 0 '
            "or unknown. Set this above 0, or join that level to another."
        )
    for own in map(np.unique, levels.T[1:]):
        is_free[own[expected[own].argmax()]] = False
    return is_free


def calculate(case: Loading) -> Iterator[Rows]:
    expected_of, names = expectation(case), case.references.loaded.names
    experience, prior = expected_of.experience, case.settings.credibility
    cell, levels = _cells(case, expected_of)
    if experience.events is None:
        events = experience.cells.events.sum(keepdims=True)
    else:
        events = np.bincount(cell[experience.events.piece], None, len(levels)).astype(np.float64)

    of_moves = expected_of._replace(from_sickness=0.0)
    besides = np.bincount(cell, experience.exposure * expected_of.per_year(0.0)).astype(np.float64)

    def standard(loading: Array) -> Array:
        years = experience.exposure * of_moves.per_year(loading[cell])
        return np.asarray(np.bincount(cell, years) / loading)

    def by_level(of_cells: Array) -> Array:
        sums = np.bincount(levels.ravel(), of_cells.repeat(levels.shape[1]), len(names))
        return sums.astype(np.float64)

    expected = standard(np.ones(len(levels))) + besides
    if len(unexpected := levels[(expected == 0) & (events > 0)]):
        raise InputError(
            f'the basis expects no events for "{parameter_name(*names[unexpected[0, -1]])}", but '
            "there are some, and no loading can mend that. Check the basis and `transitions`."
        )
    is_free = _free(case, levels, by_level(events), by_level(expected))
    with located(case.places["by"]):
        fit = fit_loadings(levels, events, standard, is_free, prior, besides)
    loadings, errors = np.exp(fit.logarithms), np.sqrt(np.diag(fit.covariance))
    with_others = by_level(fit.fitted * fit.loaded_share) / loadings
    exposure = by_level(np.bincount(cell, experience.exposure).astype(np.float64))
    reach = np.exp(np.minimum(_NORMAL_LIMIT * errors, 500))
    yield (
        LOADINGS,
        {
            "factor": [factor for factor, _ in names],
            "level": [level for _, level in names],
            "loading": loadings,
            "loading_lower": loadings / reach,
            "loading_upper": loadings * reach,
            "standard_error": errors,
            "exposure": exposure,
            "events": by_level(events),
            "expected": by_level(expected),
            "loaded_events": by_level(events * fit.loaded_share),
            "expected_with_others": with_others,
            "prior_events": prior,
            "credibility": with_others / (with_others + prior),
            "is_base": ~is_free,
            "no_experience": exposure == 0,
        },
    )
    count = int(is_free.sum())
    tests = goodness(events, fit.fitted, count)
    yield (
        LOADING_FITS,
        {
            "cells": len(levels),
            "parameters": count,
            "exposure": float(exposure[0]),
            "events": float(events.sum()),
            "expected": float(expected.sum()),
            "fitted": float(fit.fitted.sum()),
            "basis_deviance": float(deviances(events, expected).sum()),
            "deviance": tests.deviance,
            "degrees_of_freedom": tests.degrees_of_freedom,
            "chi_square": tests.chi_square,
            "chi_square_p": tests.chi_square_p,
        },
    )
    free = [parameter_name(*names[index]) for index in np.flatnonzero(is_free)]
    one, other = np.divmod(np.arange(count**2), count)
    covariance = fit.covariance[np.ix_(is_free, is_free)].ravel()
    pairs = {"parameter": Picks(free, one), "other": Picks(free, other), "covariance": covariance}
    yield LOADING_COVARIANCES, pairs


def _stored_fit(case: Loading, result: UpstreamResult) -> Fit:
    free = result.table(LOADINGS).filter(is_base=False)
    tests = result.table(LOADING_FITS).row(0, named=True)
    return Fit(
        result.study,
        tuple(parameter_name(*names) for names in free["factor", "level"].rows()),
        np.log(free["loading"].to_numpy()),
        result.table(LOADING_COVARIANCES)["covariance"].to_numpy().reshape(len(free), -1),
        tests["events"],
        1.0,
        tests["chi_square"],
        tests["degrees_of_freedom"],
        frozenset([(tests["exposure"], tests["events"])]),
        takes_as_certain=tuple(graduations_in(narrowed(case))),
    )


def graduated(case: Loading) -> Graduated:
    """The loadings as a basis takes them: a table by their factors and clocks."""
    loaded = case.references.loaded

    def intensity(result: UpstreamResult, cited: frozenset[str]) -> Intensity:
        with recording():  # what the fit read counts only for a study that goes on to use it
            fit = _stored_fit(case, result)
        return loaded.intensity(fit, cited | result.keys)

    years = loaded.clocks.get("calendar_year")
    uses_year = years is not None and len(years.limits) > 1
    moves = tuple(move.name for move in counted_moves(case.basis, case.settings))
    return Graduated(
        loaded.variables, intensity, None, lambda _: None, loaded.factors, uses_year, moves
    )


def _rows(case: Loading) -> float:
    count = len(case.references.loaded.levels)
    return 1 + count + count**2


KIND = Kind(
    "loadings",
    LoadingSettings,
    (LOADINGS, LOADING_FITS, LOADING_COVARIANCES),
    lambda case: None,  # `references` has found all that can be known without the exposure
    calculate,
    basis_in_use=in_use,
    references=references,
    graduated=graduated,
    rows=_rows,
    fewer_rows="Use fewer cases, or fewer levels.",
)
