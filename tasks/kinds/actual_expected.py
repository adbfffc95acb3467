"""An office's events, against those that a basis expects on the same exposure."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from sojourn.actuarial.fitting.goodness import poisson_interval
from sojourn.actuarial.fitting.spreading import spread_evenly
from sojourn.model.basis import Basis, Transition
from sojourn.model.errors import InputError, located
from sojourn.model.experience import Experience
from sojourn.model.intensity import Axis, Span
from sojourn.model.lineage import note, recording
from sojourn.model.settings import MAX_AGE, Name, Names
from sojourn.model.study import Case
from sojourn.model.units import Array
from sojourn.model.views import Column, View
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.reading.workspace.start_dates import refuse_year
from sojourn.tasks.kind import Kind, Rows, ratio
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


class ComparisonSettings(ExperienceSettings):
    basis: Name = Field(description="A file in bases/, or a study that fits a basis.")
    transitions: Names = Field(min_length=1, description="Those whose events were counted.")


_RATIOS = (
    Column("ratio", "events / expected. Null if none is expected.", minimum=0, nullable=True),
    Column("ratio_lower", "Its exact 2.5% limit.", minimum=0, nullable=True),
    Column("ratio_upper", "Its exact 97.5% limit.", minimum=0, nullable=True),
)
_WORKING = "actual / expected = {events} / {expected} = {ratio} ({ratio_lower} to {ratio_upper})\n"
ACTUAL_EXPECTED = View(
    "actual_expected",
    "Actual events against those that a basis expects, in total.",
    (*_RATIOS, *TESTS),
    working=_WORKING + TESTS_WORKING,
    summary=("events", "expected", "ratio"),
)
ACTUAL_EXPECTED_CELLS = View(
    "actual_expected_cells",
    "The same for each cell of the experience.",
    (*CELL, Column("basis_rate", "expected / at_risk.", minimum=0, nullable=True), *_RATIOS),
    working=_WORKING + CELL_WORKING,
    measures=("ratio",),
)


def _moves(basis: Basis, settings: ComparisonSettings) -> list[Transition]:
    moves = sorted(map(basis.transition, settings.transitions), key=lambda each: each.name)
    if len({each.source for each in moves}) > 1 or len({each.name for each in moves}) < len(moves):
        raise InputError("one exposure serves one state. List moves out of it, each once.")
    return moves


class ComparisonReferences(NamedTuple):
    observed: Observed
    allowances: Allowances


Comparing = Case[ComparisonSettings, ComparisonReferences]


def references(settings: ComparisonSettings, reader: ReferenceReader) -> ComparisonReferences:
    if reader.assumptions.basis is None:
        raise InputError()  # which adds nothing to the fault that the basis has given already
    basis = reader.assumptions.basis.unfitted
    with located(reader.place("transitions")):
        moves = _moves(basis, settings)
    refuse_year(moves, reader.document.place(), POOLED_YEARS)
    claims, target = basis.claims, moves[0].target
    observed = read_observed(
        settings, reader, {v for each in moves for v in each.intensity.variables}
    )
    weeks, sickness = settings.deferred_weeks, None
    if claims and any(each.target == claims.state for each in moves):
        if weeks is None or not claims.is_for(weeks):
            raise InputError(
                f"{reader.place('deferred_weeks')}: the basis gives claim incidence after "
                f"{claims.deferred_weeks:.12g} weeks. Compare it with such claims, and set "
                "deferred_weeks to that."
            )
    elif weeks and not observed.has_durations:
        if len(moves) > 1:
            raise InputError(
                f"{reader.place('transitions')}: claim inceptions come from one move. Name only "
                "that into sickness."
            )
        as_varied = replace(reader.vocabulary(settings.basis), parameters=basis.parameters)
        sickness = Sickness(basis, target, as_varied)
    return ComparisonReferences(
        observed, allowances(settings, reader, observed.has_durations, sickness)
    )


def _in_use(case: Comparing) -> Basis:
    states = [_moves(case.basis, case.settings)[0].source, case.references.allowances.state]
    return case.basis.leaving([state for state in states if state is not None])


def _ratios(events: Array, expected: Array) -> dict[str, object]:
    parts = (events, *poisson_interval(events))
    return {column.name: ratio(part, expected) for column, part in zip(_RATIOS, parts, strict=True)}


def _breaks(moves: list[Transition], axis: Axis) -> Array:
    return np.concatenate([each.intensity.breaks(axis, Span(0.0, MAX_AGE)) for each in moves])


def _total_rate(moves: list[Transition], experience: Experience) -> Array:
    rates = [each.rate_among_lives(experience.points) for each in moves]
    return np.asarray(np.sum(rates, axis=0))


def _has_table(moves: list[Transition], experience: Experience) -> bool:
    with recording() as record:
        _total_rate(moves, experience)
    return bool(record.cells)


def calculate(case: Comparing) -> Iterator[Rows]:
    """Expected events are each cell's years of exposure times the basis's yearly intensities.

    For claim inceptions, only the share that outlasts the deferred period and is reported counts.
    """
    observed, allowed = case.references
    moves = _moves(case.basis, case.settings)
    note(case.basis.general_keys)
    experience = observed.experience(
        _breaks(moves, "duration" if observed.has_durations else "age")
    )
    if case.settings.experience is not None and _has_table(moves, experience):
        # The middle of a band may lie on the edge of a row, which would then stand for it all.
        ages = _breaks(moves, "onset_age" if observed.by_onset else "age")
        experience = spread_evenly(experience, ages, _breaks(moves, "duration"))
    rates = _total_rate(moves, experience)
    cells = cell_columns(experience, allowed.shares(experience, case.basis), rates)
    events, expected = cells["events"], cells["expected"]
    totals = _ratios(events.sum(keepdims=True), expected.sum(keepdims=True))
    yield ACTUAL_EXPECTED, totals | total_columns(cells, 0)
    compared = {"basis_rate": ratio(expected, cells["at_risk"]), **_ratios(events, expected)}
    yield ACTUAL_EXPECTED_CELLS, cells | compared


KIND = Kind(
    "actual_expected",
    ComparisonSettings,
    (ACTUAL_EXPECTED, ACTUAL_EXPECTED_CELLS),
    lambda case: None,  # `references` has found all that can be known without the exposure
    calculate,
    basis_in_use=_in_use,
    references=references,
    rows=lambda case: 1 + case.references.observed.cells,
    fewer_rows="Use fewer cases, or wider bands of experience.",
)
