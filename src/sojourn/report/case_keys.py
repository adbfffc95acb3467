"""What tells the cases of a study apart: their rating factors, and the other keys of the grid."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

FACTORS, GRID = "factors", "grid"


class CaseKey(NamedTuple):
    """A factor, or a key of the grid."""

    group: str  # FACTORS or GRID
    name: str


class KeyValue(NamedTuple):
    """A key's value in one case. A factor's is never a number, so that 01 is not 1."""

    text: str
    number: float | None = None


CaseValues = dict[CaseKey, KeyValue]


def case_values(case: Mapping[str, Any]) -> CaseValues:
    """The factors of one of `Version.cases`, as the basis labels them, and then its other keys."""
    pairs = [label.partition("=") for label in case["labels"]]
    texts = {name: text for name, _, text in pairs}
    if len(texts) < len(pairs):  # keys can seem the same if a state's name holds "="
        texts = {"variant": case["variant"]}
    numbers = dict(zip(case["grid_keys"], case["grid_numbers"], strict=True))
    values = {CaseKey(FACTORS, name): KeyValue(label) for name, label in case["factors"].items()}
    for name in case["factors"]:
        texts.pop(f"{FACTORS}.{name}" if f"{FACTORS}.{name}" in texts else name, None)
    return values | {
        CaseKey(GRID, name): KeyValue(texts[name], numbers.get(name)) for name in texts
    }


def headings(cases: Iterable[CaseValues], taken: Collection[str]) -> dict[CaseKey, str]:
    """Every key of some cases, factors first, with the heading of its column.

    That is its name; or such as "factors.version", if `taken` or another key has that name.
    """
    keys = sorted(
        dict.fromkeys(key for values in cases for key in values), key=lambda key: key.group == GRID
    )
    uses = Counter(name.casefold() for name in (*taken, *(key.name for key in keys)))
    return {key: key.name if uses[key.name.casefold()] == 1 else ".".join(key) for key in keys}
