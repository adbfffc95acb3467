"""Numba's decorator, as every kernel uses it."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from sojourn.engines.kernel_cache import KernelCache
from sojourn.engines.kernel_digest import register

F = TypeVar("F", bound=Callable[..., Any])

# Once it has freed one large block, glibc keeps the memory of smaller arrays for the next. Until
# then each has fresh pages, which take a tenth of a small calculation's time.
np.empty(2_000_000)


def compiled(function: F, **options: Any) -> F:
    """Make a kernel: a function that is compiled at its first call, and kept on disk.

    It may use constants, named tuples and other kernels from any file, and is compiled again when
    any of them changes. It releases the interpreter's lock, and divides by zero as NumPy does.

    Prefer loops to NumPy's functions in a kernel. Numba compiles each of those too, and a user's
    first run waits a second or two for `np.where`, `np.interp` or the assignment of an array.
    """
    # No kernel is called through a C pointer, and a wrapper for that takes time to compile.
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    # Numba's own cache stays off. So a Numba that ignored this private attribute would compile
    # in every process, which is slow but never stale.
    dispatcher._cache = KernelCache(register(dispatcher, function, options))
    return cast(F, dispatcher)


def inlined(function: F) -> F:
    """For a small kernel in an inner loop, where passing arrays would cost more than its work."""
    return compiled(function, inline="always")


def borrowing(function: F, **options: Any) -> F:
    """For a kernel that makes and returns no array.

    It counts no references to those that it is given, which could cost more than its work.
    """
    return compiled(function, _nrt=False, **options)


def inner(function: F) -> F:
    """For one that only kernels call. An entry from Python can take seconds to compile."""
    return compiled(function, no_cpython_wrapper=True)


def folded(function: F) -> F:
    """Both of those, and it becomes part of each caller."""
    return borrowing(function, no_cpython_wrapper=True, forceinline=True)


def lean(function: F, **options: Any) -> F:
    """Both `borrowing` and `inner`. It may add in any order, so that sums are vectorised."""
    return borrowing(function, no_cpython_wrapper=True, fastmath={"reassoc", "contract"}, **options)


def merged(function: F) -> F:
    """A `lean` kernel that becomes part of each caller, since its arguments are many."""
    return lean(function, forceinline=True)
