"""A basis's `[factors]`, and the key `by` with which a table is chosen by them."""

from collections.abc import Mapping
from itertools import product
from math import inf
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from sojourn.model.errors import InputError, suggest
from sojourn.model.factors import label_meaning
from sojourn.model.intensity import VARIABLES
from sojourn.model.settings import Name, as_list, display
from sojourn.reading.cells.names import tidy
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.rates.rate_entry import AmountTableEntry, RateTableEntry
from sojourn.reading.tables.factor_rows import Declared

MAX_LABELS = 1000


def _distinct(labels: list[Any]) -> list[Any]:
    seen: dict[object, Any] = {}
    for label in labels:
        is_number = isinstance(label, int | float) and (abs(label) < 1e15 or label == inf)
        if not (is_number or (isinstance(label, str) and tidy(label))):
            raise ValueError(f'"{display(label)}" is no label. Give text in quotes, or a number')
        if (meaning := label_meaning(label)) in seen:
            raise ValueError(
                f'"{display(seen[meaning])}" and "{display(label)}" are the same label. Remove one'
            )
        seen[meaning] = label
    return [
        display(label) if isinstance(label, bool) or label == inf else label for label in labels
    ]


def as_columns(by: Any) -> Any:
    """Let a list of factors stand for columns that have their names."""
    names = as_list(by) if isinstance(by, str | list) else None
    if names is None:
        return by
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError('list factors by name, once each, as in by = ["sex", "class"]')
    return {name: name for name in names}


FactorLabels = Annotated[
    list[Any],
    Field(min_length=1, max_length=MAX_LABELS),
    BeforeValidator(as_list),
    AfterValidator(_distinct),
]
Factors = Annotated[
    dict[str, FactorLabels], Field(description="Rating factors, each with its labels.")
]
By = Annotated[
    dict[str, Name],
    BeforeValidator(as_columns),
    Field(description="Factors that choose its rows; or each with the heading of its column."),
]


class FactorTableEntry(RateTableEntry):
    by: By = Field({})


class FactorAmountEntry(AmountTableEntry):
    """A product's amounts, by age, by policy year or by both."""

    by: By = Field({})


class SignedAmountEntry(FactorAmountEntry):
    may_be_negative = True


def read_factors(
    document: Document, factors: Declared, taken: Mapping[str, object], inputs: Inputs
) -> None:
    """Check their names against those `taken`, and add their sources.

    These only describe: a case depends on its own labels, and not on which others there are.
    """
    for name, labels in factors.items():
        if name in (*VARIABLES, *taken) or not name.replace(" ", "_").isidentifier():
            inputs.problems.add(
                f'{document.place("factors", name)}: the name "{name}" is taken, or is not made of '
                "letters, digits and underscores. Rename it."
            )
        inputs.add(document.source(("factors", name), list(labels)), descriptive=True)


def check_by(document: Document, at: KeyPath, by: Mapping[str, str], factors: Declared) -> None:
    if problems := [
        f'{document.place(*at, "by")}: "{name}" is not a factor. '
        + (suggest(name, factors) if factors else "List its labels under [factors].")
        for name in by
        if name not in factors
    ]:
        raise InputError(*problems)


def fillings(names: list[str], factors: Declared) -> list[dict[str, str]]:
    """Every combination of these factors' labels."""
    labels = product(*(map(display, factors[name]) for name in names))
    return [dict(zip(names, each, strict=True)) for each in labels]


def filled(text: str, levels: Mapping[str, str]) -> str:
    """With its label in place of each factor that `text` names in braces, as "rates-{sex}.csv"."""
    for factor, label in levels.items():
        text = text.replace(f"{{{factor}}}", label)
    return text
