"""Where lives are, how long they stay sick, and what a claim is worth."""

from collections.abc import Iterator

import polars as pl

from sojourn.model.units import WEEKS_A_YEAR
from sojourn.report.html.charts import COLOURS, Axis, Picture, Plot
from sojourn.report.html.pictures.lines import AGE, lines, noted, some_of, which
from sojourn.report.html.results import Results, first, groups, spread


def probabilities(results: Results) -> Iterator[Picture]:
    """The chance of being in each of the likeliest states, by age, for the first and last case."""
    cases = groups(results.table("transition_probabilities"), "variant", "entry_age")
    for rows in spread(cases, 2):
        states = groups(rows, "to_state")
        likeliest = rows.sort("probability", descending=True, maintain_order=True)["to_state"]
        drawn = likeliest.unique(maintain_order=True).head(len(COLOURS)).to_list()
        parts = [part for part in states if part["to_state"][0] in drawn]
        series = lines(parts, "age", "probability", lambda part: part["to_state"][0])
        yield Picture(
            f"State of a life that entered {rows['from_state'][0]}",
            Plot(AGE, Axis("Probability", "%", "percent"), series),
            noted(which(results, rows), some_of(len(series), len(states), "states")),
        )


def continuance(results: Results) -> Iterator[Picture]:
    """The share of claims that are still sick, by duration, for some ages at onset."""
    for rows in spread(groups(results.table("continuance"), "variant"), 2):
        rows = rows.with_columns(
            share=pl.col("survivors") / pl.col("survivors").first().over("onset_age")
        )
        parts = groups(rows, "onset_age")
        series = lines(
            parts,
            "duration_weeks",
            "share",
            lambda part: f"onset at {part['onset_age'][0]:g}",
            most=5,
        )
        axes = Axis("Duration", "weeks", "log"), Axis("Still sick", "share of claims", "log")
        note = noted(which(results, rows), some_of(len(series), len(parts), "onset ages"))
        yield Picture("Continuance of claims", Plot(*axes, series), note)


def sickness_rates(results: Results) -> Iterator[Picture]:
    """The weeks a year that are spent in each period of sickness, by age, for the first case."""
    rows = first(results.table("sickness_rates"), "variant", "entry_age")
    parts = groups(rows, "period")
    series = lines(parts, "age", "rate", lambda part: f"weeks {part['period'][0]}")
    plot = Plot(AGE, Axis("Time sick", "weeks a year"), series)
    note = noted(which(results, rows), some_of(len(series), len(parts), "periods"))
    yield Picture("Central sickness rates by period of sickness", plot, note)


def claim_annuities(results: Results) -> Iterator[Picture]:
    """The value of 1 a year to a current claimant, by age, for some durations."""
    rows = first(results.table("claim_annuities"), "variant", "entry_age", "state")
    parts = groups(rows.sort("duration"), "duration")
    series = lines(parts, "age", "claim_annuity", _duration)
    plot = Plot(AGE, Axis("Value of 1 a year", "years' purchase"), series)
    note = noted(which(results, rows), some_of(len(series), len(parts), "durations"))
    yield Picture(f"Current-claim annuities while {rows['state'][0]}", plot, note)


def _duration(rows: pl.DataFrame) -> str:
    years = rows["duration"][0]
    size, unit = (years, "year") if years >= 1 else (years * WEEKS_A_YEAR, "week")
    number = f"{size:.3g}"
    return f"after {number} {unit}" if number == "1" else f"after {number} {unit}s"
