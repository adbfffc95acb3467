"""Imports what a run will need, in time that would otherwise be spent in waiting."""

import gc
from functools import cache
from importlib import import_module

_MODULES = (
    "sojourn.flows.recalculate",
    "sojourn.engines.solver",
    "pandera.polars",
    "sojourn.tasks.report",
)


@cache
def preload() -> None:
    """Prefect reads its settings on import, so they must be in the environment by now."""
    for module in _MODULES:
        import_module(module)
    gc.freeze()  # all this lasts, so a run's own searches for garbage need not go through it
