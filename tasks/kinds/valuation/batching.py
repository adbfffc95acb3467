"""Cuts a portfolio into batches of lots, and values one batch under each stress.

The batches depend only on the file, and their totals are added in order. So nothing depends on
where they run, or on which of them an interrupted run had finished.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil, prod
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from threadpoolctl import ThreadpoolController

from sojourn.engines.portfolio.gathering import period_ends
from sojourn.engines.portfolio.parts import PARTS, SIGNS, part_of, reserve_from
from sojourn.model.errors import InputError
from sojourn.model.lineage import Read, note, note_reads, recording, scoped, sharing
from sojourn.model.stresses import Stress
from sojourn.model.units import Array, Indices, Mask
from sojourn.tasks.batches import Arrays, Batch
from sojourn.tasks.kinds.valuation.groups import Grouping
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.projecting import COLUMNS, Projection, ProjectionWanted
from sojourn.tasks.kinds.valuation.solving import Solved, solve
from sojourn.tasks.kinds.valuation.sorting import LotRows
from sojourn.tasks.kinds.valuation.unreported import (
    MEASURES,
    Reporting,
    UnreportedSickness,
    scope_of,
)

# Each batch tabulates its own sicknesses, and a long one loses more to an interruption.
_FEWEST_POLICIES, _MOST_POLICIES, _BATCHES_WANTED = 4000, 100_000, 12
# A batch may keep each policy's own projection, if that is no more than this many numbers.
_MOST_KEPT = 5_000_000


class Asked(NamedTuple):
    """What is wanted of each lot."""

    stresses: Sequence[Stress]
    has_variance: bool
    projection: ProjectionWanted | None
    reporting: Reporting | None = None  # for a reserve for unreported sickness


class BatchResult(NamedTuple):
    """For one policy of each row, in the order of the batch's lots."""

    parts: Array  # by stress, with none first; by part; and by policy
    error: Array
    variance: Array
    groups: Indices  # those that it has, among all those of the projection
    totals: Array  # by stress, group, column and period
    reads: Sequence[Read]
    problems: Sequence[str] = ()
    unreported: Array = np.empty(0)  # by stress, each of `MEASURES`, and policy


@dataclass(frozen=True, eq=False)
class BatchPolicies:
    """A batch's. They are copied from the portfolio only once they are to be valued, or sent."""

    lots: Sequence[LotRows]
    frame: pl.DataFrame
    groupings: Sequence[Grouping]  # of the rows of `frame`, for a projection

    @property
    def rows(self) -> Indices:
        return np.concatenate([lot.rows for lot in self.lots])

    def __reduce__(self) -> tuple[Any, ...]:
        rows, ends = self.rows, np.cumsum([0, *(len(lot.rows) for lot in self.lots)])
        own = (np.arange(*each) for each in pairwise(ends))
        lots = [lot._replace(rows=each) for lot, each in zip(self.lots, own, strict=True)]
        groupings = [each._replace(group=each.group[rows]) for each in self.groupings]
        return BatchPolicies, (lots, self.frame[rows], groupings)


class PolicyBatch(Batch[BatchResult]):
    def packed(self, result: BatchResult) -> Arrays | None:
        if result.problems:  # they cite lines, which can move and leave the key as it is
            return None
        return result._asdict() | {"reads": json.dumps(result.reads), "problems": ""}

    def unpacked(self, arrays: Arrays) -> BatchResult:
        stored = (Read(*each) for each in json.loads(str(arrays["reads"])))
        reads = [read._replace(scopes=read.scopes and tuple(read.scopes)) for read in stored]
        return BatchResult(**{**arrays, "reads": reads, "problems": ()})


def in_batches(lots: Sequence[LotRows]) -> Iterator[list[LotRows]]:
    """A lot is split only if it is more than a batch."""
    total = sum(len(lot.rows) for lot in lots)
    size = min(max(ceil(total / _BATCHES_WANTED), _FEWEST_POLICIES), _MOST_POLICIES)
    batch, count = list[LotRows](), 0
    for lot in lots:
        for rows in np.array_split(lot.rows, ceil(len(lot.rows) / (1.25 * size))):
            if batch and count + len(rows) > 1.25 * size:
                yield batch
                batch, count = [], 0
            batch.append(lot._replace(rows=rows))
            count += len(rows)
    if batch:
        yield batch


class _OneThreadEach:
    """Batches have a core each, so BLAS must not start threads while any of them is running."""

    def __init__(self) -> None:
        self._lock, self._running, self._limits = Lock(), 0, None

    def __enter__(self) -> None:
        import scipy.linalg.cython_blas  # noqa: F401  # the BLAS that kernels call, to be limited too

        with self._lock:
            self._running += 1
            self._limits = self._limits or ThreadpoolController().limit(limits=1, user_api="blas")

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._running -= 1
            if self._limits and not self._running:
                self._limits.restore_original_limits()
                self._limits = None


ONE_THREAD_EACH = _OneThreadEach()


def valued(policies: BatchPolicies, asked: Asked) -> BatchResult:
    """A fault in the input is part of the result, so that Prefect does not try it again."""
    with recording() as record, sharing(), ONE_THREAD_EACH:
        try:
            return _valued(policies, asked)._replace(reads=record.reads())
        except InputError as error:
            nothing = np.empty(0)
            return BatchResult(nothing, nothing, nothing, np.arange(0), nothing, (), error.problems)


