"""Long columns with few values, so that whatever follows from a value is worked out once."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sojourn.model.units import Indices

_MOST_LOOKED_UP = 1 << 22  # combinations, in a table with a place for each


class DistinctRows(NamedTuple):
    """The combinations of values in some columns, in the order in which they first appear."""

    firsts: Indices  # the position of the first row that has each
    which: pl.Series  # each row's, as a position in `firsts`

    def spread(self, values: pl.Series) -> pl.Series:
        """A value for each row, from one for each combination."""
        return values.gather(self.which)

    def rows_of(self, some: pl.DataFrame, rows: pl.Series) -> pl.DataFrame:
        """`some` names combinations by a column `which`. This has a line for each one's `rows`."""
        if not len(some):
            return some.with_columns(row=rows.clear())
        wanted = some.with_columns(pl.col("which").cast(self.which.dtype))
        every = pl.DataFrame({"row": rows, "which": self.which})
        return every.filter(self.which.is_in(wanted["which"].implode())).join(wanted, "which")


def distinct_rows(columns: Iterable[pl.Series], count: int) -> DistinctRows:
    """`count` is the number of rows. Null is a value like any other."""
    combined: NDArray[Any] = np.zeros(count, np.uint32)
    span = 1
    for codes, size in map(_codes, columns):
        if span * size > _MOST_LOOKED_UP:
            seen, combined = np.unique(combined.astype(np.int64) * size + codes, False, True)
            span = len(seen)
        elif size > 1:
            combined *= size
            combined += codes
            span *= size
    if span == 1:
        return DistinctRows(np.zeros(1, np.int64), pl.Series(np.zeros(count, np.uint8)))
    firsts = pl.Series(combined).arg_unique().sort().to_numpy().astype(np.int64)
    places = np.zeros(span, np.min_scalar_type(len(firsts)))
    places[combined[firsts]] = np.arange(len(firsts))
    return DistinctRows(firsts, pl.Series(places[combined]))


def _codes(values: pl.Series) -> tuple[NDArray[Any], int]:
    """A whole number for each value, and a bound on those."""
    if isinstance(values.dtype, pl.Enum):
        size = len(values.dtype.categories)
        codes = values.to_physical()
        return (codes.fill_null(size) if codes.has_nulls() else codes).to_numpy(), size + 1
    distinct = values.unique().sort()
    return distinct.search_sorted(values).to_numpy(), len(distinct)


def as_labels(text: pl.Series | Sequence[str | None]) -> pl.Series:
    """Text as an Enum of just the values that it has, which takes a byte or two a row."""
    text = text if isinstance(text, pl.Series) else pl.Series(text, dtype=pl.String)
    if isinstance(text.dtype, pl.Enum):
        return text
    return text.cast(pl.Enum(text.unique(maintain_order=True).drop_nulls().cast(pl.String)))


def relabelled(labels: pl.Series, meaning: Callable[[str], object], dtype: Any) -> pl.Series:
    """The `meaning` of each label in an Enum. A null stays null."""
    meanings = [meaning(label) for label in labels.dtype.categories]  # type: ignore[attr-defined]
    return pl.Series(labels.name, [*meanings, None], dtype).gather(labels.to_physical())


def has_repeats(values: pl.Series) -> bool:
    """Hashes are compared first, since they take far less memory than the values."""
    hashes = values.hash().to_numpy(writable=True)
    hashes.sort()
    return bool((hashes[1:] == hashes[:-1]).any()) and values.n_unique() < len(values)
