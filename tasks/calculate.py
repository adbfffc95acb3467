"""Calculate: run each case of a study, recording what it reads."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np
import polars as pl

from sojourn.model.errors import InputError, Problems
from sojourn.model.lineage import Recording, recording
from sojourn.model.settings import display, is_number
from sojourn.model.study import Case, Study
from sojourn.model.upstream import Upstream, UpstreamResult
from sojourn.model.views import FIGURE_ID_DIGITS, View
from sojourn.tasks import progress
from sojourn.tasks.batches import Runner, batches_run_by, on_threads
from sojourn.tasks.kind import Picks
from sojourn.tasks.kinds import all_kinds, study_keys
from sojourn.tasks.schemas.results import ResultError, check_result, result_types


@dataclass(frozen=True, eq=False)
class Result:
    """A study's tables, just calculated, with what each case read."""

    study: Study
    fingerprint: str
    tables: dict[View, pl.DataFrame]
    recordings: list[Recording]  # for each case
    upstream: Upstream  # the results of other studies that it was calculated from

    @property
    def keys(self) -> frozenset[str]:
        """Every source that any case read."""
        return frozenset(read.key for record in self.recordings for read in record.reads())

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
        """Raise `ResultError` if it read what its fingerprint does not cover."""
        if unseen := sorted(self.keys - study_keys(self.study)):
            raise ResultError(
                f'The study "{self.study.name}" read {unseen[0]}, which its fingerprint does not '
                "cover, so its results were withheld."
            )

    def numbered(self) -> dict[View, pl.DataFrame]:
        """The tables with `figure_no`, which runs on from one to the next, and `figure_id`."""
        numbered, first = {}, 1
        prefix = f"{self.fingerprint[:FIGURE_ID_DIGITS]}-"
        for view, table in self.tables.items():
            numbers = pl.Series("figure_no", np.arange(first, first + len(table)))
            ids = (prefix + numbers.cast(pl.String)).alias("figure_id")
            numbered[view] = table.hstack([numbers, ids])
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
    runner: Runner = on_threads,
) -> Result:
    """Calculate every case, given the results that the study needs. Setting `stop` ends it."""
    with batches_run_by(runner):
        return _calculate_cases(study, fingerprint, upstream, stop)


def _calculate_cases(
    study: Study, fingerprint: str, upstream: Upstream, stop: Event | None
) -> Result:
    kind = all_kinds()[study.kind]
    parts: dict[View, list[pl.DataFrame]] = {view: [] for view in kind.views}
    recordings = []
    problems = Problems()
    for number, case in enumerate(study.cases):
        progress.report(study.name, number, len(study.cases))
        with recording() as record:
            try:
                for view, columns in kind.calculate(case.completed(upstream)):
                    if stop is not None and stop.is_set():
                        raise InterruptedError(f'The run stopped during "{study.name}".')
                    parts[view].append(_table(view, {**columns, "case_no": number}))
            except InputError as error:
                problems.add(*(f"{case.place}: {problem}" for problem in error.problems))
        recordings.append(record)
    problems.raise_any()
    progress.report(study.name, len(study.cases), len(study.cases))
    tables = {view: _joined(view, frames) for view, frames in parts.items()}
    return Result(study, fingerprint, tables, recordings, upstream)


def _table(view: View, columns: Mapping[str, Any]) -> pl.DataFrame:
    """A table from the columns of `Rows`. A column that is not given is null."""
    sizes = (
        len(each.indices if isinstance(each, Picks) else each)
        for each in columns.values()
        if isinstance(each, Picks | np.ndarray | list | pl.Series)
    )
    length = next(sizes, 1)
    types = result_types(view)
    if unknown := set(columns) - set(types):
        raise KeyError(f"{view.name} has no column {sorted(unknown)}")
    return pl.DataFrame([_series(name, columns.get(name), t, length) for name, t in types.items()])


def _series(name: str, values: Any, dtype: Any, length: int) -> pl.Series:
    if isinstance(values, Picks):
        return pl.Series(name, values.names, dtype)[values.indices]
    if isinstance(values, pl.Series):
        return values.alias(name).cast(dtype)
    if hasattr(values, "mask"):
        series = pl.Series(name, values.data, dtype)
        return series.scatter(np.flatnonzero(values.mask), None) if values.mask.any() else series
    if isinstance(values, np.ndarray | list):
        return pl.Series(name, values, dtype)
    return pl.Series(name, [values], dtype).new_from_index(0, length)


def _joined(view: View, frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    if len(frames) == 1:
        return frames[0]
    if not frames:
        return pl.DataFrame(schema=result_types(view))
    order = ["case_no", *(key for key in view.keys[:1] if key in ("entry_age", "onset_age"))]
    whole = pl.concat(frames)
    return whole.sort(order, maintain_order=True) if order[1:] else whole
