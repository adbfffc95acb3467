"""Calculates a study's cases, in batches if there are many. No figure depends on the batching."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from io import BytesIO
from itertools import pairwise
from math import ceil
from threading import Event, Lock
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from sojourn.model.errors import InputError
from sojourn.model.lineage import Recording, recording, sharing
from sojourn.model.study import Case, Study, label
from sojourn.model.upstream import Upstream
from sojourn.model.views import View
from sojourn.tasks import progress
from sojourn.tasks.batches import Arrays, Batch, Runner, batches_run_by, on_threads
from sojourn.tasks.case_results import CaseReads, CaseResults
from sojourn.tasks.digests import digest
from sojourn.tasks.kinds import all_kinds, study_keys
from sojourn.tasks.result_tables import table_of

# A batch costs a Prefect task, and does again the work that it could have shared with another.
# A long one loses more to an interruption, and a few keep only a few workers busy.
_FEWEST_CASES, _MOST_CASES, _BATCHES_WANTED = 16, 128, 16
_READS = "what was read"  # beside the views, in a batch's file


class _ReadyCase(NamedTuple):
    number: int
    case: Case[Any]  # completed
    record: Recording  # of what completing it read


class _Watch:
    """Counts a study's finished cases, and ends the work once the run has stopped."""

    def __init__(self, study: str, total: int, stop: Event | None) -> None:
        self._study, self._total, self._stop = study, total, stop
        self._done, self._lock = set[int](), Lock()

    def __call__(self, *finished: int) -> None:
        if self._stop is not None and self._stop.is_set():
            raise InterruptedError(f'The run stopped during "{self._study}".')
        if finished:
            with self._lock:
                self._done.update(finished)
                progress.report(self._study, len(self._done), self._total)

    def __reduce__(self) -> tuple[Any, ...]:
        """Nothing watches in another process."""
        return _Watch, (self._study, self._total, None)


class CaseBatch(Batch[CaseResults]):
    def packed(self, result: CaseResults) -> Arrays | None:
        if result.problems:  # they cite lines, which can move and leave the key as it is
            return None
        tables = {**result.tables, _READS: result.lineage.table}
        return {
            name: np.frombuffer(table.write_ipc(None).getbuffer(), np.uint8)
            for name, table in tables.items()
        }

    def unpacked(self, arrays: Arrays) -> CaseResults:
        tables = {name: pl.read_ipc(BytesIO(array.tobytes())) for name, array in arrays.items()}
        lineage = CaseReads(tables.pop(_READS))
        return CaseResults(tables, lineage)


def calculate_cases(
    study: Study,
    fingerprint: str,
    numbers: Sequence[int],
    upstream: Upstream,
    stop: Event | None,
    runner: Runner | None,
) -> Iterator[CaseResults]:
    """The results of the cases with these numbers, a batch at a time.

    With no `runner`, the batches take turns in this thread, and share work with each other too.
    """
    watch = _Watch(study.name, len(numbers), stop)
    progress.report(study.name, 0, len(numbers))
    ready, problems = _completed(study, numbers, upstream)
    if problems:
        yield CaseResults({}, CaseReads({}), problems)
    is_parallel = all_kinds()[study.kind].is_parallel
    groups = [[each] for each in ready] if is_parallel else _grouped(ready)
    # The keys too, since a table's `where` is in the lineage and not in the fingerprint.
    inputs = digest([fingerprint, sorted(study_keys(study))]) if runner else ""
    if runner is None or is_parallel or len(groups) == 1:
        with batches_run_by(runner or on_threads, inputs), sharing():
            results = [_calculated(study.kind, group, watch) for group in groups]
        yield from results
        return
    first, batches = 0, []
    for group in groups:
        name = f"{study.name}, cases {first + 1}-{first + len(group)}"
        key = digest([inputs, [each.number for each in group]])
        first += len(group)
        batches.append(CaseBatch(name, f"{key}-{first}", _calculated, study.kind, group, watch))
    for group, result in zip(groups, runner(batches), strict=True):
        watch(*(each.number for each in group))
        yield result


def _completed(
    study: Study, numbers: Iterable[int], upstream: Upstream
) -> tuple[list[_ReadyCase], dict[int, list[str]]]:
    ready, problems = [], {}
    for number in numbers:
        case = study.cases[number]
        with recording() as record:
            try:
                ready.append(_ReadyCase(number, case.completed(upstream), record))
            except InputError as error:
                problems[number] = _placed(error, case)
    return ready, problems


def _placed(error: InputError, case: Case[Any]) -> list[str]:
    return [f"{case.place}: {problem}" for problem in error.problems]


def _grouped(cases: list[_ReadyCase]) -> list[list[_ReadyCase]]:
    """Batches of even size. Cases that differ only in their factors are kept together, since
    those have the most work to share.
    """
    size = min(max(_FEWEST_CASES, ceil(len(cases) / _BATCHES_WANTED)), _MOST_CASES)
    if len(cases) <= size:
        return [cases]
    alike = defaultdict(list)
    for each in cases:
        grid, factors = each.case.grid, each.case.factors
        alike[tuple(label(key, grid[key]) for key in grid if key not in factors)].append(each)
    ordered, count = [each for group in alike.values() for each in group], ceil(len(cases) / size)
    ends = [len(cases) * index // count for index in range(count + 1)]
    return [ordered[first:last] for first, last in pairwise(ends)]


def _calculated(
    kind_name: str, cases: Sequence[_ReadyCase], watch: Callable[..., None]
) -> CaseResults:
    """A fault in a case's input is part of the result, so that Prefect does not try it again."""
    kind, problems = all_kinds()[kind_name], {}
    pieces: dict[View, list[Mapping[str, Any]]] = {view: [] for view in kind.views}
    with sharing():
        for number, case, record in cases:
            with recording(record):
                try:
                    for view, columns in kind.calculate(case):
                        watch()
                        pieces[view].append({**columns, "case_no": number})
                except InputError as error:
                    problems[number] = _placed(error, case)
            watch(number)
    tables = {view.name: table_of(view, pieces.pop(view)) for view in kind.views}
    return CaseResults(tables, CaseReads({each.number: each.record for each in cases}), problems)
