"""What a picture shows, apart from how it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

# Told apart by readers with any common colour blindness (Okabe and Ito).
BLUE, ORANGE = "#0072b2", "#d55e00"
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444", "#8c6d31")
NEUTRAL = "#222222"

Numbers = Sequence[float | None]  # None leaves a gap
Style = Literal["line", "dashed", "dotted", "points", "bars", "band"]


@dataclass(frozen=True)
class Series:
    """One line, or one set of points or bars, or one band."""

    label: str  # for the legend; empty to stay out of it
    x: Numbers
    y: Numbers
    style: Style = "line"
    colour: str = BLUE
    # A band runs from `y` to `upper`. Points have error bars from `lower` to `upper`.
    lower: Numbers = ()
    upper: Numbers = ()


@dataclass(frozen=True)
class Axis:
    """What an axis measures. On a scale of "percent", fractions are drawn times 100."""

    quantity: str
    unit: str
    scale: Literal["linear", "log", "percent"] = "linear"

    @property
    def label(self) -> str:
        return f"{self.quantity} ({self.unit}{', log scale' if self.scale == 'log' else ''})"


@dataclass(frozen=True)
class Plot:
    """Series on a pair of axes."""

    x: Axis
    y: Axis
    series: Sequence[Series]
    rules: Sequence[float] = ()  # heights at which a line is drawn across


@dataclass(frozen=True)
class Tornado:
    """Named bars that run left or right from 0."""

    x: Axis
    bars: Sequence[tuple[str, float]]  # from the top


@dataclass(frozen=True)
class Ratios:
    """Named points with their limits, one to a row, about a line at 1."""

    x: Axis
    names: Sequence[str]  # from the top
    series: Sequence[Series]  # `x`, `lower` and `upper` have a value for each name; `y` has none


@dataclass(frozen=True)
class Waterfall:
    """Named bars, from the top. The first and the last are totals, and each other is a step."""

    x: Axis
    bars: Sequence[tuple[str, float]]


@dataclass(frozen=True)
class StateDiagram:
    """A basis's states, with an arrow for each transition."""

    states: Sequence[str]
    moves: Sequence[tuple[str, str, bool]]  # from, to, and whether it depends on duration


Chart = Plot | Tornado | Ratios | Waterfall | StateDiagram


@dataclass(frozen=True)
class Picture:
    """A chart, with a title above it and a note below."""

    title: str
    chart: Chart
    note: str = ""

    @property
    def legend(self) -> list[Series]:
        """The series that have labels."""
        if not isinstance(self.chart, Plot | Ratios):
            return []
        return [series for series in self.chart.series if series.label]
