"""What each cell of a yield curve must hold.

This imports Polars, so import it only where a curve is read.
"""

import polars as pl

from sojourn.reading.cells.row_rules import Rule
from sojourn.reading.curves.terms import HIGHEST_RATE
from sojourn.reading.formats.typed_cells import UNCALCULATED

QUOTE_TYPES = {"rate": pl.Float64, "text": pl.String}
_RATE, _TEXT = pl.col("rate"), pl.col("text")
_HIGHEST_FACTOR = 1.5  # negative rates take discount factors a little above 1


def quote_rules(values: str) -> list[Rule]:
    """For each cell's `text`, and its `rate` after any scale. `values` is what the curve quotes."""
    is_credible = _RATE.abs() < HIGHEST_RATE
    fault = "{text} means {rate:.0%} a year. Write a fraction (0.04 for 4%), or set scale = 0.01."
    if values == "discount factor":
        is_credible = _RATE.is_between(0, _HIGHEST_FACTOR, closed="none")
        fault = (
            "{text} is no discount factor. Write the value of 1 due at that term, or set scale = "
            "0.01 if it is per 100."
        )
    return [
        Rule(
            "text",
            _TEXT != "",
            "this cell is empty. Give it a rate, which may be 0, or delete its row.",
        ),
        Rule(
            "text",
            _TEXT != UNCALCULATED,
            "this formula was never calculated. Open the workbook in a spreadsheet, and save it.",
        ),
        Rule(
            "rate",
            _RATE.is_finite(),
            '"{text}" is not a finite number. Give a rate, which may be 0.',
        ),
        Rule("rate", is_credible, fault),
    ]
