"""Which policies the lattices can follow, and why any others need the exact solver."""

from collections.abc import Iterable, Iterator
from math import inf

import numpy as np

from sojourn.engines.books import Book, Shared
from sojourn.engines.portfolio.network import Network
from sojourn.model import clocks
from sojourn.model.basis import Basis
from sojourn.model.schedules import UsersAmount
from sojourn.model.units import Indices, Mask

LEAST_TOLERANCE = 1e-5  # below this, most policies would climb every rung and still fall short
_MOST_STATES = 12  # that can be left


def _relevant(shared: Shared, book: Book) -> Iterator[tuple[Basis, Mask]]:
    """Lives that can reach the same states, with the moves that can lead them to a payment."""
    basis, by_reach = shared.basis, dict[tuple[str, ...], list[int]]()
    for state in np.flatnonzero(np.bincount(book.state)):
        by_reach.setdefault(basis.reachable_from(basis.states[state]), []).append(int(state))
    for reached, states in by_reach.items():
        own = basis.leaving(reached)
        yield own.leaving(own.leading_to(shared.paying_states)), np.isin(book.state, states)


def _obstacles(basis: Basis, shared: Shared, book: Book) -> Iterator[tuple[str, Mask]]:
    everyone = np.ones(book.size, np.bool_)
    if len({move.source for move in basis.transitions}) > _MOST_STATES:
        yield f"more than {_MOST_STATES} states can be left", everyone
    for move in basis.transitions:
        closings = (table.closing for table in move.closing_tables)
        if (first := min((each.first_age for each in closings if each), default=inf)) < inf:
            reason = (
                f"the table of {move.name} ({move.place}) has a probability of 1 within the cover"
            )
            yield reason, book.age + book.term > first + 1e-6
        if clocks.has_mixed_steps(move.intensity):
            yield f"a floor() in {move.name} ({move.place}) mixes two clocks", everyone
    for pattern in {flow.by_policy_time.pattern for flow in shared.flows}:
        if isinstance(pattern, UsersAmount) and clocks.has_mixed_steps(pattern.values):
            yield f"a floor() at {pattern.place} mixes two clocks", everyone


def is_ordinary(basis: Basis, amounts: Iterable[UsersAmount]) -> bool:
    """A quick test. If it passes, no policy on this basis has any of the `obstacles`."""
    rates = [*(move.intensity for move in basis.transitions), *(each.values for each in amounts)]
    return not (
        2 * len({move.source for move in basis.transitions}) > _MOST_STATES  # with linked claims
        or any(move.closing_tables for move in basis.transitions)
        or any(map(clocks.has_mixed_steps, rates))
    )


def obstacles(shared: Shared, book: Book) -> Iterator[tuple[str, Mask]]:
    """Each reason, with the policies that it keeps off the lattices."""
    for basis, is_own in _relevant(shared, book):
        for reason, is_kept_off in _obstacles(basis, shared, book):
            if (is_own & is_kept_off).any():
                yield reason, is_own & is_kept_off


def networks(shared: Shared, book: Book) -> Iterator[tuple[Network, Indices]]:
    """Each with the policies that it can follow."""
    for basis, is_own in _relevant(shared, book):
        for _, is_kept_off in _obstacles(basis, shared, book):
            is_own &= ~is_kept_off
        if is_own.any():
            yield Network(basis, shared.spell), np.flatnonzero(is_own)
