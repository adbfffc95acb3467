"""Fits: of a formula or a basis to experience, and of a basis to targets."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sojourn.report.html.charts import COLOURS, NEUTRAL, Axis, Picture, Plot
from sojourn.report.html.pictures.lines import AGE, INTENSITY, line, some_of, which
from sojourn.report.html.results import Results, first, groups, spread

_DURATION = Axis("Duration", "years")
_RESIDUAL = Axis("Residual", "standard deviations")
_AGES_DRAWN, _POINTS = 4, 1500


def graduation(results: Results) -> Iterator[Picture]:
    return _fit(results, first(results.table("graduation_residuals"), "variant"), "fitted")


def actual_against_expected(results: Results) -> Iterator[Picture]:
    return _fit(results, first(results.table("actual_expected_cells"), "variant"), "basis")


def _fit(results: Results, rows: pl.DataFrame, name: str) -> Iterator[Picture]:
    note = which(results, rows)
    age = Axis("Age at onset", "years") if rows["age_is"][0] == "onset" else AGE
    axes = {"age": age} if rows["age_from"].n_unique() > 1 else {}
    axes |= {"duration": _DURATION} if rows["duration_from"].n_unique() > 1 else {}
    along, axis = (list(axes.items()) or [("age", age)])[-1]
    parts = groups(rows.sort(along), "age_from" if along == "duration" else "duration_from")
    series = []
    for own, colour in zip(spread(parts, _AGES_DRAWN), COLOURS, strict=False):
        band = f", from age {own['age_from'][0]:g}" * (len(parts) > 1)
        crude = line(f"crude{band}", own, along, "crude_rate", colour, "points")
        limits = {side: own[f"crude_{side}"].to_list() for side in ("lower", "upper")}
        series.append(replace(crude, lower=limits["lower"], upper=limits["upper"]))
        series.append(line(f"{name}{band}", own, along, f"{name}_rate", colour, "dashed"))
    empty = "Cells with no event are left off. " * bool((rows["events"] == 0).any())
    notes = f"Bars are 95% limits. {empty}{some_of(len(series) // 2, len(parts), 'ages')} {note}"
    yield Picture(f"Crude and {name} rates", Plot(axis, INTENSITY, series), notes)
    shown = rows.sort(pl.col("deviance_residual").abs(), descending=True, nulls_last=True)[:_POINTS]
    largest = f"The {len(shown):,} largest of {len(rows):,}. " * (len(shown) < len(rows))
    for along, axis in axes.items() or [("age", age)]:
        points = [line("", shown, along, "deviance_residual", COLOURS[0], "points")]
        plot = Plot(axis, _RESIDUAL, points, [-2, 0, 2])
        yield Picture(f"Deviance residuals by {along}", plot, largest + note)


def calibration(results: Results) -> Iterator[Picture]:
    targets = groups(first(results.table("calibration_residuals"), "variant"), "target_no")
    for rows in targets[:2]:
        relative = (rows["target"] > 0).all()
        names = ("unfitted", "fitted")
        if relative:
            rows = rows.with_columns(pl.col(*names) / pl.col("target") - 1)
            height, series = Axis("Distance from the target", "%", "percent"), []
        else:
            unit = "a year" if rows["measure"][0] == "mortality" else "share of lives"
            height = Axis(rows["measure"][0].capitalize(), unit)
            series = [line("target", rows, "age", "target", NEUTRAL, "points")]
        series += [line(y, rows, "age", y, c) for y, c in zip(names, COLOURS[1::-1], strict=True)]
        yield Picture(
            f"The target {rows['measure'][0]}, before and after fitting",
            Plot(AGE, height, series, [0]),
            f"It counts {rows['states'][0]}. {which(results, rows)} "
            + some_of(2, len(targets), "targets"),
        )
