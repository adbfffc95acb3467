"""The limits of premiums, and the graduations that their errors come from."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sojourn.report.html.charts import BLUE, NEUTRAL, ORANGE, Axis, Picture, Plot
from sojourn.report.html.pictures.lines import (
    ENTRY_AGE,
    MONEY_A_YEAR,
    line,
    lines,
    noted,
    some_of,
)
from sojourn.report.html.results import Results, first, groups
from sojourn.report.wording import arrows

_SHADE = "#abd0e6"


def limits(results: Results) -> Iterator[Picture]:
    """The first case's net premiums by entry age, and then their standard errors by fit."""
    rows = first(results.table("parameter_risks"), "variant").sort("entry_age")
    case = f"For {label}." if (label := results.label(rows["variant"][0])) else ""
    name = f"{100 * rows['confidence'][0]:g}% limits"
    lower, upper = rows["net_lower"].to_list(), rows["net_upper"].to_list()
    premium = line("net premium", rows, "entry_age", "net_premium", BLUE)
    if len(rows) > 1:
        band = line(name, rows, "entry_age", "net_lower", _SHADE, "band")
        series = [replace(band, upper=upper), premium]
    else:
        series = [replace(premium, label=name, style="points", lower=lower, upper=upper)]
    if rows["draws_used"][0]:
        series += [
            line(label, rows, "entry_age", column, ORANGE, "points")
            for label, column in (("limits of the draws", "drawn_lower"), ("", "drawn_upper"))
        ]
    plot = Plot(ENTRY_AGE, Axis("Net premium", MONEY_A_YEAR), series)
    certain = f"Rates taken as certain: {arrows(rows['certain'][0])}."
    yield Picture("Premiums and their limits", plot, noted(case, certain))
    yield from _by_fit(results, rows, case)


def _by_fit(results: Results, risks: pl.DataFrame, case: str) -> Iterator[Picture]:
    risks = risks.filter(pl.col("net_premium") > 0)
    if not len(risks):
        return
    relative = (pl.col("standard_error") / pl.col("net_premium")).alias("relative")
    premiums = risks.select("variant", "entry_age", "net_premium")
    parts = results.table("parameter_risk_parts").join(premiums, on=["variant", "entry_age"])
    by_fit = groups(parts.with_columns(relative).sort("fit"), "fit")
    series = lines(by_fit, "entry_age", "relative", lambda part: part["fit"][0])
    note = noted(case, some_of(len(series), len(by_fit), "graduations"))
    if len(by_fit) > 1:
        whole = risks.with_columns(relative)
        series.append(line("together", whole, "entry_age", "relative", NEUTRAL, "dashed"))
        note = noted(note, "It is the squares of the parts that add up.")
    height = Axis("Standard error", "% of the net premium", "percent")
    yield Picture("Where the error comes from", Plot(ENTRY_AGE, height, series, [0]), note)
