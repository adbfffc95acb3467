"""The Pandera schema of each result table, generated from its `View`."""

from functools import cache
from typing import Any

import polars as pl

from sojourn.model.views import FOLLOWED_FROM, FOLLOWED_TO, Column, View
from sojourn.tasks.rules import Rule, broken_rules

_TYPES = {"DOUBLE": pl.Float64, "BIGINT": pl.Int64, "VARCHAR": pl.String, "BOOLEAN": pl.Boolean}


class ResultError(RuntimeError):
    """A calculation gave something impossible. The fault is Sojourn's, not the input's."""


@cache
def result_types(view: View) -> dict[str, Any]:
    """The columns of a calculated table: the view's own, between its case and its ages."""
    own = {column.name: _TYPES[column.type] for column in view.columns}
    return {"case_no": pl.Int64, **own, FOLLOWED_FROM: pl.Float64, FOLLOWED_TO: pl.Float64}


def _column_rule(column: Column) -> Rule:
    value = pl.col(column.name)
    holds = value.is_finite() if column.type == "DOUBLE" else value.is_not_null()
    if column.minimum is not None or column.maximum is not None:
        low = -float("inf") if column.minimum is None else column.minimum
        holds &= value.is_between(low, float("inf") if column.maximum is None else column.maximum)
    fault = f"{column.name} is {{{column.name}}}"
    return Rule(column.name, holds | value.is_null() if column.nullable else holds, fault)


@cache
def _rules(view: View) -> list[Rule]:
    once = pl.struct("case_no", *view.keys).is_first_distinct()
    return [*map(_column_rule, view.columns), Rule("case_no", once, "a row appears twice")]


def check_result(study: str, view: View, frame: pl.DataFrame, thorough: bool) -> None:
    if faults := broken_rules(frame, result_types(view), _rules(view), thorough):
        raise ResultError(
            f'The study "{study}" gave {len(faults)} impossible result(s) in {view.name}, so '
            f"they were withheld: {'; '.join(faults[:3])}."
        )
