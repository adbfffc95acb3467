"""Calculate: run each case of a study, recording what it reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from threading import Event

import polars as pl

from sojourn.model.errors import Problems
from sojourn.model.study import Study
from sojourn.model.upstream import Upstream, UpstreamResult
from sojourn.model.views import View
from sojourn.tasks.batches import Runner
from sojourn.tasks.case_batches import calculate_cases
from sojourn.tasks.case_results import CaseReads, CaseResults
from sojourn.tasks.kinds import all_kinds
from sojourn.tasks.public_tables import PublicTables, case_columns
from sojourn.tasks.result_tables import in_order
from sojourn.tasks.schemas.results import ResultError, as_declared, check_result


@dataclass(frozen=True, eq=False)
class Result:
    """A study's tables, with what each case read."""

    study: Study
    fingerprint: str
    tables: dict[View, pl.DataFrame]
    lineages: Sequence[CaseReads]  # which together cover every case
    upstream: Upstream  # the results of other studies that it was calculated from
    reused: Mapping[int, int]  # for each case that was stored, the version that calculated it

    @cached_property
    def keys(self) -> frozenset[str]:
        """Every source that any case read."""
        keys = set[str]()
        for lineage in self.lineages:
            keys.update(*lineage.keys_by_case().values())
        return frozenset(keys)

    def for_others(self) -> UpstreamResult:
        """As the studies that use it receive it. Nothing is built on an impossible result."""
        self.check(thorough=False)
        return UpstreamResult(self.study.name, self.stored_views(), self.keys, self.upstream)

    def check(self, thorough: bool = True) -> None:
        """Raise `ResultError` if a figure is impossible, or read what no fingerprint covers.

        Unless `thorough`, Pandera runs only to report a fault, and the fingerprint is not checked.
        """
        for view, table in self.tables.items():
            check_result(self.study.name, view, table, thorough)
        if thorough:
            self.check_reads()

    def check_reads(self) -> None:
        """Raise `ResultError` if a case read what its own fingerprint does not cover."""
        kind, cases = all_kinds()[self.study.kind], self.study.cases
        for lineage in self.lineages:
            for number, keys in lineage.keys_by_case().items():
                if unseen := set(keys) - kind.keys_of_case(cases[number]):
                    raise ResultError(
                        f'The study "{self.study.name}" read {min(unseen)}, which its fingerprint '
                        "does not cover, so its results were withheld."
                    )

    def stored_views(self) -> dict[str, pl.DataFrame]:
        """The tables with the columns that the warehouse gives them, less `study` and the maps."""
        declared = {view.name: [column.name for column in view.columns] for view in self.tables}
        return {
            name: table["figure_id", "variant", *declared[name]]
            for name, table in self.views().items()
        }

    def views(self) -> dict[str, pl.DataFrame]:
        """The tables as their SQL views have them, but with a column for each key of their maps."""
        return self.public().views()

    def public(self) -> PublicTables:
        """Just what `views` needs, so that all else can be freed before they are made."""
        tables = {
            view: table.select("case_no", *(column.name for column in view.columns))
            for view, table in self.tables.items()
        }
        return PublicTables(self.fingerprint, case_columns(self.study), tables)


def calculate_study(
    study: Study,
    fingerprint: str,
    upstream: Upstream,
    stop: Event | None = None,
    runner: Runner | None = None,
    stored: Sequence[CaseResults] = (),
) -> Result:
    """Calculate each case that is not among those `stored`, given the results that the study needs.

    Setting `stop` ends it. A `runner` is given the batches, of cases or within a case.
    """
    reused = {number: each for part in stored for number, each in part.calculated_in.items()}
    due = [number for number in range(len(study.cases)) if number not in reused]
    parts = [*stored, *calculate_cases(study, fingerprint, due, upstream, stop, runner)]
    problems = Problems()
    for _, messages in sorted(each for part in parts for each in part.problems.items()):
        problems.add(*messages)
    problems.raise_any()
    tables = {}
    for view in all_kinds()[study.kind].views:
        frames = [part.tables[view.name] for part in parts]
        is_one = len(study.cases) == 1
        tables[view] = frames[0] if is_one else in_order(view, pl.concat(map(as_declared, frames)))
    return Result(study, fingerprint, tables, [part.lineage for part in parts], upstream, reused)
