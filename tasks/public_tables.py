"""Lays a result's tables out as their views have them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from sojourn.model.settings import display, is_number
from sojourn.model.study import Case, Study
from sojourn.model.views import FIGURE_ID_DIGITS, View
from sojourn.tasks.schemas.results import as_declared, result_types

_IDS_AT_ONCE = 250_000


class PublicTables(NamedTuple):
    fingerprint: str
    of_cases: Sequence[pl.Series]  # as `case_columns` gives them
    tables: Mapping[View, pl.DataFrame]  # with `case_no`, and the view's own columns

    def views(self) -> dict[str, pl.DataFrame]:
        views, first = {}, 1
        for view, table in self.tables.items():
            study, variant, *grid = (
                _by_row(column, table)
                for column in self.of_cases
                if column.name not in result_types(view)
            )
            ids = figure_ids(self.fingerprint, first, len(table))
            declared = [column.name for column in view.columns]
            views[view.name] = as_declared(table.select(study, ids, variant, *declared, *grid))
            first += len(table)
        return views


def figure_ids(fingerprint: str, first: int, count: int) -> pl.Series:
    """Those of `count` figures from the number `first`. In parts, the steps take little memory."""
    prefix, end = f"{fingerprint[:FIGURE_ID_DIGITS]}-", first + count
    parts = [
        prefix + pl.int_range(start, min(start + _IDS_AT_ONCE, end), eager=True).cast(pl.String)
        for start in range(first, max(end, first + 1), _IDS_AT_ONCE)
    ]
    return pl.concat(parts, rechunk=True).alias("figure_id")


def case_columns(study: Study) -> list[pl.Series]:
    """For each case: `study`, `variant`, and then its grid's values and its factors."""
    return [
        pl.Series("study", [study.name] * len(study.cases)),
        pl.Series("variant", [case.variant for case in study.cases]),
        *_grid_columns(study.cases),
    ]


def _by_row(by_case: pl.Series, table: pl.DataFrame) -> pl.Series | pl.Expr:
    if len(by_case) > 1:
        return by_case[table["case_no"]]
    return pl.lit(by_case[0], by_case.dtype).alias(by_case.name)


def _grid_columns(cases: Sequence[Case[Any]]) -> Iterator[pl.Series]:
    """A column for each key of the grid and each rating factor. A factor's labels are text."""
    for name in dict.fromkeys(name for case in cases for name in (*case.grid, *case.factors)):
        values = [case.factors.get(name, case.grid.get(name)) for case in cases]
        if name in ("study", "variant"):
            continue
        if all(value is None or is_number(value) for value in values):
            yield pl.Series(name, values, pl.Float64)
        else:
            yield pl.Series(name, [None if value is None else display(value) for value in values])
