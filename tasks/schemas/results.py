"""The Pandera schema of each result table, generated from its `View`."""

from functools import cache
from math import inf, isfinite
from typing import Any, cast

import numpy as np
import polars as pl

from sojourn.model.views import NARROWING, Column, View
from sojourn.reading.cells.row_rules import RowSchema, Rule

SQL_TYPES = {
    "DOUBLE": pl.Float64,
    "BIGINT": pl.Int64,
    "VARCHAR": pl.String,
    "BOOLEAN": pl.Boolean,
    "DATE": pl.Date,
}
_ROWS_AT_ONCE = 250_000


class ResultError(RuntimeError):
    """A calculation gave something impossible. The fault is Sojourn's, not the input's."""


@cache
def result_types(view: View) -> dict[str, Any]:
    """The columns of a calculated table: the view's own, its case, and those for lineage."""
    declared = {column.name: SQL_TYPES[column.type] for column in view.columns}
    return {
        "case_no": pl.Int64,
        **declared,
        **{name: SQL_TYPES[each] for name, each in NARROWING.items()},
    }


def as_declared(table: pl.DataFrame) -> pl.DataFrame:
    """With a String for each Enum, which a long table may hold in its place."""
    # A cast would copy the text for every row.
    texts = [
        dtype.categories.gather(table[name].to_physical()).alias(name)
        for name, dtype in table.schema.items()
        if isinstance(dtype, pl.Enum)
    ]
    return table.with_columns(texts) if texts else table


def _column_rule(column: Column) -> Rule:
    value = pl.col(column.name)
    holds = value.is_finite() if column.type == "DOUBLE" else value.is_not_null()
    if column.bounds != (-inf, inf):
        holds &= value.is_between(*column.bounds)
    fault = f"{column.name} is {{{column.name}}}"
    return Rule(column.name, holds | value.is_null() if column.nullable else holds, fault)


def _may_repeat(view: View, frame: pl.DataFrame) -> bool:
    """Whether two rows' keys have one hash. To compare the keys takes 200 bytes a row."""
    keys = frame[[name for name in frame.columns if name in ("case_no", *view.keys)]]
    hashes = np.empty(len(keys), np.uint64)
    for start in range(0, len(keys), _ROWS_AT_ONCE):
        part = keys.slice(start, _ROWS_AT_ONCE)
        hashes[start : start + len(part)] = part.hash_rows().to_numpy()
    hashes.sort()
    return bool((hashes[1:] == hashes[:-1]).any())


def _rules(view: View, may_repeat: bool) -> list[Rule]:
    once = pl.struct("case_no", *view.keys).is_first_distinct()
    repeats = [Rule("case_no", once, "a row appears twice")] if may_repeat else []
    return [*map(_column_rule, view.columns), *repeats]


def _looks_sound(view: View, frame: pl.DataFrame) -> bool:
    for column in view.columns:
        values = frame[column.name]
        if values.has_nulls() and not column.nullable:
            return False
        if values.dtype.is_numeric() and values.null_count() < len(values):
            if not isfinite(values.sum()):
                return False
            if column.minimum > -inf and cast(float, values.min()) < column.minimum:
                return False
            if column.maximum < inf and cast(float, values.max()) > column.maximum:
                return False
    return True


def check_result(study: str, view: View, frame: pl.DataFrame, thorough: bool) -> None:
    """Unless `thorough`, Pandera runs only if a far quicker look shows something to report."""
    may_repeat = _may_repeat(view, frame)
    if not (thorough or may_repeat) and all(
        _looks_sound(view, part) for part in frame.iter_slices(_ROWS_AT_ONCE)
    ):
        return
    schema = RowSchema(result_types(view), _rules(view, may_repeat))
    if faults := schema.problems(as_declared(frame), thorough=True):
        raise ResultError(
            f'The study "{study}" gave {len(faults)} impossible result(s) in {view.name}, so '
            f"they were withheld: {'; '.join(faults[:3])}."
        )
