"""One policy's expected cash flows by month, with the factors that discount them to its reserve.

    reserve = Σ over months m and flows f of paid(f, m) × discount(f, m)

Instalments fall on the policy's own dates, so each flow has its own factor in each month: v(t) for
a payment at time t, and the mean of v(t), weighted by what is paid, for one spread over the month.
"""

from calendar import monthrange
from collections import Counter
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from sojourn.actuarial.products.compiler import Compiler
from sojourn.engines.portfolio.gathering import PAID, VALUED, Gathering, Item, period_ends
from sojourn.engines.portfolio.parts import CREDITED, SIGNS, amount_in_part, part_of
from sojourn.model.cash_flows import PREMIUM
from sojourn.model.units import Array
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.policy_split import ValuedPolicy, named_flows
from sojourn.tasks.kinds.valuation.projecting import COLUMNS, Projection, wanted_by
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.tasks.kinds.valuation.solving import solve

_EVENTS = ("new_claims", "recoveries", "lapses", "deaths")
_NOT_CREDITED = "premium not credited"
_NOISE = 1e-12  # of a flow's largest month


class _WithPremiumNotCredited(Projection):
    """Its last two columns give back whatever premium the reserve takes no credit for."""

    def gathering(self, lot: Lot, compiler: Compiler, premium_level: Array) -> Gathering:
        gathering, first = super().gathering(lot, compiler, premium_level), self.totals.shape[1] - 2
        charged, credited = (lot.units_at_entry(premium_level, per) for per in (PREMIUM, CREDITED))
        items = list(gathering.items)
        for index, flow in enumerate(lot.shared.flows):
            if flow.per == CREDITED:
                size = SIGNS[part_of(flow, lot.shared.spell)] * amount_in_part(flow)
                outgo = size * lot.column("count") * (credited[index] - charged[index])
                items += [Item(index, each, first + each, outgo) for each in (PAID, VALUED)]
        return replace(gathering, items=items)


def policy_months(case: Valuation, policy: ValuedPolicy) -> dict[str, list[Any]]:
    """Columns with a row for each month. Chances are one life's; all else is the whole row's."""
    if (lot := policy.lot) is None:
        return {name: [] for name in ("month", "time", "net_outgo", "present_value")}
    states, ends = lot.basis.states, period_ends(float(lot.book.term[0]), 12)
    wanted = replace(wanted_by(case, states), periods_a_year=12, earned=None, has_flows=True)
    first_flow = len(COLUMNS) + len(states)
    totals = np.zeros((1, first_flow + 2 * len(lot.shared.flows) + 2, len(ends)))
    groups = np.zeros((1, len(lot.frame)), np.int64)
    solve(lot, _WithPremiumNotCredited(wanted, groups, totals))

    # What is left below 0 is rounding, or interpolation where next to nothing is expected.
    chances = np.clip(totals[0, len(COLUMNS) : first_flow], 0.0, 1.0)
    events = {name: np.maximum(totals[0, COLUMNS.index(name)], 0.0) for name in _EVENTS}
    by_flow = policy.lives * totals[0, first_flow:].reshape(-1, 2, len(ends))
    flows = _by_name(lot, by_flow)
    # The last month may run on past the cover, and past the yield curve.
    at_end = replace(lot.valuation_interest, extrapolates=True).discount(ends)
    paid = {name: each[PAID] + 0.0 for name, each in flows.items()}
    factors = {name: _discount(each, at_end) for name, each in flows.items()}
    months, today = np.arange(1, len(ends) + 1), case.settings.valuation_date
    dates = {"date": np.array([_months_on(today, int(m)) for m in months])} if today else {}
    columns = {
        "month": months,
        "time": ends,
        **dates,
        **{f"chance: {state}": each for state, each in zip(states, chances, strict=True)},
        **{name: policy.lives * each for name, each in events.items()},
        **{f"paid: {name}": each for name, each in paid.items()},
        "net_outgo": np.sum(list(paid.values()), axis=0),
        "present_value": np.sum([paid[name] * factors[name] for name in flows], axis=0),
        **_gross_and_ceded(lot, by_flow),
        "month_end_discount": at_end,
        **{f"discount: {name}": each for name, each in factors.items()},
    }
    return {name: values.tolist() for name, values in columns.items()}


def _by_name(lot: Lot, amounts: Array) -> dict[str, Array]:
    """Each named flow's row as paid and as valued. `amounts` has those for each of the lot's."""
    positions = named_flows(lot)
    uses = Counter([*(flow.name for flow in positions), _NOT_CREDITED])
    flows = {
        name if uses[name] == 1 else f"{name} ({account})": amounts[own].sum(axis=0)
        for (name, account), own in positions.items()
    }
    return flows | ({_NOT_CREDITED: amounts[-1]} if amounts[-1].any() else {})


def _gross_and_ceded(lot: Lot, amounts: Array) -> dict[str, Array]:
    """Net is gross less ceded. There are no such columns unless some flow is of reinsurance."""
    own = [index for index, flow in enumerate(lot.shared.flows) if flow.account == "reinsurance"]
    if not own:
        return {}
    ceded = 0.0 - amounts[own].sum(axis=0)
    sides = {"gross": amounts.sum(axis=0) + ceded, "ceded": ceded}
    return {
        f"{side}_{name}": each[measure]
        for name, measure in (("outgo", PAID), ("present_value", VALUED))
        for side, each in sides.items()
    }


def _discount(flow: Array, at_end: Array) -> Array:
    """A month in which nothing is paid has the factor for its end."""
    is_paid = np.abs(flow[PAID]) > _NOISE * np.abs(flow[PAID]).max()
    return np.asarray(np.divide(flow[VALUED], flow[PAID], out=at_end.copy(), where=is_paid))


def _months_on(start: date, months: int) -> date:
    year, month = divmod(12 * start.year + start.month - 1 + months, 12)
    return date(year, month + 1, min(start.day, monthrange(year, month + 1)[1]))
