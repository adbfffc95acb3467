"""The analysis of change: how each figure moved between two versions, and why."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from sojourn.actuarial.attribution import Split, attribute
from sojourn.model.errors import InputError
from sojourn.model.lineage import Source, sharing
from sojourn.model.study import Case, Study, label
from sojourn.model.units import Array, Indices
from sojourn.model.views import View
from sojourn.tasks import progress
from sojourn.tasks.audit.causes import Revision
from sojourn.tasks.audit.readings import CaseAsRead
from sojourn.tasks.audit.replay import ingest_version
from sojourn.tasks.calculate import calculate_study
from sojourn.tasks.digests import code_digest
from sojourn.tasks.graph import LocalRun
from sojourn.tasks.ingest import Workspace
from sojourn.tasks.kinds import all_kinds, all_views
from sojourn.tasks.plan import Plan
from sojourn.warehouse.past import Version

Tables = Mapping[str, pl.DataFrame]  # by view

SOFTWARE = "software"
_CAUSES_SPLIT_BRIEFLY = 3
_ROUNDING = 1e-13  # of a view's largest figure: a smaller movement is not one


@dataclass(frozen=True)
class Side:
    """A published version, or the files as they are now."""

    fingerprints: Mapping[str, str]
    code: str
    sources: Mapping[str, Source]
    tables: Callable[[str], Tables]  # of a study
    read: Callable[[], Workspace]
    plan: Plan | None = None  # if it has yet to be published

    @classmethod
    def published(cls, version: Version) -> "Side":
        return cls(
            {name: study.fingerprint for name, study in version.studies.items()},
            version.details["code_sha256"],
            version.sources(),
            lambda name: {view: version.table(name, view) for view in version.studies[name].views},
            lambda: ingest_version(version),
        )

    @classmethod
    def planned(cls, workspace: Workspace, plan: Plan) -> "Side":
        def tables(name: str) -> Tables:
            result = side.run.result(workspace.by_name[name])
            result.check(thorough=False)
            return result.stored_views()

        sources = workspace.inputs.sources
        side = cls(plan.fingerprints, code_digest(), sources, tables, lambda: workspace, plan)
        return side

    @cached_property
    def run(self) -> LocalRun:
        return LocalRun(self.workspace, plan=self.plan)

    @cached_property
    def workspace(self) -> Workspace:
        return self.read()

    def study(self, name: str) -> Study | None:
        """None if this release cannot read it."""
        return None if self.workspace.problems else self.workspace.by_name.get(name)

    def reading(self, study: Study, variant: str) -> CaseAsRead:
        case = self._cases[study.name, variant]
        return CaseAsRead(case, self.workspace.inputs, self.run.upstream(study))

    @cached_property
    def _cases(self) -> dict[tuple[str, str], Case[Any]]:
        studies = self.workspace.studies
        return {(study.name, case.variant): case for study in studies for case in study.cases}


NOTHING = Side({}, "", {}, lambda _: {}, lambda: NotImplemented)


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

    def records(self) -> Iterator[dict[str, Any]]:
        causes: Iterable[dict[str, Any]] = (
            self.causes.iter_rows(named=True) if self.causes.width else [{}] * len(self.figures)
        )
        for row, parts in zip(self.figures.iter_rows(named=True), causes, strict=True):
            of_keys = (label(key, row[key]) for key in self.view.keys)
            labels = [row["variant"], *(k for k in of_keys if k not in row["variant"].split(", "))]
            yield {
                "study": self.study,
                "figure": ", ".join(filter(None, [row["measure"], *labels])),
                "before": row["before"],
                "after": row["after"],
                "causes": {name: amount for name, amount in parts.items() if amount},
                "method": row["method"] or ("added" if row["before"] is None else "removed"),
                "view": self.view.name,
                "column": row["measure"],
                "before_id": row["before_id"],
                "after_id": row["after_id"],
            }


def movements(
    old: Side, new: Side, only: str | None = None, largest: int | None = None, brief: bool = False
) -> Iterator[Movements]:
    """The figures that differ between two sides, for every study or `only` one, with their causes.

    Given `largest`, it keeps and splits only so many of each view's movements. If `brief`, it
    recalculates only to split a premium among a few causes, and others are named together.
    """
    for name in sorted({*old.fingerprints, *new.fingerprints}):
        if only in (None, name) and old.fingerprints.get(name) != new.fingerprints.get(name):
            yield from _of_study(name, old, new, largest, brief)


def _largest(moved: pl.DataFrame, count: int, is_relative: bool) -> pl.DataFrame:
    """If `is_relative`, each measure is judged against its own size, since their units differ."""
    size = (pl.col("after") - pl.col("before")).abs()
    scale = pl.max_horizontal(pl.col("before").abs(), pl.col("after").abs()).max().over("measure")
    rank = size / scale if is_relative else size
    ranked = moved.sort(rank, descending=True, nulls_last=True, maintain_order=True)
    return ranked.head(count).sort("position").drop("position").with_row_index("position")


def _of_study(
    name: str, old: Side, new: Side, largest: int | None, brief: bool
) -> Iterator[Movements]:
    before, after = (side.tables(name) if name in side.fingerprints else {} for side in (old, new))
    views = [view for view in all_views() if view.followed and view.name in {*before, *after}]
    moved = {view: _moved(view, before.get(view.name), after.get(view.name)) for view in views}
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
            splits, first = _splits(name, variant, wanted, old, new, brief), 0
            for view, rows in wanted.items():
                columns[view].fill(rows["position"].to_numpy(), splits, first)
                first += len(rows)
    progress.report(f"{name}, causes", len(by_variant), len(by_variant))
    names = list(dict.fromkeys(cause for each in columns.values() for cause in each.amounts))
    for view, table in moved.items():
        if len(table):
            figures = table.drop("position").with_columns(columns[view].methods())
            yield Movements(name, view, figures, columns[view].causes(names), totals[view])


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
    return ["variant", *view.keys, "measure"]


def _moved(view: View, old: pl.DataFrame | None, new: pl.DataFrame | None) -> pl.DataFrame:
    """A row for each measure of each figure that was added, removed, or changed beyond rounding."""
    empty = next(each for each in (old, new) if each is not None).clear()
    before = _long(view, empty if old is None else old, "before")
    after = _long(view, empty if new is None else new, "after")
    both = after.join(
        before,
        on=_keys(view),
        how="full",
        coalesce=True,
        nulls_equal=True,
        maintain_order="left_right",
    )
    size = pl.max_horizontal(pl.col("before").abs(), pl.col("after").abs()).max().over("measure")
    has_moved = (pl.col("after") - pl.col("before")).abs() > _ROUNDING * size
    kept = both.filter(has_moved | (pl.col("before").is_null() != pl.col("after").is_null()))
    ordered = kept.sort("after_row", "before_row", nulls_last=True, maintain_order=True)
    return ordered.drop("after_row", "before_row").with_row_index("position")


def _splits(
    name: str,
    variant: str,
    wanted: Mapping[View, pl.DataFrame],
    old: Side,
    new: Side,
    is_brief: bool,
) -> list[Split]:
    """Share the movement of one case's figures among its causes.

    `wanted` has those figures, by view. The case is recalculated with some causes changed and the
    others not, as `attribute` asks.
    """
    before, after = (
        np.concatenate([table[side].to_numpy() for table in wanted.values()])
        for side in ("before", "after")
    )
    rows = np.arange(len(before))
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
    first, last = old.reading(old_study, variant), new.reading(new_study, variant)
    is_quick = kind == "premium" and not (first.case.needs or last.case.needs)
    revision = Revision(first, last)
    causes = revision.causes
    is_free = not causes or (len(causes) == 1 and is_current)
    if is_brief and not is_free and not (is_quick and len(causes) <= _CAUSES_SPLIT_BRIEFLY):
        named = ", ".join(causes if old.code == new.code else [*causes, SOFTWARE])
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
        return _picked(tables, wanted)

    start, end = value(frozenset()), value(frozenset(causes))
    if np.isnan(start + end).any():
        return [Split(rows, {"inputs and software": after - before}, "not split")]
    # What is left once both versions' inputs have been through this release.
    software = (after - end) - (before - start)
    return [
        Split(
            figures,
            parts | {SOFTWARE: software[figures]},
            "one cause" if len(causes) == 1 and not software.any() else method,
        )
        for figures, parts, method in attribute(causes, value)
    ]


def _picked(tables: Tables, wanted: Mapping[View, pl.DataFrame]) -> Array:
    """The values of the wanted figures, in their order. One that `tables` lacks is NaN."""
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
