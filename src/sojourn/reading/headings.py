"""Refuses to guess where a column's heading suggests a reading that the user has not asked for."""

import re
from typing import NamedTuple

from sojourn.model.errors import InputError
from sojourn.reading.sheets import plain
from sojourn.reading.tables import Table, TableEntry


class _Hint(NamedTuple):
    key: str  # setting this key, to anything, shows that the user has thought about it
    pattern: str
    suggests: str
    remedy: str


_HINTS = (
    _Hint(
        "scale",
        r"[%‰]|\bper ?(cent|mille|hundred|thousand|million|1[,. ]?0)|\b(pct|bps?)\b|[x×*] ?10",
        "a scale",
        "scale = 0.01 for per cent, 0.001 for per 1,000, or 1 to take the cells as they are",
    ),
    _Hint(
        "per",
        r"\b(per |a |/ ?)(month|week|day)\b|\b(monthly|weekly|daily)\b",
        "rates that are not yearly",
        'per = "month", "week", "day" or "year"',
    ),
    _Hint(
        "values",
        r"^[ql] ?x$|\b(probability|survivors|forwards?)\b",
        "another kind of value than the default",
        "values to say which kind they are",
    ),
)


def check_heading(table: Table, column: int, entry: TableEntry) -> None:
    cells = [row[column] for _, row in table.rows]
    per_cent = any(cell.endswith("%") for cell in cells)
    # Beside percentages, a bare 0.025 is a fraction; unless the heading says % too.
    bare = r"-?[\d.,]*[1-9][\d.,]*" if "%" in table.header[column] else r"-?[1-9][\d.,]*"
    if per_cent and (entry.scale == 0.01 or any(re.fullmatch(bare, cell) for cell in cells)):
        raise InputError(
            f"{table.place(column=column)}: cells with % are already read as percentages. Give "
            "every cell a % and no scale, or give none of them one."
        )
    for key, pattern, suggests, remedy in _HINTS:
        is_open = key in type(entry).model_fields and key not in entry.model_fields_set
        is_settled = key == "scale" and per_cent
        if is_open and not is_settled and re.search(pattern, plain(table.header[column])):
            raise InputError(
                f"{table.place(column=column)}: the heading suggests {suggests}. Set {remedy}."
            )
