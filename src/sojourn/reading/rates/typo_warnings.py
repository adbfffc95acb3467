"""Likely typing errors in a table that can still be used, such as a misplaced decimal point."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import inf, isclose, isfinite

from sojourn.reading.rates.printed_rates import RateCell, RateCells

_SPIKE = 8  # times both neighbours: a misplaced point gives about 10
_LEAP = 50  # times the one neighbour, or from one run of values to the next
_ALIKE = 3  # times; values any further apart are no guide to a third
_SHOWN = 5
_DEATH = re.compile(r"->.*\b(dead|deaths?|died|deceased)\b", re.IGNORECASE)


def odd_values(values: Sequence[float], check_ends: bool = True) -> Iterator[tuple[int, str]]:
    """The index of each value that is out of line, and how."""
    spikes = set()
    for index in range(1, len(values) - 1):
        value, (low, high) = values[index], sorted([values[index - 1], values[index + 1]])
        if low > 0 and high <= _ALIKE * low and not low / _SPIKE < value < high * _SPIKE:
            spikes |= {index - 1, index}
            yield index, _compared(value, (low + high) / 2, "its neighbours")
    for index, (before, after) in enumerate(pairwise(values)):
        low, high = sorted([before, after])
        if index in spikes or low <= 0 or high < _LEAP * low or len(values) < 3:
            continue
        if index == 0:
            if check_ends:
                yield 0, _compared(before, after, "the next")
        elif check_ends or index < len(values) - 2:
            yield index + 1, _compared(after, before, "the one before")


def _compared(value: float, usual: float, what: str) -> str:
    if value <= 0:
        return f"is out of line with {what}"
    ratio = float(f"{max(value / usual, usual / value):.2g}")
    return (
        f"is about {ratio:,.0f} times {what}"
        if value > usual
        else f"is about 1/{ratio:,.0f} of {what}"
    )


def typo_warnings(printed: RateCells, name: str = "") -> list[str]:
    """Warnings of values out of line, of a lost row, and of mortality that lacks its scale.

    `name` is that of the transition, if the table is for one.
    """
    by_age: dict[tuple[int, float], list[RateCell]] = defaultdict(list)
    by_duration: dict[tuple[float, str, bool], list[RateCell]] = defaultdict(list)
    certainty = 1.0 if "probability" in printed.entry.values else None
    for cell in printed.cells:
        # Infant mortality stands apart, and so does the 1 that closes a life table.
        is_apart = cell.age_to <= 1 or cell.number * printed.entry.scale == certainty
        if isfinite(cell.number) and cell.number >= 0 and not (is_apart or cell in printed.faults):
            by_age[cell.series, cell.clock_from].append(cell)
            by_duration[cell.age_from, cell.cause, cell.is_attained].append(cell)
    odd: dict[RateCell, str] = {}
    # Rates of improvement pass through 0, so their ratios say nothing.
    if (
        printed.entry.values != "survivors"
        and not printed.entry.is_improvement
        and printed.entry.smooth
    ):
        for lines, check_ends in ((by_age, True), (by_duration, len(by_duration) == 1)):
            for cells in lines.values():
                yearly = [cell.number * cell.a_year for cell in cells]
                for index, how in odd_values(yearly, check_ends):
                    odd.setdefault(cells[index], how)
    warnings = [
        f"{printed.place_of(cell)}: {cell.text} {how}. Check its decimal point and its units, or "
        "set smooth = false to confirm."
        for cell, how in odd.items()
    ]
    if len(warnings) > _SHOWN:
        warnings[_SHOWN:] = [
            f"{printed.place}: {len(warnings) - _SHOWN} more values are out of line."
        ]
    if printed.entry.smooth:
        warnings += [*_stray_certainty(printed), *_missing_duration(printed)]
    return [*warnings, *_missing_ages(printed), *_unscaled_deaths(printed, name)]


def _stray_certainty(printed: RateCells) -> Iterator[str]:
    """A probability of 1 should close a table, so that no lower one follows it."""
    if printed.entry.values not in ("probability", "independent probability"):
        return
    scale = printed.entry.scale
    lower = [cell for cell in printed.cells if 0 < cell.number * scale < 1]
    last_age = {(cell.series, cell.clock_from): cell.age_from for cell in lower}
    last_clock = {(cell.series, cell.age_from): cell.clock_from for cell in lower}
    for cell in printed.cells:
        ages_follow = last_age.get((cell.series, cell.clock_from), -1) > cell.age_from
        durations_follow = last_clock.get((cell.series, cell.age_from), -1) > cell.clock_from
        if (
            cell.number * scale == 1
            and ages_follow
            and (durations_follow or printed.clock in (None, "year"))
        ):
            yield (
                f"{printed.place_of(cell)}: {cell.text} means that every life leaves here, but "
                "lower rates follow it. Check it, or set smooth = false to confirm."
            )
            return


def _missing_duration(printed: RateCells) -> Iterator[str]:
    """One interval that is twice as long as those on both sides, where no label says so."""
    if printed.clock == "year":  # `missing_years` has looked
        return
    cells = list({cell.clock_from: cell for cell in printed.cells if cell.series == 0}.values())
    cells.sort(key=lambda cell: cell.clock_from)
    widths = [after.clock_from - cell.clock_from for cell, after in pairwise(cells)]
    for cell, before, width, after in zip(cells[1:], widths, widths[1:], widths[2:], strict=False):
        is_band = re.search(r"\d\D+\d", cell.duration_text) and "." not in cell.duration_text
        is_doubled = isclose(before, after) and isclose(width, 2 * before)
        if is_doubled and not is_band and printed.entry.values != "survivors":
            yield (
                f'{printed.place_of(cell)}: the duration after "{cell.duration_text}" seems to be '
                "missing, so this rate holds for twice as long. Add it, or set smooth = false to "
                "confirm."
            )
            return


def uneven_rows(combinations: Sequence[RateCells]) -> Iterator[str]:
    """A duration or a year whose rate holds for longer in one combination than in another.

    Each combination of factors is read alone, where a lost row may leave no trace: the last of
    them holds thereafter.
    """
    # By start and label: when the next duration starts, and whose rows say so.
    ends: dict[tuple[float, str], list[tuple[float, RateCells, RateCell]]] = defaultdict(list)
    for printed in combinations:
        if printed.entry.smooth and printed.entry.values != "survivors" and not printed.problems:
            cells = {cell.clock_from: cell for cell in printed.cells}
            for start, end in pairwise([*sorted(cells), inf]):
                ends[start, cells[start].duration_text].append((end, printed, cells[start]))
    for users in ends.values():
        soonest, fuller, _ = min(users, key=lambda user: user[0])
        end, printed, cell = max(users, key=lambda user: user[0])
        if not isclose(end, soonest):
            yield (
                f"{printed.place_of(cell)}: {printed.chosen_for} lacks the row after "
                f'"{cell.duration_text}" that {fuller.chosen_for} has, so this rate holds in its '
                "place. Add the row, or set smooth = false to confirm."
            )
            return


def _missing_ages(printed: RateCells) -> Iterator[str]:
    """A lost row leaves no gap, since the row before is taken to hold in its place."""
    is_stated = "pivot_ages" in printed.entry.model_fields_set
    if printed.has_bands or printed.entry.interpolation != "constant" or is_stated:
        return
    rows = list({(cell.series, cell.age_from): cell for cell in printed.cells}.values())
    widths = [round(cell.age_to - cell.age_from, 9) for cell in rows]
    usual, count = Counter(widths).most_common(1)[0]
    if count < max(3, 0.7 * len(rows)) or printed.entry.values == "survivors":
        return
    for index in range(1, len(rows) - 1):
        is_last_step = index == len(rows) - 2
        if usual == widths[index - 1] < widths[index] and (
            usual == widths[index + 1] or is_last_step
        ):
            cell = rows[index]
            yield (
                f"{printed.table.file.path}, {cell.row_location}: there is no row for age "
                f"{cell.age_from + usual:g}, so this rate holds up to {cell.age_to:g}. Add the "
                "row, or set pivot_ages = true to fill it in, or false to confirm."
            )
            return


def _unscaled_deaths(printed: RateCells, name: str) -> Iterator[str]:
    if not _DEATH.search(name.replace("_", " ")) or printed.clock == "duration":
        return
    young = [cell for cell in printed.cells if 1 <= cell.age_from < 60 and isfinite(cell.number)]
    yearly = [cell.number * printed.entry.scale * cell.a_year for cell in young]
    is_unset = "scale" not in printed.entry.model_fields_set and printed.entry.values != "survivors"
    if is_unset and len(young) > 1 and min(yearly) > 0.1 and max(yearly) > 1:
        cell = young[yearly.index(max(yearly))]
        yield (
            f"{printed.place_of(cell)}: {cell.text} means that a life of this age dies within a "
            "year, on average. Set scale = 0.001 if the rates are per 1,000, or 1 to confirm."
        )
