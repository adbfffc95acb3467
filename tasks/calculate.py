"""Calculate: run each case of a study, recording what it reads."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from threading import Event
from typing import Any

import numpy as np
import polars as pl

from sojourn.model.errors import Problems
from sojourn.model.settings import display, is_number
from sojourn.model.study import Case, Study
from sojourn.model.upstream import Upstream, UpstreamResult
from sojourn.model.views import FIGURE_ID_DIGITS, View
from sojourn.tasks.batches import Runner
from sojourn.tasks.case_batches import calculate_cases
from sojourn.tasks.case_results import CaseReads, CaseResults
from sojourn.tasks.kinds import all_kinds
from sojourn.tasks.result_tables import in_order
from sojourn.tasks.schemas.results import ResultError, check_result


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

    def numbered(self) -> dict[View, pl.DataFrame]:
        """The tables with `figure_no`, which runs on from one to the next, and `figure_id`."""
        numbers = pl.Series("figure_no", np.arange(1, 1 + sum(map(len, self.tables.values()))))
        prefix = f"{self.fingerprint[:FIGURE_ID_DIGITS]}-"
        ids = (prefix + numbers.cast(pl.String)).alias("figure_id")
        numbered, first = {}, 0
        for view, table in self.tables.items():
            numbered[view] = table.hstack(
                [each.slice(first, len(table)) for each in (numbers, ids)]
            )
            first += len(table)
        return numbered

    def stored_views(self) -> dict[str, pl.DataFrame]:
        """The tables with the columns that the warehouse gives them, less `study` and the maps."""
        declared = {view.name: [column.name for column in view.columns] for view in self.tables}
        return {
            name: table["figure_id", "variant", *declared[name]]
            for name, table in self.views().items()
        }

    def views(self) -> dict[str, pl.DataFrame]:
        """The tables as their SQL views have them, but with a column for each key of their maps."""
        cases = self.study.cases
        of_cases = [
            pl.Series("study", [self.study.name] * len(cases)),
            pl.Series("variant", [case.variant for case in cases]),
            *_grid_columns(cases),
        ]
        views = {}
        for view, table in self.numbered().items():
            study, variant, *grid = (_by_row(column, table["case_no"]) for column in of_cases)
            declared = [table[column.name] for column in view.columns]
            grid = [column for column in grid if column.name not in table.columns]
            views[view.name] = pl.DataFrame([study, table["figure_id"], variant, *declared, *grid])
        return views


def _by_row(by_case: pl.Series, case_no: pl.Series) -> pl.Series:
    return by_case[case_no] if len(by_case) > 1 else by_case.new_from_index(0, len(case_no))


def _grid_columns(cases: Sequence[Case[Any]]) -> Iterator[pl.Series]:
    """A column for each key of the grid and each rating factor. A factor's labels are text."""
    for name in dict.fromkeys(name for case in cases for name in (*case.grid, *case.factors)):
        values = [case.factors.get(name, case.grid.get(name)) for case in cases]
        if name in ("study", "variant"):
            continue
        if all(value is None or is_number(value) for value in values):
            yield pl.Series(name, values, pl.Float64)
        else:
            yield pl.Series(name, [None if value is None else display(value) for value in values])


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
        tables[view] = in_order(view, pl.concat(frames)) if len(study.cases) > 1 else frames[0]
    return Result(study, fingerprint, tables, [part.lineage for part in parts], upstream, reused)
