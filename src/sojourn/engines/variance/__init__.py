"""The variance of the present value of each policy's cash flows.

`stays` says which states share a clock, and `lattices` gives each policy its own steps and cells.
`hazards` and `costs` tabulate its rates and payments, `paths` follows one stay, and `moments`
solves the renewal equations.
"""

from sojourn.engines.books import Book, Shared
from sojourn.engines.variance.refusals import obstacles
from sojourn.model.units import Array

__all__ = ["obstacles", "variances"]


def variances(shared: Shared, book: Book, amounts: Array) -> Array:
    """Each policy's, for a `shared` that has no `obstacles`.

    `amounts` is by flow and policy: the outgo for that flow's unit, at its level at entry.
    """
    from sojourn.engines.variance.batches import in_batches  # a plan must not wait for Numba

    return in_batches(shared, book, amounts)
