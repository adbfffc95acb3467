"""Profit signatures, margins by age and factor, and the subsidies within a mix."""

from collections.abc import Iterator

import polars as pl

from sojourn.report.html.charts import BLUE, COLOURS, ORANGE, Axis, Picture, Plot, Style, Tornado
from sojourn.report.html.pictures.lines import ENTRY_AGE, MONEY, line, noted, some_of, which
from sojourn.report.html.results import Results, first, groups, spread
from sojourn.report.wording import arrows

_YEAR = Axis("Policy year", "0 is entry")
_PROFIT = Axis("Profit", f"{MONEY} for each policy issued")
_MARGIN = Axis("Margin", "% of the premiums' value", "percent")
_KEY_PANELS, _BARS = 6, 14
_SAME_MARGIN = 6  # decimal places


def _signature(title: str, rows: pl.DataFrame, note: str) -> Picture:
    rows = rows.sort("year").with_columns(so_far=pl.col("discounted_profit").cum_sum())
    series = [
        line("the year's profit", rows, "year", "profit", "#bbbbbb", "bars"),
        line("discounted, so far", rows, "year", "so_far", BLUE),
    ]
    if (rows["ceded_profit"] != 0).any():
        series.append(line("before reinsurance", rows, "year", "gross_profit", ORANGE, "points"))
    return Picture(title, Plot(_YEAR, _PROFIT, series, [0]), note)


def signatures(results: Results) -> Iterator[Picture]:
    """For the first case's youngest and oldest entrants."""
    for rows in spread(groups(results.first_case("profit_signatures"), "entry_age"), 2):
        yield _signature("Profit signature", rows, which(results, rows))


def margins(results: Results) -> Iterator[Picture]:
    """By age: a picture for each key of the grid, with the others as in the first case.

    If the premiums were solved for one margin, they are drawn instead.
    """
    rows = results.table("profit_tests").with_columns(pl.col("margin").round(_SAME_MARGIN))
    name, height = "margin", _MARGIN
    if rows["margin"].n_unique() == 1:
        name, height = "premium", Axis("Premium", f"{MONEY} a year")
    along = [results.along(key) for key in results.varying()] or [list(results.variants)]
    panels = list(dict.fromkeys(map(tuple, along)))
    style: Style = "line" if rows["entry_age"].n_unique() > 1 else "points"
    for variants in panels[:_KEY_PANELS] if len(rows) > 1 else ():
        keys, drawn = results.varying(variants), spread(variants, len(COLOURS))
        series = [
            line(
                results.label(each, keys),
                rows.filter(variant=each),
                "entry_age",
                name,
                colour,
                style,
            )
            for each, colour in zip(drawn, COLOURS, strict=False)
        ]
        held = results.label(variants[0], [key for key in results.varying() if key not in keys])
        yield Picture(
            " and ".join([f"{height.quantity} by age at entry", *map(arrows, keys)]),
            Plot(ENTRY_AGE, height, series, [0]),
            noted(
                f"For {held}." if held else "",
                some_of(len(series), len(variants), "curves"),
                some_of(_KEY_PANELS, len(panels), "keys"),
            ),
        )


def _which_mix(results: Results, rows: pl.DataFrame) -> str:
    mix = rows["mix"][0]
    return noted(which(results, rows), "" if mix == "all" else f"The mix is that of {mix}.")


def mix_signatures(results: Results) -> Iterator[Picture]:
    """For the first and the last mix."""
    for rows in spread(groups(results.table("mix_signatures"), "variant", "mix"), 2):
        yield _signature("Profit signature of the mix", rows, _which_mix(results, rows))


def subsidies(results: Results) -> Iterator[Picture]:
    """The first mix's margin by age, and the levels of its factors that give and take the most."""
    rows = first(results.table("mix_factors"), "variant", "mix")
    by_age = rows.filter(factor="entry_age").with_columns(age=pl.col("level").cast(pl.Float64))
    if len(by_age) > 1:
        series = [
            line("each age", by_age, "age", "margin", BLUE),
            line("the whole mix", by_age, "age", "mix_margin", ORANGE, "dashed"),
        ]
        plot = Plot(ENTRY_AGE, _MARGIN, series, [0])
        yield Picture("Margin of the mix by age at entry", plot, _which_mix(results, rows))
    levels = rows.filter(pl.col("factor") != "entry_age")
    largest = levels.sort(pl.col("weighted_subsidy").abs(), descending=True, maintain_order=True)
    named = largest.select("factor", "level", "weighted_subsidy").rows()[:_BARS]
    if bars := [(f"{arrows(factor)} = {level}", amount) for factor, level, amount in named]:
        yield Picture(
            "Which levels subsidise which",
            Tornado(Axis("Subsidy given", f"{MONEY} for each policy of the mix"), bars),
            noted(
                _which_mix(results, rows),
                "Each is the NPV above the mix's own margin. A factor's add up to 0.",
                some_of(len(bars), len(levels), "levels"),
            ),
        )
