"""A portfolio's projected cash flows and its stresses, with any reinsurance."""

from collections.abc import Iterator

import polars as pl

from sojourn.report.html.charts import BLUE, Axis, Picture, Plot, Tornado
from sojourn.report.html.pictures.lines import MONEY, columns, line, some_of, which
from sojourn.report.html.results import Results, first, other_accounts, period

_TIME = Axis("Time from the valuation date", "years")
_BARS = 12
_SIDES = ("gross", "ceded", "net")


def projection(results: Results) -> Iterator[Picture]:
    """The cash flows and profit of each period, and the reserve, for the first variant."""
    rows = first(results.table("projections"), "variant")
    names = ["premiums", "benefits", "expenses", *other_accounts(rows)]
    flows = columns(rows, "time", {name: name for name in names})
    flows.insert(0, line("profit", rows, "time", "profit", "#bbbbbb", "bars"))
    plot = Plot(_TIME, Axis("Cash flow", f"{MONEY} a {period(rows)}"), flows, [0])
    yield Picture("Projected cash flows", plot, which(results, rows))
    opening = rows[:1].select(time=pl.lit(0.0), closing_reserve="opening_reserve")
    held = pl.concat([opening, rows.select("time", "closing_reserve")])
    series = [line("", held, "time", "closing_reserve", BLUE)]
    plot = Plot(_TIME, Axis("Reserve", MONEY), series, [0])
    yield Picture("Projected reserve", plot, which(results, rows))


def stresses(results: Results) -> Iterator[Picture]:
    """The largest changes that stresses make to the whole portfolio's reserve."""
    rows = first(results.table("valuation_totals"), "variant")
    largest = _stressed(rows, "change")
    if bars := largest.select("stress", "change").rows()[:_BARS]:
        yield Picture(
            "Effect of each stress",
            Tornado(Axis("Change in reserve", MONEY), bars),
            f"{which(results, rows)} {some_of(len(bars), len(largest), 'stresses')}",
        )


def unreported(results: Results) -> Iterator[Picture]:
    """How the whole portfolio's reserve for unreported sickness is made up, with no stress."""
    rows = first(results.table("unreported_totals"), "variant")
    whole = rows.filter(grouped_by="all", stress="none").row(0, named=True)
    bars = [
        ("arrears", whole["arrears"]),
        ("reserve as sick", whole["as_sick"]),
        ("less that held as active", -whole["as_active"]),
        ("unreported reserve", whole["unreported_reserve"]),
    ]
    if whole["unreported_reserve"]:
        plot = Tornado(Axis("Reserve", MONEY), bars)
        yield Picture("Reserve for unreported sickness", plot, which(results, rows))


def _stressed(totals: pl.DataFrame, change: str) -> pl.DataFrame:
    """The whole portfolio's row for each stress, with the largest `change` first."""
    stressed = totals.filter(pl.col("grouped_by") == "all", pl.col("stress") != "none")
    return stressed.sort(pl.col(change).abs(), descending=True)


def _first_to_cede(rows: pl.DataFrame) -> pl.DataFrame:
    """Those of one variant. A grid may start with the treaty switched off."""
    ceding = rows.filter(pl.col("ceded_reserve") != 0)
    return rows.filter(variant=(ceding if len(ceding) else rows)["variant"][0])


def reinsured_projection(results: Results) -> Iterator[Picture]:
    """The whole portfolio's outgo and reserve, gross, ceded and net, with no stress."""
    rows = results.table("reinsured_projections").filter(stress="none", grouped_by="all")
    rows = _first_to_cede(rows)
    axes = {
        "outgo": Axis("Outgo less income", f"{MONEY} a {period(rows)}"),
        "reserve": Axis("Reserve", MONEY),
    }
    for name, axis in axes.items():
        series = columns(rows, "time", {f"{side}_{name}": side for side in _SIDES})
        title = f"Projected {name}: gross, ceded and net"
        yield Picture(title, Plot(_TIME, axis, series, [0]), which(results, rows))


def reinsured_stresses(results: Results) -> Iterator[Picture]:
    """How much of the largest changes in the whole portfolio's reserve the office keeps."""
    rows = _first_to_cede(results.table("reinsured_totals"))
    largest = _stressed(rows, "gross_change")
    shown = largest.rows(named=True)[: _BARS // 2]
    sides = ("gross", "net")
    if bars := [(f"{row['stress']}, {s}", row[f"{s}_change"]) for row in shown for s in sides]:
        yield Picture(
            "Effect of each stress, gross and net of reinsurance",
            Tornado(Axis("Change in reserve", MONEY), bars),
            f"{which(results, rows)} {some_of(len(shown), len(largest), 'stresses')}",
        )
