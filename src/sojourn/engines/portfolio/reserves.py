"""Each policy's reserve, on ever finer lattices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sojourn.engines.portfolio.accuracy import estimated_error
from sojourn.engines.portfolio.book import Book, Group
from sojourn.engines.portfolio.flows import Flows
from sojourn.engines.portfolio.lattice import Lattice, cells_needed
from sojourn.engines.portfolio.ledger import Ledger, counts_of
from sojourn.engines.portfolio.parts import PARTS, Reserves
from sojourn.engines.portfolio.paths import Fineness
from sojourn.model.units import Array, Indices, Mask

LADDER = (
    Fineness(6, 4, 3e-3, 1.4, thins_onsets=True),
    Fineness(12, 5, 1e-3, 1.0, thins_onsets=True),
    Fineness(24, 6, 3e-4, 0.9),
    Fineness(48, 6, 1e-4, 0.7),
    Fineness(96, 6, 3e-5, 0.5),
)
_MOST_OUTCOMES = 45_000_000  # in one lattice, past its first two rungs: 360 MB
_OUTCOMES_AS_SLOW_AS_ONE_ALONE = 1_200_000
_FEW_STATES = 4
_MOST_LIMITS = 4  # in one lattice, since each is a count of its own


def _limits(group: Group, book: Book) -> Array:
    """For each policy: the first duration at which one of its flows stops."""
    return np.array([min(f.by_duration.until for f in plan) for plan in group.plans])[book.plan]


def by_limits(group: Group, book: Book) -> Iterator[Indices]:
    own = _limits(group, book)
    limits = np.unique(own)
    for start in range(0, len(limits), _MOST_LIMITS):
        yield np.flatnonzero(np.isin(own, limits[start : start + _MOST_LIMITS]))


def reserves(group: Group, book: Book, allowed: Array) -> Reserves:
    """For a book that suits a lattice, given the error that is `allowed` in each reserve.

    A policy that is better valued alone is left with a larger error than that.
    """
    found = Reserves(np.zeros((len(PARTS), book.size)), np.full(book.size, np.inf))
    climb = _Climb(group, book, allowed, found, np.full(book.size, np.inf))
    for policies in by_limits(group, book):
        _refine(climb, policies, 0)
    return found


class _Climb(NamedTuple):
    group: Group
    book: Book
    allowed: Array
    found: Reserves
    change: Array  # in all of a policy's parts, on its latest rung


def _refine(climb: _Climb, policies: Indices, rung: int) -> None:
    group, book, allowed, found, changes = climb
    if rung == len(LADDER) or not len(policies):
        return
    own = book.take(policies)
    counts = set().union(*(counts_of(group, plan) for plan in own.plans))
    # The bounds allow for a few states. Any more that can be left enlarge a lattice in proportion.
    states = max(len({move.source for move in group.basis.transitions}) / _FEW_STATES, 1)
    outcomes = 4 * states * len(counts) * cells_needed(own, LADDER[max(rung, 1)]) ** 2
    if rung > 1 and outcomes > _MOST_OUTCOMES and (is_first := _halved(group, own)).any():
        for half in (policies[is_first], policies[~is_first]):
            _refine(climb, half, rung)
        return
    # A small file is valued alone even if that is a few times as slow, since it is more exact.
    is_few = rung != 1 and outcomes > _OUTCOMES_AS_SLOW_AS_ONE_ALONE * own.size / (1 if rung else 4)
    if is_few or (rung > 1 and outcomes > _MOST_OUTCOMES):
        return
    parts = on_lattice(group.for_lives(own), own, LADDER[rung])
    if rung:
        change = np.abs(parts - found.parts[:, policies]).sum(axis=0)
        step = 1 / LADDER[rung].cells_a_year
        found.error[policies] = estimated_error(group, own, step, change, changes[policies])
        changes[policies] = change
    found.parts[:, policies] = parts
    _refine(climb, policies[found.error[policies] > allowed[policies]], rung + 1)


def _halved(group: Group, book: Book) -> Mask:
    """Some policies, such that they or the rest need a smaller lattice; or none."""
    limits = _limits(group, book)
    is_limited = limits < limits.max()
    is_older = (book.age >= (book.age.min() + book.age.max()) / 2) & (np.ptp(book.age) > 1)
    return np.asarray(is_limited if is_limited.any() else is_older)


def on_lattice(group: Group, book: Book, fineness: Fineness) -> Array:
    ledger = Ledger.of(group, book)
    lattice = Lattice.covering(group, book, ledger.counts, fineness)
    parts, whole = np.zeros((len(PARTS), book.size)), np.array([np.inf])
    for policies, (totals,), is_current in Flows(
        lattice, book, ledger.indices, whole, [group.discount], group.interest.terms
    ):
        parts[:, policies] += ledger.parts(policies, totals, is_current)[..., 0]
    return parts
