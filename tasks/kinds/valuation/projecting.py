"""The columns that a projection gathers for each group of policies, and the rows that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.actuarial.products.compiler import Compiler
from sojourn.actuarial.products.treaty import CEDED_PREMIUM, RECOVERY
from sojourn.engines.portfolio.gathering import EARNED, PAID, VALUED, Accounts, Gathering, Item
from sojourn.engines.portfolio.parts import CREDITED, PARTS, SIGNS, amount_in_part, part_of
from sojourn.model.cash_flows import PREMIUM, CashFlow
from sojourn.model.interest import Interest
from sojourn.model.units import Array, Indices
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.policy_flows import CEDED, EVENTS, events, head_counts
from sojourn.tasks.kinds.valuation.settings import Valuation

# "not_credited" is the present value of the premiums that reserves take no credit for. "funded" is
# "present_value" at the rate which assets earn, if that is another.
_CASH = ("premiums", "waived_premiums", "benefits", "expenses", "commission", "reinsurance")
# These split "reinsurance". Each is as it is paid by the office, like that.
_OF_REINSURANCE = (
    "ceded_premiums",
    "reinsurance_recoveries",
    "reinsurance_commission",
    "other_reinsurance",
)
_REINSURED = (*_OF_REINSURANCE, "reinsurance_value", "reinsurance_funded")
COLUMNS = (*EVENTS, *_CASH, "present_value", "not_credited", "funded", *_REINSURED)
_NEVER_NEGATIVE = (*EVENTS, "waived_premiums")
_COLUMN_OF = {"waiver": "waived_premiums", "later_claims": "benefits", "lump_sums": "benefits"}


@dataclass(frozen=True)
class ProjectionWanted:
    """What a study asks of a projection."""

    periods_a_year: int
    earned: Interest | None
    death_states: Sequence[str]
    lapse_states: Sequence[str]
    states: Sequence[str]  # whose lives are counted, in the columns after `COLUMNS`
    has_flows: bool = False  # whether each flow has two further columns: as paid, and as valued


def wanted_by(case: Valuation, states: Sequence[str]) -> ProjectionWanted:
    settings, earned = case.settings, case.settings.earned_interest
    return ProjectionWanted(
        12 if settings.projection == "monthly" else 1,
        None if earned is None else Interest.flat(earned),
        settings.death_states or ["dead"],
        settings.lapse_states or ["lapsed"],
        states,
    )


@dataclass(frozen=True)
class Projection:
    """That of some policies, to which a lot's are added."""

    wanted: ProjectionWanted
    groups: Indices  # by grouping and policy of the lot: its row of `totals`
    totals: Array  # by group, column and period

    def without_lives(self) -> "Projection":
        return replace(self, wanted=replace(self.wanted, states=()))

    def by_policy(self, size: int) -> "Projection":
        """An empty one for the same lot, in which each of its `size` policies is a group.

        Any further lives have a `count` of 0, and need none of their own.
        """
        groups = np.minimum(np.arange(self.groups.shape[1]), size - 1)
        return Projection(self.wanted, groups[None], np.zeros((size, *self.totals.shape[1:])))

    def add(self, by_policy: Array) -> None:
        """Add the `totals` of such a one."""
        for groups in self.groups[:, : len(by_policy)]:
            for group in np.unique(groups):
                self.totals[group] += by_policy[groups == group].sum(axis=0)

    def gathering(self, lot: Lot, compiler: Compiler, premium_level: Array) -> Gathering:
        wanted, flows, counts = self.wanted, lot.shared.flows, lot.column("count")
        charged, credited = (lot.units_at_entry(premium_level, per) for per in (PREMIUM, CREDITED))
        uncredited = credited - charged
        items, place = [], COLUMNS.index
        for index, flow in enumerate(flows):
            part, size = part_of(flow, lot.shared.spell), amount_in_part(flow) * counts
            paid, column = size * charged[index], _COLUMN_OF.get(PARTS[part], PARTS[part])
            outgo = SIGNS[part] * paid
            items += [
                Item(index, PAID, place(column), paid),
                Item(index, VALUED, place("present_value"), outgo),
                Item(index, VALUED, place("not_credited"), SIGNS[part] * size * uncredited[index]),
                *([Item(index, EARNED, place("funded"), outgo)] if wanted.earned else []),
            ]
            if column == "waived_premiums":
                items.append(Item(index, PAID, place("premiums"), -paid))
            if column == "reinsurance":
                items += [
                    Item(index, PAID, place(_sort_of_reinsurance(flow)), paid),
                    Item(index, VALUED, place("reinsurance_value"), paid),
                    *(
                        [Item(index, EARNED, place("reinsurance_funded"), paid)]
                        if wanted.earned
                        else []
                    ),
                ]
            for measure in (PAID, VALUED) if wanted.has_flows else ():
                own = len(COLUMNS) + len(wanted.states) + 2 * index + measure
                items.append(Item(index, measure, own, outgo))
        by_event = events(compiler, wanted.death_states, wanted.lapse_states)
        by_state = head_counts(compiler, wanted.states)
        columns = [*range(len(EVENTS)), *(len(COLUMNS) + np.arange(len(by_state))).tolist()]
        tallies = [(c, f) for c, own in zip(columns, by_event + by_state, strict=True) for f in own]
        items += [
            Item(len(flows) + i, PAID, c, f.amount * counts) for i, (c, f) in enumerate(tallies)
        ]
        counted = [flow for _, flow in tallies]
        return Gathering(
            wanted.periods_a_year, wanted.earned, counted, items, self.groups, self.totals
        )


