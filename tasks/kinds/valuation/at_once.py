"""Lives that a stress moves out of cover on the valuation date, as in a mass lapse.

If a share s of the lives make a move on which a flow pays a, and its value is otherwise V, then

    its value under the stress = (1 − s) V + s a

Nothing can be paid after such a move, and `check_departures` refuses any other.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sojourn.engines.contract import is_accrued
from sojourn.engines.portfolio.calendars import pattern_at, window_end
from sojourn.engines.portfolio.gathering import Gathering
from sojourn.model.basis import Basis
from sojourn.model.cash_flows import CashFlow, OnMove, While
from sojourn.model.errors import InputError, Problems
from sojourn.model.lineage import recording
from sojourn.model.product import Product
from sojourn.model.stresses import MoveAtOnce
from sojourn.model.units import INSTANT, Array, Indices
from sojourn.tasks.kinds.shared.product_fit import paying_states
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.policy_flows import product_flows
from sojourn.tasks.kinds.valuation.portfolio import Portfolio, checkable_bases
from sojourn.tasks.kinds.valuation.settings import Valuation


def check_departures(case: Valuation, portfolio: Portfolio) -> None:
    """Against each product and basis that some policy has together."""
    bases, problems = checkable_bases(case), Problems()
    pairs = dict.fromkeys((rating.product, rating.basis) for rating in portfolio.ratings)
    for move in (move for stress in case.references.stresses for move in stress.moves):
        for product, basis in pairs:
            with problems.collect(move.place), recording():
                _check_departure(move, portfolio.products[product], bases[basis])
    problems.raise_any()


def _check_departure(move: MoveAtOnce, product: Product, basis: Basis) -> None:
    transition = basis.transition(move.transition)
    remedy = "Raise that rate for a short time instead, with to_month = 1."
    if transition.target in basis.leading_to(paying_states(product)):
        raise InputError(
            f'at_once is for a move that ends a policy, but a life that is "{transition.target}" '
            f"can still pay or be paid. {remedy}"
        )
    for flow in product_flows(product, basis):
        if is_accrued(flow) and transition.source in flow.states:
            raise InputError(
                f'a life that is "{transition.source}" is owed the "{flow.name}" that has accrued, '
                f"which at_once would leave out. {remedy}"
            )


@dataclass(frozen=True)
class Departures:
    """Those of one lot, under its stress."""

    lot: Lot
    shares: Mapping[tuple[str, str], Array]  # by move: each policy's chance of making it at once
    staying: Array  # each policy's chance of making none

    @classmethod
    def of(cls, lot: Lot) -> Self | None:
        """None if its stress moves nobody."""
        if not (lot.stress and lot.stress.moves):
            return None
        states, staying = lot.shared.basis.states, np.ones(lot.book.size)
        shares: dict[tuple[str, str], Array] = {}
        for name, share, _ in lot.stress.moves:
            for move in sorted(lot.compiler.statuses.moves([name])):
                leaving = share * staying * (lot.book.state == states.index(move[0]))
                shares[move], staying = shares.get(move, 0.0) + leaving, staying - leaving
        return cls(lot, shares, staying)

    def paid(self, flows: Sequence[CashFlow], chosen: Indices) -> Array:
        """By flow and policy: what the moves are expected to pay, for 1 of the flow's unit.

        It is 0 for a policy that is not `chosen`.
        """
        paid = np.zeros((len(flows), len(self.staying)))
        for own, flow in zip(paid, flows, strict=True):
            moves = flow.trigger.moves if isinstance(flow.trigger, OnMove) else ()
            for share in (share for move, share in self.shares.items() if move in moves):
                lives = chosen[share[chosen] > 0]
                own[lives] += share[lives] * self._level_today(flow, lives)
        return paid

    def _level_today(self, flow: CashFlow, lives: Indices) -> Array:
        book, schedule = self.lot.book.take(lives), flow.by_policy_time
        now = book.elapsed + INSTANT
        is_open = (now > schedule.start) & (now < window_end(schedule, book))
        level = is_open * flow.by_duration(book.duration + INSTANT)
        level *= self.lot.grown(schedule, self.lot.book.elapsed)[lives]
        if schedule.pattern and len(due := np.flatnonzero(level)):
            level[due] *= pattern_at(schedule.pattern, book, due, book.elapsed[due])
        return np.asarray(level)

    def gather(self, gathering: Gathering, chosen: Indices) -> None:
        """Add the moves, and what they pay, to a projection's first period, with no discount."""
        flows = [*self.lot.shared.flows, *gathering.tallies]
        paid, totals = self.paid(flows, chosen), gathering.totals
        for index, _, column, weight in gathering.items:
            amounts = (weight * paid[index])[chosen, None]
            if index >= len(self.lot.shared.flows) and isinstance(flows[index].trigger, While):
                amounts = weight[chosen, None] * self._counted(flows[index], gathering, chosen)
            for groups in gathering.groups if amounts.any() else ():
                np.add.at(totals[:, column, : amounts.shape[1]], groups[chosen], amounts)

    def _counted(self, tally: CashFlow, gathering: Gathering, chosen: Indices) -> Array:
        """By policy and period: the lives that have left for its states, while the cover lasts."""
        shares = [share for (_, target), share in self.shares.items() if target in tally.states]
        if not shares:
            return np.zeros((len(chosen), 1))
        ends = np.arange(1, gathering.totals.shape[2] + 1) / gathering.periods_a_year
        is_covered = ends < self.lot.book.cover[chosen, None] + INSTANT
        return np.asarray(np.sum(shares, axis=0)[chosen, None] * is_covered)
