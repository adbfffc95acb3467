"""The profit signature: each year's expected profit, for each policy issued.

With C(k) the year's premiums less its outgo, and R(k) and K(k) the reserve and the capital at its
end,

    profit(k) = C(k) + interest(k) − [R(k) − R(k − 1)] − [K(k) − K(k − 1)]

Interest is earned to the year's end on each flow from its own date, and on R(k − 1) and K(k − 1).
Year 0 has only what is paid at entry, R(0) and K(0).
"""

from typing import NamedTuple

import numpy as np

from sojourn.model.units import Array


class Capital(NamedTuple):
    """What is held on each anniversary, besides the reserves."""

    of_premiums: float = 0.0  # a share of those that are expected in the coming year
    of_reserves: float = 0.0  # a share of those that are positive


class YearlyAccounts(NamedTuple):
    """Amounts of each year. Premiums are received, and the others paid."""

    premiums: Array
    benefits: Array
    expenses: Array
    commission: Array
    reinsurance: Array

    @property
    def balance(self) -> Array:
        return self.premiums - self.benefits - self.expenses - self.commission - self.reinsurance

    def before_reinsurance(self) -> "YearlyAccounts":
        return self._replace(reinsurance=np.zeros_like(self.reinsurance))


class Signature(NamedTuple):
    """The last axis of each is the year, from 0."""

    premiums: Array
    benefits: Array
    expenses: Array
    commission: Array
    reinsurance: Array
    interest: Array
    closing_reserve: Array
    closing_capital: Array
    profit: Array


def signature(
    paid: YearlyAccounts, at_entry: YearlyAccounts, discount: Array, reserves: Array, capital: Array
) -> Signature:
    """`at_entry` is the value of what is `paid`, and `discount` that of 1 at each year's end.

    Both are at the earned rate.
    """
    closing = reserves + capital
    opening, growth = np.zeros_like(closing), np.ones_like(discount)
    opening[..., 1:], growth[1:] = closing[..., :-1], discount[:-1] / discount[1:]
    balance = paid.balance
    interest = at_entry.balance / discount - balance + opening * (growth - 1)
    return Signature(*paid, interest, reserves, capital, balance + interest + opening - closing)


def capital_held(rule: Capital, premiums: Array, positive_reserves: Array) -> Array:
    held = rule.of_reserves * positive_reserves
    held[..., :-1] += rule.of_premiums * premiums[..., 1:]
    return held
