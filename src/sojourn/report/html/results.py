"""One study's stored results, and ways to choose what of a large one is shown."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import polars as pl

from sojourn.model.views import View
from sojourn.report.wording import arrows, shortened
from sojourn.warehouse.past import Version

T = TypeVar("T")

_LABEL_LENGTH = 64


class Variant(NamedTuple):
    texts: dict[str, str]  # what the grid set each of its keys to
    numbers: dict[str, float]  # those that are numbers


@dataclass(frozen=True)
class Results:
    version: Version
    study: str
    kind: str
    views: Mapping[str, View]  # those that it has
    sizes: dict[str, int] = field(default_factory=dict)
    workings: dict[str, str] = field(default_factory=dict)
    variants: dict[str, Variant] = field(default_factory=dict)
    owners: list[str] = field(default_factory=list)  # what it read, such as "bases/office"
    _tables: dict[str, pl.DataFrame] = field(default_factory=dict)

    def table(self, view: str) -> pl.DataFrame:
        if view not in self._tables:
            self._tables[view] = self.version.table(self.study, view)
        return self._tables[view]

    @property
    def grid_keys(self) -> list[str]:
        return list(dict.fromkeys(key for each in self.variants.values() for key in each.texts))

    @property
    def fits(self) -> list[str]:
        """The calibrations and graduations that its intensities come from."""
        read = (each.partition("/") for each in self.owners)
        return [name for folder, _, name in read if folder == "studies" and name != self.study]

    def varying(self, variants: Iterable[str] | None = None) -> list[str]:
        """The keys of the grid that tell some variants apart."""
        texts = [self.variants[each].texts for each in variants or self.variants]
        return [key for key in self.grid_keys if len({each.get(key) for each in texts}) > 1]

    def label(self, variant: str, keys: Iterable[str] | None = None) -> str:
        texts = self.variants[variant].texts
        chosen = [key for key in (texts if keys is None else keys) if key in texts]
        return ", ".join(f"{arrows(k)} = {shortened(texts[k], _LABEL_LENGTH)}" for k in chosen)

    def sweep(self) -> tuple[str, int]:
        """The key of the grid that takes most numbers, and how many."""
        numbers = [each.numbers for each in self.variants.values()]
        keys = [key for key in self.varying() if all(key in each for each in numbers)]
        counts = {key: len({each[key] for each in numbers}) for key in keys}
        return max(counts.items(), key=lambda each: each[1], default=("", 0))

    def case(self, rows: pl.DataFrame) -> str:
        """The variant and the entry age of the first of some rows."""
        age = f"entry at {rows['entry_age'][0]:g}" if "entry_age" in rows.columns else ""
        return ", ".join(filter(None, [self.label(rows["variant"][0]), age]))


def all_results(version: Version, views: Iterable[View]) -> list[Results]:
    found = {
        name: Results(version, name, each.kind, {v.name: v for v in views if v.name in each.views})
        for name, each in version.studies.items()
    }
    for case in version.cases():
        texts = dict(label.split("=", 1) for label in case["labels"])
        numbers = dict(zip(case["grid_keys"], case["grid_numbers"], strict=True))
        found[case["study"]].variants[case["variant"]] = Variant(texts, numbers)
        found[case["study"]].owners[:] = case["owners"]
    for view in version.stored_views():
        found[view["study"]].sizes[view["view_name"]] = view["figures"]
        found[view["study"]].workings[view["view_name"]] = view["working"]
    return list(found.values())


def spread(items: Sequence[T], most: int) -> list[T]:
    """Up to `most` of them at even steps, with the first and the last."""
    if len(items) <= most or most == 1:
        return list(items[:most])
    gaps = len(items) - 1
    least = -(-gaps // (most - 1))
    step = next((each for each in range(least, 2 * least) if gaps % each == 0), least)
    return [*items[:-1:step], items[-1]]


def period(projection: pl.DataFrame) -> str:
    return "month" if projection["time"][0] < 1 else "year"


def groups(rows: pl.DataFrame, *columns: str) -> list[pl.DataFrame]:
    return rows.partition_by(*columns, maintain_order=True)


def first(rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """The rows that agree with the first in those columns."""
    return rows.filter(pl.col(name).eq_missing(rows[name][0]) for name in columns)
