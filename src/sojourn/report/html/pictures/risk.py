"""Simulated assets and premiums, the sources of their spread, and ruin."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sojourn.report.html.charts import (
    BLUE,
    COLOURS,
    NEUTRAL,
    ORANGE,
    Axis,
    Picture,
    Plot,
    Series,
    Tornado,
)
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
_SINCE_ISSUE = Axis("Time since issue", "years")
_RUIN = Axis("Probability of ruin at the end", "%", "percent")
_BARS = "Bars reach two standard errors each way."


def _fan(rows: pl.DataFrame, x: str, y: str) -> list[Series]:
    """A band for each pair of quantiles that has a shade, and the median."""
    by_quantile = {round(part["quantile"][0], 9): part for part in groups(rows.sort(x), "quantile")}
    series = [
        replace(
            line(f"{low:.0%} to {1 - low:.0%}", by_quantile[low], x, y, shade, "band"),
            upper=by_quantile[high][y].to_list(),
        )
        for low, shade in _SHADES.items()
        if low in by_quantile and (high := round(1 - low, 9)) in by_quantile
    ]
    if 0.5 in by_quantile:
        series.append(line("median", by_quantile[0.5], x, y, BLUE))
    return series


def asset_fans(results: Results) -> Iterator[Picture]:
    """Bands of quantiles of the assets for each policy, year by year, for the first entry age."""
    cases = groups(first(results.table("asset_quantiles"), "entry_age"), "variant")
    for rows in spread(cases, _FANS):
        plot = Plot(_SINCE_ISSUE, Axis("Assets a policy", MONEY), _fan(rows, "year", "assets"), [0])
        yield Picture("Assets across the scenarios", plot, which(results, rows))


def _stepped(rows: pl.DataFrame) -> pl.DataFrame:
    """Each year's row at both of its ends, so that a line through them is level within it."""
    return pl.concat(rows.with_columns(time=pl.col("year") - before) for before in (1.0, 1e-3))


def premium_fans(results: Results) -> Iterator[Picture]:
    """The mean and the quantiles of a reviewable premium, for the first entry age."""
    cases = groups(first(results.table("premium_paths"), "entry_age"), "variant")
    for rows in spread(cases, _FANS):
        series = []
        if results.sizes.get("premium_path_quantiles"):
            case = {name: rows[name][0] for name in ("variant", "entry_age")}
            quantiles = results.table("premium_path_quantiles").filter(**case)
            series = _fan(_stepped(quantiles), "time", "premium") if len(quantiles) else []
        series.append(line("mean", _stepped(rows), "time", "mean_premium", ORANGE, "dashed"))
        plot = Plot(_SINCE_ISSUE, Axis("Premium", MONEY_A_YEAR), series)
        yield Picture("The reviewed premium across the scenarios", plot, which(results, rows))


def _with_limits(label: str, rows: pl.DataFrame, x: str, y: str, colour: str) -> list[Series]:
    """A line through some estimates, and a bar of two standard errors on each side of each."""
    rows = rows.sort(x)
    lower, upper = ((rows[y] + side * rows[f"{y}_se"]).to_list() for side in (-2, 2))
    points = replace(line("", rows, x, y, colour, "points"), lower=lower, upper=upper)
    return [line(label, rows, x, y, colour), points]


def guarantee_costs(results: Results) -> Iterator[Picture]:
    """The extra capital, and the loading, against the target, for the first entry age."""
    cases = groups(first(results.table("guarantee_costs"), "entry_age"), "variant")
    shown = list(zip(spread(cases, _FANS), COLOURS, strict=False))
    for y, title, axis in (
        ("extra_capital", "capital", Axis("Extra capital a policy", MONEY)),
        ("guarantee_loading", "loading", Axis("Loading on the premium", "%", "percent")),
    ):
        series = [
            each
            for rows, colour in shown
            for each in _with_limits(results.case(rows), rows, "ruin_target", y, colour)
        ]
        note = noted(_BARS, some_of(len(shown), len(cases), "cases"))
        yield Picture(f"The cost of a guarantee, in {title}", Plot(_RUIN, axis, series, [0]), note)


def variance_parts(results: Results) -> Iterator[Picture]:
    """The spread of the critical premium by its source: against the policies, if those vary."""
    rows = first(results.table("variance_parts"), "entry_age").filter(outcome="critical_premium")
    others = [key for key in results.grid_keys if key != "policies"]
    like = results.label(rows["variant"][0], others)
    rows = rows.filter(
        pl.col("variant").is_in([v for v in results.variants if results.label(v, others) == like])
    )
    case = "For " + ", ".join(filter(None, [like, f"entry at {rows['entry_age'][0]:g}"])) + "."
    note = f"{case} The critical premium is that which leaves a scenario with nothing at the end."
    if rows["policies"].n_unique() == 1:
        named = rows.select(pl.format("{}, {}", "source", "contract"), "standard_deviation")
        if bars := named.drop_nulls().rows():
            axis = Axis("Standard deviation", MONEY_A_YEAR)
            yield Picture("Effect of each risk on the critical premium", Tornado(axis, bars), note)
        return
    for parts in groups(rows, "contract"):
        series = [
            each
            for part, colour in zip(groups(parts, "source"), COLOURS, strict=False)
            for each in _with_limits(
                part["source"][0], part, "policies", "standard_deviation", colour
            )
        ]
        axes = Axis("Policies", "number", "log"), Axis("Standard deviation", MONEY_A_YEAR)
        title = f"The critical premium's spread as the portfolio grows, if {parts['contract'][0]}"
        yield Picture(title, Plot(*axes, series, [0]), noted(note, _BARS))


def ruin_curves(results: Results) -> Iterator[Picture]:
    """The probability of ruin against the premium, and against the capital."""
    rows = first(results.table("ruin_curves"), "entry_age")
    axes = {"premium": Axis("Premium", MONEY_A_YEAR), "capital": Axis("Capital a policy", MONEY)}
    for against, axis in axes.items():
        if parts := groups(rows.filter(pl.col("against") == against), "variant"):
            series = lines(parts, against, "ruin_probability", results.case)
            note = some_of(len(series), len(parts), "curves")
            yield Picture(f"Ruin against {against}", Plot(axis, _RUIN, series), note)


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
