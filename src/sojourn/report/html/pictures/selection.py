"""Select, aggregated and population mortality."""

from collections.abc import Iterator

import polars as pl

from sojourn.report.html.charts import NEUTRAL, Axis, Picture, Plot
from sojourn.report.html.pictures.lines import AGE, columns, line, lines, noted, some_of, which
from sojourn.report.html.results import Results, first, groups

_RATES = {
    "aggregated_rate": "aggregated",
    "ultimate_rate": "ultimate",
    "entry_rate": "at entry",
}


def mortality(results: Results) -> Iterator[Picture]:
    """Select mortality against the population's, and insured rates as shares of that."""
    rows = first(results.table("select_rates"), "variant")
    select = first(results.table("select_mortality"), "variant")
    note = which(results, rows)
    if len(select):
        select = select.with_columns(pl.col("entry_age").round(6)).sort("entry_age")
        parts = groups(select, "entry_age")
        longest = [part for part in parts if len(part) > 1] or parts
        decades = [part for part in longest if part["entry_age"][0] % 10 == 0] or longest
        series = lines(
            decades, "age", "select_rate", lambda part: f"entry at {part['entry_age'][0]:g}", most=6
        )
        drawn = some_of(len(series), len(parts), "entry ages")
        series.append(line("population", rows, "age", "population_rate", NEUTRAL, "dashed"))
        plot = Plot(AGE, Axis("Force of mortality", "a year", "log"), series)
        yield Picture("Select against population mortality", plot, noted(note, drawn))
    shares = rows.select("age", pl.col(*_RATES) / pl.col("population_rate"))
    height = Axis("Mortality", "% of the population's", "percent")
    plot = Plot(AGE, height, columns(shares, "age", _RATES), [1])
    yield Picture("Insured mortality as a share of the population's", plot, note)
