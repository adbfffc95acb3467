"""The decorator for kernels that make no arrays."""

from sojourn.engines.compiled import F, compiled


def borrowing(function: F) -> F:
    """`compiled`, but it counts no references, which would take longer than following a stay."""
    return compiled(function, _nrt=False)
