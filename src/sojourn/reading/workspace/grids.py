"""A study's `[grid]` and `[[cases]]`: which values vary, and every combination of them."""

from collections.abc import Collection, Iterator, Mapping
from itertools import product
from math import prod
from typing import Any, NamedTuple

from sojourn.model import limits
from sojourn.model.errors import InputError
from sojourn.model.settings import as_list, is_range
from sojourn.model.study import label
from sojourn.reading.formats.documents import Document, dotted
from sojourn.reading.formats.toml_lines import KeyPath

# Under these, TOML reads a dotted key as a nested table.
GROUPS = (
    *("parameters", "factors", "tables"),
    *("product", "expenses", "commission", "benefit_levels", "cash_flows"),
)


class Choice(NamedTuple):
    """One value for one key."""

    name: str
    value: Any
    path: KeyPath


def combinations(document: Document) -> list[tuple[Choice, ...]]:
    """Each of the listed cases crossed with each point of the grid; the last key varies fastest."""
    grid, cases = document.data.get("grid", {}), document.data.get("cases", [{}])
    if not isinstance(grid, dict):
        raise InputError(f"{document.place('grid')}: write this as a table, under [grid].")
    if not (isinstance(cases, list) and cases and all(isinstance(each, dict) for each in cases)):
        raise InputError(f"{document.place('cases')}: write each as a table, under [[cases]].")
    listed = [tuple(flattened(each, ("cases", index))) for index, each in enumerate(cases)]
    axes = [_axis(document, each) for each in flattened(grid, ("grid",))]
    limits.CASES.check(len(listed) * prod(map(len, axes)), document.place("grid"))
    combined = [(*case, *point) for case in listed for point in product(*axes)]
    _check_distinct(document, combined)
    return combined


def flattened(
    table: Mapping[str, Any], path: KeyPath, prefix: KeyPath = (), groups: Collection[str] = GROUPS
) -> Iterator[Choice]:
    """Each value, under its dotted name."""
    for key, value in table.items():
        is_group = (key in groups and prefix != ("tables",)) or prefix[-1:] == (
            "cash_flows",
        )  # which has a table for each
        if is_group and isinstance(value, dict) and not is_range(value):
            yield from flattened(value, (*path, key), (*prefix, key), groups)
        else:
            yield Choice(dotted((*prefix, key)), value, (*path, key))


def _axis(document: Document, choice: Choice) -> list[Choice]:
    try:
        values = as_list(choice.value)
    except ValueError as error:
        raise InputError(f"{document.place(*choice.path)}: {error}.") from None
    if not values:
        raise InputError(f"{document.place(*choice.path)}: this is empty. Give it a value.")
    return [Choice(choice.name, value, (*choice.path, i)) for i, value in enumerate(values)]


def _check_distinct(document: Document, cases: list[tuple[Choice, ...]]) -> None:
    earlier = set()
    for choices in cases:
        names = [choice.name for choice in choices]
        if twice := [choice for choice in choices if names.count(choice.name) > 1]:
            raise InputError(
                f"{document.place(*twice[0].path)}: the grid sets this too. Set it in one place."
            )
        labels = frozenset(label(choice.name, choice.value) for choice in choices)
        if labels in earlier:
            place = document.place(*choices[0].path[:1]) if choices else document.place("cases")
            raise InputError(
                f"{place}: the case ({', '.join(sorted(labels))}) appears twice. Remove one."
            )
        earlier.add(labels)
