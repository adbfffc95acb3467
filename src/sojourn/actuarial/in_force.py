"""The lives for which reserves are reported: each state and duration, at each anniversary."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.actuarial.rate_checks import has_rates_for
from sojourn.engines.contract import Lives, onset_ages
from sojourn.model.basis import Basis
from sojourn.model.intensity import Points, Span
from sojourn.model.units import INSTANT, Array, Indices, Mask, distinct, every, position


@dataclass(frozen=True)
class InForce:
    """Policies that share a calendar share their `lives`. A row is one life of one policy."""

    lives: Lives
    policy: Indices  # of each row
    life: Indices  # of each row: a position in `lives`
    is_entry: Mask  # whether the row is the policy's own life at entry

    @cached_property
    def by_row(self) -> Lives:
        """The state, age and duration of each row."""
        return self.lives.take(self.life)


def in_force(
    basis: Basis,
    span: Span,
    entry_state: str,
    entry_ages: Array,
    clocked: Collection[str],
    durations: Sequence[float],
) -> InForce:
    """A row for each policy, anniversary and reachable state, in order of policy.

    A state in `clocked`, where duration matters, has a row at 0 and at each of `durations`, in
    years, that there has been time to reach. If the entry state is one, it also has a row at the
    duration of a life that has never left it. If nothing leads back to it, that life is the only
    one that can be there, and the others have rows only if the basis has rates for them all. A
    state has no rows once a table has closed it.
    """
    ages = every(1, span.entry_age, span.end_age)
    elapsed = ages - entry_ages[:, None]
    listed = distinct([0.0, *durations])
    unbroken = span.entry_duration + elapsed if entry_state in clocked else np.zeros_like(elapsed)
    states, lengths, are_listed = [], [], []
    for name in basis.reachable_from(entry_state):
        in_state = listed if name in clocked else listed[:1]
        if name == entry_state and name in clocked:
            in_state = distinct([*listed, *unbroken[elapsed > -INSTANT]]).round(12)
        states.append(np.full(len(in_state), basis.states.index(name)))
        lengths.append(in_state)
        are_listed.append(np.abs(in_state - listed[position(listed, in_state)]) <= INSTANT)
    state, duration = np.concatenate(states), np.concatenate(lengths)

    # These masks are by policy, anniversary, and pair of state and duration.
    has_stayed = state == basis.states.index(entry_state)
    has_stayed = has_stayed & (np.abs(duration - unbroken[..., None]) <= INSTANT)
    is_possible = np.concatenate(are_listed) & (duration <= elapsed[..., None] + INSTANT)
    has_entered = (elapsed > -INSTANT)[..., None]
    held = is_possible | (has_stayed & has_entered)
    exits = basis.leaving([entry_state])
    if exits.depends_on_duration and not basis.ways_into(entry_state):
        is_imagined = held & ~has_stayed & (state == basis.states.index(entry_state))
        age, pair = np.nonzero(is_imagined.any(axis=0))
        if not has_rates_for(exits, span, ages[age], duration[pair]):
            held &= ~is_imagined
    for name in {move.source for move in basis.transitions if move.closing_table}:
        pair = np.flatnonzero(state == basis.states.index(name))
        attained, length = np.broadcast_arrays(ages[:, None], duration[pair])
        at = Points(attained, length, onset_ages(attained, length), span.entry_age)
        held[..., pair] &= ~basis.is_closed(name, at)
    held = held.reshape(len(elapsed), -1)
    needed = np.flatnonzero(held.any(axis=0))
    age, pair = np.divmod(needed, len(state))
    policy, life = np.nonzero(held[:, needed])
    at_entry = has_stayed & (np.abs(elapsed) <= INSTANT)[..., None]
    is_entry = at_entry.reshape(len(elapsed), -1)[policy, needed[life]]
    return InForce(Lives(state[pair], ages[age], duration[pair]), policy, life, is_entry)
