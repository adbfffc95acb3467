"""Reads the age and the duration that label each printed rate."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from math import inf, nan
from typing import NamedTuple

from sojourn.model.errors import InputError, Problems
from sojourn.reading.cells.durations import (
    ULTIMATE,
    DurationLabel,
    check_bare_are_years,
    required_duration_label,
)
from sojourn.reading.cells.units import unit_in
from sojourn.reading.cells.unsettled import Unsettled
from sojourn.reading.cells.worded_labels import reworded
from sojourn.reading.cells.years import required_year_label
from sojourn.reading.rates.across import has_unknown_words, read_age
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.rates.rate_layouts import AxisLabel, PrintedRate, RateLayout


class LabelledRate(NamedTuple):
    """A printed rate whose labels have been read. `part` is the position of its table."""

    part: int
    printed: PrintedRate
    number: float
    age_from: float
    age_to: float | None  # only of a band
    duration: DurationLabel | None


def labelled_rates(
    layouts: list[RateLayout], part: int, entry: RateTableEntry, problems: Problems
) -> list[LabelledRate]:
    """Those of one of the joined tables. Faults in its labels and numbers go to `problems`."""
    laid_out = layouts[part]
    table, unit = laid_out.table, entry.duration_unit or unit_in(laid_out.clock_heading) or "year"
    # Beside a table with durations, one without them is the ultimate table.
    otherwise = ULTIMATE if any(laid_out.has_durations for laid_out in layouts) else None
    ages: dict[AxisLabel | None, tuple[float, float | None]] = {None: (0.0, inf)}
    durations: dict[AxisLabel | None, DurationLabel | None] = {None: otherwise}
    rates = []
    for printed in laid_out.printed():
        if printed.age and printed.age not in ages:
            ages[printed.age] = 0.0, inf
            with problems.collect(laid_out.place(printed.age)), _offering_labels(printed.age):
                ages[printed.age] = read_age(printed.age.text, laid_out.style(printed.age), entry)
        if (label := printed.duration) and label not in durations:
            durations[label] = None
            with problems.collect(laid_out.place(label)), _offering_labels(label):
                durations[label] = (
                    required_year_label(label.text)
                    if laid_out.has_years
                    else required_duration_label(label.text, laid_out.style(label), unit)
                )
        try:
            value = table.style(printed.column).number(printed.text)
        except InputError as error:
            problems.add(f"{table.place(printed.row, printed.column)}: {error}")
        else:
            number = nan if value is None else value
            rates.append(
                LabelledRate(part, printed, number, *ages[printed.age], durations[printed.duration])
            )
    if not problems:
        _check_bands(laid_out, {label: band for label, band in ages.items() if label}, entry)
    if not (entry.duration_unit or unit_in(laid_out.clock_heading)):
        check_bare_are_years(durations.values(), table.place())
    return rates


@contextmanager
def _offering_labels(label: AxisLabel) -> Iterator[None]:
    """Add, to the refusal of a label, the key that says what it stands for."""
    try:
        yield
    except InputError as error:
        if not label.text:
            raise
        raise InputError(
            f'{error} Or set labels = {{ {json.dumps(label.text, ensure_ascii=False)} = "..." }}.'
        ) from None


def _check_bands(
    laid_out: RateLayout, ages: dict[AxisLabel, tuple[float, float | None]], entry: RateTableEntry
) -> None:
    """Refuse bands that all share their ends; and unknown words that may mean "under" or "over"."""
    bands = sorted(set(ages.values()), key=lambda band: band[0])
    neighbours = [(end, start) for (_, end), (start, _) in pairwise(bands)]
    if (
        neighbours
        and entry.bands_include_end
        and all(end == start + 1 for end, start in neighbours)
    ):
        raise Unsettled(
            f"{laid_out.table.place()}: each band of ages ends where the next starts, so they "
            "overlap. Set bands_include_end = false if 20-30 stops at the 30th birthday.",
            "bands_include_end",
            False,
        )
    if (
        all(end is None for _, end in bands)
        and bands[-1:]
        and len(bands) > bands[-1][0] - bands[0][0]
    ):
        return  # single ages, one after another
    for label, (_, end) in ages.items():
        text = reworded(label.text, entry.labels)
        if end is None and has_unknown_words(text, laid_out.style(label), entry):
            raise InputError(
                f'{laid_out.place(label)}: "{label.text}" may be one age, or all ages under or '
                'over it. Say what its words stand for: labels = { "..." = "under" }, "+" or "".'
            )
