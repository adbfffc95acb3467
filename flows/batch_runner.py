"""Runs batches as Prefect tasks, on threads or on Dask, and keeps each until publishing."""

import os
import shutil
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import Context, copy_context
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from sojourn.model.units import Array
from sojourn.tasks.batches import Batch
from sojourn.tasks.digests import code_digest
from sojourn.tasks.prefect_tasks import batch_task
from sojourn.warehouse.publishing import PRIVATE_FOLDER


@dataclass(frozen=True)
class BatchRunner:
    tasks: TaskRunner[Any]
    at_once: int
    folder: Path
    stop: Event
    # The flow's own. In a study's, Prefect would send each batch with all the study's arguments.
    context: Context

    def __call__(self, batches: Sequence[Batch]) -> Iterator[Array]:
        waiting: deque[tuple[Batch, Any]] = deque()
        for batch in batches:
            if self.stop.is_set():
                raise InterruptedError("The run stopped.")
            kept = self._kept(batch)
            waiting.append((batch, self._submit(batch) if kept is None else kept))
            if len(waiting) >= self.at_once:
                yield self._finished(*waiting.popleft())
        while waiting:
            yield self._finished(*waiting.popleft())

    def _submit(self, batch: Batch) -> Any:
        parameters = {"batch": batch, "code": code_digest()}
        return self.context.copy().run(lambda: self.tasks.submit(batch_task, parameters))

    def _path(self, batch: Batch) -> Path:
        return self.folder / code_digest()[:16] / f"{batch.key}.npz"

    def _kept(self, batch: Batch) -> Array | None:
        """The result that an interrupted run left, unless its checksum shows it to be damaged."""
        try:
            with self._path(batch).open("rb") as file, np.load(file) as archive:
                return np.asarray(archive["result"])
        except Exception:  # whatever is wrong with it, it can be calculated again
            return None

    def _finished(self, batch: Batch, pending: Any) -> Array:
        if isinstance(pending, np.ndarray):
            return pending
        result: Array = pending.result()
        self._path(batch).parent.mkdir(parents=True, exist_ok=True)
        np.savez(self._path(batch), result=result)
        return result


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
