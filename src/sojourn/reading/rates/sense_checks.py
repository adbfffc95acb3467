"""Warns of rates that make no sense as they are read, whatever their headings say."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from math import isfinite, log10
from statistics import median

from sojourn.model.units import INSTANT
from sojourn.reading.cells.unsettled import Doubt
from sojourn.reading.rates.printed_rates import RateCell, RateCells
from sojourn.reading.rates.rate_entry import RateTableEntry

_HIGHEST_INTENSITY = 366  # a year: the average stay is then a day
# Where two tables join, a rate may well double. After a long select period it changes less.
_LEAP, _LEAP_AFTER_YEARS, _LONG_SELECT_PERIOD = 3.0, 2.0, 4.0


def sense_warnings(given: RateTableEntry, printed: RateCells) -> list[Doubt]:
    """`given` is the entry as the user wrote it."""
    if printed.entry.values in ("survivors", "survival probability"):
        return []
    return [*_size(given, printed), *(() if printed.clock == "year" else _leaps(given, printed))]


def _size(given: RateTableEntry, printed: RateCells) -> Iterator[Doubt]:
    is_loading = given.scale > 0 and round(log10(given.scale), 9) % 1 != 0  # as 1.1 is
    if "scale" in given.model_fields_set and not (is_loading and given.smooth):
        return
    confirm = "smooth = false" if is_loading else "scale = 1"
    lines = _lines(printed)
    may_survive = printed.entry.count_from != 1 and printed.clock != "year"
    is_falling = may_survive and _is_falling(lines)
    if is_falling and _has_radix(lines):
        yield Doubt(
            f"{printed.place_of(lines[0][0])}: the numbers fall from {lines[0][0].text}, as "
            f'survivors do. Set values = "survivors", or {confirm} if they are rates.',
            "values",
            "survivors",
        )
    elif printed.entry.values == "intensity" and lines:
        cell = max((cell for line in lines for cell in line), key=_yearly)
        if (highest := _yearly(cell) * given.scale) > _HIGHEST_INTENSITY:
            yield Doubt(
                f"{printed.place_of(cell)}: {cell.text} is read as an intensity of "
                f"{highest:,.0f} a year, which ends a stay within a day. Set "
                'values = "survivors" if these count lives, scale = 0.001 if they are per 1,000, '
                f"or {confirm} to confirm.",
                *(("values", "survivors") if is_falling else ("scale", 0.001)),
            )


def _lines(printed: RateCells) -> list[list[RateCell]]:
    """The numbers along each age's durations; or, with none, down the ages."""
    lines: dict[float, list[RateCell]] = defaultdict(list)
    for cell in printed.cells:
        if isfinite(cell.number):
            lines[cell.age_from if printed.clock else 0].append(cell)
    return list(lines.values())


def _is_falling(lines: list[list[RateCell]]) -> bool:
    steps = [after.number - cell.number for line in lines for cell, after in pairwise(line)]
    falls, rises = sum(step < 0 for step in steps), sum(step > 0 for step in steps)
    return falls > 0 and falls >= 5 * rises


def _has_radix(lines: list[list[RateCell]]) -> bool:
    """Whether every line starts at the same power of ten. A short one may start at 1 by chance."""
    radix, *others = {line[0].number for line in lines}
    least = 1 if sum(map(len, lines)) > 2 else 100
    return not others and radix >= least and log10(radix) % 1 == 0


def _yearly(cell: RateCell) -> float:
    return cell.number * cell.a_year


def _leaps(given: RateTableEntry, printed: RateCells) -> Iterator[Doubt]:
    """Follows each life from the last duration of one table into the first of the next."""
    columns: dict[float, list[RateCell]] = defaultdict(list)
    for cell in printed.cells:
        if cell.number > 0 and cell.cause == printed.cells[0].cause:
            columns[cell.clock_from].append(cell)
    for (_, before), (start, after) in pairwise(sorted(columns.items())):
        if {cell.part for cell in before} & {cell.part for cell in after}:
            continue
        pairs = [(cell, then) for cell in before if (then := _next_cell(cell, after))]
        ratio = median(_yearly(then) / _yearly(cell) for cell, then in pairs) if pairs else 1
        limit = _LEAP_AFTER_YEARS if start >= _LONG_SELECT_PERIOD else _LEAP
        key = "ultimate_age_at" if after[0].is_ultimate else "smooth"
        if 1 / limit < ratio < limit or key in given.model_fields_set or not given.smooth:
            continue
        cell, then = pairs[len(pairs) // 2]
        leap = (
            f"{printed.place_of(then)}: where the tables join, a life's yearly rate typically "
            f"{'rises' if ratio > 1 else 'falls'} {max(ratio, 1 / ratio):.2g} times: from "
            f"{cell.text} in {cell.location} to {then.text} here."
        )
        if key == "smooth":
            yield Doubt(f"{leap} Check their scales and periods, or set smooth = false to confirm.")
        else:
            remedy = (
                f'Set ultimate_age_at = "start" if its row x is for age x + {start:g}, or '
                '"attained" to confirm; and check age_at.'
            )
            yield Doubt(f"{leap} {remedy}", key, "start" if ratio > 1 else "attained")


def _next_cell(cell: RateCell, column: list[RateCell]) -> RateCell | None:
    """The cell of the next duration that a life in `cell` goes on to."""
    start_age = cell.age_from - (cell.clock_from if cell.is_attained else 0)
    age = start_age + (column[0].clock_from if column[0].is_attained else 0)
    return next((then for then in column if then.age_from <= age + INSTANT < then.age_to), None)
