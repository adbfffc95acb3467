"""The Pandera schema of each table of inputs that is published, generated from its `InputView`."""

import polars as pl

from sojourn.model.input_views import NUMBER, InputView
from sojourn.reading.cells.row_rules import RowSchema, Rule
from sojourn.reading.records.distinct_rows import has_repeats
from sojourn.tasks.schemas.results import SQL_TYPES, ResultError


def _schema(view: InputView, frame: pl.DataFrame) -> RowSchema:
    """A join to results would lose a row that had no key, and double one that was there twice."""
    ours = {"file_row": "BIGINT"} | {column.name: column.type for column in view.columns}
    types = {
        name: SQL_TYPES[ours.get(name) or ("DOUBLE" if name.startswith(NUMBER) else "VARCHAR")]
        for name in frame.columns
    }
    rules = [
        Rule(name, pl.col(name).is_not_null(), f"a row has no {name}")
        for name in ("file_row", *view.keys)
    ]
    rules += [
        Rule(name, pl.col(name).is_first_distinct(), f"row {{file_row}} repeats a {name}")
        for name in view.keys
        if has_repeats(frame[name])
    ]
    return RowSchema(types, rules)


def check_input_table(study: str, view: InputView, frame: pl.DataFrame) -> None:
    if faults := _schema(view, frame).problems(frame, thorough=True):
        raise ResultError(
            f'The study "{study}" gave {len(faults)} impossible row(s) of {view.name}, so nothing '
            f"was published: {'; '.join(faults[:3])}."
        )
