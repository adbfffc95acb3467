"""What a projection adds up, whichever engine values each policy; and the profit that emerges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sojourn.model.cash_flows import CashFlow
from sojourn.model.interest import Interest
from sojourn.model.units import INSTANT, Array, Indices

PAID, VALUED, EARNED = range(3)  # an amount as it is paid, or discounted at either rate


class Item(NamedTuple):
    """Adds a multiple of one flow of 1, or of one tally, to a column."""

    flow: int  # among the flows, and then the tallies
    measure: int
    column: int
    weight: Array  # by policy


@dataclass(frozen=True)
class Gathering:
    """Each policy is added to the `totals` once it has been valued."""

    periods_a_year: int
    earned: Interest | None
    tallies: Sequence[CashFlow]  # one that is paid `While` is a count of lives as each period ends
    items: Sequence[Item]
    groups: Indices  # by grouping and policy: its row of `totals`
    totals: Array  # by group, column and period

    def take(self, policies: Indices) -> "Gathering":
        items = [item._replace(weight=item.weight[policies]) for item in self.items]
        return replace(self, items=items, groups=self.groups[:, policies])


def period_ends(longest_term: float, a_year: int) -> Array:
    return np.arange(1, np.ceil((longest_term - INSTANT) * a_year) + 1) / a_year


@dataclass(frozen=True)
class Accounts:
    """Reserves at the ends of the periods, and interest on them and on the cash flows within.

    The last axis of each array is the periods.
    """

    outgo: Array  # less premiums, as it is paid
    reserved: Array  # its value today, with the premiums that reserves take credit for
    funded: Array  # its value today, at the rate that assets earn
    valued: Array  # the discount factor at the valuation date and at each period's end
    earned: Array  # the same, at the rate that assets earn

    @property
    def reserves(self) -> Array:
        """Prospective: the value, then, of all that is projected after."""
        later = self.reserved[..., ::-1].cumsum(axis=-1)[..., ::-1]
        return np.asarray(np.concatenate([later, 0 * later[..., :1]], axis=-1) / self.valued)

    @property
    def profit(self) -> Array:
        """What is left at each period's end, once the closing reserve has been set up."""
        fund = self.reserves[..., :-1] * self.earned[:-1] - self.funded
        return np.asarray(fund / self.earned[1:] - self.reserves[..., 1:])

    @property
    def interest(self) -> Array:
        return np.asarray(self.profit + self.outgo + np.diff(self.reserves))
