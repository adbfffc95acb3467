"""Long columns of numbers, read as `NumberStyle` reads each cell, but a shape at a time."""

from contextlib import suppress

import polars as pl

from sojourn.model.errors import InputError
from sojourn.reading.cells.numbers import NumberStyle


def shapes_of(cells: pl.Series) -> pl.Series:
    """Each digit as 1, but for a leading 0. How a cell is read depends on no more than this."""
    marked = cells.str.replace(r"^([-+−'£$€ ]*)0", "${1}\0")
    return marked.str.replace_many([*"023456789\0"], [*"1111111110"])


def numbers_from(cells: pl.Series, shapes: pl.Series, style: NumberStyle) -> pl.Series:
    """Null where a cell is no finite number."""
    distinct = shapes.unique().sort()
    meant = pl.Series(
        [_number(style, cells, shapes, shape) for shape in distinct], dtype=pl.Float64
    )
    values = pl.repeat(None, len(cells), dtype=pl.Float64, eager=True)
    left = meant.is_not_null()
    for mark in (None, ".", ","):
        if (agrees := left & _cast(distinct, mark).eq_missing(meant)).any():
            own = shapes.is_in(distinct.filter(agrees).to_list())
            values, left = _cast(cells, mark).zip_with(own, values), left & ~agrees
    if left.any():  # such as percentages
        own = shapes.is_in(distinct.filter(left).to_list())
        read = {cell: style.number(cell) for cell in cells.filter(own).unique()}
        values = values.fill_null(cells.replace_strict(read, default=None, return_dtype=pl.Float64))
    return pl.select(pl.when(values.is_finite()).then(values)).to_series()


def _number(style: NumberStyle, cells: pl.Series, shapes: pl.Series, shape: str) -> float | None:
    with suppress(InputError):
        return style.number(shape)
    return style.number(cells.filter(shapes == shape)[0])  # raises again, quoting a real cell


def _cast(cells: pl.Series, mark: str | None) -> pl.Series:
    if mark:
        grouping = " '’" + ".,".replace(mark, "")
        cells = cells.str.replace_many({mark: ".", "−": "-"} | dict.fromkeys(grouping, ""))
    return cells.cast(pl.Float64, strict=False)
