"""The columns shared by the views that compare actual events with expected ones."""

from typing import Any

import numpy as np

from sojourn.actuarial.fitting.claim_shares import ClaimShares
from sojourn.actuarial.fitting.goodness import deviance_residuals, goodness, poisson_interval
from sojourn.model.experience import Experience
from sojourn.model.units import Array
from sojourn.model.views import Column
from sojourn.tasks.kind import ratio


def _optional(name: str, description: str, maximum: float = np.inf) -> Column:
    return Column(name, description, minimum=0, maximum=maximum, nullable=True)


def _count(name: str, description: str) -> Column:
    return Column(name, description, "BIGINT", minimum=0)


CELL = (
    Column("age_from", "The exact age at which the cell starts.", key=True),
    Column("duration_from", "The duration at which it starts; 0 if none.", key=True, minimum=0),
    Column("age_to", "Where it ends; the same, for an exact age."),
    Column("duration_to", "Where it ends, in years; the same, for an exact duration.", minimum=0),
    Column("age", "The mean over its exposure, or the middle of a table's band."),
    Column("duration", "The same for duration, in years.", minimum=0),
    Column("age_is", "attained, or onset.", "VARCHAR"),
    Column("exposure", "Years at risk.", minimum=0),
    Column("outlasting", "The share that outlasts the deferred period, or else 1.", minimum=0),
    Column("reported", "The share of those that is reported.", minimum=0),
    Column("at_risk", "Exposure, times both shares and that of it spent healthy.", minimum=0),
    Column("events", "The actual number.", minimum=0),
    Column("expected", "The expected number.", minimum=0),
    _optional("crude_rate", "events / at_risk."),
    _optional("crude_lower", "Its exact 2.5% limit."),
    _optional("crude_upper", "Its exact 97.5% limit."),
    Column("residual", "(events - expected) / sqrt(expected), if any is expected.", nullable=True),
    Column("deviance_residual", "The signed root of its part of the deviance.", nullable=True),
)
CELL_WORKING = (
    "crude rate = events / years at risk = {events} / {at_risk} = {crude_rate}\n"
    "residual   = (events - expected) / sqrt(expected) = {residual}, for {expected} expected\n"
    "The years at risk are those of an exposure of {exposure}, of whose sicknesses a share of "
    "{outlasting} is taken to become claims, and {reported} of those to be reported."
)
TESTS = (
    _count("cells", "Those with exposure."),
    Column("exposure", "Years at risk.", minimum=0),
    Column("events", "The actual number.", minimum=0),
    Column("expected", "The expected number.", minimum=0),
    _optional("deviance", "Of the cells. Null if one has events but expects none."),
    _count(
        "groups", "Of neighbouring cells, each expecting 5 events or more. The tests use these."
    ),
    _count("degrees_of_freedom", "Groups, less fitted parameters."),
    _optional("chi_square", "The sum of their squared residuals. Null if there are too few."),
    _optional("chi_square_p", "The chance of one at least as large.", 1),
    _count("positive", "Groups with more events than expected."),
    _count("negative", "Groups with fewer."),
    _optional("signs_p", "The chance of a split at least as uneven, either way.", 1),
    _count("runs", "Of groups with one sign, by age within each duration."),
    _optional("runs_p", "The chance of as few runs, or fewer.", 1),
)
TESTS_WORKING = (
    "deviance   = 2 * the sum of (A ln(A / E) - A + E) over {cells} cells = {deviance}\n"
    "chi-square = the sum of (A - E)^2 / E over {groups} groups = {chi_square}\n"
    "  on {degrees_of_freedom} degrees of freedom: p = {chi_square_p}\n"
    "signs: {positive} positive and {negative} negative, p = {signs_p}\n"
    "runs:  {runs}, p = {runs_p}"
)


def cell_columns(experience: Experience, shares: ClaimShares, rates: Array) -> dict[str, Any]:
    """The columns of `CELL`, given the rate for each piece of exposure."""
    exposed, events = experience.exposure * shares.at_risk(rates), experience.cells.events
    at_risk, expected = experience.by_cell(exposed), experience.by_cell(exposed * rates)
    lower, upper = poisson_interval(events)
    return {
        **experience.cells._asdict(),
        "age": experience.mean(experience.age),
        "duration": experience.mean(experience.duration),
        "age_is": "onset" if experience.by_onset else "attained",
        "exposure": experience.by_cell(experience.exposure),
        "outlasting": experience.mean(np.asarray(shares.outlasting)),
        "reported": experience.mean(np.asarray(shares.reported)),
        "at_risk": at_risk,
        "expected": expected,
        "crude_rate": ratio(events, at_risk),
        "crude_lower": ratio(lower, at_risk),
        "crude_upper": ratio(upper, at_risk),
        "residual": ratio(events - expected, np.sqrt(expected)),
        "deviance_residual": np.ma.masked_invalid(deviance_residuals(events, expected)),
    }


def total_columns(cells: dict[str, Any], parameters: int) -> dict[str, Any]:
    """The columns of `TESTS`, from those of `CELL`."""
    totals = {name: float(cells[name].sum()) for name in ("exposure", "events", "expected")}
    tests = goodness(cells["events"], cells["expected"], parameters)
    return {"cells": len(cells["events"]), **totals, **tests._asdict()}
