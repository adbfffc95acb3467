"""The ages or the durations that run across the top of a two-way table."""

import re
from itertools import pairwise
from typing import NamedTuple

from sojourn.model.errors import InputError, located
from sojourn.model.units import PERIODS_A_YEAR
from sojourn.reading.cells.axes import age_band, refuse_date
from sojourn.reading.cells.durations import DurationLabel, duration_label
from sojourn.reading.cells.names import plain, stem
from sojourn.reading.cells.numbers import NumberStyle
from sojourn.reading.cells.units import unit_in
from sojourn.reading.cells.unsettled import Unsettled
from sojourn.reading.cells.worded_labels import bare_age, bare_durations, reworded
from sojourn.reading.rates.rate_axes import CLOCK_HEADINGS, PERIOD_HEADINGS
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.tables.table import Table

_SPANNING = (*CLOCK_HEADINGS["duration"], *CLOCK_HEADINGS["time"], *PERIOD_HEADINGS)


class Across(NamedTuple):
    """With no labels, the table is not laid out that way."""

    labels: dict[int, str]  # at the head of each column of rates
    title: str = ""  # the heading that describes all the durations
    has_unknown_words: bool = False  # which may give the durations' unit


def rate_columns(table: Table, entry: RateTableEntry, taken: set[int | None]) -> list[int]:
    """`column` may name a heading that spans the rates, as "Males" does."""
    others = [
        column
        for column in table.others(taken)
        if re.search(r"\d|^ult", plain(table.header[column])) or not table.holds_remarks(column)
    ]
    if entry.column is None:
        return others
    return [i for i in others if plain(table.group(i)) == plain(entry.column)]


def durations_across(
    table: Table, entry: RateTableEntry, taken: set[int | None], age: int | None
) -> Across:
    columns = rate_columns(table, entry, taken)
    corner = [] if age is None else re.split(r"[\\/]", table.header[age], maxsplit=1)[1:]
    groups = list(dict.fromkeys(map(table.group, columns)))
    spanning = [group for group in groups if stem(group) in _SPANNING or _is_unit(group)]
    title = " ".join([*corner, *spanning[:1]]).strip()
    labels = {i: reworded(_with_unit_above(table, i, len(spanning)), entry.labels) for i in columns}
    if entry.ultimate_column:
        labels[table.column(entry.ultimate_column)] = "ultimate"
    unit = entry.duration_unit or unit_in(title) or "year"
    read, words = _read(table, labels, unit), ""
    if entry.across:
        bare, words = bare_durations(text for i, text in labels.items() if i not in read)
        labels = {i: bare.get(text, text) for i, text in labels.items()}
        read = _read(table, labels, unit)
    if len(read) < (1 if entry.across else 2):
        return Across({})
    if odd := [text for i, text in labels.items() if i not in read]:
        with located(table.place(table.header_row)):
            refuse_date(odd[0])
        raise InputError(
            f'{table.place(table.header_row)}: "{odd[0]}" is not a duration, as the other headings '
            "are. Leave it out with range, say what it stands for with labels, name it as the "
            'ultimate_column or the age_column, or choose one column with column = "...".'
        )
    if len(set(labels.values())) < len(labels) and len(groups) > 1:
        raise Unsettled(
            f"{table.place(table.header_row)}: the durations repeat under {', '.join(groups)}. "
            f'Choose one: column = "{groups[0]}".',
            "column",
            groups[0],
        )
    # The labels stand in for a heading, but one label's unit is not that of a bare one beside it.
    has_bare = any(duration.is_bare and duration.first for duration in read.values())
    stated = [text for text in labels.values() if not has_bare or unit_in(text) in (None, "year")]
    return Across(labels, title or words or " ".join(stated), bool(words))


def _with_unit_above(table: Table, column: int, spanning: int) -> str:
    """A bare number takes its unit from the heading above it, of which there are `spanning`."""
    heading, group = table.header[column], table.group(column)
    if not re.fullmatch(r"[\d.,+ –-]+", heading):
        return heading
    if stem(group) in PERIOD_HEADINGS:
        return f"{unit_in(group)} {heading}"
    return f"{heading} {unit_in(group)}" if spanning > 1 and unit_in(group) else heading


def _read(table: Table, labels: dict[int, str], unit: str) -> dict[int, DurationLabel]:
    """The duration of each label that is one."""
    with located(table.place(table.header_row)):
        read = {i: duration_label(text, table.header_style, unit) for i, text in labels.items()}
    return {i: duration for i, duration in read.items() if duration}


def _is_unit(text: str) -> bool:
    return plain(text).strip("()") in {f"{unit}s" for unit in PERIODS_A_YEAR}


def ages_across(table: Table, entry: RateTableEntry, taken: set[int | None], clock: int) -> Across:
    labels = {i: table.header[i] for i in rate_columns(table, entry, taken)}
    try:
        bands = [read_age(text, table.header_style, entry) for text in labels.values()]
    except InputError:
        return Across({})
    if len(labels) < 2 and not entry.across:
        return Across({})
    words = " ".join([table.header[clock], *labels.values(), *map(table.group, labels)])
    starts = [start for start, _ in bands]
    steps = {after - before for before, after in pairwise(starts)}
    is_adult = bool(starts) and starts[0] >= 14
    is_plain = (
        re.search(r"\bage", plain(words))
        or (is_adult and all(end for _, end in bands))
        or (is_adult and len(bands) >= 5 and len(steps) == 1)
    )
    if not (is_plain or entry.across):
        raise Unsettled(
            f"{table.place(table.header_row)}: the headings may be ages, or may name separate "
            'columns. Set across = "age", or choose one with column = "...".',
            "across",
            "age",
        )
    return Across(labels)


def read_age(text: str, style: NumberStyle, entry: RateTableEntry) -> tuple[float, float | None]:
    """As `age_band`; but if the entry says where the ages are, they may be among any words."""
    text = reworded(text, entry.labels)
    start, end = age_band(bare_age(text) if has_unknown_words(text, style, entry) else text, style)
    is_closed_band = end is not None and re.search(r"\d\D+\d", text)
    return start, end - 1 if end and is_closed_band and not entry.bands_include_end else end


def has_unknown_words(text: str, style: NumberStyle, entry: RateTableEntry) -> bool:
    """Whether a label is an age only without words that `read_age` may drop."""
    try:
        age_band(text, style)
    except InputError:
        return bool(entry.age_column or entry.across == "age") and bare_age(text) != text
    return False
