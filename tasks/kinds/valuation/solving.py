"""Sends each of a lot's policies up the ladder of lattices, and any that fall off to the solver."""

from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book
from sojourn.engines.portfolio import ladder
from sojourn.engines.portfolio.parts import (
    CURRENT_CLAIM,
    LATER_CLAIMS,
    PARTS,
    Reserves,
    amount_in_part,
    part_of,
)
from sojourn.engines.portfolio.suitability import LEAST_TOLERANCE
from sojourn.model.units import Array, Indices
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.one_by_one import check_extremes, one_by_one
from sojourn.tasks.kinds.valuation.premium_levels import with_premium_levels
from sojourn.tasks.kinds.valuation.projecting import Projection


class Solved(NamedTuple):
    """For one policy of each row."""

    by_flow: Array  # by flow and policy: its value, as it counts in its part of the reserve
    reserves: Reserves
    book: Book
    amounts: Array  # by flow and policy: the same, for each 1 of the flow's unit


def solve(
    lot: Lot, projection: Projection | None = None, only: Indices | None = None, first_rung: int = 1
) -> Solved:
    """Values `only` some of its policies, if that is given, and adds them to any `projection`."""
    flows, spell, size = lot.shared.flows, lot.shared.spell, len(lot.frame)
    check_extremes(lot)
    book, premium_level = with_premium_levels(lot)
    in_part = np.array([amount_in_part(flow) for flow in flows])[:, None]
    values, present_stay = np.zeros((2, len(flows), size))
    error, chosen = np.full(size, np.inf), np.arange(size) if only is None else only
    if lot.tolerance >= LEAST_TOLERANCE and len(some := chosen[np.isfinite(premium_level[chosen])]):
        sizes = (in_part * lot.units_at_entry(premium_level))[:, some]
        gathering = None
        if projection:
            gathering = projection.gathering(lot, lot.compiler, premium_level).take(some)
        values[:, some], present_stay[:, some], error[some] = ladder.value(
            lot.shared, book.take(some), sizes, lot.allowed[some], gathering, first_rung
        )
    others = list(one_by_one(lot, chosen[np.isinf(error[chosen])]))
    for alike in others:
        premium_level[alike.positions] = alike.premium_level
    amounts = in_part * lot.units_at_entry(premium_level)
    for own, policy, compiler, _ in others:
        values[:, own], present_stay[:, own], error[own] = policy.value(
            amounts[:, own], lot.allowed[own]
        )
        if projection:
            policy.gather(
                projection.gathering(lot, compiler, premium_level).take(own), lot.tolerance
            )
    parts, by_flow = np.zeros((len(PARTS), size)), amounts * values
    is_sick = np.isin(lot.shared.basis.states, list(spell))[book.state]
    for index, flow in enumerate(flows):
        part = part_of(flow, spell)
        current = amounts[index] * present_stay[index] * is_sick if part == LATER_CLAIMS else 0.0
        parts[CURRENT_CLAIM] += current
        parts[part] += by_flow[index] - current
    return Solved(by_flow, Reserves(parts, error), book, amounts)
