"""What a picture shows, apart from how it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

# Told apart by readers with any common colour blindness (Okabe and Ito).
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444", "#8c6d31")
NEUTRAL = "#222222"

Numbers = Sequence[float | None]  # None leaves a gap
Style = Literal["line", "dashed", "dotted", "points", "bars", "band"]


@dataclass(frozen=True)
class Series:
    label: str  # for the legend; empty to stay out of it
    x: Numbers
    y: Numbers
    style: Style = "line"
    colour: str = COLOURS[0]
    # A band runs from `y` to `upper`. Points have error bars from `lower` to `upper`.
    lower: Numbers = ()
    upper: Numbers = ()


@dataclass(frozen=True)
class Axis:
    quantity: str
    unit: str
    scale: Literal["linear", "log", "percent"] = "linear"

    @property
    def label(self) -> str:
        return f"{self.quantity} ({self.unit}{', log scale' if self.scale == 'log' else ''})"


@dataclass(frozen=True)
class Plot:
    x: Axis
    y: Axis
    series: Sequence[Series]
    rules: Sequence[float] = ()  # heights at which a line is drawn across


@dataclass(frozen=True)
class Tornado:
    x: Axis
    bars: Sequence[tuple[str, float]]  # from the top


@dataclass(frozen=True)
class StateDiagram:
    states: Sequence[str]
    moves: Sequence[tuple[str, str, bool]]  # from, to, and whether it depends on duration


@dataclass(frozen=True)
class Picture:
    title: str
    chart: Plot | Tornado | StateDiagram
    note: str = ""

    @property
    def legend(self) -> list[Series]:
        series = self.chart.series if isinstance(self.chart, Plot) else []
        return [each for each in series if each.label]
