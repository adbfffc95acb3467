"""The two things that are compared, and one study as each of them has it."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import polars as pl

from sojourn.model.lineage import Source
from sojourn.model.product import ProductEntry
from sojourn.model.settings import display, is_number
from sojourn.model.study import Case, Study
from sojourn.model.views import View
from sojourn.tasks.audit.matching import Grid, GridPoint, Matching, match
from sojourn.tasks.audit.readings import CaseAsRead
from sojourn.tasks.audit.replay import ingest_version
from sojourn.tasks.digests import code_digest
from sojourn.tasks.graph import LocalRun
from sojourn.tasks.ingest import Workspace
from sojourn.tasks.kinds import all_kinds, all_views
from sojourn.tasks.plan import Plan
from sojourn.warehouse.past import Version
from sojourn.warehouse.purges import listed

Tables = Mapping[str, pl.DataFrame]  # by view

ROUNDING = 1e-13  # of a view's largest figure: a smaller movement is not one
# The keys of a view that name a case of another study, or a mix of such cases.
_CITING = ("cell", "mix")


@dataclass(frozen=True)
class Side:
    """A published version, or the files as they are now."""

    fingerprints: Mapping[str, str]
    code: str
    sources: Mapping[str, Source]
    tables: Callable[[str], Tables]  # of a study
    points: Callable[[str], Sequence[GridPoint]]  # likewise
    read: Callable[[], Workspace]
    plan: Plan | None = None  # if it has yet to be published
    purged: Mapping[str, Collection[str]] = field(default_factory=dict)  # views, by study
    contents: Callable[[], Mapping[str, bytes]] = dict  # of its files, by path

    @classmethod
    def published(cls, version: Version) -> "Side":
        return cls(
            {name: study.fingerprint for name, study in version.studies.items()},
            version.details["code_sha256"],
            version.sources(),
            lambda name: {view: version.table(name, view) for view in version.studies[name].views},
            lambda name: [GridPoint.of(**case) for case in version.cases_of(name)],
            lambda: ingest_version(version),
            purged=version.purged_views,
            contents=cache(partial(_comparable_files, version)),
        )

    @classmethod
    def planned(cls, workspace: Workspace, plan: Plan) -> "Side":
        def tables(name: str) -> Tables:
            result = side.run.result(workspace.by_name[name])
            result.check(thorough=False)
            return result.stored_views()

        def points(name: str) -> list[GridPoint]:
            cases = workspace.by_name[name].cases
            return [GridPoint.of(case.variant, case.labels, case.factors) for case in cases]

        sources, code = workspace.inputs.sources, code_digest()
        files = {file.path: file.content for file in workspace.inputs.files.opened.values()}
        held = cls(plan.fingerprints, code, sources, tables, points, lambda: workspace, plan)
        side = replace(held, contents=lambda: files)
        return side

    @classmethod
    def main_figures(cls, version: Version) -> "Side":
        """A version, with only the views that a run summarises; or else each study's first."""

        def tables(study: str) -> Tables:
            stored = version.studies[study]
            views = [view for view in all_kinds()[stored.kind].views if view.name in stored.views]
            main = [view for view in views if view.summary] or views[:1]
            return {view.name: version.table(study, view.name) for view in main}

        return replace(cls.published(version), tables=tables)

    def grid(self, study: str) -> Grid:
        points = self.points(study) if study in self.fingerprints else []
        return Grid(points, partial(self._given, study))

    def _given(self, study: str, key: str) -> str | None:
        """A key's value in the study's own file, or in that of its one product or basis."""

        def text(source: str) -> str | None:
            return self.sources[source].value if source in self.sources else None

        def of_product(name: str | None, key: str) -> str | None:
            """Its own value, or else that which it inherits, or else the default."""
            if own := text(f"products/{name}:{key}"):
                return own
            if (parent := text(f"products/{name}:based_on")) not in (None, display(None)):
                return of_product(parent, key)
            entry = ProductEntry.model_fields.get(key)
            return display(entry.default) if name and entry and is_number(entry.default) else None

        product, basis = (text(f"studies/{study}:{name}") for name in ("product", "basis"))
        return (
            text(f"studies/{study}:{key}")
            or text(f"bases/{basis}:parameters.{key.removeprefix('parameters.')}")
            or of_product(product, key.removeprefix("product."))
        )

    @cached_property
    def run(self) -> LocalRun:
        return LocalRun(self.workspace, plan=self.plan)

    @cached_property
    def workspace(self) -> Workspace:
        return self.read()

    def study(self, name: str) -> Study | None:
        """None if this release cannot read it."""
        return None if self.workspace.problems else self.workspace.by_name.get(name)

    def reading(self, study: str, variant: str) -> CaseAsRead:
        upstream = self.run.upstream(self.workspace.by_name[study])
        return CaseAsRead(self._cases[study, variant], self.workspace.inputs, upstream)

    @cached_property
    def _cases(self) -> dict[tuple[str, str], Case[Any]]:
        studies = self.workspace.studies
        return {(study.name, case.variant): case for study in studies for case in study.cases}


