"""Runs batches as Prefect tasks, on threads or on Dask, and keeps each until publishing."""

import os
import shutil
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import Context, copy_context
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from sojourn.system.access import make_private_folder
from sojourn.tasks.batches import Batch, R
from sojourn.tasks.digests import code_digest
from sojourn.tasks.prefect_tasks import batch_task
from sojourn.warehouse.publishing import PRIVATE_FOLDER

_KEY = "key of the batch"


@dataclass(frozen=True)
class BatchRunner:
    tasks: TaskRunner[Any]
    at_once: int
    folder: Path
    stop: Event
    # The flow's own. In a study's, Prefect would send each batch with all the study's arguments.
    context: Context

    def __call__(self, batches: Sequence[Batch[R]]) -> Iterator[R]:
        waiting: deque[Callable[[], R]] = deque()
        for batch in batches:
            if self.stop.is_set():
                raise InterruptedError("The run stopped.")
            waiting.append(self._kept(batch) or self._submitted(batch))
            if len(waiting) >= self.at_once:
                yield waiting.popleft()()
        while waiting:
            yield waiting.popleft()()

    def _path(self, batch: Batch[R]) -> Path:
        return self.folder / code_digest()[:16] / f"{batch.key}.npz"

    def _kept(self, batch: Batch[R]) -> Callable[[], R] | None:
        """The result that an interrupted run left, unless its checksum shows it to be damaged."""
        try:
            with self._path(batch).open("rb") as file, np.load(file) as archive:
                if archive[_KEY] != batch.key:
                    return None
                result = batch.unpacked({name: archive[name] for name in archive if name != _KEY})
        except Exception:  # whatever is wrong with it, it can be calculated again
            return None
        return lambda: result

    def _submitted(self, batch: Batch[R]) -> Callable[[], R]:
        """Start it. What this gives waits for its result, and keeps that."""
        parameters = {"batch": batch, "code": code_digest()}
        future = self.context.copy().run(lambda: self.tasks.submit(batch_task, parameters))

        def finished() -> R:
            result: R = future.result()
            if (arrays := batch.packed(result)) is not None:
                with suppress(OSError):  # another user's run may have left the folder
                    # They are results, and the warehouse may be kept from other users.
                    make_private_folder(self.folder)
                    self._path(batch).parent.mkdir(exist_ok=True)
                    np.savez(self._path(batch), **{**arrays, _KEY: batch.key})
            return result

        return finished


def _folder(root: Path) -> Path:
    return root / PRIVATE_FOLDER / "batches"


@contextmanager
def batch_runner(root: Path, dask: str | None, stop: Event) -> Iterator[BatchRunner]:
    cores = os.cpu_count() or 1
    tasks: TaskRunner[Any]
    if dask is None:
        tasks = ThreadPoolTaskRunner(max_workers=cores)
    else:
        from prefect_dask.task_runners import DaskTaskRunner

        tasks = DaskTaskRunner(address=dask)
    with tasks:
        threads = cores
        if dask is not None:
            threads = max(sum(getattr(tasks, "client").nthreads().values()), cores)  # noqa: B009
        yield BatchRunner(tasks, 2 * threads, _folder(root), stop, copy_context())


def discard_batches(root: Path) -> None:
    shutil.rmtree(_folder(root), ignore_errors=True)