def _sort_of_reinsurance(flow: CashFlow) -> str:
    """The one of `_OF_REINSURANCE` that holds it."""
    if not flow.per.startswith(CEDED):
        return "other_reinsurance"
    sorts = {CEDED_PREMIUM: "ceded_premiums", RECOVERY: "reinsurance_recoveries"}
    return sorts.get(flow.name, "reinsurance_commission")


@dataclass(frozen=True)
class Projected:
    """Turns the totals of some groups into columns, for each group in turn."""

    totals: Array  # by group, column and period
    ends: Array
    interest: Interest
    wanted: ProjectionWanted

    def columns(self) -> dict[str, Any]:
        """Those of `projections`."""
        column, accounts = self._column, self._net
        return self._flat(
            {name: column[name] for name in (*EVENTS, *_CASH, "present_value")},
            interest=accounts.interest,
            opening_reserve=accounts.reserves[:, :-1],
            closing_reserve=accounts.reserves[:, 1:],
            profit=accounts.profit,
        )

    def reinsured_columns(self) -> dict[str, Any]:
        """Those of `reinsured_projections`."""
        column, net = self._column, self._net
        outgo, value, funded = (
            0.0 - column[name]
            for name in ("reinsurance", "reinsurance_value", "reinsurance_funded")
        )
        ceded = self._accounts(outgo, value, value, funded)
        split = {name: column[name] for name in _OF_REINSURANCE}
        for received in ("reinsurance_recoveries", "reinsurance_commission"):
            split[received] = 0.0 - split[received]
        for name, of_net, of_ceded in (
            ("outgo", net.outgo, ceded.outgo),
            ("reserve", net.reserves[:, 1:], ceded.reserves[:, 1:]),
            ("profit", net.profit, ceded.profit),
        ):
            split[f"gross_{name}"] = of_net + of_ceded
            split[f"ceded_{name}"], split[f"net_{name}"] = of_ceded, of_net
        return self._flat(split)

    @cached_property
    def _column(self) -> dict[str, Array]:
        column = dict(zip(COLUMNS, self.totals.swapaxes(0, 1), strict=False))
        # What is left below 0 is rounding, or interpolation where next to nothing is expected.
        return column | {name: np.maximum(column[name], 0.0) for name in _NEVER_NEGATIVE}

    @cached_property
    def _net(self) -> Accounts:
        column = self._column
        outgo = sum(column[name] for name in _CASH[2:]) - column["premiums"]
        value = column["present_value"]
        return self._accounts(outgo, value, value + column["not_credited"], column["funded"])

    def _accounts(self, outgo: Array, value: Array, reserved: Array, funded: Array) -> Accounts:
        times, earned = np.append(0.0, self.ends), self.wanted.earned
        # The last period may run on past the cover, and past the yield curve.
        valued = replace(self.interest, extrapolates=True).discount(times)
        if earned is None:
            return Accounts(outgo, reserved, value, valued, valued)
        return Accounts(outgo, reserved, funded, valued, earned.discount(times))

    def _flat(self, columns: Mapping[str, Array], **others: Array) -> dict[str, Any]:
        time = np.broadcast_to(self.ends, self.totals[:, 0].shape)
        return {name: each.ravel() for name, each in {**columns, **others, "time": time}.items()}
