"""Says back how a rate table was read: one plain sentence, and one cell worked through."""

import re
from math import inf, isfinite

from sojourn.model.units import PERIODS_A_YEAR
from sojourn.reading.rates.printed_rates import RateCell, RateCells

_TYPICAL_AGE, _TYPICAL_DURATION = 40, 2  # the worked cell is the nearest to these; 2 is the third
_NOUNS = {
    "intensity": "intensities",
    "probability": "probabilities",
    "independent probability": "independent probabilities",
    "survival probability": "probabilities of staying",
    "improvement": "rates of improvement",
    "deterioration": "rates of deterioration",
}
_PERIODS = {
    "year": "Yearly",
    "quarter": "Quarterly",
    "month": "Monthly",
    "week": "Weekly",
    "day": "Daily",
}
_SCALES = {0.01: "per cent", 0.001: "per 1,000", 0.0001: "per 10,000", 0.00001: "per 100,000"}


def in_words(printed: RateCells) -> str:
    sentences = [f"{_what(printed)}, {_by(printed)}."]
    if cell := worked_cell(printed):
        sentences.append(f"{_life(printed, cell)}, from {_where(cell)}.")
    if printed.entry.is_improvement:
        sentences.append(f"They are compounded from {printed.entry.base_year}.")
    if printed.clock == "year":
        last = max(cell.clock_from for cell in printed.cells)
        sentences.append(f"Those for {last:g} hold in every later year.")
    if count := len(printed.faults):
        sentences.append(
            f"{count:,} cell(s) hold no usable value, and stop only a study that reaches them."
        )
    return " ".join(sentences)


def worked_cell(printed: RateCells) -> RateCell | None:
    """One that shows the conventions: past the first duration, and not ultimate."""
    usable = [c for c in printed.cells if isfinite(c.number) and c not in printed.faults]
    select = [cell for cell in usable if not cell.is_ultimate] or usable
    if not select:
        return None
    starts = sorted({cell.clock_from for cell in select})
    if base_year := printed.entry.base_year:  # a cell that is compounded first
        starts = [max(start for start in starts if start <= max(base_year + 1, starts[0]))]
    start = (starts[:-1] if starts[2:] else starts)[: _TYPICAL_DURATION + 1][-1]
    return min(
        (cell for cell in select if cell.clock_from == start),
        key=lambda cell: (cell.number == 0, abs(_start_age(printed, cell) - _TYPICAL_AGE)),
    )


def _what(printed: RateCells) -> str:
    entry = printed.entry
    if entry.values == "survivors":
        return "Survivors"
    noun = _NOUNS[entry.values]
    if entry.holds_amounts:
        what = "Amounts"
    elif entry.per == "band":
        what = f"{noun.capitalize()}, each for its whole band of ages"
    elif entry.per != "interval":
        what = f"{_PERIODS[entry.per]} {noun}"
    elif all(cell.a_year == 1 for cell in printed.cells):
        what = f"Yearly {noun}"
    else:
        what = f"{noun.capitalize()}, each for its own interval"
    if entry.scale != 1:
        what += f", {_SCALES.get(entry.scale, f'times {entry.scale:g}')}"
    return what + (f', added over "{entry.sum_over}"' if entry.sum_over else "")


def _by(printed: RateCells) -> str:
    entry, cells = printed.entry, printed.cells
    has_ages, has_durations = any(c.age_text for c in cells), any(c.duration_text for c in cells)
    start = "entry" if printed.clock == "time" else "the start of the stay"
    is_attained = not printed.clock or any(c.is_attained and not c.is_ultimate for c in cells)
    axes = ["attained age" if is_attained else f"age at {start}"] if has_ages else []
    if printed.clock == "year":
        axes.append(f"calendar year from {min(cell.clock_from for cell in cells):g}")
    elif has_durations:
        is_by_year = all(cell.clock_from % 1 == 0 for cell in cells)
        since_entry = "policy year" if is_by_year else "time since entry"
        axes.append(since_entry if printed.clock == "time" else "duration in the state")
    clauses = ["by " + " and ".join(axes) if axes else "the same at all ages"]
    if ultimate := [cell.clock_from for cell in cells if cell.is_ultimate]:
        clauses.append(f"then ultimate after {_length(min(ultimate))}")
    if entry.age_shift:
        clauses.append(f"with {entry.age_shift:+g} on each age")
    if entry.pivot_ages:
        clauses.append("filled in between pivot ages")
    elif entry.interpolation != "constant":
        clauses.append(f"with {entry.interpolation} interpolation")
    return ", ".join(clauses)


