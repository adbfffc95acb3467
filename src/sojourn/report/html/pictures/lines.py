"""What the pictures share: axes, and lines made from rows."""

from collections.abc import Callable, Mapping, Sequence

import polars as pl

from sojourn.report.html.charts import COLOURS, Axis, Series, Style
from sojourn.report.html.results import Results, spread

AGE = Axis("Age", "years")
ENTRY_AGE = Axis("Age at entry", "years")
INTENSITY = Axis("Intensity", "a year", "log")
MONEY, MONEY_A_YEAR = "currency", "currency a year"


def line(
    label: str, rows: pl.DataFrame, x: str, y: str, colour: str, style: Style = "line"
) -> Series:
    """The column `y` against the column `x`, in order of `x`."""
    rows = rows.sort(x)
    return Series(label, rows[x].to_list(), rows[y].to_list(), style, colour)


def lines(
    parts: Sequence[pl.DataFrame],
    x: str,
    y: str,
    label: Callable[[pl.DataFrame], str],
    most: int = len(COLOURS),
) -> list[Series]:
    """A line for each part; or, if there are over `most`, for an even spread of them."""
    shown = zip(spread(parts, most), COLOURS, strict=False)
    return [line(label(rows), rows, x, y, colour) for rows, colour in shown]


def columns(rows: pl.DataFrame, x: str, labels: Mapping[str, str]) -> list[Series]:
    """A line for each column that `labels` names."""
    shown = zip(labels.items(), COLOURS, strict=False)
    return [line(label, rows, x, y, colour) for (y, label), colour in shown]


def which(results: Results, rows: pl.DataFrame) -> str:
    """A sentence that says which of a study's cases the rows are of; empty if nothing names it."""
    case = results.case(rows)
    return f"For {case}." if case else ""


def noted(*sentences: str) -> str:
    """The sentences that are not empty, as one note."""
    return " ".join(filter(None, sentences))


def some_of(shown: int, total: int, noun: str) -> str:
    """A sentence that says how many are drawn; empty if they all are."""
    return f"{shown} of {total:,} {noun} are drawn." if shown < total else ""
