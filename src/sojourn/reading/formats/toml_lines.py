"""The line on which each key of a TOML file stands, which `tomllib` does not report."""

import re
from collections import Counter
from functools import lru_cache

KeyPath = tuple[str | int, ...]

_PART = r"""[\w-]+|"[^"]*"|'[^']*'"""
_DOTTED = rf"(?:{_PART})(?:\s*\.\s*(?:{_PART}))*"
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]\]?\s*(?:#.*)?$")
_ASSIGNMENT = re.compile(rf"\s*({_DOTTED})\s*=")


@lru_cache(maxsize=256)
def key_lines(text: str) -> dict[KeyPath, int]:
    """Lines for headers and for keys that start a line. Keys of inline tables are not listed."""
    lines: dict[KeyPath, int] = {}
    entries: Counter[KeyPath] = Counter()
    table: KeyPath = ()
    open_quote = ""
    for number, line in enumerate(text.split("\n"), start=1):
        if open_quote:
            open_quote = "" if open_quote in line else open_quote
        elif header := _HEADER.match(line):
            table = ()
            parts = _parts(header[2])
            for depth, part in enumerate(parts, start=1):
                table = (*table, part)
                if header[1] == "[[" and depth == len(parts):
                    entries[table] += 1
                if table in entries:
                    table = (*table, entries[table] - 1)
            lines[table] = number
        elif assignment := _ASSIGNMENT.match(line):
            lines[(*table, *_parts(assignment[1]))] = number
            open_quote = next((quote for quote in ('"""', "'''") if line.count(quote) == 1), "")
    return lines


def _parts(dotted: str) -> list[str]:
    return [part.strip("\"'") for part in re.findall(_PART, dotted)]
