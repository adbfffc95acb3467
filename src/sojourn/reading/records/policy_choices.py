"""Gives each policy the first of a study's choices whose `where` it matches."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import polars as pl

from sojourn.model.settings import display
from sojourn.reading.cells.names import plain
from sojourn.reading.records.distinct_rows import distinct_rows

Where = Mapping[str, Sequence[str | float]]


class Chosen(NamedTuple):
    names: pl.Series  # each policy's, as an Enum; null if it matches nothing
    unmatched: pl.DataFrame  # the `row` of each such policy, with its `values` in words


def chosen(
    choices: Sequence[tuple[str, Where]],
    columns: Mapping[str, Sequence[pl.Series]],
    rows: pl.Series,
) -> Chosen:
    """A name in `where` may stand for several `columns`, any of which can match it."""
    distinct = distinct_rows((each for some in columns.values() for each in some), len(rows))
    values = {name: [each[distinct.firsts] for each in some] for name, some in columns.items()}
    spelt = {
        name: [{value: _spellings(value) for value in each.unique()} for each in some]
        for name, some in values.items()
    }
    names = pl.Enum(list(dict.fromkeys(name for name, _ in choices)))
    taken = pl.repeat(None, len(distinct.firsts), dtype=names, eager=True)
    for name, where in choices:
        is_open = taken.is_null()
        for key, wanted in where.items():
            tests = map(_matches, values[key], spelt[key], [wanted] * len(values[key]))
            is_open &= pl.select(pl.any_horizontal(tests)).to_series()
        taken = pl.select(pl.when(is_open).then(pl.lit(name, names)).otherwise(taken)).to_series()
    words = [
        pl.concat_str(
            pl.lit(f'{name} "'), pl.lit(some[0]).cast(pl.String).fill_null(""), pl.lit('"')
        )
        for name, some in values.items()
    ]
    lines = taken.to_frame("name").with_row_index("which")
    lines = lines.with_columns(values=pl.concat_str(words or [pl.lit("")], separator=", "))
    return Chosen(distinct.spread(taken), distinct.rows_of(lines.filter(taken.is_null()), rows))


def _spellings(value: object) -> set[str | float]:
    spellings: set[str | float] = {plain(display(value)) if value is not None else ""}
    with suppress(ValueError):
        spellings.add(round(float(display(value).replace(",", ".")), 6))
    return spellings


def _matches(
    values: pl.Series, spellings: Mapping[object, set[str | float]], wanted: Sequence[str | float]
) -> pl.Series:
    sought = {plain(each) if isinstance(each, str) else round(each, 6) for each in wanted}
    kept = [value for value, spelt in spellings.items() if spelt & sought]
    return values.is_in([each for each in kept if each is not None]).fill_null(None in kept)
