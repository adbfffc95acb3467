"""Sets the premium of a profit test, and refines the test until it is accurate at that premium.

The premium G for a margin m solves Σ w [NPV(G) − m × premium value(G)] = 0, over the cells that
share one rate, with their weights w. The floor on reserves makes the NPV piecewise linear in G, so
Newton's method ends on the root.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.profit.prospects import Profits, Prospects, at_premium
from sojourn.model.errors import InputError
from sojourn.model.units import Array

_ENDLESS = 1e30  # a premium beside which nothing fixed counts
_MOST_STEPS = 60


@dataclass(frozen=True)
class Rounding:
    """From the premium that was given or solved for, to that which is charged."""

    step: float | None = None
    is_upward: bool = False
    minimum: float = 0.0

    def __call__(self, premiums: Array) -> Array:
        if self.step:
            steps = np.round(premiums / self.step, 9)
            whole = np.ceil(steps) if self.is_upward else np.floor(steps + 0.5)
            premiums = np.round(whole * self.step, 12)
        return np.maximum(premiums, self.minimum)


class AtPremium(NamedTuple):
    """By policy."""

    premium: Array
    profits: Profits  # at that premium
    relative_error: Array
    size: Array  # that the error is relative to
    unrounded: Array  # the premium before `Rounding`
    unrounded_npv: Array
    unrounded_value: Array  # of the premiums


def at_premiums(
    cells: Sequence[Prospects], premiums: Callable[[], Array], rounding: Rounding
) -> list[AtPremium]:
    """For cells that share their `premiums`, which are asked for again after each refinement."""
    while True:
        unrounded = premiums()
        tests = [_at(cell, unrounded, rounding(unrounded)) for cell in cells]
        pairs = list(zip(cells, (test.relative_error for test in tests), strict=True))
        if all(error.max() <= cell.tolerance for cell, error in pairs):
            return tests
        for cell, error in pairs:
            if (is_rough := ~(error <= cell.tolerance)).any():
                cell.refine(is_rough, float(error.max()))


def _at(cell: Prospects, unrounded: Array, charged: Array) -> AtPremium:
    before = (at_premium(each, unrounded) for each in cell.near(unrounded))
    return AtPremium(charged, *cell.profits(charged), unrounded, *before)


def for_margin(
    cells: Sequence[Prospects], weights: Array, margin: float, may_be_free: bool = False
) -> Array:
    """For each entry age, the premium at which the cells together have this margin.

    `weights` are by cell and age. Raises `InputError` if there is no such premium; but one that
    would be negative is 0, if it `may_be_free`.
    """
    ages = cells[0].entry_ages

    def near(premiums: Array) -> Array:
        """By the NPV and the premiums' value, then by part and age."""
        return np.asarray(
            sum(np.array(c.near(premiums)) * w for c, w in zip(cells, weights, strict=True))
        )

    npv, value = near(np.full(len(ages), _ENDLESS))
    _check_reachable(ages, npv[1], value[1], margin)
    premiums: Array = np.full(len(ages), np.inf)
    for _ in range(_MOST_STEPS):
        fixed, slope = npv - margin * value
        before, premiums = premiums, np.asarray(np.maximum(-fixed / slope, 0.0))
        if (is_settled := (slope > 0) & (np.abs(premiums - before) <= 1e-11 * premiums)).all():
            if not may_be_free:
                _check_positive(ages, premiums, margin)
            return premiums
        npv, value = near(premiums)
    raise InputError(
        f"no one premium gives a margin of {margin:.4g} for entry at {ages[~is_settled][0]:g}, "
        "since the NPV does not rise steadily with the premium. Check discount_rate against "
        "interest."
    )


def _check_reachable(ages: Array, npv: Array, value: Array, margin: float) -> None:
    """`npv` and `value` are for each 1 of a very high premium."""
    if not (short := np.flatnonzero(npv - margin * value <= 1e-9 * value)).size:
        return
    listed = ", ".join(f"{age:g}" for age in ages[short])
    if value[short[0]] <= 1e-12:
        raise InputError(
            f"a life that enters at {listed} never pays a premium, so none can be set. Check the "
            "product's entry_state and premium_states."
        )
    limit = npv[short[0]] / value[short[0]]
    raise InputError(
        f"no premium gives a margin of {100 * margin:.4g}% for entry at {listed}. However high it "
        f"is at {ages[short[0]]:g}, the margin stays below {limit:.2%}, since {1 - limit:.2%} of "
        "the premiums' value goes on what rises with them: commission, expenses, refunds, "
        "reinsurance and the cost of capital. Lower target_margin or those shares, or use entry "
        "ages that leave longer to pay."
    )


def _check_positive(ages: Array, premiums: Array, margin: float) -> None:
    if (free := ages[premiums <= 0]).size:
        raise InputError(
            f"the margin is above {100 * margin:.4g}% for entry at {free[0]:g} even with no "
            "premium, since the policy_fee and other fixed receipts outweigh the costs. Lower the "
            "fee, price a larger benefit, or set minimum_premium."
        )
