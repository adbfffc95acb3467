"""Builds a view's table from the rows that a kind of study yields.

Polars costs some microseconds a call, so each column is built once for many cases. A long table
in one piece is compact: text with few values is an Enum, and a column of one value takes no memory.
"""

from collections.abc import Mapping, Sequence
from types import NoneType
from typing import Any

import numpy as np
import polars as pl

from sojourn.model.views import View
from sojourn.reading.records.distinct_rows import as_labels
from sojourn.tasks.kind import Picks
from sojourn.tasks.schemas.results import result_types

_SEQUENCES = (Picks, np.ndarray, list, pl.Series)
_SINGLE_VALUES = (str, float, int, bool, NoneType)
_LONG_TABLE_ROWS = 50_000


def table_of(view: View, pieces: Sequence[Mapping[str, Any]]) -> pl.DataFrame:
    """From the columns of some `Rows`, with their `case_no`. A column that is not given is null."""
    types = result_types(view)
    if not pieces:
        return pl.DataFrame(schema=types)
    if unknown := set().union(*pieces) - types.keys():
        raise KeyError(f"{view.name} has no column {sorted(unknown)}")
    lengths = [_length(view, piece) for piece in pieces]
    if len(pieces) == 1 and lengths[0] >= _LONG_TABLE_ROWS:
        return _compact(pieces[0], types, lengths[0])
    table = pl.DataFrame(
        [
            _column(name, [piece.get(name) for piece in pieces], dtype, lengths)
            for name, dtype in types.items()
        ]
    )
    return in_order(view, table) if len(pieces) > 1 else table


def _compact(piece: Mapping[str, Any], types: Mapping[str, Any], length: int) -> pl.DataFrame:
    columns = [_compact_column(name, piece.get(name), dtype) for name, dtype in types.items()]
    rows = pl.DataFrame(height=length)
    return rows.with_columns(
        column.alias(name) for name, column in zip(types, columns, strict=True)
    )


def _compact_column(name: str, values: Any, dtype: Any) -> pl.Expr:
    if not isinstance(values, _SEQUENCES):
        return pl.lit(pl.Series([values], dtype=dtype).item(), dtype)
    if isinstance(values, Picks):
        series = as_labels(values.names).gather(values.indices)
    elif isinstance(values, pl.Series) and values.dtype == pl.Enum:
        series = values
    else:
        series = _series(name, values, dtype, len(values))
    first = series[0]
    is_constant = series.head(100).eq_missing(first).all() and series.eq_missing(first).all()
    return pl.lit(first, dtype) if is_constant else pl.lit(series)


def in_order(view: View, table: pl.DataFrame) -> pl.DataFrame:
    """By case, and then by age if that is the view's first key. Other rows keep their order."""
    ages = [key for key in view.keys[:1] if key in ("entry_age", "onset_age")]
    case_no = table["case_no"].to_numpy()
    is_in_order = case_no[1:] >= case_no[:-1]
    for age in (table[key].to_numpy() for key in ages):
        is_in_order &= (case_no[1:] > case_no[:-1]) | (age[1:] >= age[:-1])
    return table if is_in_order.all() else table.sort("case_no", *ages, maintain_order=True)


def _length(view: View, piece: Mapping[str, Any]) -> int:
    lengths = {
        len(each.indices if isinstance(each, Picks) else each)
        for each in piece.values()
        if isinstance(each, _SEQUENCES)
    }
    if len(lengths) > 1:
        raise ValueError(f"the columns of {view.name} differ in length: {sorted(lengths)}")
    return lengths.pop() if lengths else 1


def _column(name: str, parts: Sequence[Any], dtype: Any, lengths: Sequence[int]) -> pl.Series:
    if len(parts) == 1:
        return _series(name, parts[0], dtype, lengths[0])
    forms = {(type(part), getattr(part, "dtype", None)) for part in parts}
    (form, _), *others = forms
    if not others and form is np.ndarray:
        return pl.Series(name, np.concatenate(parts), dtype)
    if not others and form is Picks:
        starts = np.cumsum([0, *(len(part.names) for part in parts[:-1])])
        names = [text for part in parts for text in part.names]
        indices = [
            np.arange(start, start + len(part.names))[part.indices]
            for start, part in zip(starts, parts, strict=True)
        ]
        return pl.Series(name, names, dtype)[np.concatenate(indices)]
    if all(form in _SINGLE_VALUES for form, _ in forms):
        return pl.Series(name, parts, dtype)[np.arange(len(parts)).repeat(lengths)]
    series = (_series(name, part, dtype, n) for part, n in zip(parts, lengths, strict=True))
    return pl.concat(series, rechunk=True)


def _series(name: str, values: Any, dtype: Any, length: int) -> pl.Series:
    if isinstance(values, Picks):
        return pl.Series(name, values.names, dtype)[values.indices]
    if isinstance(values, pl.Series):
        return values.alias(name).cast(dtype)
    if hasattr(values, "mask"):
        series = pl.Series(name, values.data, dtype)
        return series.scatter(np.flatnonzero(values.mask), None) if values.mask.any() else series
    if isinstance(values, np.ndarray | list):
        return pl.Series(name, values, dtype)
    return pl.Series(name, [values], dtype).new_from_index(0, length)
