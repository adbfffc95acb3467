"""Fits: of a formula or a basis to experience, and of a basis to targets."""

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
    Ratios,
    Series,
)
from sojourn.report.html.pictures.lines import AGE, INTENSITY, line, noted, some_of, which
from sojourn.report.html.results import Results, first, groups, spread

_DURATION = Axis("Duration", "years")
_RESIDUAL = Axis("Residual", "standard deviations")
_RATIO = Axis("Actual over expected", "%", "percent")
_AGES_DRAWN, _TARGETS_DRAWN, _POINTS = 4, 2, 1500
_GROUPINGS_DRAWN, _ROWS_DRAWN = 12, 16


def graduation(results: Results) -> Iterator[Picture]:
    """Crude rates against the fitted formula, and the residuals, for the first variant."""
    return _fit(results, first(results.table("graduation_residuals"), "variant"), "fitted")


def actual_against_expected(results: Results) -> Iterator[Picture]:
    """Crude rates against those of the basis, and the residuals, for the first variant."""
    return _fit(results, first(results.table("actual_expected_cells"), "variant"), "basis")


def ratios_by_factor(results: Results) -> Iterator[Picture]:
    """Actual over expected for each entry of `by`, for the first variant."""
    table = first(results.table("actual_expected_factors"), "variant")
    whole, *groupings = groups(table, "grouped_by")
    for rows in groupings[:_GROUPINGS_DRAWN] or [whole]:
        shown = _largest(rows)
        series = [_with_limits("by lives", shown, "ratio", "ratio", BLUE)]
        if shown["amount_ratio"].count():
            series.append(_with_limits("by amounts", shown, "amount_ratio", "amount", ORANGE))
        shared = "Each is set against all that its lives expect, so these are parts of one ratio."
        yield Picture(
            f"Actual over expected, by {rows['grouped_by'][0].replace('_', ' ')}",
            Ratios(_RATIO, shown["group_value"].to_list(), series),
            noted(
                "Bars are 95% limits.",
                shared if rows["shares_exposure"][0] else "",
                some_of(len(shown), len(rows), "groups"),
                some_of(_GROUPINGS_DRAWN, len(groupings), "groupings"),
                which(results, rows),
            ),
        )


def loadings(results: Results) -> Iterator[Picture]:
    """Each loading, beside the ratio that its level shows alone, for the first variant."""
    rows = first(results.table("loadings"), "variant")
    crude = pl.when(pl.col("expected") > 0).then(pl.col("events") / pl.col("expected"))
    shown = _largest(rows).with_columns(crude=crude)
    names = [
        "every life" if factor == "all" else f"{factor.replace('_', ' ')}: {level}"
        for factor, level in shown["factor", "level"].rows()
    ]
    ratios = shown["crude"].to_list()
    series = [
        _with_limits("loading", shown, "loading", "loading", BLUE),
        Series("actual over expected, alone", ratios, (), "points", ORANGE, ratios, ratios),
    ]
    note = noted(
        "Bars are 95% limits. A life's loadings multiply together.",
        some_of(len(shown), len(rows), "loadings"),
        which(results, rows),
    )
    yield Picture("Loadings", Ratios(Axis("Loading", "%", "percent"), names, series), note)


def _largest(rows: pl.DataFrame) -> pl.DataFrame:
    """Those that expect most, if there are too many to draw."""
    return rows.filter(pl.col("expected").rank("ordinal", descending=True) <= _ROWS_DRAWN)


def _with_limits(label: str, rows: pl.DataFrame, column: str, limits: str, colour: str) -> Series:
    lower, upper = (rows[f"{limits}_{side}"].to_list() for side in ("lower", "upper"))
    return Series(label, rows[column].to_list(), (), "points", colour, lower, upper)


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
