"""One study's stored results, and ways to choose what of a large one is shown."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil
from typing import NamedTuple, TypeVar

import polars as pl

from sojourn.model.views import View
from sojourn.report.wording import arrows, shortened
from sojourn.warehouse.past import Version

T = TypeVar("T")

_LABEL_LENGTH = 64


class Variant(NamedTuple):
    """The grid values of one case of a study."""

    texts: dict[str, str]  # what the grid set each of its keys to
    numbers: dict[str, float]  # those that are numbers


@dataclass(frozen=True)
class Results:
    """One study in one version. A view's rows are fetched when they are first asked for."""

    version: Version
    study: str
    kind: str
    views: Mapping[str, View]  # those that it has
    sizes: dict[str, int] = field(default_factory=dict)  # the number of rows, by view
    workings: dict[str, str] = field(default_factory=dict)  # by view
    variants: dict[str, Variant] = field(default_factory=dict)
    owners: list[str] = field(default_factory=list)  # what it read, such as "bases/office"
    _tables: dict[str, pl.DataFrame] = field(default_factory=dict)

    def table(self, view: str) -> pl.DataFrame:
        """The study's rows of a view."""
        if view not in self._tables:
            self._tables[view] = self.version.table(self.study, view)
        return self._tables[view]

    def first_case(self, view: str) -> pl.DataFrame:
        """The rows of the first case that has any, without fetching the others'."""
        tables = (self.version.table(self.study, view, variant) for variant in self.variants)
        return next(rows for rows in tables if len(rows))

    @property
    def grid_keys(self) -> list[str]:
        """Every key that the grid sets, in any variant."""
        keys = (key for variant in self.variants.values() for key in variant.texts)
        return list(dict.fromkeys(keys))

    @property
    def upstream(self) -> list[str]:
        """The studies that it rests on, such as the graduations of its intensities."""
        read = (owner.partition("/") for owner in self.owners)
        return [name for folder, _, name in read if folder == "studies" and name != self.study]

    def varying(self, variants: Iterable[str] | None = None) -> list[str]:
        """The keys of the grid that tell some variants apart."""
        grids = [self.variants[name].texts for name in variants or self.variants]
        return [key for key in self.grid_keys if len({grid.get(key) for grid in grids}) > 1]

    def label(self, variant: str, keys: Iterable[str] | None = None) -> str:
        """A variant as "key = value, ...", with only `keys` if they are given."""
        texts = self.variants[variant].texts
        chosen = [key for key in (texts if keys is None else keys) if key in texts]
        return ", ".join(
            f"{arrows(key)} = {shortened(texts[key], _LABEL_LENGTH)}" for key in chosen
        )

    def along(self, key: str) -> list[str]:
        """For each value of a key of the grid, the variant that is most like the first."""
        reference = next(iter(self.variants.values())).texts.items()
        nearest: dict[str | None, tuple[int, str]] = {}
        for name, (texts, _) in self.variants.items():
            distance, value = len(texts.items() ^ reference), texts.get(key)
            if value not in nearest or distance < nearest[value][0]:
                nearest[value] = distance, name
        return [name for _, name in nearest.values()]

    def sweep(self) -> tuple[str, int]:
        """The numerical key of the grid that takes most values, and how many; ("", 0) if none."""
        grids = [variant.numbers for variant in self.variants.values()]
        keys = [key for key in self.varying() if all(key in grid for grid in grids)]
        counts = {key: len({grid[key] for grid in grids}) for key in keys}
        widest = max(counts, key=lambda key: counts[key], default="")
        return widest, counts.get(widest, 0)

    def case(self, rows: pl.DataFrame) -> str:
        """The variant and the entry age of the first of some rows."""
        age = f"entry at {rows['entry_age'][0]:g}" if "entry_age" in rows.columns else ""
        return ", ".join(filter(None, [self.label(rows["variant"][0]), age]))


def all_results(version: Version, views: Sequence[View]) -> list[Results]:
    """Each of a version's studies, in order of name. `views` defines those that they may have."""
    by_study = {}
    for name, study in version.studies.items():
        its_views = {view.name: view for view in views if view.name in study.views}
        by_study[name] = Results(version, name, study.kind, its_views)
    for case in version.cases():
        texts = dict(label.split("=", 1) for label in case["labels"])
        numbers = dict(zip(case["grid_keys"], case["grid_numbers"], strict=True))
        by_study[case["study"]].variants[case["variant"]] = Variant(texts, numbers)
        by_study[case["study"]].owners[:] = case["owners"]
    for stored in version.stored_views():
        by_study[stored["study"]].sizes[stored["view_name"]] = stored["figures"]
        by_study[stored["study"]].workings[stored["view_name"]] = stored["working"]
    return list(by_study.values())


def other_accounts(projections: pl.DataFrame) -> list[str]:
    """Those that only some products have, if these rows have them."""
    names = ("commission", "reinsurance")
    return [name for name in names if name in projections and (projections[name] != 0).any()]


def spread(items: Sequence[T], most: int) -> list[T]:
    """Up to `most` of them at even steps, with the first and the last."""
    if len(items) <= most or most == 1:
        return list(items[:most])
    gaps = len(items) - 1
    least = ceil(gaps / (most - 1))
    # A somewhat longer step is better if it lands on the last item.
    step = next((step for step in range(least, 2 * least) if gaps % step == 0), least)
    return [*items[:-1:step], items[-1]]


def period(projection: pl.DataFrame) -> str:
    """What each row of a projection covers: "month" or "year"."""
    return "month" if projection["time"][0] < 1 else "year"


def groups(rows: pl.DataFrame, *columns: str) -> list[pl.DataFrame]:
    """The rows, split by their values in those columns, in order of first appearance."""
    return rows.partition_by(*columns, maintain_order=True)


def first(rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """The rows that agree with the first in those columns."""
    return rows.filter(pl.col(name).eq_missing(rows[name][0]) for name in columns)
