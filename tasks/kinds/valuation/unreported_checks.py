"""Which policies may have an unreported sickness, and whether the delays and rates reach them."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from sojourn.model.delays import ReportingDelays
from sojourn.model.errors import InputError, Problems
from sojourn.model.lineage import recording
from sojourn.reading.records.policy_file import has_entry
from sojourn.tasks.kinds.valuation.exposure import unreported_onsets
from sojourn.tasks.kinds.valuation.portfolio import Portfolio, checkable_bases
from sojourn.tasks.kinds.valuation.selections import only_rows
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.tasks.kinds.valuation.sorting import LotRows, sorted_lots


def active_lots(frame: pl.DataFrame, lots: Iterable[LotRows]) -> list[LotRows]:
    return only_rows(lots, frame.select(pl.col("status") == "active").to_series().to_numpy())


def check_unreported(case: Valuation, portfolio: Portfolio, delays: ReportingDelays) -> None:
    """Tries the lives of each lot that reach furthest back."""
    frame, records, problems = portfolio.frame, portfolio.records, Problems()
    with recording():
        lots = active_lots(frame, sorted_lots(case, portfolio, checkable_bases(case)))
        lacking = dict[float, int]()
        for each in lots:
            weeks, lives = each.lot.product.deferred_weeks, frame[each.rows]
            if (curve := delays.for_deferred(weeks)) is None:
                lacking.setdefault(weeks, lives["row"][0])
                continue
            if problems:
                continue
            back = lives["elapsed"].clip(0.0, curve.longest) if has_entry(records) else 0.0
            furthest = np.unique(
                [
                    np.argmin((lives["age"] - back).to_numpy()),
                    np.argmax(lives["elapsed"].to_numpy()),
                ]
            )
            try:
                tried = each._replace(rows=each.rows[furthest]).filled(frame)
                list(unreported_onsets(tried, curve, has_entry(records)))
            except InputError as error:
                opening = (
                    f"{case.places['reporting_delays']}: unreported sickness needs the rates of up "
                    f"to {curve.longest:.3g} years before the valuation date."
                )
                problems.add(*(f"{opening} {problem}" for problem in error.problems))
    for weeks, row in lacking.items():
        problems.add(
            f"{delays.place}: there are no delays for a deferred period of {weeks:.6g} weeks, as "
            f"in {records.place(row)}. Add rows for it, or rows with deferred_weeks empty to serve "
            "any other."
        )
    problems.raise_any()
