"""How far to trust a reserve, given how it moved from one lattice to the next.

A smooth value converges fast, and its last change exceeds its error. But the chance of claiming
turns within days of today and of one deferred period from today. A policy that is paid then, or in
a few large instalments, converges unevenly: two lattices can agree, and both be wrong.
"""

import numpy as np

from sojourn.maths.valuation.book import OFTEN, Book, Group
from sojourn.model.units import Array

_JUST_SICK = 0.1  # years, within which most recoveries come
_NEAR_THE_END = 0.25  # years past the deferred period


def estimated_error(group: Group, book: Book, step: float, change: Array, before: Array) -> Array:
    """From the `change` on coming to cells of `step` years, and the one `before`: inf if none."""
    is_sick = np.array([state in group.benefit_states for state in group.basis.states])[book.state]
    is_just_sick = is_sick & (book.duration < _JUST_SICK) & (book.frequency < np.inf)
    is_ending = book.term < group.deferred + _NEAR_THE_END
    is_lumpy = book.frequency < OFTEN
    error = np.where(is_just_sick | is_ending, np.maximum(change, 0.5 * before), change)
    if not is_lumpy.any():
        return error
    often = np.minimum(book.frequency, OFTEN)
    dates = (book.elapsed + group.deferred) * often
    is_paid_at_the_turn = (np.abs(book.term - group.deferred) < step) | (
        is_just_sick & (np.abs(dates - np.rint(dates)) < step * often)
    )
    return np.select(
        [~is_lumpy, is_paid_at_the_turn, is_sick | is_ending],
        [error, np.inf, np.maximum(4 * change, 1.5 * before)],
        np.maximum(3 * change, 0.5 * before),
    )