def _start_age(printed: RateCells, cell: RateCell) -> float:
    """Of a life that is at the cell's first age when its duration begins."""
    return cell.age_from - (cell.clock_from if cell.is_attained and printed.clock != "year" else 0)


def _life(printed: RateCells, cell: RateCell) -> str:
    entry = printed.entry
    if entry.values == "survivors":
        return _survivors(printed, cell)
    if not cell.age_text:
        who = "life"
    elif printed.clock in (None, "year"):
        who = f"life aged {_ages(printed, cell, cell.age_from)}"
    else:
        start = "who entered" if printed.clock == "time" else "whose stay began"
        who = f"life {start} at {_ages(printed, cell, _start_age(printed, cell))}"
    cause = f' for "{cell.cause}"' if cell.cause else ""
    when = f" {_interval(printed, cell)}" if cell.duration_text or cell.is_ultimate else ""
    return f"A {who} has {cell.number * entry.scale:.6g}{cause}{when}"


def _ages(printed: RateCells, cell: RateCell, first: float) -> str:
    width = cell.age_to - cell.age_from
    if printed.entry.pivot_ages or (printed.entry.interpolation != "constant" and width > 1):
        is_mean = not printed.entry.pivot_ages and (
            printed.has_bands or printed.entry.values != "intensity"
        )
        return f"{first + (width / 2 if is_mean and width < inf else 0):.4g}"
    if width == inf:
        return f"{first:.4g} or over"
    return f"{first:.4g}" if width <= 1 else f"{first:.4g} to {first + width - 1:.4g}"


def _survivors(printed: RateCells, cell: RateCell) -> str:
    line = [c for c in printed.cells if not printed.clock or c.age_from == cell.age_from]
    first = next(c for c in line if isfinite(c.number))
    if not printed.clock:
        return (
            f"Of {first.number:,.10g} lives aged {first.age_from:g}, {cell.number:,.10g} are still "
            f"there at {cell.age_from:g}"
        )
    start = "who entered" if printed.clock == "time" else "whose stay began"
    who = f" {start} at {_ages(printed, cell, cell.age_from)}" if cell.age_text else ""
    counted = f", counted after {_length(first.clock_from)}" if first.clock_from else ""
    return (
        f"Of {first.number:,.10g} lives{who}{counted}, {cell.number:,.10g} are still there after "
        + _length(cell.clock_from)
    )


def _interval(printed: RateCells, cell: RateCell) -> str:
    """Such as "in year 3", "from 4 weeks to 13 weeks" or "after 2 years"."""
    start = cell.clock_from
    if printed.clock == "year":
        return f"in {start:g}"
    end = min((c.clock_from for c in printed.cells if c.clock_from > start), default=inf)
    for unit, a_year in PERIODS_A_YEAR.items():
        if _is_whole(start * a_year) and abs((end - start) * a_year - 1) < 1e-6:
            return f"in {unit} {round(start * a_year) + 1}"
    if end == inf:
        return f"after {_length(start)}" if start else "throughout"
    return f"from {_length(start)} to {_length(end)}" if start else f"for {_length(end)}"


def _length(years: float) -> str:
    """In the longest unit of which it is a whole number."""
    for unit, a_year in sorted(PERIODS_A_YEAR.items(), key=lambda each: each[1]):
        if _is_whole(count := years * a_year):
            return f"{round(count)} {unit}{'' if round(count) == 1 else 's'}"
    return f"{years:.4g} years"


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < 1e-6


def _where(cell: RateCell) -> str:
    """Its place, with the column's letter where the heading is only a number."""
    return re.sub(r'column "[^"a-zA-Z]*"$', f"column {cell.letter}", cell.location)
