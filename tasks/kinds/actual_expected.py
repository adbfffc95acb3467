"""An office's events, against those that a basis expects on the same exposure."""

from collections.abc import Iterator, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from sojourn.actuarial.fitting.goodness import poisson_interval
from sojourn.model.bands import Labelled, combined
from sojourn.model.study import Case
from sojourn.model.units import Array, Indices
from sojourn.model.views import Column, View
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.tasks.kind import Kind, Rows, ratio
from sojourn.tasks.kinds.shared.experience_expected import (
    ComparedExperience,
    ExpectedExperience,
    expectation,
    in_use,
    read_comparison,
)
from sojourn.tasks.kinds.shared.experience_groups import (
    CLOCKS,
    WHOLE,
    ColumnName,
    Dimension,
    GroupedSettings,
    dimension,
    grouped_names,
)
from sojourn.tasks.kinds.shared.experience_views import (
    CELL,
    CELL_WORKING,
    TESTS,
    TESTS_WORKING,
    cell_columns,
    total_columns,
)


class ComparisonSettings(GroupedSettings):
    amounts: ColumnName | None = Field(None, description="A column that weights each life.")

    @field_validator("amounts")
    @classmethod
    def _is_an_amount(cls, name: str | None) -> str | None:
        if name in (*CLOCKS, "end_reason", "deferred_weeks", "deferred_days"):
            raise ValueError(f'"{name}" is no amount. Name a column such as "benefit"')
        return name


def _optional(name: str, description: str) -> Column:
    return Column(name, description, minimum=0, nullable=True)


_RATIOS = (
    _optional("ratio", "events / expected. Null if none is expected."),
    _optional("ratio_lower", "Its exact 2.5% limit."),
    _optional("ratio_upper", "Its exact 97.5% limit."),
)
_AMOUNT_RATIOS = (
    _optional("amount_ratio", "actual_amount / expected_amount."),
    _optional("amount_lower", "Its approximate 2.5% limit."),
    _optional("amount_upper", "Its approximate 97.5% limit."),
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
    (*CELL, _optional("basis_rate", "expected / at_risk."), *_RATIOS),
    working=_WORKING + CELL_WORKING,
    measures=("ratio",),
)
ACTUAL_EXPECTED_FACTORS = View(
    "actual_expected_factors",
    "The same for each group of lives, by lives and by amounts.",
    (
        Column("grouped_by", 'The names of one entry in `by`; or "all".', "VARCHAR", key=True),
        Column("group_value", "The group's label for each of those.", "VARCHAR", key=True),
        Column("exposure", "Years at risk.", minimum=0),
        Column("events", "The actual number.", minimum=0),
        Column("expected", "The expected number, on each life's own factors.", minimum=0),
        *_RATIOS,
        Column(
            "shares_exposure",
            "True for a label that only events have, such as a cause. Its exposure and what is "
            "expected are then those of all such labels together, and must not be added up.",
            "BOOLEAN",
        ),
        _optional("exposed_amount", "Years at risk times amounts. Null without `amounts`."),
        _optional("actual_amount", "The amounts of the lives that had the events."),
        _optional("expected_amount", "Each life's expected events, times its amount."),
        _optional("event_size", "The amount that counts as one event in the limits."),
        *_AMOUNT_RATIOS,
    ),
    working=(
        "by lives:   {events} / {expected} = {ratio} ({ratio_lower} to {ratio_upper})\n"
        "by amounts: {actual_amount} / {expected_amount} = {amount_ratio} ({amount_lower} to "
        "{amount_upper})\n"
        "Expected events are {exposure} years at risk, each at the rate for its own life and date. "
        "The limits are Poisson; by amounts, for events of {event_size} each.\n"
        "Set against an exposure that other rows share: {shares_exposure}"
    ),
    measures=("ratio", "amount_ratio"),
)

ActualExpected = Case[ComparisonSettings, ComparedExperience]


def references(settings: ComparisonSettings, reader: ReferenceReader) -> ComparedExperience:
    return read_comparison(settings, reader, settings.amounts)


def _ratios(events: Array, expected: Array, columns: Sequence[Column] = _RATIOS) -> dict[str, Any]:
    parts = (events, *poisson_interval(events))
    return {column.name: ratio(part, expected) for column, part in zip(columns, parts, strict=True)}


