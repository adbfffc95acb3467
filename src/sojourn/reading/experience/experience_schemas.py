"""The schemas of the cells of grouped experience, once the rows of each have been added up.

A plan of a sound table waits for neither Polars nor Pandera. So each condition uses only operators,
and means the same for NumPy's arrays, which take the first look, as for Polars' expressions.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sojourn.model.units import INSTANT, Array

_TO_PASS_OVER = "or pass over this age with from_age or to_age."
_NEGATIVE = f"this is negative. Make it 0 or more, {_TO_PASS_OVER}"
_MOST_SLACK = 0.01  # years

ColumnNamed = Callable[[str], Any]


class CellRule(NamedTuple):
    at: tuple[str, ...]  # as in a `RecordRule`
    is_bad: Callable[[ColumnNamed], Any]
    fault: str


def broken_cells(rules: Sequence[CellRule], columns: Mapping[str, Array]) -> dict[int, CellRule]:
    """By position, the first rule that each cell breaks, as Pandera finds them."""
    if not any(rule.is_bad(columns.__getitem__).any() for rule in rules):
        return {}
    import polars as pl

    from sojourn.reading.records.record_schemas import RecordRule, RecordSchema

    checks = [RecordRule(rule.at, rule.is_bad(pl.col), rule.fault) for rule in rules]
    schema = RecordSchema(dict.fromkeys(columns, pl.Float64), checks)
    return {at: rules[rule] for at, rule in schema.first_broken(pl.DataFrame(columns)).items()}


# `exposure` is the largest that any cause has, and `least` the smallest that is not 0.
CELL_TOTALS = (
    CellRule(
        (),
        lambda column: column("exposure") - column("least") > 1e-9 * abs(column("exposure")),
        "the causes have different exposures, so they are not the same lives. Mend them, or remove "
        "sum_over.",
    ),
    CellRule(("exposure",), lambda column: column("exposure") < 0, _NEGATIVE),
    CellRule(("events",), lambda column: column("events") < 0, _NEGATIVE),
    CellRule(
        (),
        lambda column: (column("events") != 0) & (column("exposure") == 0),
        f"this has events but no exposure. Give the time at risk, {_TO_PASS_OVER}",
    ),
)


def _overlaps(column: ColumnNamed, clock: str) -> Any:
    """By more than the hours between the end of week 13 and the start of month 4, or than a tenth
    of the shorter band.
    """
    start, end = column(f"{clock}_from"), column(f"{clock}_to")
    other_start, other_end = column(f"other_{clock}_from"), column(f"other_{clock}_to")
    overlaps = start == other_start
    for slack in (_MOST_SLACK, (end - start) / 10, (other_end - other_start) / 10):
        overlaps = overlaps | (
            (start + slack + INSTANT < other_end) & (other_start + slack + INSTANT < end)
        )
    return overlaps


# For the bands of each cell, and those of the `other` cell that comes before it.
CELLS_APART = (
    CellRule(
        (),
        lambda column: _overlaps(column, "age") & _overlaps(column, "duration"),
        "this overlaps row {other}, so lives may be counted twice. List any subtotal in leave_out, "
        "or mend the bands.",
    ),
)
