"""Guesses, from their cells, which columns hold ages or durations when no heading says so.

Only `sojourn inspect` guesses. Each key that it proposes carries a Check with the other readings.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from sojourn.model.errors import InputError
from sojourn.reading.cells.axes import age_band
from sojourn.reading.cells.durations import duration_label
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.numbers import is_number_like
from sojourn.reading.cells.worded_labels import bare_age, bare_durations
from sojourn.reading.formats.files import InputFile
from sojourn.reading.rates.rate_axes import find_axes
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.tables.header_rows import TITLE_ROWS_OF_RECORDS
from sojourn.reading.tables.stated_blocks import every_layout
from sojourn.reading.tables.table import Table

_ADULT, _OLD = 14, 70  # labels that start this late, or reach this far, are likely to be ages
_LEADING = 6  # columns, among which the labels are looked for
_OTHERWISE = "name it as the {}, or choose one of its values with where."


class Guess(NamedTuple):
    keys: dict[str, Any]
    doubts: dict[str, str]  # for each key, why it is a guess


def header_rows_guess(file: InputFile, sheet_name: str | None) -> Guess | None:
    """The row above the first that is mostly numbers; or that row, if it has no label in it."""
    if file.kind == "parquet":  # its columns have names, and the range of all its rows keeps them
        return Guess({"range": "A:XFD"}, {})
    for sheet in every_layout(file, sheet_name):
        above = None
        for number, cells in sheet.rows[:TITLE_ROWS_OF_RECORDS]:
            if len(filled := list(filter(None, cells))) < 2:
                continue
            has_fractions = any(re.fullmatch(r"-?\d*[.,]\d+%?|.*\d%", cell) for cell in filled)
            is_numbers = is_number_like(filled[-1]) and (
                has_fractions or any(map(str.isdigit, filled[0]))
            )
            if above is None and is_numbers and not cells[0] and not has_fractions:
                is_numbers = False  # numbers across, beside an empty corner
            if is_numbers:
                why = f"row {above} is taken to head the table." if above else "no row heads it."
                return Guess({"header_rows": [above] if above else []}, {"header_rows": why})
            above = number
    return None


def axis_guesses(table: Table) -> Iterator[Guess]:
    """The ways to read the table, likeliest first. The last may need no keys at all."""
    known = find_axes(table, RateTableEntry(table=table.file.path))
    candidates = [i for i in range(min(_LEADING, len(table.header) - 1)) if i not in known]
    keys, doubts = dict[str, Any](), dict[str, str]()
    ages = [] if known.age is not None else _ages(table, candidates)
    if ages:
        keys["age_column"] = [table.name(column) for column in ages]
        doubts["age_column"] = "these look like ages. If not, " + _OTHERWISE.format(
            "duration_column"
        )
    clock = None
    is_one_row_an_age = ages and len({row[ages[0]] for _, row in table.rows}) == len(table.rows)
    if {known.age, known.clock, known.year} == {None} and not is_one_row_an_age:
        clock = next((i for i in candidates if i not in ages and _has_durations(table, i)), None)
    if clock is not None:
        keys["duration_column"] = table.name(clock)
        doubts["duration_column"] = "these look like durations. If not, " + _OTHERWISE.format(
            "age_column"
        )
    has_ages = bool(ages) or known.age is not None
    has_clock = {clock, known.clock, known.year} != {None}
    headings = [table.header[i] for i in table.others({*known, *ages, clock})]
    if has_ages != has_clock and _are_counted(headings, from_start=has_ages):
        across = "duration" if has_ages else "age"
        why = f"the headings look like {across}s. If they name separate rates, choose a column."
        yield Guess(keys | {"across": across}, doubts | {"across": why})
    if has_ages or has_clock:
        yield Guess(keys, doubts)


def _bands(table: Table, column: int) -> list[tuple[float, float | None]] | None:
    """Each row's ages, if the column could hold whole ones."""
    try:
        bands = [age_band(bare_age(cells[column]), table.style(column)) for _, cells in table.rows]
    except InputError:
        return None
    return None if any(start % 1 for start, _ in bands) else bands


def _ages(table: Table, candidates: list[int]) -> list[int]:
    """The two columns of bands that follow one another; or else one column; or none."""
    for column in candidates:
        if (bands := _bands(table, column)) is None:
            continue
        starts = [start for start, _ in bands]
        if column + 1 in candidates and _are_ends(table, starts, column + 1):
            return [column, column + 1]
        if len(set(starts)) > 1 and (min(starts) >= _ADULT or max(starts) >= _OLD):
            return [column]
    return []


def _are_ends(table: Table, starts: list[float], column: int) -> bool:
    bands = sorted(
        {(start, row[column]) for start, (_, row) in zip(starts, table.rows, strict=True)}
    )
    return len(bands) > 1 and all(
        last.isdecimal() and first <= int(last) and following - int(last) in (0, 1)
        for (first, last), (following, _) in pairwise(bands)
    )


def holds_ends(table: Table, labels: int, column: int) -> bool:
    """Whether a column says where each row's band ends, which is where the next one starts."""
    pairs = list(dict.fromkeys((row[labels], row[column]) for _, row in table.rows))
    return len(pairs) > 2 and all(end == start for (_, end), (start, _) in pairwise(pairs))


def _has_durations(table: Table, column: int) -> bool:
    texts = {cells[column] for _, cells in table.rows}
    bare, _ = bare_durations(texts)
    style = table.style(column)
    try:
        return all(duration_label(bare.get(text, text), style, "month") for text in texts)
    except InputError:
        return False


def _are_counted(headings: list[str], from_start: bool) -> bool:
    """Whether they are rising numbers among the same unknown words, as "Mois 0", "Mois 1" are."""
    numbers = (re.search(r"\d+", heading) for heading in headings)
    counts = [int(number[0]) for number in numbers if number]
    words = bare_durations(headings)[1] if from_start else plain(" ".join(headings))
    is_worded = words if from_start else all(bare_age(text) != text for text in headings)
    is_known = re.search(r"\b(dur(ation)?|age|year|month|week)s?\b", words)
    if len(counts) < max(len(headings), 2) or counts != sorted(set(counts)) or is_known:
        return False
    return bool(is_worded) and (counts[0] <= 1 if from_start else counts[0] >= _ADULT)
