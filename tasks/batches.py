"""Splits Monte Carlo work into batches, which may run anywhere and more than once."""

import hashlib
import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from sojourn.model.units import Array
from sojourn.tasks import progress

T = TypeVar("T")

_BYTES_KEPT = 500_000_000


class Batch:
    """`work(given, first, last)`, which must depend on nothing else. `key` names its result."""

    def __init__(
        self,
        name: str,
        key: str,
        work: Callable[[Any, int, int], Array],
        given: object,
        first: int,
        last: int,
    ) -> None:
        self.name, self.key = f"{name} {first + 1}-{last}", f"{key}-{first}-{last}"
        self._work, self._arguments = work, (given, first, last)

    def __call__(self) -> Array:
        return self._work(*self._arguments)


Runner = Callable[[Sequence[Batch]], Iterable[Array]]


def on_threads(batches: Sequence[Batch]) -> Iterator[Array]:
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        yield from pool.map(Batch.__call__, batches)
    finally:
        pool.shutdown(cancel_futures=True)


_study: ContextVar[tuple[Runner, dict[str, Array]]] = ContextVar("batches")


@contextmanager
def batches_run_by(runner: Runner) -> Iterator[None]:
    """Within this, identical work is done once: lives are shared by a study's economies."""
    token = _study.set((runner, {}))
    try:
        yield
    finally:
        _study.reset(token)


def in_batches(
    name: str, work: Callable[[T, int, int], Array], given: T, count: int, size: int
) -> Array:
    """The results for items 0 up to `count`, joined along their first axis."""
    runner, finished = _study.get((on_threads, {}))
    key = hashlib.sha256(pickle.dumps((work, given, count))).hexdigest()
    if key not in finished:
        starts = range(0, count, size)
        batches = [
            Batch(name, key, work, given, first, min(first + size, count)) for first in starts
        ]
        parts = []
        for part in runner(batches):
            parts.append(part)
            progress.report(name, len(parts), len(batches), "batches")
        finished[key] = np.concatenate(parts)
        while len(finished) > 1 and sum(each.nbytes for each in finished.values()) > _BYTES_KEPT:
            del finished[next(iter(finished))]
    return finished[key]