def _valued(policies: BatchPolicies, asked: Asked) -> BatchResult:
    rows, wanted, runs = policies.rows, asked.projection, 1 + len(asked.stresses)
    frame = policies.frame[rows]
    own = np.array([each.group[rows] for each in policies.groupings], np.int64).reshape(
        -1, len(rows)
    )
    own += np.cumsum([0, *(len(each.labels) for each in policies.groupings)])[:-1, None]
    groups, places = np.unique(own, return_inverse=True)
    # The whole is the sum of any other grouping's groups.
    places = places.reshape(own.shape)[1:] if len(own) > 1 else places.reshape(own.shape)
    totals = np.empty(0)
    if wanted:
        longest = float((frame["last_age"] - frame["age"]).to_numpy().max())
        periods = len(period_ends(longest, wanted.periods_a_year))
        totals = np.zeros((runs, len(groups), len(COLUMNS) + len(wanted.states), periods))
    parts, (error, variance) = np.zeros((runs, len(PARTS), len(rows))), np.zeros((2, len(rows)))
    unreported = np.zeros((runs, len(MEASURES), len(rows) if asked.reporting else 0))
    edges = np.cumsum([0, *(len(each.rows) for each in policies.lots)]).tolist()
    lots = [
        _Placed.of(replace(each.lot, frame=frame[start:stop], costings={}), start, asked.reporting)
        for each, (start, stop) in zip(policies.lots, pairwise(edges), strict=True)
    ]
    is_selective = any(stress.only_if_reserve_rises for stress in asked.stresses)
    keeps = is_selective and len(rows) * prod(totals.shape[2:]) <= _MOST_KEPT
    kept: dict[int, Array] = {}
    # One stress at a time, since a lot may share its tables with the next.
    for run, stress in enumerate([None, *asked.stresses]):
        for index, (bare, some, owner, sicknesses, past_reads) in enumerate(lots):
            lot = replace(bare)  # so that what it works out is not kept for the whole batch
            projection = Projection(wanted, places[:, owner], totals[run]) if wanted else None
            size = some.stop - some.start
            with scoped(f"{lot.name}/{stress.name}" if stress else lot.name) as record:
                if stress:
                    lot_under, unstressed = lot.under(stress), (parts[0, :, some], kept.get(index))
                    solved, is_taken = _under(lot_under, lot, projection, *unstressed)
                else:
                    if projection and keeps:
                        solved = solve(lot, apart := projection.by_policy(size))
                        projection.add(kept.setdefault(index, apart.totals))
                    else:
                        solved = solve(lot, projection)
                    lot_under, is_taken = lot, np.ones(size, np.bool_)
                    error[some] = solved.reserves.error[:size]
                    if asked.has_variance:
                        variance[some] = _variances(lot, solved, size)
            own_parts = solved.reserves.parts[:, :size]
            parts[run, :, some] = np.where(is_taken, own_parts, parts[0, :, some])
            if sicknesses:
                with scoped(scope_of(lot.name, stress)):
                    note_reads([*past_reads, *record.reads()])
                    measures = sicknesses.measures(lot_under, solved)
                unreported[run, :, some] = np.where(is_taken, measures, unreported[0, :, some])
    if len(own) > 1:
        totals[:, 0] = totals[:, np.unique(places[0])].sum(axis=1)
    return BatchResult(parts, error, variance, groups, totals, (), (), unreported)


class _Placed(NamedTuple):
    """A lot within its batch. After its policies come any lives that stand for unreported ones."""

    lot: Lot
    rows: slice  # of the batch, that its policies have
    owner: Indices  # the row that each life belongs to
    unreported: UnreportedSickness | None
    reads: Sequence[Read]  # that those took

    @classmethod
    def of(cls, lot: Lot, start: int, reporting: Reporting | None) -> "_Placed":
        rows, own = slice(start, start + len(lot.frame)), np.arange(len(lot.frame))
        if reporting is None:
            return cls(lot, rows, start + own, None, ())
        with recording() as record:
            unreported = UnreportedSickness.of(lot, reporting)
            joined = unreported.joined_to(lot)
        return cls(
            joined, rows, start + np.append(own, unreported.policy), unreported, record.reads()
        )


def _variances(lot: Lot, solved: Solved, size: int) -> Array:
    """Of its first `size` lives."""
    from sojourn.engines.variance import variances

    signs = SIGNS[[part_of(flow, lot.shared.spell) for flow in lot.shared.flows]]
    amounts = signs[:, None] * solved.amounts[:, :size]
    return variances(lot.shared, solved.book.take(slice(size)), amounts)


def _under(
    stressed: Lot, lot: Lot, projection: Projection | None, base: Array, kept: Array | None
) -> tuple[Solved, Mask]:
    """The stressed values, and the policies that take them. `base` has their parts with no stress.

    With each policy's unstressed projection `kept`, choosing among them needs no second solution.
    """
    assert stressed.stress is not None
    note(stressed.stress.keys)
    projection, size = projection.without_lives() if projection else None, base.shape[1]
    if not stressed.stress.only_if_reserve_rises:
        return solve(stressed, projection), np.ones(size, np.bool_)
    apart = projection.by_policy(size) if projection and kept is not None else None
    solved = solve(stressed, apart)
    rises = solved.reserves.total[:size] > reserve_from(base)
    if projection and apart and kept is not None:
        projection.add(np.where(rises[:, None, None], apart.totals, kept))
    elif projection:
        solve(stressed, projection, np.flatnonzero(rises))
        solve(lot, projection, np.flatnonzero(~rises))
    return solved, rises
