"""Policies in force, as arrays, and the basis and cash flows that some of them share."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.model.basis import Basis
from sojourn.model.cash_flows import CashFlow, States
from sojourn.model.intensity import Points
from sojourn.model.interest import Interest
from sojourn.model.schedules import Index, Pattern, Schedule
from sojourn.model.units import Array, Indices, Mask


class Book(NamedTuple):
    """Lives on the day on which they are valued. Times are in years."""

    state: Indices  # among the basis's
    age: Array
    duration: Array  # in the state, or in the spell
    elapsed: Array  # since entry, which sets the anniversaries and the payment dates
    date: Array  # since the date that the basis has, which is that of the yield curve too
    term: Array  # the years left in which anything can be paid
    cover: Array  # the years until the `end_age` of any schedule that has one
    growth: Mapping[Index, Array]  # in place of that of any schedule that has this index
    costs_by_year: Array  # by life and policy year: its levels for the pattern `AGE_COSTS`

    def take(self, which: Indices | Mask | slice) -> "Book":
        *columns, growth, costs = self
        chosen = {name: each[which] for name, each in growth.items()}
        return Book._make([*(each[which] for each in columns), chosen, costs[which]])

    @property
    def size(self) -> int:
        return len(self.age)

    def growth_of(self, schedule: Schedule) -> Array:
        if schedule.index:
            return self.growth[schedule.index]
        return np.full(self.size, schedule.growth)

    def points(self, life: Indices, time: Array, onset: Array | None = None) -> Points:
        """So many years on, in stays that began `onset` years on: by default, the present ones."""
        onset = -self.duration[life] if onset is None else onset
        age, elapsed = self.age[life], self.elapsed[life]
        # Rounded, so that 32.3 less 2.3 is 30 and falls on the right side of a boundary there.
        onset_age, entry_age = np.round(age + onset, 11), np.round(age - elapsed, 11)
        dated_after = elapsed - self.date[life]
        return Points(age + time, time - onset, onset_age, entry_age, dated_after)  # type: ignore[arg-type]


class _AgeCosts:
    """Stands for each policy's own `Book.costs_by_year`, of which the last runs on."""

    is_stepped = True

    def __call__(self, time: Array, entry_age: float, dated_after: Array | float = 0.0) -> Array:
        raise TypeError("each policy has its own")

    def breaks(self, span: object) -> Array:
        raise TypeError("each policy has its own")

    def __reduce__(self) -> str:
        return "AGE_COSTS"


AGE_COSTS: Pattern = _AgeCosts()


@dataclass(frozen=True, eq=False)
class Shared:
    """What some policies have in common. Each has its own amounts, dates and rates of growth."""

    basis: Basis  # dated, and with any stress
    interest: Interest
    spell: States  # a move among these does not restart the duration
    flows: tuple[CashFlow, ...]

    @cached_property
    def paying_states(self) -> States:
        """Those in which anything can be paid, or from which."""
        return self.spell.union(*(flow.states for flow in self.flows))
