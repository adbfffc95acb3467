"""What is counted along each life, and how those counts make up the parts of a reserve."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from sojourn.engines.portfolio.book import Book, Group
from sojourn.model.units import Array

# When a count is taken. The first two are continuous unless the policy pays by instalments.
IN_ADVANCE, IN_ARREAR, AS_IT_HAPPENS, AT_PERIOD_ENDS = range(4)
# How it grows at each anniversary.
LEVEL, ESCALATING, INFLATING = range(3)


class Count(NamedTuple):
    """Years in `states`, and `moves` made, at durations between `after` and `until`.

    If `complement`, it is all the years but those. So it does not jump when a life recovers, which
    a lattice could not follow closely enough. If `reaching`, it is the lives that reach `after`.
    """

    timing: int
    states: frozenset[str] = frozenset()
    moves: frozenset[tuple[str, str]] = frozenset()
    after: float = 0.0
    until: float = inf
    complement: bool = False
    reaching: bool = False


def claiming(group: Group, limit: float) -> Count:
    return Count(
        IN_ARREAR, group.benefit_states, after=group.deferred, until=group.deferred + limit
    )


def in_force(group: Group) -> Count:
    return Count(IN_ADVANCE, frozenset(group.basis.states) - group.in_force_states, complement=True)


def waived(group: Group) -> Count:
    return Count(IN_ADVANCE, group.benefit_states - group.premium_states, after=group.deferred)


def new_claims(group: Group) -> Count:
    spell = group.benefit_states
    if group.deferred:
        return Count(AS_IT_HAPPENS, spell, after=group.deferred, reaching=True)
    others = frozenset(group.basis.states) - spell
    return Count(AS_IT_HAPPENS, moves=frozenset((a, b) for a in others for b in spell))


def _lump_sums(group: Group) -> list[tuple[Count, float]]:
    moves = ((frozenset([(each.source, each.target)]), each.amount) for each in group.lump_sums)
    return [(Count(AS_IT_HAPPENS, moves=move), amount) for move, amount in moves]


def for_reserves(group: Group, book: Book) -> list[Count]:
    counts = [in_force(group), waived(group), *(count for count, _ in _lump_sums(group))]
    counts += [claiming(group, limit) for limit in np.unique(book.benefit_years).tolist()]
    return counts + [new_claims(group)] * bool(book.claim_inception.any())


def picker(counts: list[Count], totals: Array) -> Callable[[Count, int], Array]:
    """`totals` is by policy, period, growth and count. This gives it by the first two."""

    def pick(count: Count, growth: int) -> Array:
        if count not in counts:
            return np.zeros(totals.shape[:2])
        return totals[:, :, growth, counts.index(count)]

    return pick


def parts(group: Group, book: Book, counts: list[Count], totals: Array, is_current: bool) -> Array:
    """Each of `PARTS`, by policy and period. If `is_current`, claims are the present one."""
    pick = picker(counts, totals)
    limits = np.unique(book.benefit_years)
    own = np.array([counts.index(claiming(group, limit)) for limit in limits.tolist()])
    claimed = totals[np.arange(book.size), :, :, own[limits.searchsorted(book.benefit_years)]]
    paying = pick(in_force(group), INFLATING) - pick(waived(group), INFLATING)
    found = np.zeros((6, *totals.shape[:2]))
    found[0 if is_current else 1] = book.benefit[:, None] * claimed[..., ESCALATING]
    for count, amount in _lump_sums(group):
        found[2] += amount * pick(count, LEVEL)
    found[3] = book.premium[:, None] * pick(waived(group), ESCALATING)
    found[4] = (
        book.renewal[:, None] * paying + book.claim_renewal[:, None] * claimed[..., INFLATING]
    )
    found[4] += book.claim_inception[:, None] * pick(new_claims(group), INFLATING)
    found[5] = book.premium[:, None] * pick(in_force(group), ESCALATING)
    return found
