"""Warnings that only a result can give: those of the columns that have a `warning`."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from sojourn.model.study import Study
from sojourn.model.views import View
from sojourn.tasks.kinds import all_kinds

if TYPE_CHECKING:
    import polars as pl


def flag_warnings(study: Study, file: str) -> dict[str, str]:
    """By "view.column", for each flag that the study's `confirm` does not list."""
    return {
        f"{view.name}.{column.name}": f"{file}: {column.warning}. The column {column.name} of "
        f'{view.name} shows where. To accept this, add confirm = ["{column.name}"].'
        for view in all_kinds()[study.kind].views
        for column in view.columns
        if column.warning
        and not all(column.name in getattr(case.settings, "confirm", ()) for case in study.cases)
    }


def raised_flags(tables: Mapping[View, "pl.DataFrame"]) -> Iterator[str]:
    """As "view.column", those that are true in any row."""
    for view, table in tables.items():
        flags = (column.name for column in view.columns if column.warning)
        yield from (f"{view.name}.{name}" for name in flags if table[name].any())
