"""Rows of experience that are for the same age and duration, and so are added together."""

import re
from collections.abc import Collection, Sequence

from sojourn.model.errors import InputError
from sojourn.reading.cells.names import plain
from sojourn.reading.formats.rows import TOTAL
from sojourn.reading.tables.table import Table

_EVERYONE = re.compile(r"(all|both|combined|overall)\b.{0,20}|persons")
_ROUNDING = 0.02  # the share by which a printed total may differ from the sum of its rows


def repeated_rows_warning(
    table: Table, repeated: Sequence[list[int]], exposure: Sequence[float], used: Collection[int]
) -> str:
    """Say that rows are added; but refuse one that is the total of the others.

    `repeated` has the positions in `table.rows` of the rows of each cell that has several.
    `exposure` is by the same positions, and `used` are the columns that are read.
    """
    for column in range(len(table.header)):
        if column not in used:
            for members in repeated:
                _refuse_total(table, column, members, exposure)
    numbers = [number for number, _ in table.rows]
    first, second = (numbers[index] for index in repeated[0][:2])
    warning = (
        f"{table.place()}: rows for the same cell, such as {first} and {second}, are added "
        "together. To keep some, set where = { ... }."
    )
    if all(len({exposure[index] for index in members}) == 1 for members in repeated):
        warning += (
            " Their exposures are equal: if they are the same lives, listed once for each cause, "
            "the rates will be too low. Then give the events of all causes in one row."
        )
    return warning


def _refuse_total(table: Table, column: int, members: list[int], exposure: Sequence[float]) -> None:
    totals, in_totals, in_others = [], 0.0, 0.0
    for index in members:
        number, cells = table.rows[index]
        if TOTAL.fullmatch(cells[column]) or _EVERYONE.fullmatch(plain(cells[column])):
            totals.append((number, cells[column]))
            in_totals += exposure[index]
        else:
            in_others += exposure[index]
    # "Total disability" may be a kind of cover. A true total is the sum of the others.
    if totals and abs(in_totals - in_others) <= _ROUNDING * in_others:
        number, label = totals[0]
        raise InputError(
            f'{table.place(number, column)}: "{label}" is a total of other rows, so lives would be '
            "counted twice. Delete such rows, or choose some with where = { ... }."
        )
