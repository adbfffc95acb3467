"""A figure's equations and sources in words, for `explain` and for the report."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from math import inf
from string import Formatter
from typing import Any

_OWNERS = {"products": "Product", "studies": "Study", "bases": "Basis", "stresses": "Stress"}

SourceRow = Mapping[str, Any]  # with the columns of the lineage view


class _Digits(Formatter):
    """Enough digits to check the arithmetic by hand."""

    def format_field(self, value: Any, format_spec: str) -> str:
        if value is None:
            return "none"
        return format(value, format_spec or (".9g" if isinstance(value, float) else ""))


def filled_in(working: str, values: Mapping[str, Any]) -> str:
    """A view's working, with a figure's values in place of each {column}."""
    return _Digits().format(working, **values)


def by_owner(sources: Iterable[SourceRow]) -> Iterator[tuple[str, dict[str, list[SourceRow]]]]:
    """The title of each product, study, basis and stress, and its sources by file."""

    def order(source: SourceRow) -> tuple[int, str]:
        folder, _, _ = source["owner"].partition("/")
        return list(_OWNERS).index(folder), source["owner"]

    for (_, owner), group in groupby(sorted(sources, key=order), key=order):
        folder, name = owner.split("/", 1)
        files = groupby(sorted(group, key=_file_order), key=lambda source: source["file"])
        yield f"{_OWNERS[folder]} {name}", {file: list(in_file) for file, in_file in files}


def _file_order(source: SourceRow) -> tuple[bool, str, float]:
    """TOML by line, with defaults last; then each table, in the order in which it was read."""
    line = re.match(r"line (\d+)", source["location"])
    is_table = not source["file"].lower().endswith(".toml")
    return is_table, source["file"], float(line[1]) if line else inf


def statement(source: SourceRow) -> str:
    """A source as "name = value"; or only its value, if its location ends with its name."""
    is_named = source["location"].removesuffix(" (default)").split(", ")[-1] == source["name"]
    name = ", ".join(filter(None, [source["name"], source["covers"]]))
    return str(source["value"]) if is_named else f"{name} = {source['value']}"
