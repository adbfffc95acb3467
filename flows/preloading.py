"""Imports what a run will need, in time that would otherwise be spent in waiting."""

import gc
from contextlib import suppress
from functools import cache
from importlib import import_module

_MODULES = ("sojourn.flows.recalculate", "sojourn.tasks.report", "pandera.polars")
# The libraries import these at their first use. A later release may have moved them.
_INNER_MODULES = (
    "fastapi.encoders",
    "matplotlib.backends.backend_svg",
    "matplotlib.style",
    "numba.np.arraymath",
    "pandera.backends.polars.builtin_checks",
    "prefect.flow_engine",
)


@cache
def preload() -> None:
    """Prefect reads its settings on import, so they must be in the environment by now."""
    from sojourn.tasks.kinds import all_kinds

    all_kinds()
    for module in _MODULES:
        import_module(module)
    for module in _INNER_MODULES:
        with suppress(ImportError):
            import_module(module)
    gc.freeze()  # all this lasts, so a run's own searches for garbage need not go through it