def calculate(case: ActualExpected) -> Iterator[Rows]:
    """Expected events are each piece's years of exposure times the basis's yearly intensities."""
    expected_of = expectation(case)
    rates = expected_of.rates + expected_of.from_sickness
    cells = cell_columns(expected_of.experience, expected_of.shares, rates)
    events, expected = cells["events"], cells["expected"]
    totals = _ratios(events.sum(keepdims=True), expected.sum(keepdims=True))
    yield ACTUAL_EXPECTED, totals | total_columns(cells, 0)
    compared = {"basis_rate": ratio(expected, cells["at_risk"]), **_ratios(events, expected)}
    yield ACTUAL_EXPECTED_CELLS, cells | compared
    settings, comparison = case.settings, case.references
    if settings.by or settings.amounts:
        dimensions = {
            name: dimension(name, comparison.observed, expected_of.experience, comparison.bands)
            for name in grouped_names(settings.by)
        }
        for names in ([], *settings.by):
            own = {name: dimensions[name] for name in names}
            yield ACTUAL_EXPECTED_FACTORS, _by_group(expected_of, own, bool(settings.amounts))


def _by_group(
    expected_of: ExpectedExperience, dimensions: Mapping[str, Dimension], has_amounts: bool
) -> dict[str, Any]:
    """A row for each group that has exposure, and for each label that only events have."""
    experience, per_year = expected_of.experience, expected_of.per_year()
    details, events = experience.details, experience.events
    assert details and events  # noqa: PT018
    of_lives = [each.labelled for each in dimensions.values() if not each.is_of_events]
    of_events = [each.labelled for each in dimensions.values() if each.is_of_events]
    pieces, group = combined(of_lives, len(per_year))
    firsts, sort = combined(of_events, len(events.piece))
    sorts = max(len(firsts), 1)
    row = group[events.piece] * sorts + sort

    def exposed(weights: Array) -> Array:
        return np.bincount(group, weights).astype(np.float64).repeat(sorts)

    def happened(weights: Array | None) -> Array:
        return np.bincount(row, weights, len(pieces) * sorts).astype(np.float64)

    labels = [
        _texts(each.labelled, np.tile(firsts, len(pieces)), len(pieces))
        if each.is_of_events
        else _texts(each.labelled, pieces.repeat(sorts), 0)
        for each in dimensions.values()
    ]
    actual, expected = happened(None), exposed(experience.exposure * per_year)
    columns = {
        "grouped_by": ", ".join(dimensions) or WHOLE,
        "group_value": [", ".join(each) for each in zip(*labels, strict=True)] or [WHOLE],
        "exposure": exposed(experience.exposure),
        "events": actual,
        "expected": expected,
        "shares_exposure": bool(of_events),
        **_ratios(actual, expected),
    }
    if not has_amounts:
        return columns
    actual, expected = happened(events.amount), exposed(details.amount * per_year)
    # A Poisson count of events of this size has the mean and the variance of the total amount.
    size = ratio(exposed(details.square * per_year), expected)
    unit = np.where(size.filled(0) > 0, size.filled(0), 1.0)
    return columns | {
        "exposed_amount": exposed(details.amount),
        "actual_amount": actual,
        "expected_amount": expected,
        "event_size": size,
        **_ratios(actual / unit, expected / unit, _AMOUNT_RATIOS),
    }


def _texts(column: Labelled, things: Indices, otherwise: int) -> list[str]:
    """The labels of some things; or, if there are none, "none" in `otherwise` rows."""
    return [column.labels[code] for code in column.codes[things]] or ["none"] * otherwise


def _rows(case: ActualExpected) -> float:
    observed = case.references.observed
    if (groups := observed.groups) is None:
        return 1 + observed.cells
    rows = 1 + observed.cells
    for names in case.settings.by:
        lives = prod(len(groups.columns[name].labels) for name in names if name in groups.columns)
        sorts = prod(len(groups.of_events[n].labels) for n in names if n in groups.of_events)
        rows += min(lives, groups.count) * sorts * 20 ** len({*names} & {*CLOCKS})
    return rows


KIND = Kind(
    "actual_expected",
    ComparisonSettings,
    (ACTUAL_EXPECTED, ACTUAL_EXPECTED_CELLS, ACTUAL_EXPECTED_FACTORS),
    lambda case: None,  # `references` has found all that can be known without the exposure
    calculate,
    basis_in_use=in_use,
    references=references,
    rows=_rows,
    fewer_rows="Use fewer cases, wider bands of experience, or fewer columns in `by`.",
)
