"""The Pandera schema of a yield curve."""

import polars as pl

from sojourn.reading.cells.row_rules import RowSchema, Rule
from sojourn.reading.curves.terms import LONGEST_TERM
from sojourn.reading.rates.yield_curves import CurvePoint

_TYPES = {"term": pl.Float64, "place": pl.String, "fault": pl.String}
_TERM = pl.col("term")
_RULES = [
    Rule("fault", pl.col("fault") == "", "{place}: {fault}"),
    Rule(
        "term",
        _TERM <= LONGEST_TERM,
        "{place}: a term of {term:g} years is not credible. Give years since entry, not dates; or "
        'set term_unit = "month" or "day".',
    ),
    Rule(
        "term",
        _TERM.is_first_distinct(),
        "{place}: term {term:g} is listed twice. Remove one, or choose between curves with "
        'where = {{ column = "value" }}.',
    ),
    Rule("term", _TERM + _TERM.max() > 0, "{place}: the curve has no term after 0. Add one."),
]


def curve_problems(points: list[CurvePoint], thorough: bool) -> list[str]:
    rows = [(point.term, point.place, point.fault) for point in points]
    return RowSchema(_TYPES, _RULES).problems(pl.DataFrame(rows, _TYPES, orient="row"), thorough)
