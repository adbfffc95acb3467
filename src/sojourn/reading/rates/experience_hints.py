"""Refuses to guess where a table of experience hints that it is not plain years and counts."""

import re
from collections.abc import Collection, Sequence

from sojourn.model.errors import InputError
from sojourn.reading.cells.axes import unit_in
from sojourn.reading.cells.names import plain
from sojourn.reading.formats.rows import TOTAL
from sojourn.reading.tables.table import Table

_SCALED = r"000|thousand|million"
_EXPOSURE = r"\bexpos\w+( to risk)?"
_IN = r"\W+((are|is|in|measured|given|shown|of)\W+){0,3}"
_SCALED_IN_NOTE = re.compile(
    rf"\bin (thousands|millions)\b|['’(]000|{_EXPOSURE}{_IN}(000|thousand|million)|\binitial expos"
)
_UNIT_IN_NOTE = re.compile(
    rf"{_EXPOSURE}{_IN}((life|policy|person)[- ])?(day|week|month)s\b"
    r"|\b(day|week|month)s (of )?expos"
)
_EVERYONE = re.compile(r"(all|both|combined|overall)\b.{0,20}|persons")


def _notes(table: Table) -> list[tuple[str, str]]:
    """The place and the text of each title and footnote."""
    return [(table.place(row), plain(" ".join(note)[:1000])) for row, note in table.notes[:100]]


def _heading(table: Table, column: int) -> str:
    """With the heading that spans it, unless that is a title."""
    group = table.group(column)
    return plain(f"{group * (len(group.split()) < 3)} {table.header[column]}")


def check_exposure_scale(table: Table, column: int) -> None:
    hints = [(place, "this") for place, text in _notes(table) if _SCALED_IN_NOTE.search(text)]
    if re.search(f"{_SCALED}|initial", _heading(table, column)):
        hints.insert(0, (table.place(column=column), "the heading"))
    for place, what in hints:
        raise InputError(
            f"{place}: {what} suggests that the exposure is not the plain time at risk. Give "
            "central exposure, and set exposure_scale = 1000 for thousands, or 1."
        )


def exposure_unit(table: Table, column: int) -> str:
    """As its heading states it; or else years, unless a note says otherwise."""
    if stated := unit_in(table.header[column]):
        return stated
    for place, text in _notes(table):
        if found := _UNIT_IN_NOTE.search(text):
            raise InputError(
                f"{place}: this suggests that the exposure is not in years. Set exposure_unit = "
                f'"{unit_in(found[0])}" or "year".'
            )
    return "year"


def check_events_are_counts(table: Table, column: int) -> None:
    if re.search(rf"{_SCALED}|[%‰£$€]|\bper\b", plain(table.header[column])):
        raise InputError(
            f"{table.place(column=column)}: the heading suggests rates or amounts. Give the "
            'number of events, headed "events".'
        )


def repeated_rows_warning(
    table: Table, repeated: Sequence[list[int]], exposure: Sequence[float], used: Collection[int]
) -> str:
    """`repeated` has the positions of the rows of each cell that has several."""
    for column in (each for each in range(len(table.header)) if each not in used):
        for rows in repeated:
            labels = {table.rows[index][1][column]: table.rows[index][0] for index in rows}
            totals = [x for x in labels if TOTAL.fullmatch(x) or _EVERYONE.fullmatch(plain(x))]
            whole = [index for index in rows if table.rows[index][1][column] in totals]
            rest = sum(exposure[index] for index in rows if index not in whole)
            # "Total disability" may be a kind of cover. A true total is the sum of the others.
            if whole and abs(sum(exposure[index] for index in whole) - rest) <= 0.02 * rest:
                raise InputError(
                    f'{table.place(labels[totals[0]], column)}: "{totals[0]}" is a total of other '
                    "rows, so lives would be counted twice. Delete such rows, or choose some with "
                    "where = { ... }."
                )
    first, second = (table.rows[index][0] for index in repeated[0][:2])
    is_shared = all(len({exposure[index] for index in rows}) == 1 for rows in repeated)
    shared = (
        " Their exposures are equal: if they are the same lives, listed once for each cause, the "
        "rates will be too low. Then give the events of all causes in one row."
    )
    return (
        f"{table.place()}: rows for the same cell, such as {first} and {second}, are added "
        "together. To keep some, set where = { ... }." + shared * is_shared
    )
