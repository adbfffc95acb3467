"""Each year's capital as a share of today's: as listed, or in step with a projected value."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sojourn.actuarial.capital import value_to_come
from sojourn.model.errors import InputError
from sojourn.model.interest import Interest
from sojourn.model.units import Array
from sojourn.tasks.kinds.capital.settings import Driver, RunOffPattern

if TYPE_CHECKING:
    import polars as pl

_NOISE = 1e-6  # of today's value: a projection can be this far below 0 where nothing is left


def in_words(pattern: RunOffPattern) -> str:
    if isinstance(pattern, list):
        return "the study's list"
    return "the reserve" if pattern == "reserve" else f"the value of the {pattern} to come"


def shares_by_year(pattern: RunOffPattern, projection: "pl.DataFrame", interest: Interest) -> Array:
    """From today's, which is 1. `projection` and `interest` are the valuation's own."""
    if isinstance(pattern, list):
        return np.array(pattern)
    values = _by_year(pattern, projection, interest) if len(projection) else np.zeros(1)
    is_unfit = values < -_NOISE * abs(values[0])
    is_unfit[0] = values[0] <= 0
    if is_unfit.any():
        year = int(is_unfit.argmax())
        raise InputError(
            f"{in_words(pattern)} is {values[year]:.6g} after {year} year(s), so capital cannot "
            "run off in proportion to it. Choose another run-off, or give a list of shares."
        )
    return np.asarray(np.maximum(values, 0.0) / values[0])


def _by_year(driver: Driver, projection: "pl.DataFrame", interest: Interest) -> Array:
    """At each year's start. A period's cash flows are taken to fall at its middle."""
    ends = projection["time"].to_numpy()
    starts, a_year = np.append(0.0, ends[:-1]), round(1 / ends[0])
    if driver == "reserve":
        return projection["opening_reserve"].to_numpy()[::a_year]
    # The last period may run on past the cover, and past the yield curve.
    discount = replace(interest, extrapolates=True).discount
    present_values = projection[driver].to_numpy() * discount((starts + ends) / 2)
    return value_to_come(present_values, discount(starts))[::a_year]
