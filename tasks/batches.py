"""Batches of work, which may run anywhere and more than once; and those of a simulation."""

import hashlib
import os
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from sojourn.model.units import Array
from sojourn.tasks import progress

T = TypeVar("T")
R = TypeVar("R")
Arrays = Mapping[str, Any]

_BYTES_KEPT = 500_000_000


class Batch(ABC, Generic[R]):
    """`work(*arguments)`, which must depend on nothing else. `key` names its result."""

    def __init__(self, name: str, key: str, work: Callable[..., R], *arguments: object) -> None:
        self.name, self.key, self._work, self._arguments = name, key, work, arguments

    def __call__(self) -> R:
        return self._work(*self._arguments)

    @abstractmethod
    def packed(self, result: R) -> Arrays | None:
        """Its result as NumPy arrays, to be kept in a file; None if it is not to be kept."""

    @abstractmethod
    def unpacked(self, arrays: Arrays) -> R:
        """The result that `packed` was given."""


class ArrayBatch(Batch[Array]):
    def packed(self, result: Array) -> Arrays:
        return {"result": result}

    def unpacked(self, arrays: Arrays) -> Array:
        return np.asarray(arrays["result"])


class Runner(Protocol):
    def __call__(self, batches: Sequence[Batch[R]]) -> Iterable[R]:
        """Their results, in order."""


def on_threads(batches: Sequence[Batch[R]]) -> Iterator[R]:
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        yield from pool.map(Batch.__call__, batches)
    finally:
        pool.shutdown(cancel_futures=True)


_study: ContextVar[tuple[Runner, str, dict[str, Array]]] = ContextVar("batches")


@contextmanager
def batches_run_by(runner: Runner, inputs: str = "") -> Iterator[None]:
    """Within this, identical work is done once: lives are shared by a study's economies.

    `inputs` is a digest of all that the study depends on.
    """
    token = _study.set((runner, inputs, {}))
    try:
        yield
    finally:
        _study.reset(token)


def results_of(name: str, batches: Sequence[Batch[R]]) -> Iterator[R]:
    """In order, with progress. Their keys need only tell them from the study's other batches."""
    runner, inputs, _ = _study.get((on_threads, "", {}))
    for batch in batches:
        batch.key = hashlib.sha256(f"{inputs} {batch.key}".encode()).hexdigest()
    progress.report(name, 0, len(batches), "batches")
    for done, result in enumerate(runner(batches), 1):
        progress.report(name, done, len(batches), "batches")
        yield result


def in_batches(
    name: str,
    work: Callable[[T, int, int], Array],
    given: T,
    count: int,
    size: int,
    known_by: object = None,
) -> Array:
    """The results for items 0 up to `count`, joined along their first axis.

    Work is recognised by the pickle of `given`. If that can vary, as a basis's does with what it
    has cached, `known_by` must tell this work from any other of the same study.
    """
    runner, inputs, finished = _study.get((on_threads, "", {}))
    known = given if known_by is None else (inputs, known_by)
    key = hashlib.sha256(pickle.dumps((work, known, count))).hexdigest()
    if key not in finished:
        spans = [(first, min(first + size, count)) for first in range(0, count, size)]
        batches = [
            ArrayBatch(
                f"{name} {first + 1}-{last}", f"{key}-{first}-{last}", work, given, first, last
            )
            for first, last in spans
        ]
        parts = []
        for part in runner(batches):
            parts.append(part)
            progress.report(name, len(parts), len(batches), "batches")
        finished[key] = np.concatenate(parts)
        while len(finished) > 1 and sum(each.nbytes for each in finished.values()) > _BYTES_KEPT:
            del finished[next(iter(finished))]
    return finished[key]
