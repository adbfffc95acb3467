"""One row of a policy file, valued alone, and its reserve by the product's named cash flows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from sojourn.engines.portfolio.parts import SIGNS, part_of
from sojourn.model.cash_flows import CashFlow
from sojourn.model.errors import InputError
from sojourn.reading.records.policy_columns import CHANCE_PAID
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.notified import outcomes
from sojourn.tasks.kinds.valuation.portfolio import fitted_bases, portfolio_of
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.tasks.kinds.valuation.solving import solve
from sojourn.tasks.kinds.valuation.sorting import sorted_lots

_ACCOUNTS = ("premium", "benefit", "expense", "commission", "reinsurance")


class NamedFlow(NamedTuple):
    name: str
    account: str


class ValuedPolicy(NamedTuple):
    # Under any stress that applies; None if its cover ends today. It has a row for the policy, or
    # for each outcome of a notified claim, whose `count` is its chance.
    lot: Lot | None
    lives: float  # its row's count
    by_flow: dict[NamedFlow, float]  # present values for all those lives, with outgo positive
    is_stress_ignored: bool = False  # since it applies only if the reserve rises

    @property
    def reserve(self) -> float:
        return sum(self.by_flow.values(), 0.0)


def named_flows(lot: Lot) -> dict[NamedFlow, list[int]]:
    """The positions among the lot's flows of those that have each name, account by account."""
    positions: dict[NamedFlow, list[int]] = {}
    for index, flow in enumerate(lot.shared.flows):
        positions.setdefault(_named(flow), []).append(index)
    return dict(sorted(positions.items(), key=lambda item: _ACCOUNTS.index(item[0].account)))


def _named(flow: CashFlow) -> NamedFlow:
    is_waived = flow.amount < 0 and flow.name in ("premium", "policy fee")
    return NamedFlow("waiver" if is_waived else flow.name, flow.account)


def valued_policy(case: Valuation, policy_id: str, stress_name: str | None) -> ValuedPolicy:
    """As the whole valuation has it, since no policy's value depends on another's."""
    portfolio = portfolio_of(case)
    frame = portfolio.frame.filter(pl.col("policy_id") == policy_id)
    if frame.is_empty():
        raise InputError(f'{portfolio.records.place()}: there is no policy "{policy_id}".')
    count, frame = float(frame["count"][0]), frame.with_columns(count=pl.lit(1.0))
    if CHANCE_PAID in frame and not frame[CHANCE_PAID].has_nulls():
        frame = outcomes(portfolio, frame)
    alone, bases = replace(portfolio, frame=frame), fitted_bases(case, portfolio)
    lots = [lot.filled(frame) for lot in sorted_lots(case, alone, bases)]
    if not lots:
        return ValuedPolicy(None, count, {})
    if stress_name is None:
        return _valued(lots[0], count)[0]
    stress = next(each for each in case.references.stresses if each.name == stress_name)
    stressed, stressed_reserve = _valued(lots[0].under(stress), count)
    if stress.only_if_reserve_rises:
        base, base_reserve = _valued(lots[0], count)
        if not stressed_reserve > base_reserve:
            return base._replace(is_stress_ignored=True)
    return stressed


def _valued(lot: Lot, count: float) -> tuple[ValuedPolicy, float]:
    """With one policy's reserve, added up as it is when the valuation judges whether it rose."""
    solved, shared, chances = solve(lot), lot.shared, lot.column("count")
    signs = SIGNS[[part_of(flow, shared.spell) for flow in shared.flows]]
    values = count * signs * (solved.by_flow @ chances)
    by_flow = {name: float(np.sum(values[own])) for name, own in named_flows(lot).items()}
    return ValuedPolicy(lot, count, by_flow), float(solved.reserves.total @ chances)
