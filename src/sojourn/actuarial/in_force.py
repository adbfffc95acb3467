"""The lives for which reserves are reported: each state and duration, at each anniversary."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.engines.payments import Lives
from sojourn.model.basis import Basis
from sojourn.model.intensity import Span
from sojourn.model.units import INSTANT, Array, Indices, Mask, distinct, every


@dataclass(frozen=True)
class InForce:
    """Policies that share a calendar share their `lives`. A row is one life of one policy."""

    lives: Lives
    policy: Indices  # of each row
    life: Indices
    is_entry: Mask

    @cached_property
    def by_row(self) -> Lives:
        return self.lives.take(self.life)


def in_force(
    basis: Basis,
    span: Span,
    entry_state: str,
    entry_ages: Array,
    clocked: Collection[str],
    durations: Sequence[float],
) -> InForce:
    """States in `clocked` come at each of `durations` that there has been time to reach.

    If the entry state is one, it also comes at the duration of a life that has never left it.
    """
    ages = every(1, span.entry_age, span.end_age)
    elapsed = ages - entry_ages[:, None]
    listed = distinct([0.0, *durations])
    unbroken = span.entry_duration + elapsed if entry_state in clocked else np.zeros_like(elapsed)
    states, lengths, are_listed = [], [], []
    for name in basis.reachable_from(entry_state):
        own = listed if name in clocked else listed[:1]
        if name == entry_state and name in clocked:
            own = distinct([*listed, *unbroken[elapsed > -INSTANT]]).round(12)
        states.append(np.full(len(own), basis.states.index(name)))
        lengths.append(own)
        are_listed.append((np.abs(own[:, None] - listed) <= INSTANT).any(axis=1))
    state, duration = np.concatenate(states), np.concatenate(lengths)

    has_stayed = state == basis.states.index(entry_state)
    has_stayed = has_stayed & (np.abs(duration - unbroken[..., None]) <= INSTANT)
    is_possible = np.concatenate(are_listed) & (duration <= elapsed[..., None] + INSTANT)
    held = (is_possible | has_stayed & (elapsed > -INSTANT)[..., None]).reshape(len(elapsed), -1)
    needed = np.flatnonzero(held.any(axis=0))
    age, kind = np.divmod(needed, len(state))
    policy, life = np.nonzero(held[:, needed])
    at_entry = has_stayed & (np.abs(elapsed) <= INSTANT)[..., None]
    is_entry = at_entry.reshape(len(elapsed), -1)[policy, needed[life]]
    return InForce(Lives(state[kind], ages[age], duration[kind]), policy, life, is_entry)
