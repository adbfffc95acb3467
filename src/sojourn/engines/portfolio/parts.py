"""The parts of a reserve, and the one to which each cash flow belongs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn.model.cash_flows import CashFlow, OnReaching, States, While
from sojourn.model.units import Array

# Premiums count those that will be waived, and are subtracted.
PARTS = (
    "current_claim",
    "later_claims",
    "lump_sums",
    "waiver",
    "expenses",
    "commission",
    "reinsurance",
    "premiums",
)
SIGNS = np.array([-1.0 if part == "premiums" else 1.0 for part in PARTS])
CURRENT_CLAIM, LATER_CLAIMS = PARTS.index("current_claim"), PARTS.index("later_claims")
# The `per` of a premium for which a reserve takes credit, which may be less than that charged.
CREDITED = "valuation_premium"


class Reserves(NamedTuple):
    parts: Array  # for each of `PARTS`
    error: Array  # absolute

    @property
    def total(self) -> Array:
        return reserve_from(self.parts)


class Valued(NamedTuple):
    """The values are by flow and policy, each for 1 of the flow's unit."""

    whole: Array
    present_stay: Array  # the part of that which the life's present stay, or spell, earns
    error: Array  # by policy, in money. It is infinite for one that could not be valued


def reserve_from(parts: Sequence[Array] | Array) -> Array:
    """They are added in turn: a product with `SIGNS` would round each policy by its position."""
    reserve = np.zeros(np.shape(parts[0]))
    for sign, part in zip(SIGNS, parts, strict=True):
        (np.add if sign > 0 else np.subtract)(reserve, part, out=reserve)
    return reserve


def part_of(flow: CashFlow, spell: States) -> int:
    """Its position in `PARTS`. The present claim is among the later ones until it is split off."""
    if flow.account == "premium":
        return PARTS.index("waiver" if flow.amount < 0 else "premiums")
    if flow.account == "benefit":
        is_claim = isinstance(flow.trigger, While | OnReaching) and flow.states <= spell
        return LATER_CLAIMS if is_claim else PARTS.index("lump_sums")
    return PARTS.index("expenses" if flow.account == "expense" else flow.account)


def amount_in_part(flow: CashFlow) -> float:
    """Its `amount`, but that a waiver is outgo, and not a premium of less than nothing."""
    return abs(flow.amount) if flow.account == "premium" else flow.amount
