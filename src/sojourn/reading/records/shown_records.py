"""Lays the columns of a file of records out as the views `policies` and `experience` have them."""

from collections.abc import Callable, Hashable, Mapping

import polars as pl

from sojourn.model.factors import Labels, label_meaning
from sojourn.model.input_views import LABEL, NUMBER, InputView
from sojourn.reading.records.distinct_rows import as_labels, relabelled
from sojourn.reading.records.policy_factors import label_of
from sojourn.reading.records.record_file import Records

_SQL_TYPES = {pl.Float64: "DOUBLE", pl.Date: "DATE", pl.Boolean: "BOOLEAN"}


def columns_read(records: Records) -> dict[str, pl.Series]:
    """Those that the file or its entry gives, in the order of `frame`. No lineage is noted."""
    frame = records.frame
    return {name: frame[name] for name in frame.columns if name in records}


def named_for(view: InputView, columns: Mapping[str, pl.Series]) -> dict[str, pl.Series]:
    """A column is the view's own if it has the name and the type of one, and else the user's."""
    named = {}
    for name, values in columns.items():
        values = values.cast(pl.Float64) if values.dtype.is_numeric() else values
        sql_type = _SQL_TYPES.get(values.dtype.base_type(), "VARCHAR")
        ours = view.by_name.get(name.replace(".", "_"))
        is_ours = ours is not None and ours.type == sql_type and ours.name not in named
        sort = NUMBER if sql_type == "DOUBLE" else LABEL
        named[ours.name if ours and is_ours else f"{sort} {name}"] = values
    return named


def spelt_alike(labels: pl.Series, meaning: Callable[[str], Hashable]) -> pl.Series:
    """Labels that have one `meaning` are all as the first is spelt. Other columns are left."""
    if not isinstance(labels.dtype, pl.Enum):
        return labels
    first: dict[Hashable, str] = {}
    for label in labels.unique(maintain_order=True).drop_nulls():
        first.setdefault(meaning(label), label)
    return relabelled(labels, lambda label: first.get(meaning(label)), pl.Enum(first.values()))


def history_columns(
    records: Records, view: InputView, factors: Mapping[str, Labels]
) -> dict[str, pl.Series]:
    """For the policies or the claims of a study of experience. `factors` are its basis's."""
    in_order = records.frame["row"].arg_sort()
    columns = {name: values[in_order] for name, values in columns_read(records).items()}
    for name, values in columns.items():
        if name in factors and isinstance(values.dtype, pl.Enum):
            columns[name] = values = _as_declared(name, values, factors[name])
        columns[name] = spelt_alike(values, label_meaning)
    return {"file_row": records.frame["row"][in_order], **named_for(view, columns)}


def _as_declared(factor: str, cells: pl.Series, labels: Labels) -> pl.Series:
    return as_labels(
        relabelled(cells, lambda cell: label_of(factor, labels, cell) or cell, pl.String)
    )
