"""Fits: of a formula or a basis to experience, and of a basis to targets."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sojourn.report.html.charts import BLUE, COLOURS, NEUTRAL, ORANGE, Axis, Picture, Plot
from sojourn.report.html.pictures.lines import AGE, INTENSITY, line, some_of, which
from sojourn.report.html.results import Results, first, groups, spread

_DURATION = Axis("Duration", "years")
_RESIDUAL = Axis("Residual", "standard deviations")
_AGES_DRAWN, _TARGETS_DRAWN, _POINTS = 4, 2, 1500


def graduation(results: Results) -> Iterator[Picture]:
    """Crude rates against the fitted formula, and the residuals, for the first variant."""
    return _fit(results, first(results.table("graduation_residuals"), "variant"), "fitted")


def actual_against_expected(results: Results) -> Iterator[Picture]:
    """Crude rates against those of the basis, and the residuals, for the first variant."""
    return _fit(results, first(results.table("actual_expected_cells"), "variant"), "basis")


def _fit(results: Results, rows: pl.DataFrame, name: str) -> Iterator[Picture]:
    """`name` is that of the rates which are set against the crude ones: "fitted" or "basis"."""
    note = which(results, rows)
    age = Axis("Age at onset", "years") if rows["age_is"][0] == "onset" else AGE
    by_duration = rows["duration_from"].n_unique() > 1
    axes = {}  # those along which the residuals are drawn
    if rows["age_from"].n_unique() > 1 or not by_duration:
        axes["age"] = age
    if by_duration:
        axes["duration"] = _DURATION
    along = "duration" if by_duration else "age"
    parts = groups(rows.sort(along), "age_from" if along == "duration" else "duration_from")
    series = []
    for part, colour in zip(spread(parts, _AGES_DRAWN), COLOURS, strict=False):
        band = f", from age {part['age_from'][0]:g}" if len(parts) > 1 else ""
        crude = line(f"crude{band}", part, along, "crude_rate", colour, "points")
        lower, upper = part["crude_lower"].to_list(), part["crude_upper"].to_list()
        series.append(replace(crude, lower=lower, upper=upper))
        series.append(line(f"{name}{band}", part, along, f"{name}_rate", colour, "dashed"))
    empty = "Cells with no event are left off. " if (rows["events"] == 0).any() else ""
    notes = f"Bars are 95% limits. {empty}{some_of(len(series) // 2, len(parts), 'ages')} {note}"
    yield Picture(f"Crude and {name} rates", Plot(axes[along], INTENSITY, series), notes)
    shown = rows.sort(pl.col("deviance_residual").abs(), descending=True, nulls_last=True)[:_POINTS]
    largest = f"The {len(shown):,} largest of {len(rows):,}. " if len(shown) < len(rows) else ""
    for along, axis in axes.items():
        points = [line("", shown, along, "deviance_residual", BLUE, "points")]
        plot = Plot(axis, _RESIDUAL, points, [-2, 0, 2])
        yield Picture(f"Deviance residuals by {along}", plot, largest + note)


def calibration(results: Results) -> Iterator[Picture]:
    """How near the basis is to each target, before and after it is fitted."""
    targets = groups(first(results.table("calibration_residuals"), "variant"), "target_no")
    for rows in targets[:_TARGETS_DRAWN]:
        if (rows["target"] > 0).all():
            rows = rows.with_columns(pl.col("unfitted", "fitted") / pl.col("target") - 1)
            height, series = Axis("Distance from the target", "%", "percent"), []
        else:
            unit = "a year" if rows["measure"][0] == "mortality" else "share of lives"
            height = Axis(rows["measure"][0].capitalize(), unit)
            series = [line("target", rows, "age", "target", NEUTRAL, "points")]
        series.append(line("unfitted", rows, "age", "unfitted", ORANGE))
        series.append(line("fitted", rows, "age", "fitted", BLUE))
        yield Picture(
            f"The target {rows['measure'][0]}, before and after fitting",
            Plot(AGE, height, series, [0]),
            f"It counts {rows['states'][0]}. {which(results, rows)} "
            + some_of(_TARGETS_DRAWN, len(targets), "targets"),
        )
