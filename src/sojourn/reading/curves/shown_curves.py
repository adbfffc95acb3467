"""Lays a yield curve out as the view `yield_curves` has it."""

import numpy as np
import polars as pl

from sojourn.model.interest import Interest
from sojourn.reading.curves.curve_entry import CurveEntry

_CELL_TYPES = {"file_row": pl.Int64, "term": pl.Float64, "rate": pl.Float64, "location": pl.String}


def curve_columns(
    cells: list[tuple[int, float, float, str]], entry: CurveEntry, interest: Interest
) -> dict[str, pl.Series]:
    """`cells` have the row, term, quote and location of each. Term 0 has no spot rate."""
    terms = interest.terms[1:]
    discounts = interest.discount(terms)
    worked_out = pl.DataFrame(
        {
            "term": terms,
            "spot_rate": np.expm1(-np.log(discounts) / terms),
            "forward_rate": np.expm1(interest.forces),
            "discount_factor": discounts,
        }
    )
    if interest.are_spot:  # exactly as they are held
        worked_out = worked_out.with_columns(spot_rate=interest.rates)
    else:
        worked_out = worked_out.with_columns(forward_rate=interest.rates)
    quoted = pl.DataFrame(cells, _CELL_TYPES, orient="row")
    compounding = None if entry.values == "discount factor" else entry.compounding
    frame = quoted.join(worked_out, "term", "left", maintain_order="left").with_columns(
        pl.col("discount_factor").fill_null(1.0),
        quoted_as=pl.lit(entry.values),
        compounding=pl.lit(compounding, pl.String),
    )
    return frame.to_dict()
