"""Numba's decorator, as every kernel uses it."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, **options: Any) -> F:
    """Cached on disk if anywhere is writable.

    The cache notices edits only to the function's own file, so a kernel calls no other file's.
    """
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))


def inlined(function: F) -> F:
    """For a small function in an inner loop, where passing arrays would cost more than its work."""
    return compiled(function, inline="always")
