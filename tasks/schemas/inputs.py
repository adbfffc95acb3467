"""The Pandera schemas of the tables that users supply."""

import polars as pl

from sojourn.reading.cells.row_rules import RowSchema, Rule
from sojourn.reading.rates.cell_rules import (
    CELL_TYPES,
    cell_frame,
    is_wrongly_scaled,
    value_rules,
)
from sojourn.reading.rates.printed_rates import RateCells


def rate_table_problems(table: RateCells, thorough: bool) -> list[str]:
    """The faults that stop every study. Those of single cells wait for one that reaches them."""
    frame, rules = cell_frame(table), value_rules(table)
    is_all_at_fault = table.problems or is_wrongly_scaled(table)
    return [
        *(RowSchema(CELL_TYPES, rules).problems(frame, thorough) if is_all_at_fault else ()),
        *(table.problems or RowSchema(CELL_TYPES, _AGE_RULES).problems(frame, thorough)),
    ]


def _same_as_previous(*columns: str) -> pl.Expr:
    return pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift()) for name in columns)


_SAME_AGES = _same_as_previous("age_from", "age_to")
_PREVIOUS_END = pl.col("age_to").shift().over("series").fill_null(pl.col("age_from"))
_AGE_RULES = [
    Rule(
        "age_from",
        ~_same_as_previous("series", "age_from", "age_to", "clock_from"),
        "{row_place}: this repeats row {previous_row}, so the two overlap. Remove one, choose "
        'between them with where = {{ column = "value" }}, or add causes with sum_over = "column". '
        "If other columns hold their ages or durations, name those with age_column, which takes "
        "two for a band, duration_column or unit_column.",
    ),
    Rule(
        "age_from",
        _SAME_AGES | (pl.col("age_from") >= _PREVIOUS_END),
        "{row_place}: ages {ages} overlap {previous_ages} in row {previous_row}. A band includes "
        "its last age, so 30-34 is followed by 35-39, unless bands_include_end = false.",
    ),
    Rule(
        "age_from",
        _SAME_AGES | (pl.col("age_from") <= _PREVIOUS_END),
        "{row_place}: there is a gap between ages {previous_ages} and {ages}. Add the missing "
        "ages, or widen a band.",
    ),
]