def _comparable_files(version: Version) -> dict[str, bytes]:
    """Not those that have lost cells which were read, since each would seem to have changed."""
    contents = version.contents()
    return {path: contents[path] for path in contents if not version.files[path].lacks_read_cells}


NOTHING = Side({}, "", {}, lambda _: {}, lambda _: [], lambda: NotImplemented)


@dataclass(frozen=True)
class ComparedStudy:
    """A study whose result differs between two sides. One of them may not have it."""

    name: str
    old: Side
    new: Side

    @cached_property
    def grids(self) -> tuple[Grid, Grid]:
        return self.old.grid(self.name), self.new.grid(self.name)

    @cached_property
    def matching(self) -> Matching:
        return match(*self.grids)

    @cached_property
    def before(self) -> Tables:
        """Under their later names."""
        return self.renamed(self._tables(self.old))

    @cached_property
    def purged(self) -> set[str]:
        """The views that cannot be compared, since one side has lost their rows."""
        return {view for side in (self.old, self.new) for view in side.purged.get(self.name, ())}

    def _tables(self, side: Side) -> Tables:
        tables = side.tables(self.name) if self.name in side.fingerprints else {}
        return {view: table for view, table in tables.items() if view not in self.purged}

    @property
    def notes(self) -> list[str]:
        """On how its cases were matched, and on what is left out."""
        left_out = f"The rows of {listed(sorted(self.purged))} were purged, and are not compared."
        return [*self.matching.notes, *[left_out] * bool(self.purged)]

    def renamed(self, tables: Tables) -> Tables:
        """Some of the study's rows, with the later name for each matched case that they cite."""
        renamed = dict(tables)
        for view in (view for view in all_views() if view.name in tables):
            later: dict[str, Mapping[str, str]] = {"variant": self.matching.later}
            later |= {key: self._cited[key] for key in view.keys if key in _CITING}
            renamed[view.name] = tables[view.name].with_columns(
                pl.col(key).replace(names) for key, names in later.items() if names
            )
        return renamed

    @cached_property
    def _cited(self) -> Mapping[str, Mapping[str, str]]:
        """For each of the `_CITING` keys, the later names, from the studies that this one uses."""
        cited: dict[str, dict[str, str]] = {key: {} for key in _CITING}
        study = self.new.study(self.name)
        for name in study.needs if study else ():
            used = ComparedStudy(name, self.old, self.new)
            if name in self.old.fingerprints and used.matching.later:
                cited["cell"] |= used.matching.later
                cited["mix"] |= used._later_mixes()
        return cited

    def _later_mixes(self) -> dict[str, str]:
        """Those that have a new name, and whose matched cases are still just one mix."""
        pairs = set[tuple[str, str]]()
        for view, after in self.after.items():
            if "mix" in after and "mix" in self.before.get(view, ()):
                old, new = (t["variant", "mix"].unique() for t in (self.before[view], after))
                pairs.update(old.join(new, "variant").drop("variant").drop_nulls().rows())
        olds, news = Counter(old for old, _ in pairs), Counter(new for _, new in pairs)
        return {old: new for old, new in pairs if olds[old] == news[new] == 1}

    @cached_property
    def after(self) -> Tables:
        return self._tables(self.new)

    def readings(self, variant: str) -> tuple[CaseAsRead, CaseAsRead]:
        """A matched case, by its later variant, as each side's files give it."""
        old = self.old.reading(self.name, self.matching.earlier[variant])
        return old, self.new.reading(self.name, variant)

    @property
    def views(self) -> list[View]:
        """Those that either side has, and that have numbers to compare."""
        names = {*self.before, *self.after}
        return [view for view in all_views() if view.name in names and view.followed]


def compared_studies(old: Side, new: Side, only: str | None = None) -> Iterator[ComparedStudy]:
    """Each whose result differs; or `only` one, if its result does."""
    for name in sorted({*old.fingerprints, *new.fingerprints}):
        if only in (None, name) and old.fingerprints.get(name) != new.fingerprints.get(name):
            yield ComparedStudy(name, old, new)
