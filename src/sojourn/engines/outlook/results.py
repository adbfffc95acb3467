"""What the engine is asked, and what it gives."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn.engines.cohorts.entrants import Entrants
from sojourn.engines.compiled import compiled
from sojourn.model.basis import Basis
from sojourn.model.interest import Interest
from sojourn.model.units import Array, Indices


@dataclass(frozen=True)
class Enquiry:
    """The two bases have the same states and transitions, and differ only in their rates."""

    experience: Basis
    reserving: Basis
    entrants: Entrants  # whose contract has the reserves' interest
    entry_state: int
    discounts: Sequence[Interest]  # at each of which the flows are to be valued
    parts: Array  # by flow and part of a reserve: what the flow's value adds to it


class Holders(NamedTuple):
    """Lives that are in force at anniversaries."""

    policy: Indices
    anniversary: Indices
    chance: Array
    parts: Array  # by holder and part of its reserve: valued at entry, at the reserves' interest

    def take(self, which: Indices) -> "Holders":
        return Holders._make(each[which] for each in self)


class Outlook(NamedTuple):
    """For each policy that is issued."""

    paid: Array  # by discount, policy, year from 0, and flow: the value at entry of the year's
    holders: tuple[Holders, ...]

    @classmethod
    def empty(cls, enquiry: Enquiry) -> "Outlook":
        entrants = enquiry.entrants
        shape = len(entrants.terms), entrants.years, len(entrants.contract.flows)
        return cls(np.zeros((len(enquiry.discounts), *shape)), ())

    def of_policies(self, which: Indices) -> "Outlook":
        """Just these, which are numbered afresh."""
        if len(which) == self.paid.shape[1]:
            return self
        kept = (each.take(np.flatnonzero(np.isin(each.policy, which))) for each in self.holders)
        renumbered = (each._replace(policy=which.searchsorted(each.policy)) for each in kept)
        return Outlook(self.paid[:, which], tuple(renumbered))

    def updated(self, changes: Iterable[tuple[Indices, "Outlook"]]) -> "Outlook":
        """With the policies at each set of positions replaced by those of another."""
        paid, is_kept, added = self.paid.copy(), np.ones(self.paid.shape[1], np.bool_), []
        for which, other in changes:
            if other.paid.shape == paid.shape:
                return other
            is_kept[which] = False
            paid[:, which, : other.paid.shape[2]] = other.paid
            added += [each._replace(policy=which[each.policy]) for each in other.holders]
        kept = (each.take(np.flatnonzero(is_kept[each.policy])) for each in self.holders)
        return Outlook(paid, (*(each for each in kept if len(each.policy)), *added))

    def reserves(self, part: int, premiums: Array | None) -> Array:
        """R, as a fixed part and one for each 1 of premium; by policy, and anniversary to the last.

        A life's are its `part` and the next. Given `premiums`, the lives whose reserves would then
        be negative are left out.
        """
        _, policies, years, _ = self.paid.shape
        totals, floor = np.zeros((2, policies, years + 1)), -np.inf if premiums is None else 0.0
        for holders in self.holders:
            _add_up(
                holders, part, np.zeros(policies) if premiums is None else premiums, floor, totals
            )
        return totals


@compiled
def _add_up(holders: Holders, part: int, premiums: Array, floor: float, totals: Array) -> None:
    policies, anniversaries, chances, parts = holders
    fixed_sum = varying_sum = 0.0
    for index in range(len(policies)):
        policy, anniversary, following = policies[index], anniversaries[index], index + 1
        fixed, varying = parts[index, part], parts[index, part + 1]
        chance = chances[index] if fixed + premiums[policy] * varying > floor else 0.0
        fixed_sum, varying_sum = fixed_sum + chance * fixed, varying_sum + chance * varying
        is_last = following == len(policies)
        if is_last or policies[following] != policy or anniversaries[following] != anniversary:
            totals[0, policy, anniversary] += fixed_sum
            totals[1, policy, anniversary] += varying_sum
            fixed_sum = varying_sum = 0.0
