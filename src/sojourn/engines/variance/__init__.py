"""The variance of the present value of each policy's cash flows.

`stays` says which states share a clock, and `lattices` gives each policy its own steps and cells,
with the help of `edges` and `onsets`. `hazards` and `costs` tabulate its rates and payments,
`paths` follows one stay, and `moments` solves the renewal equations.
"""

from sojourn.engines.books import Book, Shared
from sojourn.model.units import Array


def variances(shared: Shared, book: Book, amounts: Array) -> Array:
    """Each policy's. The basis must have one clock in a spell: see `check_one_clock`.

    `amounts` is by flow and policy: the outgo for that flow's unit, at its level at entry.
    """
    from sojourn.engines.variance.batches import in_batches  # a plan must not wait for Numba

    return in_batches(shared, book, amounts)
