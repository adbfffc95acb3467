"""Sends each of a lot's policies up the ladder of lattices, and any that fall off to the solver."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book
from sojourn.engines.portfolio import ladder
from sojourn.engines.portfolio.gathering import Gathering
from sojourn.engines.portfolio.parts import (
    CURRENT_CLAIM,
    LATER_CLAIMS,
    PARTS,
    Reserves,
    Valued,
    amount_in_part,
    part_of,
)
from sojourn.engines.portfolio.suitability import LEAST_TOLERANCE
from sojourn.model.units import Array, Indices
from sojourn.tasks.kinds.valuation.at_once import Departures
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.one_by_one import check_extremes, one_by_one
from sojourn.tasks.kinds.valuation.premium_levels import with_premium_levels
from sojourn.tasks.kinds.valuation.projecting import Projection
from sojourn.tasks.kinds.valuation.revision import claim_rises, with_no_later_spell


class Solved(NamedTuple):
    """For one policy of each row."""

    by_flow: Array  # by flow and policy: its value, as it counts in its part of the reserve
    reserves: Reserves
    book: Book
    amounts: Array  # by flow and policy: the same, for each 1 of the flow's unit


class _ProjectedShares(NamedTuple):
    """How much of what the engines give each policy goes into a projection."""

    flows: Array  # by flow and policy
    tallies: Array  # by policy


def solve(
    lot: Lot, projection: Projection | None = None, only: Indices | None = None, first_rung: int = 1
) -> Solved:
    """Values `only` some of its policies, if that is given, and adds them to any `projection`."""
    flows, spell, size = lot.shared.flows, lot.shared.spell, len(lot.frame)
    chosen = np.arange(size) if only is None else only
    departures, rises = Departures.of(lot), claim_rises(lot)
    staying = departures.staying if departures else np.ones(size)
    weights = _ProjectedShares(np.broadcast_to(staying, (len(flows), size)), staying)
    (values, present_stay, error), book, premium_level, amounts = _by_engines(
        lot, chosen, first_rung, projection, weights if departures else None
    )
    if rises is not None:
        values, present_stay = values + rises * present_stay, (1 + rises) * present_stay
        if projection and len(claimants := chosen[rises[:, chosen].any(axis=0)]):
            of_rises = _ProjectedShares(rises * staying, np.zeros(size))
            _by_engines(with_no_later_spell(lot), claimants, first_rung, projection, of_rises)
    if departures:
        values = staying * values + departures.paid(flows, chosen)
        present_stay = staying * present_stay
        if projection:
            departures.gather(projection.gathering(lot, lot.compiler, premium_level), chosen)
    parts, by_flow = np.zeros((len(PARTS), size)), amounts * values
    is_sick = np.isin(lot.shared.basis.states, list(spell))[book.state]
    for index, flow in enumerate(flows):
        part = part_of(flow, spell)
        current = amounts[index] * present_stay[index] * is_sick if part == LATER_CLAIMS else 0.0
        parts[CURRENT_CLAIM] += current
        parts[part] += by_flow[index] - current
    return Solved(by_flow, Reserves(parts, error), book, amounts)


def _by_engines(
    lot: Lot,
    chosen: Indices,
    first_rung: int,
    projection: Projection | None,
    weights: _ProjectedShares | None,
) -> tuple[Valued, Book, Array, Array]:
    """Their values, with the book, each policy's premium level, and `Solved.amounts`."""
    flows, size = lot.shared.flows, len(lot.frame)
    check_extremes(lot)
    book, premium_level = with_premium_levels(lot)
    in_part = np.array([amount_in_part(flow) for flow in flows])[:, None]
    values, present_stay = np.zeros((2, len(flows), size))
    error = np.full(size, np.inf)
    suits_lattices = (lot.tolerances >= LEAST_TOLERANCE) & np.isfinite(premium_level)
    if len(some := chosen[suits_lattices[chosen]]):
        sizes = (in_part * lot.units_at_entry(premium_level))[:, some]
        gathering = None
        if projection:
            gathering = projection.gathering(lot, lot.compiler, premium_level)
            gathering = _weighted(gathering, weights).take(some)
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
            gathering = projection.gathering(lot, compiler, premium_level)
            policy.gather(_weighted(gathering, weights).take(own), lot.tolerance)
    return Valued(values, present_stay, error), book, premium_level, amounts


def _weighted(gathering: Gathering, weights: _ProjectedShares | None) -> Gathering:
    if weights is None:
        return gathering
    by_flow = [*weights.flows, *[weights.tallies] * len(gathering.tallies)]
    items = [item._replace(weight=item.weight * by_flow[item.flow]) for item in gathering.items]
    return replace(gathering, items=items)
