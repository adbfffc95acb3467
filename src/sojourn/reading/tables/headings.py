"""Refuses to guess where a heading or a title suggests a reading that was not asked for."""

import re
from itertools import islice
from typing import NamedTuple

from sojourn.reading.cells.names import plain
from sojourn.reading.cells.unsettled import Unsettled
from sojourn.reading.tables.table import Table, TableEntry


class _Hint(NamedTuple):
    key: str  # setting this key, to anything, shows that the user has thought about it
    in_heading: str
    in_note: str  # stricter, since a title or a footnote may be about anything
    suggests: str
    remedy: str


_HINTS = (
    _Hint(
        "scale",
        r"[%‰]|(\bper ?|/ ?)(cent|mille|hundred|thousand|million|1[,. ]?0)|\b(pct|bps?)\b"
        r"|[x×*] ?10|\b10[0,^]+\d? ?[x×*]? ?(q|m|μ)|['’£$€]000|\bthousands\b|basis points",
        r"(?<![\d ]) ?\bper ?(cent\b|mille|hundred|thousand|million|1[,. ]?00)|\(%\)|\bin %|‰"
        r"|^%$|[x×] ?1,?000|['’£$€]000|\bin thousands\b|\b1,?000 ?q|\bas percentages\b"
        r"|\bper (thousand|1[,. ]?00)|\bin basis points|^(scale|scaling factor|multiplier):?$",
        "a scale",
        "scale = 0.01 for per cent, 0.001 for per 1,000, or 1 to take the cells as they are",
    ),
    _Hint(
        "per",
        r"(\bper |\ba |/ ?)(month|week|day)\b|\b(monthly|weekly|daily)\b",
        r"\b(rates?|probabilit\w+|intensit\w+)\b.{0,30}\bper (month|week|day)\b"
        r"|\b(monthly|weekly|daily) (\w+ ){0,2}(rates?|probabilit|intensit)",
        "rates that are not yearly",
        'per = "month", "week", "day" or "year"',
    ),
    _Hint(
        "values",
        r"(\b|(?<=\d))[qlp] ?[(\[]?x\b|\b(probabilit(y|ies)|survivors|forwards?)\b",
        r"\bprobabilit(y|ies)\b|\bq ?x\b|\bforward (rates|curve)\b",
        "another kind of value than the default",
        "values to say which kind they are",
    ),
)
_DESCRIBING = ("unit", "units", "per", "frequency", "measure")  # columns that describe the rates
_LIKELY: dict[str, list[tuple[str, object]]] = {
    "scale": [
        (r"million", 1e-6),
        (r"100[,. ]?000|10\^5", 1e-5),
        (r"10[,. ]?000|bps?\b|basis points", 1e-4),
        (r"in thousands|['’£$€]000", 1000),
        (r"1[,. ]?000|thousand|mille|‰|10\^3", 0.001),
        ("", 0.01),
    ],
    "per": [("month", "month"), ("week", "week"), ("", "day")],
    "values": [
        (r"\bl ?[(\[]?x|survivors", "survivors"),
        ("forward", "forward"),
        ("", "probability"),
    ],
}


def check_heading(table: Table, column: int, entry: TableEntry) -> None:
    cells = {row[column] for _, row in table.rows}
    heading = f"{table.group(column)} {table.header[column]}".strip()
    per_cent = any(cell.endswith(("%", "‰")) for cell in cells)
    # Beside percentages, a bare 0.025 is a fraction; unless the heading says % too.
    bare = r"-?[0.,]*[1-9][\d.,]*" if re.search("[%‰]", heading) else r"-?[1-9][\d.,]*"
    is_scaled = entry.scale in (0.01, 0.001)
    if per_cent and (is_scaled or any(re.fullmatch(bare, cell) for cell in cells)):
        raise Unsettled(
            f"{table.place(column=column)}: cells with % are already read as percentages. Give "
            "every cell a % and no scale, or give none of them one."
        )
    described = [i for i, name in enumerate(table.header) if plain(name) in _DESCRIBING]
    is_count = getattr(entry, "values", "") == "survivors"
    for key, in_heading, in_note, suggests, remedy in _HINTS:
        is_open = key in type(entry).model_fields and key not in entry.model_fields_set
        if not is_open or is_count or (key == "scale" and per_cent):
            continue
        # A title can stand where a spanning heading would.
        is_title = len(table.group(column).split()) > 2 and any(
            table.group(column) in note for _, note in table.notes
        )
        own = table.header[column] if is_title else heading
        places = [(table.place(column=column), "the heading", plain(own[:300]), in_heading)]
        for number, note in table.notes[:100]:
            for text in filter(None, note):
                places.append((table.place(number), f'"{text[:80]}"', plain(text[:1000]), in_note))
        for other in described:
            for text, number in islice({row[other]: n for n, row in table.rows}.items(), 20):
                words = plain(f"{table.header[other]} {text}"[:300])
                places.append((table.place(number, other), f'"{text[:80]}"', words, in_heading))
        for place, what, text, pattern in places:
            if re.search(pattern, text):
                likely = next(value for sign, value in _LIKELY[key] if re.search(sign, text))
                raise Unsettled(f"{place}: {what} suggests {suggests}. Set {remedy}.", key, likely)


def hidden_percentage_warnings(table: Table, column: int, entry: TableEntry) -> list[str]:
    if not (table.hides_percentages and entry.scale == 0.01):
        return []
    filled = [(number, cells[column]) for number, cells in table.rows if cells[column]]
    if not filled or any(re.match(r"-?[1-9][\d.]*$", text) for _, text in filled):
        return []
    return [
        f"{table.place(filled[0][0], column)}: this holds {filled[0][1]}, which scale divides by "
        "100. If Excel shows it with a % sign, set scale = 1. An .xls file's formats cannot be "
        "seen: save it as .xlsx to be sure."
    ]
