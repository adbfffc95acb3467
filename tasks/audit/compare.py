"""The analysis of change: how each figure moved between two versions, and why."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from sojourn.actuarial.attribution import Split, attribute
from sojourn.model.errors import InputError
from sojourn.model.lineage import sharing
from sojourn.model.study import Study, label
from sojourn.model.units import Array, Indices
from sojourn.model.views import View
from sojourn.tasks import progress
from sojourn.tasks.audit.matching import Matching
from sojourn.tasks.audit.pools import PoolRevision
from sojourn.tasks.audit.readings import SETTINGS
from sojourn.tasks.audit.sides import ROUNDING, ComparedStudy, Tables
from sojourn.tasks.calculate import calculate_study
from sojourn.tasks.digests import code_digest
from sojourn.tasks.kinds import all_kinds

SOFTWARE = "software"
STUDIES_USED = "studies used, or settings"
_CAUSES_SPLIT_BRIEFLY = 3


class Movements(NamedTuple):
    """Of one view of one study, in the view's order. `causes` has a column for each cause.

    `figures` has the variant and the keys, `measure`, `before`, `after`, the two figures' ids and
    `method`.
    """

    study: str
    view: View
    figures: pl.DataFrame
    causes: pl.DataFrame
    total: int  # how many moved, if `figures` has only the largest
    matching: Matching

    def records(self) -> Iterator[dict[str, Any]]:
        causes: Iterable[dict[str, Any]] = (
            self.causes.iter_rows(named=True) if self.causes.width else [{}] * len(self.figures)
        )
        for row, parts in zip(self.figures.iter_rows(named=True), causes, strict=True):
            of_keys = (label(key, row[key]) for key in self.view.keys)
            labels = [row["variant"], *(k for k in of_keys if k not in row["variant"].split(", "))]
            figure, variant = ", ".join(filter(None, [row["measure"], *labels])), row["variant"]
            former, was = self.matching.earlier.get(variant), self.matching.was(variant)
            if row["after"] is None and former is not None:  # it is named as its version had it
                figure = ", ".join(filter(None, [row["measure"], former, *labels[1:]]))
            yield {
                "study": self.study,
                "figure": f"{figure} (was {was})" if was and row["method"] else figure,
                "before": row["before"],
                "after": row["after"],
                "causes": {name: amount for name, amount in parts.items() if amount},
                "method": row["method"] or ("added" if row["before"] is None else "removed"),
                "view": self.view.name,
                "column": row["measure"],
                "before_id": row["before_id"],
                "after_id": row["after_id"],
                "grid_changes": self.matching.changes.get(variant, {}),
                "note": self.matching.doubt if former is None else "",
            }


def _largest(moved: pl.DataFrame, count: int, is_relative: bool) -> pl.DataFrame:
    """If `is_relative`, each measure is judged against its own size, since their units differ."""
    size = (pl.col("after") - pl.col("before")).abs()
    scale = pl.max_horizontal(pl.col("before").abs(), pl.col("after").abs()).max().over("measure")
    rank = size / scale if is_relative else size
    ranked = moved.sort(rank, descending=True, nulls_last=True, maintain_order=True)
    return ranked.head(count).sort("position").drop("position").with_row_index("position")


def movements(
    study: ComparedStudy, largest: int | None = None, brief: bool = False
) -> Iterator[Movements]:
    """The figures that differ between the two sides, with their causes.

    Given `largest`, it keeps and splits only so many of each view's movements. If `brief`, it
    recalculates only to split a premium among a few causes, and others are named together.
    """
    name, before, after = study.name, study.before, study.after
    moved = {v: _moved(v, before.get(v.name), after.get(v.name)) for v in study.views}
    totals = {view: len(table) for view, table in moved.items()}
    if largest is not None:
        moved = {view: _largest(table, largest, brief) for view, table in moved.items()}
    # The views' figures are split together, since one calculation gives them all.
    by_variant: dict[str, dict[View, pl.DataFrame]] = {}
    for view, table in moved.items():
        for rows in table.drop_nulls(["before", "after"]).partition_by("variant"):
            by_variant.setdefault(rows["variant"][0], {})[view] = rows
    columns = {view: _CauseColumns(len(table)) for view, table in moved.items()}
    with sharing():
        for done, (variant, wanted) in enumerate(by_variant.items()):
            progress.report(f"{name}, causes", done, len(by_variant))
            splits, first = _splits(study, variant, wanted, brief), 0
            for view, rows in wanted.items():
                columns[view].fill(rows["position"].to_numpy(), splits, first)
                first += len(rows)
    progress.report(f"{name}, causes", len(by_variant), len(by_variant))
    names = list(dict.fromkeys(cause for each in columns.values() for cause in each.amounts))
    for view, table in moved.items():
        if len(table):
            figures = table.drop("position").with_columns(columns[view].methods())
            causes = columns[view].causes(names)
            yield Movements(name, view, figures, causes, totals[view], study.matching)


class _CauseColumns:
    """Gathers the splits of one view's movements, case by case."""

    def __init__(self, count: int) -> None:
        self.amounts: dict[str, Array] = defaultdict(lambda: np.full(count, np.nan))
        self._methods = np.full(count, None, object)

    def fill(self, positions: Indices, splits: Iterable[Split], first: int) -> None:
        """The movements at `positions` are the splits' rows from `first` on."""
        for rows, parts, method in splits:
            is_own = (rows >= first) & (rows < first + len(positions))
            own = positions[rows[is_own] - first]
            self._methods[own] = method
            for cause, amounts in parts.items():
                self.amounts[cause][own] = amounts[is_own]

    def methods(self) -> pl.Series:
        return pl.Series("method", self._methods.tolist(), pl.String)

    def causes(self, names: Iterable[str]) -> pl.DataFrame:
        return pl.DataFrame([pl.Series(n, self.amounts[n], nan_to_null=True) for n in names])


