"""The lives for which reserves are reported: each state and duration, at each anniversary."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from sojourn.actuarial.rate_checks import has_rates_for
from sojourn.engines.contract import Lives, onset_ages
from sojourn.model.basis import Basis
from sojourn.model.intensity import Points, Span
from sojourn.model.units import INSTANT, Indices, Mask, cut, distinct, every, position


@dataclass(frozen=True)
class InForce:
    """Policies share the `lives` that they have in common. A row is one life of one policy."""

    lives: Lives
    policy: Indices  # of each row
    life: Indices  # of each row: a position in `lives`
    is_entry: Mask  # whether the row is the policy's own life at entry

    @cached_property
    def by_row(self) -> Lives:
        """The state, age and duration of each row."""
        return self.lives.take(self.life)

    def take(self, rows: Indices) -> "InForce":
        """All the rows of some policies, which are numbered afresh."""
        if len(rows) == len(self.policy):
            return self
        lives, life = np.unique(self.life[rows], return_inverse=True)
        _, policy = np.unique(self.policy[rows], return_inverse=True)
        return InForce(self.lives.take(lives), policy, life, self.is_entry[rows])


def entry_rows(entrants: Lives) -> InForce:
    """Just each policy's own life at entry."""
    each = np.arange(len(entrants.age))
    return InForce(entrants, each, each, each >= 0)


def in_force(
    basis: Basis,
    spans: Sequence[Span],
    entry_state: str,
    clocked: Collection[str],
    durations: Sequence[float],
) -> InForce:
    """A row for each policy, anniversary and reachable state, in order of policy.

    The policies' `spans` start whole years apart. A state in `clocked`, where duration matters, has
    a row at 0 and at each of `durations`, in years, that there has been time to reach. If the entry
    state is one, it also has a row at the duration of a life that has never left it. If nothing
    leads back to it, that life is the only one that can be there, and the others have rows only if
    the basis has rates for them all. A state has no rows once a table has closed it.
    """
    entry_ages, end_ages, entry_durations = np.array(spans).T[..., None]
    first, last = float(entry_ages[0, 0]), float(end_ages.max())
    ages = cut(first, last, every(1, first, last), end_ages)
    elapsed = ages - entry_ages
    is_reported = (np.abs(elapsed - elapsed.round()) <= INSTANT) & (ages < end_ages)
    is_reported = (is_reported | (np.abs(ages - end_ages) <= INSTANT)) & (elapsed > -INSTANT)
    listed = distinct([0.0, *durations])
    unbroken = entry_durations + elapsed if entry_state in clocked else np.zeros_like(elapsed)
    states, lengths, are_listed = [], [], []
    for name in basis.reachable_from(entry_state):
        in_state = listed if name in clocked else listed[:1]
        if name == entry_state and name in clocked:
            in_state = distinct([*listed, *unbroken[is_reported]]).round(12)
        states.append(np.full(len(in_state), basis.states.index(name)))
        lengths.append(in_state)
        are_listed.append(np.abs(in_state - listed[position(listed, in_state)]) <= INSTANT)
    state, duration = np.concatenate(states), np.concatenate(lengths)

    # These masks are by policy, anniversary, and pair of state and duration.
    is_entry_state = state == basis.states.index(entry_state)
    has_stayed = is_entry_state & (np.abs(duration - unbroken[..., None]) <= INSTANT)
    is_possible = np.concatenate(are_listed) & (duration <= elapsed[..., None] + INSTANT)
    held = (is_possible | has_stayed) & is_reported[..., None]
    exits = basis.leaving([entry_state])
    if exits.depends_on_duration and not basis.ways_into(entry_state):
        for span, own, stayed in zip(spans, held, has_stayed, strict=True):
            age, pair = np.nonzero(own & ~stayed & is_entry_state)
            if not has_rates_for(exits, span, ages[age], duration[pair]):
                own[age, pair] = False
    for name in {move.source for move in basis.transitions if move.closing_table}:
        policy, age, pair = cells = np.nonzero(held & (state == basis.states.index(name)))
        attained, length = ages[age], duration[pair]
        entry_age = cast(float, entry_ages[policy, 0])
        at = Points(attained, length, onset_ages(attained, length), entry_age)
        held[cells] = ~basis.is_closed(name, at)
    held = held.reshape(len(elapsed), -1)
    needed = np.flatnonzero(held.any(axis=0))
    age, pair = np.divmod(needed, len(state))
    policy, life = np.nonzero(held[:, needed])
    is_at_entry = has_stayed & (np.abs(elapsed) <= INSTANT)[..., None]
    is_entry = is_at_entry.reshape(len(elapsed), -1)[policy, needed[life]]
    return InForce(Lives(state[pair], ages[age], duration[pair]), policy, life, is_entry)
