"""Decorators for kernels that make no arrays, and so need count no references to them.

Counting would take longer than following a stay.
"""

from sojourn.engines.compiled import F, compiled


def borrowing(function: F) -> F:
    """For one that Python calls."""
    return compiled(function, _nrt=False)


def inner(function: F) -> F:
    """For one that only kernels call. Unpacking its arguments would take seconds to compile."""
    return compiled(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)
