"""Policies that enter whole years apart, and so share their anniversaries."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.engines.contract import Contract, Lives
from sojourn.model.intensity import Span
from sojourn.model.interest import Interest
from sojourn.model.units import INSTANT, Array, Indices


class Unsuited(Exception):
    """These policies need the engines that solve one calendar at a time."""


class PolicyLives(NamedTuple):
    """Lives to be valued on anniversaries, or as a policy ends. A row is one life of one policy."""

    lives: Lives
    policy: Indices  # of each row
    life: Indices  # of each row: a position in `lives`


@dataclass(frozen=True, eq=False)
class Entrants:
    """Each has the contract's flows from its own entry, and is valued at its own entry."""

    contract: Contract  # that of any one of them
    entry_ages: Array  # ascending
    end_ages: Array  # of any payment

    @cached_property
    def terms(self) -> Array:
        """The years for which each is followed."""
        return np.round(self.end_ages - self.entry_ages, 11)

    @cached_property
    def years(self) -> int:
        """The policy years of the longest, counting a part of one."""
        return int(np.ceil(self.terms.max() - INSTANT))

    @cached_property
    def years_later(self) -> Indices:
        """How long after the youngest's entry age each one's is."""
        return np.asarray(np.rint(self.entry_ages - self.entry_ages[0]), dtype=np.int64)

    def span_of(self, policy: int) -> Span:
        ages = float(self.entry_ages[policy]), float(self.end_ages[policy])
        return Span(*ages, self.contract.span.entry_duration)

    @property
    def span(self) -> Span:
        """All the ages that any of them passes."""
        return self.span_of(0)._replace(end_age=float(self.end_ages.max()))

    def valued_at(self, interest: Interest) -> "Entrants":
        return replace(self, contract=replace(self.contract, interest=interest))

    def take(self, which: Indices) -> "Entrants":
        return replace(self, entry_ages=self.entry_ages[which], end_ages=self.end_ages[which])
