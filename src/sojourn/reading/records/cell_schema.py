"""The schema of one column of a file of records, which is made from its `RecordColumn`."""

from collections.abc import Iterator, Sequence
from math import inf

import polars as pl

from sojourn.reading.cells.row_rules import unformatted
from sojourn.reading.formats.typed_cells import DAMAGED, NESTED
from sojourn.reading.records.record_entries import RecordColumn
from sojourn.reading.records.record_schemas import RecordRule, RecordSchema
from sojourn.reading.tables.column_keys import toml_key

EMPTY = ("", "-", "NA", "N/A", "n/a", "NULL", "null", "None", "NaT", "\\N")
TYPES = {"text": pl.String, "number": pl.Float64, "date": pl.Date}
_CELL, _VALUE = pl.col("cell"), pl.col("value")


def cell_schema(
    column: RecordColumn,
    heading: str = "",
    scale: float | None = None,
    order: str = "",
    placeholders: Sequence[str] = (),
) -> RecordSchema:
    """For each `cell` as it is written, and its `value`, which is null if it gives none.

    `heading` is the file's, in quotes. `order` is that of days and months, as a fault is to show
    it. `placeholders` are the cells that are too early to be real dates.
    """
    faults = [*_unread(column, heading, order, placeholders), *_out_of_bounds(column, scale)]
    rules = [RecordRule((column.name,), is_bad, fault) for is_bad, fault in faults]
    return RecordSchema({"cell": pl.String, "value": None}, rules)


def _unread(
    column: RecordColumn, heading: str, order: str, placeholders: Sequence[str]
) -> Iterator[tuple[pl.Expr, str]]:
    key, is_unread = unformatted(toml_key(column.name)), _VALUE.is_null()
    is_empty = is_unread if column.type == "text" else is_unread & _CELL.is_in(EMPTY)
    is_placeholder = is_unread & _CELL.is_in(placeholders) if placeholders else pl.lit(False)
    meaning, value = ("means none", '""') if column.may_be_empty else ("is a code", "...")
    if_code = f'If it {meaning}, set codes = {{{{ {key} = {{{{ "{{cell}}" = {value} }}}} }}}}.'
    if column.type == "text":
        fault = "this is no text {cell}. Save the column again as text."
        yield _CELL.is_in([NESTED, DAMAGED]), fault
    else:
        fault = f"is not a date{order}. Write one such as 2011-01-15 or 15 Jan 2011."
        if column.type == "number":
            fault = "is not a finite number. Give one, with no unit."
        yield is_unread & ~is_empty & ~is_placeholder, f'"{{cell}}" {fault} {if_code}'
    if placeholders:
        left_out = f'{{{{ {unformatted(heading)} = "{{cell}}" }}}}'
        remedy = (
            if_code if column.may_be_empty else f"Or do without such rows: leave_out = {left_out}."
        )
        fault = (
            '"{cell}" is too early to be a real date: systems write such a placeholder where they '
            f"have none. Give the true date. {remedy}"
        )
        yield is_placeholder, fault
    if not column.may_be_empty:
        otherwise = f"set defaults = {{{{ {key} = ... }}}}"
        if column.is_id:
            otherwise = "pass over the row with header_rows, range or leave_out"
        yield is_empty, f"this has no value. Give it one, or {otherwise}."


def _out_of_bounds(column: RecordColumn, scale: float | None) -> Iterator[tuple[pl.Expr, str]]:
    key = unformatted(toml_key(column.name))
    limits = (("less", pl.Expr.lt, column.minimum), ("more", pl.Expr.gt, column.maximum))
    for word, passes, limit in limits:
        if abs(limit) < inf:
            fault = (
                f"{{cell}}{'' if scale is None else ', once scaled,'} is {word} than {limit:g}. "
                f"Check its sign and its unit. To convert it, set scale = {{{{ {key} = ... }}}}."
            )
            yield passes(_VALUE, limit), fault
