"""The calendar years of a rate table: where they are, and what the entry must say beside them."""

import re
from collections.abc import Collection, Iterator
from itertools import pairwise
from math import inf

from sojourn.model.errors import InputError
from sojourn.reading.cells.axes import START_AGE_HEADINGS
from sojourn.reading.cells.durations import DurationLabel, Interval
from sojourn.reading.cells.names import plain, stem
from sojourn.reading.cells.unsettled import Doubt, Unsettled
from sojourn.reading.cells.worded_labels import reworded
from sojourn.reading.cells.years import YEAR_HEADINGS, year_label
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.tables.table import Table

_OF_BIRTH = re.compile(r"\b(cohorts?|birth|born|generations?)\b")
_FOR_DURATIONS = ("duration_unit", "unit_column", "ultimate_column", "count_from", "skip_before")


def year_column(table: Table, entry: RateTableEntry, age: int | None) -> int | None:
    """The column whose calendar years label the rows, if there is one.

    Unless the entry says so, that is one which tells apart the rows of an age. Any other only
    describes them.
    """
    if entry.year_column:
        return table.column(entry.year_column)
    taken = {age, *map(table.column, [*entry.where, *filter(None, [entry.sum_over])])}
    if entry.is_by_year:  # `where` may keep some of the years
        taken = {age}
    for column in table.matching(*YEAR_HEADINGS):
        labels = {cells[column] for _, cells in table.rows}
        are_years = 2 * sum(_is_year(text, entry) for text in labels) > len(labels)
        # With ages across, `column` may choose one year's row.
        if column in taken or not are_years or entry.column in labels:
            continue
        ages = {"" if age is None else cells[age] for _, cells in table.rows}
        pairs = {("" if age is None else cells[age], cells[column]) for _, cells in table.rows}
        if entry.is_by_year or (entry.clock is None and len(pairs) > len(ages)):
            return column
    return None


def _is_year(text: str, entry: RateTableEntry) -> bool:
    return year_label(reworded(text, entry.labels)) is not None


def years_across(table: Table, entry: RateTableEntry, columns: list[int]) -> dict[int, str]:
    """The year at the head of each of `columns`; empty unless their headings are years."""
    labels = {column: reworded(table.header[column], entry.labels) for column in columns}
    odd = [text for text in labels.values() if not year_label(text)]
    is_stated = entry.across == "year" or entry.clock == "year"
    if len(labels) - len(odd) < (1 if is_stated else 2) or entry.across not in (None, "year"):
        return {}
    if odd and entry.is_by_year:
        raise InputError(
            f'{table.place(table.header_row)}: "{odd[0]}" is not a calendar year, as the other '
            "headings are. Leave it out with range, or say what it stands for with labels."
        )
    groups = list(dict.fromkeys(map(table.group, labels)))
    if not odd and len(set(labels.values())) < len(labels) and len(groups) > 1:
        raise Unsettled(
            f"{table.place(table.header_row)}: the years repeat under {', '.join(groups)}. Choose "
            f'one: column = "{groups[0]}".',
            "column",
            groups[0],
        )
    return {} if odd else labels


def speaks_of_births(table: Table) -> bool:
    """Whether its years may be those of birth, as a cohort table's are."""
    notes = (cell for _, cells in table.notes for cell in cells)
    return bool(_OF_BIRTH.search(plain(" ".join([*table.header, table.caption, *notes]))))


def settled_years(
    entry: RateTableEntry, table: Table, age_heading: str, year_heading: str
) -> RateTableEntry:
    """The entry for a table by year. `year_heading` is whatever the file calls its years."""
    place = table.place()
    if not entry.is_by_year:
        is_doubtful = speaks_of_births(table) and "calendar" not in plain(year_heading)
        if is_doubtful or stem(year_heading) not in YEAR_HEADINGS:
            raise Unsettled(
                f"{place}: its years may be calendar years, or years of birth, or may name "
                'separate tables. Set clock = "year" if a life takes each year\'s rates in turn; '
                "or choose one year, with column if they run across, or else with where.",
                "clock",
                "year",
            )
    needless = [key for key in _FOR_DURATIONS if getattr(entry, key) is not None]
    needless += [f'per = "{entry.per}"'] if entry.per in ("interval", "band") else []
    needless += ["clock"] if entry.clock not in (None, "year") else []
    if needless:
        raise InputError(f"{place}: this table runs by calendar year. Remove {needless[0]}.")
    if entry.values == "survivors":
        raise InputError(
            f"{place}: survivors cannot run by calendar year. Use a column of rates, or choose one "
            "year with where."
        )
    if entry.age_at != "attained" and (entry.age_at or age_heading in START_AGE_HEADINGS):
        raise InputError(
            f"{place}: a table by calendar year is by attained age. Set age_at = "
            '"attained" if these ages are so, or choose one year with where.'
        )
    return entry.model_copy(update={"clock": "year", "age_at": "attained"})


def year_intervals(labels: Collection[DurationLabel], place: str) -> dict[DurationLabel, Interval]:
    """The interval of each label, which starts at a calendar time."""
    for before, after in pairwise(_in_order(labels)):
        if after.first <= (before.last or before.first) or (
            before.last and after.first > before.last + 1
        ):
            raise InputError(
                f"{place}: {_shown(before)} is followed by {_shown(after)}, which leaves a gap or "
                "an overlap. A band includes its last year, so 2020-2024 is followed by 2025."
            )
    return {label: Interval(label.first, 1.0) for label in labels}


def missing_years(labels: Collection[DurationLabel], place: str) -> Iterator[Doubt]:
    """A lost year leaves no gap, since the year before is taken to hold in its place."""
    for before, after in pairwise(_in_order(labels)):
        if before.last is None and after.first > before.first + 1:
            yield Doubt(
                f"{place}: there is no {before.first + 1:g}, so the rates for {before.first:g} "
                f"hold until {after.first:g}. Add the years between, or write bands such as "
                f"{before.first:g}-{after.first - 1:g}, or set smooth = false to confirm.",
                "smooth",
                False,
            )
            return


def _in_order(labels: Collection[DurationLabel]) -> list[DurationLabel]:
    return sorted(labels, key=lambda label: (label.first, label.last or 0))


def _shown(label: DurationLabel) -> str:
    end = "+" if label.last == inf else f"-{label.last:g}" if label.last else ""
    return f"{label.first:g}{end}"
