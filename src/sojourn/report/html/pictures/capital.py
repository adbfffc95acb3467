"""The capital for each risk, and how it runs off."""

from collections.abc import Iterator

import polars as pl

from sojourn.report.html.charts import COLOURS, NEUTRAL, Axis, Picture, Plot, Tornado
from sojourn.report.html.pictures.lines import MONEY, line, some_of, which
from sojourn.report.html.results import Results, first, groups

_BARS = 12
_IS_TOTAL = pl.col("risk") == "total"
_YEARS = Axis("Time from the valuation date", "years")


def _first_case(results: Results, view: str) -> tuple[pl.DataFrame, str]:
    """Its rows, and a note that says which they are."""
    rows = first(results.table(view), "variant", "valuation_variant")
    valued = rows["valuation_variant"][0]
    return (
        rows,
        f"{which(results, rows)} {f'The valuation has {valued}.' if valued else ''}".strip(),
    )


def requirements(results: Results) -> Iterator[Picture]:
    """The risks, largest first; what combining them saves; and the total that is left."""
    rows, note = _first_case(results, "capital_requirements")
    risks = rows.filter(~_IS_TOTAL).sort("capital", descending=True, maintain_order=True)
    total, bars = rows.filter(_IS_TOTAL)["capital"][0], risks["risk", "capital"].rows()[:_BARS]
    note = f"{note} {some_of(len(bars), len(risks), 'risks')}"
    bars += [("diversification", total - risks["capital"].sum()), ("total", total)]
    left_out = ", ".join(_first_case(results, "risks_left_out")[0]["left_out"])
    chart = Tornado(Axis("Capital", MONEY), bars)
    yield Picture("Capital for each risk", chart, f"{note} It leaves out: {left_out}.".strip())


def run_off(results: Results) -> Iterator[Picture]:
    """The total, and the largest risks."""
    rows, note = _first_case(results, "capital_run_offs")
    held = rows.filter(~_IS_TOTAL, pl.col("opening_capital") > 0)
    risks = groups(held.sort("opening_capital", descending=True, maintain_order=True), "risk")
    series = [line("total", rows.filter(_IS_TOTAL), "year", "capital", NEUTRAL, "dashed")]
    for own, colour in zip(risks, COLOURS, strict=False):
        series.append(line(own["risk"][0], own, "year", "capital", colour))
    note = f"{note} {some_of(len(series) - 1, len(risks), 'risks')}".strip()
    yield Picture("Run-off of the capital", Plot(_YEARS, Axis("Capital", MONEY), series, [0]), note)


def margin_costs(results: Results) -> Iterator[Picture]:
    """What each year adds to the risk margin, under each set of rules."""
    rows, note = _first_case(results, "risk_margin_years")
    series = [
        line(own["rules"][0], own, "year", "cost", colour)
        for own, colour in zip(groups(rows, "rules"), COLOURS, strict=False)
    ]
    plot = Plot(_YEARS, Axis("Present value of the cost", MONEY), series, [0])
    yield Picture("Each year's part of the risk margin", plot, note)
