"""Simulated assets, and ruin."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sojourn.report.html.charts import BLUE, NEUTRAL, Axis, Picture, Plot
from sojourn.report.html.pictures.lines import (
    MONEY,
    MONEY_A_YEAR,
    line,
    lines,
    noted,
    some_of,
    which,
)
from sojourn.report.html.results import Results, first, groups, spread

_SHADES = {0.01: "#d9eaf4", 0.05: "#abd0e6", 0.25: "#6badd3"}  # by each band's lower quantile
_FANS = 4


def asset_fans(results: Results) -> Iterator[Picture]:
    """Bands of quantiles of the assets for each policy, year by year, for the first entry age."""
    cases = groups(first(results.table("asset_quantiles"), "entry_age"), "variant")
    for rows in spread(cases, _FANS):
        by_quantile = {
            round(part["quantile"][0], 9): part for part in groups(rows.sort("year"), "quantile")
        }
        series = [
            replace(
                line(
                    f"{low:.0%} to {1 - low:.0%}", by_quantile[low], "year", "assets", shade, "band"
                ),
                upper=by_quantile[high]["assets"].to_list(),
            )
            for low, shade in _SHADES.items()
            if low in by_quantile and (high := round(1 - low, 9)) in by_quantile
        ]
        if 0.5 in by_quantile:
            series.append(line("median", by_quantile[0.5], "year", "assets", BLUE))
        plot = Plot(Axis("Time since issue", "years"), Axis("Assets a policy", MONEY), series, [0])
        yield Picture("Assets across the scenarios", plot, which(results, rows))


def ruin_curves(results: Results) -> Iterator[Picture]:
    """The probability of ruin against the premium, and against the capital."""
    rows = first(results.table("ruin_curves"), "entry_age")
    height = Axis("Probability of ruin at the end", "%", "percent")
    axes = {"premium": Axis("Premium", MONEY_A_YEAR), "capital": Axis("Capital a policy", MONEY)}
    for against, axis in axes.items():
        if parts := groups(rows.filter(pl.col("against") == against), "variant"):
            series = lines(parts, against, "ruin_probability", results.case)
            note = some_of(len(series), len(parts), "curves")
            yield Picture(f"Ruin against {against}", Plot(axis, height, series), note)


def ruin_premiums(results: Results) -> Iterator[Picture]:
    """The premium rate that gives the chosen probability of ruin, by surplus and horizon."""
    rows = first(results.table("ruin_premiums"), "variant")
    parts = groups(rows, "horizon")
    series = lines(
        parts, "initial_surplus", "premium_rate", lambda part: f"{part['horizon'][0]:g} years"
    )
    note = noted(which(results, rows), some_of(len(series), len(parts), "horizons"))
    claims = "initial_surplus", "expected_claims"
    series.append(line("expected claims", parts[0], *claims, NEUTRAL, "dashed"))
    yield Picture(
        f"Premium for a {100 * rows['ruin_probability'][0]:g}% probability of ruin",
        Plot(Axis("Initial surplus", MONEY), Axis("Premium rate", MONEY_A_YEAR), series),
        note,
    )
