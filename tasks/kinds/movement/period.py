"""The time between two valuations, and the interest that the first expected after it."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from sojourn.model.calendar_time import calendar_year
from sojourn.model.interest import Interest
from sojourn.model.units import INSTANT, Array
from sojourn.reading.cells.date_spans import years_between, years_by_months
from sojourn.reading.records.policy_file import pays_by_the_calendar
from sojourn.tasks.kinds.valuation.portfolio import Portfolio

_A_DAY_OR_SO = 0.004  # years


@dataclass(frozen=True, eq=False)
class Period:
    start: date
    end: date
    length: float  # in calendar time
    # For each opening policy, as its time in force is counted. So each of its payments falls on
    # the same side of the closing date as it does in the closing valuation.
    years: Array

    def rolled(self, interest: Interest) -> Interest:
        """The opening curve's forward rates, by term from the closing date."""
        months = round(12 * self.length) / 12  # the engine is quickest with terms of whole months
        shift = months if abs(months - self.length) < _A_DAY_OR_SO else self.length
        first = min(int((interest.terms[1:] < shift + INSTANT).sum()), len(interest.rates) - 1)
        terms = np.append(0.0, np.maximum(interest.terms[first + 1 :] - shift, _A_DAY_OR_SO))
        rates = np.expm1(interest.forces) if interest.are_spot else interest.rates
        return replace(
            interest,
            terms=terms,
            rates=rates[first:],
            cell_keys=interest.cell_keys[first:],
            are_spot=False,
            extrapolates=True,
        )


def period_between(opening: Portfolio, start: date, end: date) -> Period:
    length, frame = calendar_year(end) - calendar_year(start), opening.frame
    if "entry_date" not in opening.records:
        return Period(start, end, length, np.full(len(frame), length))
    entered = opening.records["entry_date"]
    days = entered.drop_nulls().unique()
    by_days, by_months = (
        entered.replace_strict(
            days,
            pl.Series([years(day, end) - years(day, start) for day in days], dtype=pl.Float64),
            default=length,
            return_dtype=pl.Float64,
        ).to_numpy()
        for years in (years_between, years_by_months)
    )
    terms = frame.select("product", "frequency")
    kinds = terms.unique()
    is_monthly = [
        pays_by_the_calendar(opening.products[name], often) for name, often in kinds.rows()
    ]
    kinds = kinds.with_columns(is_monthly=pl.Series(is_monthly))
    own = terms.join(kinds, terms.columns, "left", maintain_order="left")["is_monthly"]
    return Period(start, end, length, np.where(own.to_numpy(), by_months, by_days))