def _long(view: View, table: pl.DataFrame, side: str) -> pl.DataFrame:
    """A row for each measure of each figure."""
    measures = [name for name in view.followed if name in table.columns]
    index = ["variant", *view.keys, f"{side}_id", f"{side}_row"]
    named = table.rename({"figure_id": f"{side}_id"}).with_row_index(f"{side}_row")
    return named.select(*index, *measures).unpivot(
        measures, index=index, variable_name="measure", value_name=side
    )


def _keys(view: View) -> list[str]:
    """Those of a measure within one case."""
    return [*view.keys, "measure"]


def _moved(view: View, old: pl.DataFrame | None, new: pl.DataFrame | None) -> pl.DataFrame:
    """A row for each measure of each figure that was added, removed, or changed beyond rounding."""
    empty = next(each for each in (old, new) if each is not None).clear()
    before = _long(view, empty if old is None else old, "before")
    after = _long(view, empty if new is None else new, "after")
    both = after.join(
        before,
        on=["variant", *_keys(view)],
        how="full",
        coalesce=True,
        nulls_equal=True,
        maintain_order="left_right",
    )
    size = pl.max_horizontal(pl.col("before").abs(), pl.col("after").abs()).max().over("measure")
    has_moved = (pl.col("after") - pl.col("before")).abs() > ROUNDING * size
    kept = both.filter(has_moved | (pl.col("before").is_null() != pl.col("after").is_null()))
    ordered = kept.sort("after_row", "before_row", nulls_last=True, maintain_order=True)
    return ordered.drop("after_row", "before_row").with_row_index("position")


def _splits(
    study: ComparedStudy, variant: str, wanted: Mapping[View, pl.DataFrame], is_brief: bool
) -> list[Split]:
    """Share the movement of one case's figures among its causes.

    `wanted` has those figures, by view. The case is recalculated with some causes changed and the
    others not, as `attribute` asks.
    """
    before, after = (
        np.concatenate([table[side].to_numpy() for table in wanted.values()])
        for side in ("before", "after")
    )
    rows, name, old, new = np.arange(len(before)), study.name, study.old, study.new
    old_study, new_study = old.study(name), new.study(name)
    is_current = old.code == new.code == code_digest()
    if old_study is None or new_study is None or old_study.kind != new_study.kind:
        return [
            Split(
                rows,
                {"inputs" if is_current else "inputs and software": after - before},
                "not split",
            )
        ]
    kind = new_study.kind
    revision = PoolRevision(study, variant)
    first, last = revision.readings
    is_quick = kind == "premium" and not (first.case.needs or last.case.needs)
    causes = revision.causes
    # A study such as a business mix has no rates of its own, and depends on all that others read.
    only_builds = last.case.needs and not last.bases
    called = {SETTINGS: STUDIES_USED} if only_builds else {}
    is_free = not causes or (len(causes) == 1 and is_current)
    if is_brief and not is_free and not (is_quick and len(causes) <= _CAUSES_SPLIT_BRIEFLY):
        listed = causes if old.code == new.code else [*causes, SOFTWARE]
        named = ", ".join(called.get(cause, cause) for cause in listed)
        return [Split(rows, {named: after - before}, "not split")]
    if not causes:
        return [Split(rows, {"settings" if is_current else SOFTWARE: after - before}, "one cause")]

    @cache
    def value(changed: frozenset[str]) -> Array:
        for side, stored, size in ((old, before, 0), (new, after, len(causes))):
            if len(changed) == size and side.code == code_digest():
                return stored
        ends = {0: first.complete, len(causes): last.complete}
        try:
            case = ends.get(len(changed)) or revision.mixture(changed)
            all_kinds()[kind].check(case)
            with progress.unwatched():
                tables = calculate_study(
                    Study(name, kind, (case,)), "", case.upstream
                ).stored_views()
        except InputError:
            return np.full(len(rows), np.nan)
        return _picked(study.renamed(tables), wanted)

    start, end = value(frozenset()), value(frozenset(causes))
    if np.isnan(start + end).any():
        return [Split(rows, {"inputs and software": after - before}, "not split")]
    # What is left once both versions' inputs have been through this release.
    software = (after - end) - (before - start)
    return [
        Split(
            figures,
            {called.get(cause, cause): part for cause, part in parts.items()}
            | {SOFTWARE: software[figures]},
            "one cause" if len(causes) == 1 and not software.any() else method,
        )
        for figures, parts, method in attribute(causes, value)
    ]


def _picked(tables: Tables, wanted: Mapping[View, pl.DataFrame]) -> Array:
    """The values of one case's wanted figures, in their order. One that `tables` lacks is NaN."""
    by_view = (
        rows.select(_keys(view))
        .join(
            _long(view, tables[view.name], "value"),
            on=_keys(view),
            how="left",
            nulls_equal=True,
            maintain_order="left",
        )["value"]
        .to_numpy()
        for view, rows in wanted.items()
    )
    return np.concatenate(list(by_view))
