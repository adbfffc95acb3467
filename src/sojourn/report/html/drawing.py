"""Draws charts as SVG that can stand inside a page. Text stays text, set in the reader's fonts."""

import io
import re
import warnings
from textwrap import fill
from threading import Lock

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis as Ruler
from matplotlib.figure import Figure

from sojourn.model.units import Array
from sojourn.report.html.charts import (
    BLUE,
    ORANGE,
    Axis,
    Chart,
    Numbers,
    Plot,
    Ratios,
    Series,
    StateDiagram,
    Tornado,
    Waterfall,
)
from sojourn.report.html.numbers import significant
from sojourn.report.wording import shortened

_INCHES = (4.8, 3.0)
_DASHES = {"line": "-", "dashed": (0, (4, 2)), "dotted": (0, (1, 1.6))}
_TOTAL = "#555555"
_MARKED_POINTS = 12  # a line of no more has a mark at each
_STYLE = {
    "axes.edgecolor": "#888888",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 8.5,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.4,
    "lines.markersize": 3,
    "svg.fonttype": "none",
    "svg.hashsalt": "sojourn",
    "text.parse_math": False,
}
_lock = Lock()  # Matplotlib's settings are global


def svg(chart: Chart) -> str:
    """A chart as an <svg> element. The same chart always gives the same text."""
    with _lock, mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # only its width is guessed
        figure = Figure(figsize=_INCHES)
        match chart:
            case Plot():
                _plot(figure.add_axes((0.15, 0.15, 0.82, 0.82)), chart)
            case Tornado():
                _tornado(figure.add_axes((0.4, 0.15, 0.57, 0.82)), chart)
            case Ratios():
                _ratios(figure.add_axes((0.4, 0.15, 0.57, 0.82)), chart)
            case Waterfall():
                height = max(_INCHES[1], 0.6 + 0.17 * len(chart.bars))
                figure.set_figheight(height)
                _waterfall(figure.add_axes((0.3, 0.45 / height, 0.67, 1 - 0.5 / height)), chart)
            case StateDiagram():
                _diagram(figure.add_axes((0, 0, 1, 1)), chart)
        out = io.StringIO()
        blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(out, format="svg", metadata=blank)
    return re.sub(r"<[^>]*>", _tidied, out.getvalue()[out.getvalue().index("<svg") :])


def _tidied(tag: re.Match[str]) -> str:
    """A tag without namespaces or a group's id, and with coordinates to two decimals.

    The page needs no namespaces, and the ids would clash with another chart's.
    """
    text = re.sub(r' xmlns(:\w+)?="[^"]*"|(?<=<g) id="[^"]*"', "", " ".join(tag[0].split()))
    return re.sub(r"(\.\d\d)\d+", r"\1", text) if text.startswith(("<path", "<use")) else text


def _values(numbers: Numbers, axis: Axis) -> Array:
    """The numbers as they are drawn: NaN, which leaves a gap, for any that the axis cannot show."""
    values = np.array(numbers, dtype=float)
    is_shown = np.isfinite(values) & ((values > 0) | (axis.scale != "log"))
    return np.where(is_shown, values * (100 if axis.scale == "percent" else 1), np.nan)


def _plot(axes: Axes, plot: Plot) -> None:
    for height in plot.rules:
        axes.axhline(_values([height], plot.y)[0], color="#999999", linewidth=0.8, zorder=1)
    for series in plot.series:
        _series(axes, plot, series)
    for ruler, axis, set_scale in (
        (axes.xaxis, plot.x, axes.set_xscale),
        (axes.yaxis, plot.y, axes.set_yscale),
    ):
        _, highest = ruler.get_data_interval()
        if axis.scale == "log" and 0 < highest < np.inf:
            set_scale("log")
        _mark(ruler, axis)


def _series(axes: Axes, plot: Plot, series: Series) -> None:
    x, y, colour = _values(series.x, plot.x), _values(series.y, plot.y), series.colour
    lower, upper = _values(series.lower, plot.y), _values(series.upper, plot.y)
    match series.style:
        case "band":
            axes.fill_between(x, y, upper, color=colour, linewidth=0)
        case "bars":
            gaps = np.diff(np.unique(x))
            axes.vlines(x, 0, y, colour, linewidth=min(12, 190 / (len(gaps) + 2)))
        case "points":
            if len(upper):
                axes.vlines(x, lower, upper, colour, linewidth=0.7, alpha=0.6)
            axes.plot(x, y, "o", color=colour)
        case style:
            is_marked = np.isfinite(y).sum() <= (_MARKED_POINTS if style == "line" else 1)
            marker = "o" if is_marked else ""
            axes.plot(x, y, color=colour, linestyle=_DASHES[style], marker=marker)


def _mark(ruler: Ruler, axis: Axis) -> None:
    ruler.set_label_text(axis.label)
    low, high = sorted(ruler.get_view_interval())
    if ruler.get_scale() == "log" and high > 10 * low:
        steps = (1,) if high > 200 * low else (1, 2, 5)
        ruler.set_major_locator(ticker.LogLocator(subs=steps, numticks=9))
    else:
        ruler.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    ruler.set_minor_locator(ticker.NullLocator())
    ruler.set_major_formatter(lambda value, _: _tick(value, max(abs(low), abs(high))))


def _tick(value: float, largest: float) -> str:
    """A tick's label. `largest` is the size of the axis's largest value, and picks k, m or bn."""
    for size, letter in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if largest >= 20 * size and value:
            return _tick(value / size, 1) + letter
    text = f"{value:,.6g}" if abs(value) >= 1e-4 or not value else f"{value:.3g}"
    return text.replace("e-0", "e-").replace("-", "−")


