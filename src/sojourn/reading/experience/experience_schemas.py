"""The schemas of the cells of grouped experience, once the rows of each have been added up.

This imports Polars, so import it only where experience is read.
"""

import polars as pl

from sojourn.model.units import INSTANT
from sojourn.reading.records.record_schemas import RecordRule, RecordSchema

_EXPOSURE, _EVENTS = pl.col("exposure"), pl.col("events")
_TO_PASS_OVER = "or pass over this age with from_age or to_age."
_NEGATIVE = f"this is negative. Make it 0 or more, {_TO_PASS_OVER}"

# `exposure` is the largest that any cause has, and `furthest` that which differs most from it.
CELL_TOTALS = RecordSchema(
    dict.fromkeys(("exposure", "furthest", "events"), pl.Float64),
    [
        RecordRule(
            (),
            ~pl.col("furthest").is_close(_EXPOSURE),
            "the causes have different exposures, so they are not the same lives. Mend them, or "
            "remove sum_over.",
        ),
        RecordRule(("exposure",), _EXPOSURE < 0, _NEGATIVE),
        RecordRule(("events",), _EVENTS < 0, _NEGATIVE),
        RecordRule(
            (),
            (_EVENTS != 0) & (_EXPOSURE == 0),
            f"this has events but no exposure. Give the time at risk, {_TO_PASS_OVER}",
        ),
    ],
)


def _overlaps_previous(clock: str) -> pl.Expr:
    """By more than the hours between the end of week 13 and the start of month 4."""
    start, end = pl.col(f"{clock}_from"), pl.col(f"{clock}_to")
    shortest = pl.min_horizontal(end - start, (end - start).shift())
    slack = pl.min_horizontal(0.01, shortest / 10) + INSTANT
    return (start == start.shift()) | (
        (start < end.shift() - slack) & (start.shift() < end - slack)
    )


# For cells in order of one clock, and then of the other.
CELLS_APART = RecordSchema(
    {
        **dict.fromkeys(("duration_from", "duration_to", "age_from", "age_to"), pl.Float64),
        "row": pl.Int64,
    },
    [
        RecordRule(
            (),
            _overlaps_previous("age") & _overlaps_previous("duration"),
            "this overlaps row {previous}, so lives may be counted twice. List any subtotal in "
            "leave_out, or mend the bands.",
        )
    ],
    {"previous": pl.col("row").shift()},
)
