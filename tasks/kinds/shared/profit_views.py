"""The views of a profit test, and the columns that a business mix's views share with them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn.actuarial.profit.measures import Measures
from sojourn.model.units import Array
from sojourn.model.views import Column, View
from sojourn.tasks.kind import ratio
from sojourn.tasks.kinds.shared.policies import ENTRY_AGE

MEASURES = (
    Column("npv", "Present value of the profits at the discount rate, net of any reinsurance."),
    Column("premium_value", "Present value of the premiums and fees at the discount rate."),
    Column("margin", "The NPV over the premiums' value.", nullable=True),
    Column("irr", "The yearly rate at which the NPV is 0, if there is just one.", nullable=True),
    Column("irr_note", "Why there is no IRR, or how to read it.", "VARCHAR", nullable=True),
    Column(
        "payback_years",
        "From this year, the discounted profits so far are 0 or more.",
        minimum=0,
        nullable=True,
    ),
    Column("strain", "The greatest discounted loss so far: usually that of year 0.", minimum=0),
    Column("gross_npv", "The NPV if there were no reinsurance."),
    Column("ceded_npv", "What reinsurance takes from that."),
    Column("gross_margin", "The margin if there were no reinsurance.", nullable=True),
    Column(
        "error_estimate",
        "Estimated numerical error, relative to the value of premiums or outgo.",
        minimum=0,
    ),
)
YEAR = Column(
    "year", "The policy year. Year 0 is the moment of entry.", "BIGINT", key=True, minimum=0
)
YEARLY = (
    Column("premiums", "Premiums and fees received in the year."),
    Column("benefits", "Benefits paid."),
    Column("expenses", "Expenses paid."),
    Column("commission", "Commission paid, less clawback."),
    Column("reinsurance", "Paid to the reinsurer, less recoveries and its commission."),
    Column(
        "interest", "Earned on each flow from its date, and on the opening reserve and capital."
    ),
    Column("opening_reserve", "The year before's closing reserve."),
    Column("closing_reserve", "Expected reserves at the year's end, net of any reinsurance."),
    Column("opening_capital", "The year before's closing capital."),
    Column("closing_capital", "Capital held at the year's end."),
    Column("profit", "At the year's end, net of any reinsurance."),
    Column("discounted_profit", "Its present value at the discount rate. These add up to the NPV."),
    Column("gross_reserve", "The closing reserve if there were no reinsurance."),
    Column("ceded_reserve", "What reinsurance takes from that."),
    Column("gross_profit", "The profit if there were no reinsurance."),
    Column("ceded_profit", "What reinsurance takes from that."),
)
MEASURES_WORKING = (
    "NPV    = the sum of each year's discounted profit = {npv}\n"
    "       = gross of reinsurance - ceded = {gross_npv} - {ceded_npv}\n"
    "margin = NPV / value of premiums = {npv} / {premium_value} = {margin}\n"
    "strain = {strain}; payback = {payback_years} years; IRR = {irr}\n"
)
YEARLY_WORKING = (
    "profit = premiums - benefits - expenses - commission - reinsurance + interest\n"
    "         - rise in reserve - rise in capital\n"
    "       = {premiums} - {benefits} - {expenses} - {commission} - {reinsurance} + {interest}\n"
    "         - ({closing_reserve} - {opening_reserve}) - ({closing_capital} - {opening_capital})\n"
    "       = {profit}, which is worth {discounted_profit} at entry.\n"
)

PROFIT_TESTS = View(
    "profit_tests",
    "What each policy issued is expected to earn, after its reserves and capital.",
    (
        Column("basis", "The name of the basis that experience follows.", "VARCHAR"),
        Column("product", "The product's name.", "VARCHAR"),
        ENTRY_AGE,
        Column("end_age", "The age at which cover ends.", minimum=0),
        Column("deferred_weeks", "The deferred period.", minimum=0),
        Column(
            "premium", "The first year's gross premium that is charged, without any fee.", minimum=0
        ),
        *MEASURES,
        Column("unrounded_premium", "The premium before any rounding or minimum.", minimum=0),
        Column("unrounded_margin", "The margin at that premium.", nullable=True),
        Column("mix", "The business mix that it is in, if any.", "VARCHAR", nullable=True),
        Column("weight", "Its share of that mix's policies.", minimum=0, nullable=True),
    ),
    working=(
        "The premium for entry at {entry_age} is {premium}. Before any rounding or minimum it is "
        "{unrounded_premium}, with a margin of {unrounded_margin}.\n"
        + MEASURES_WORKING
        + "The view profit_signatures has each year. The estimated numerical error is "
        "{error_estimate:.1e} of the value of the premiums or the outgo."
    ),
    summary=("entry_age", "premium", "npv", "margin", "irr", "payback_years"),
    measures=("premium", "npv", "margin"),
)

PROFIT_SIGNATURES = View(
    "profit_signatures",
    "Each year's expected profit and its parts, for each policy issued.",
    (ENTRY_AGE, YEAR, *YEARLY),
    working=YEARLY_WORKING + "That is for year {year} of each policy issued at age {entry_age}.",
    measures=("profit", "closing_reserve"),
)


def measure_columns(found: Measures, ceded_npv: Array, premium_value: Array) -> Mapping[str, Any]:
    """Those of `MEASURES`, but for the error."""
    return {
        "npv": found.npv,
        "premium_value": premium_value,
        "margin": ratio(found.npv, premium_value),
        "irr": np.ma.masked_invalid(found.irr),
        "irr_note": found.irr_note,
        "payback_years": np.ma.masked_invalid(found.payback_years),
        "strain": found.strain,
        "gross_npv": found.npv + ceded_npv,
        "ceded_npv": ceded_npv,
        "gross_margin": ratio(found.npv + ceded_npv, premium_value),
    }