def _tornado(axes: Axes, tornado: Tornado) -> None:
    values = np.array([value for _, value in tornado.bars])
    rows = -np.arange(len(values))
    bars = axes.barh(rows, values, 0.65, color=[ORANGE if value > 0 else BLUE for value in values])
    axes.bar_label(bars, [significant(value, 3) for value in values], padding=2, fontsize=7.5)
    axes.set_yticks(rows, [shortened(name, 32) for name, _ in tornado.bars], fontsize=7.5)
    low, high = min(values.min(), 0), max(values.max(), 0)
    margin = 0.3 * (high - low) or 1
    axes.set_xlim(low - margin if low < 0 else low, high + margin)
    axes.axvline(0, color="#888888", linewidth=0.8)
    axes.grid(False, axis="y")
    _mark(axes.xaxis, tornado.x)


def _ratios(axes: Axes, chart: Ratios) -> None:
    rows = -np.arange(len(chart.names))
    for index, series in enumerate(chart.series):
        heights = rows - 0.3 * (index - (len(chart.series) - 1) / 2)
        x, lower, upper = (_values(own, chart.x) for own in (series.x, series.lower, series.upper))
        axes.hlines(heights, lower, upper, series.colour, linewidth=0.9, alpha=0.7)
        axes.plot(x, heights, "o", color=series.colour)
    axes.set_yticks(rows, [shortened(name, 32) for name in chart.names], fontsize=7.5)
    axes.set_ylim(rows[-1] - 0.6, 0.6)
    axes.axvline(_values([1], chart.x)[0], color="#888888", linewidth=0.8)
    axes.grid(False, axis="y")
    _mark(axes.xaxis, chart.x)


def _waterfall(axes: Axes, waterfall: Waterfall) -> None:
    """If the steps are small beside the totals, the axis leaves out 0, and a total is a mark."""
    values = np.array([value for _, value in waterfall.bars])
    ends, rows = np.append(values[:-1].cumsum(), values[-1]), -np.arange(len(values))
    starts = np.concatenate([[0.0], ends[:-2], [0.0]])
    low, high = ends.min(), ends.max()
    if min(abs(low), abs(high)) > 2 * (high - low) > 0:
        starts[[0, -1]] = ends[[0, -1]]
        axes.plot(ends[[0, -1]], rows[[0, -1]], "D", color=_TOTAL, markersize=4)
    else:
        low, high = min(low, 0), max(high, 0)
    colours = [_TOTAL, *(ORANGE if value > 0 else BLUE for value in values[1:-1]), _TOTAL]
    axes.barh(rows, ends - starts, 0.65, starts, color=colours)
    axes.vlines(ends[:-1], rows[1:] - 0.32, rows[:-1] + 0.32, "#888888", linewidth=0.5)
    for row, value, edge in zip(rows, values, np.maximum(starts, ends), strict=True):
        text = f"{value:,.0f}" if np.abs(values).max() >= 1000 else significant(value, 3)
        text = "0" if text == "-0" else text.replace("-", "−")
        axes.annotate(text, (edge, row), (4, 0), textcoords="offset points", va="center", size=7.5)
    axes.set_yticks(rows, [shortened(name, 24) for name, _ in waterfall.bars], fontsize=7.5)
    width = high - low or 1
    axes.set_xlim(low - 0.04 * width, high + 0.34 * width)
    axes.set_ylim(rows[-1] - 0.6, 0.6)
    axes.grid(False, axis="y")
    _mark(axes.xaxis, waterfall.x)


def _within_margins(coordinates: Array) -> Array:
    """Stretched to fill the middle of the picture; or at its centre, if they are all the same."""
    extent = [coordinates.min() - 1e-6, coordinates.max() + 1e-6]
    return np.asarray(np.interp(coordinates, extent, [0.17, 0.83]))


def _diagram(axes: Axes, diagram: StateDiagram) -> None:
    """States stand in a ring, so that no arrow passes behind one."""
    count = len(diagram.states)
    angles = np.pi * (0.5 + (1 - 2 * np.arange(count)) / count)
    x, y = np.cos(angles), np.sin(angles)
    x, y = _within_margins(x), _within_margins(y)
    places = dict(zip(diagram.states, zip(x, y, strict=True), strict=True))
    pairs = {(source, target) for source, target, _ in diagram.moves}
    with_exits = {source for source, _ in pairs}
    width = 18 if count <= 6 else 12  # in letters, so that neighbours do not overlap
    boxes = {
        state: axes.text(
            *place,
            fill(shortened(state, 2 * width), width),
            ha="center",
            va="center",
            fontsize=10 if count <= 8 else max(4, 80 / count),
            bbox={
                "boxstyle": "round,pad=0.5",
                "facecolor": "#e3f0f8" if state in with_exits else "#eeeeee",
                "edgecolor": BLUE if state in with_exits else "#777777",
            },
        ).get_bbox_patch()
        for state, place in places.items()
    }
    for source, target, by_duration in diagram.moves:
        arrow = {
            "arrowstyle": "-|>",
            "color": ORANGE if by_duration else "#444444",
            "connectionstyle": f"arc3,rad={0.15 if (target, source) in pairs else 0}",
            "linewidth": 2 if by_duration else 1,
            "mutation_scale": 13,
            "patchA": boxes[source],
            "patchB": boxes[target],
        }
        axes.annotate("", places[target], places[source], arrowprops=arrow, zorder=4)
    axes.set_axis_off()
