"""Policies that share their rates and the shapes of their cash flows, as the engines take them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
import polars as pl

from sojourn.actuarial.products.compiler import Compiler
from sojourn.actuarial.products.statuses import Statuses
from sojourn.actuarial.products.treaty import ceded_share
from sojourn.engines.books import AGE_COSTS, Book, Shared
from sojourn.engines.portfolio.parts import CREDITED
from sojourn.model.basis import Basis
from sojourn.model.cash_flows import BENEFIT, ONE, PREMIUM, CashFlow
from sojourn.model.errors import InputError
from sojourn.model.intensity import Parameter
from sojourn.model.interest import Interest
from sojourn.model.lineage import Once
from sojourn.model.product import AGE_COSTED, Product
from sojourn.model.product_stand_in import with_keys
from sojourn.model.schedules import Index, Schedule
from sojourn.model.stresses import Stress
from sojourn.model.units import INSTANT, Array
from sojourn.reading.records.policy_amounts import PER
from sojourn.reading.records.policy_columns import EXPENSE_AMOUNTS
from sojourn.tasks.kinds.valuation.dates import basis_from_entry, product_from_entry
from sojourn.tasks.kinds.valuation.policy_flows import CEDED, flows_in_force, with_expenses

OWN_TOLERANCE = "own_tolerance"  # a column, if some lives need less than their lot
_LEAST_SIZE = 1e-3
_OF_A_SUM_ASSURED = 1e-3  # so that a policy with nothing else can still meet its tolerance


@dataclass(frozen=True, eq=False)
class Lot:
    """Its policies have one deferred period, benefit limit and frequency."""

    name: str  # of its rating
    basis: Basis  # with no date, since its policies entered at different times
    product: Product  # with its deferred period
    interest: Interest
    frame: pl.DataFrame  # as `Portfolio.frame`
    tolerance: float
    today: Parameter | None  # the calendar time
    stress: Stress | None = None
    # Age-costed premiums, which a lot shares with its stressed copies.
    costings: dict[object, Once] = field(default_factory=dict)

    def column(self, name: str) -> Array:
        return self.frame[name].to_numpy(writable=True)

    def with_frame(self, frame: pl.DataFrame) -> "Lot":
        """For lives that are drawn from its policies. They keep its flows, in the same order."""
        lot = replace(self, frame=frame, costings={})
        vars(lot).update(expenses=self.expenses, compiler=self.compiler, shared=self.shared)
        return lot

    def under(self, stress: Stress) -> "Lot":
        inflation = self.frame["inflation"]
        for shock in stress.shocks_to("expense_inflation"):
            inflation = shock.scale * inflation + shock.add
            if not inflation.is_between(-0.5, 1, closed="none").all():
                raise InputError(
                    f"{stress.place}: this takes inflation outside -50% to 100%. Write 0.01 for "
                    "one point."
                )
        return replace(self, frame=self.frame.with_columns(inflation=inflation), stress=stress)

    @cached_property
    def units(self) -> dict[str, Array]:
        """For each `per`: each policy's, at its present level."""
        columns = {BENEFIT: "benefit", PREMIUM: "premium", CREDITED: "credited"}
        columns |= {f"expenses.{name}": name for name in self.expenses}
        columns |= {n.removeprefix(PER): n for n in self.frame.columns if n.startswith(PER)}
        units = {per: self.frame[name].to_numpy() for per, name in columns.items()}
        return {**units, ONE: np.ones(len(self.frame))}

    @cached_property
    def expenses(self) -> list[str]:
        return [name for name in EXPENSE_AMOUNTS if (self.frame[name] != 0).any()]

    @cached_property
    def tolerances(self) -> Array:
        if OWN_TOLERANCE in self.frame:
            return self.frame[OWN_TOLERANCE].fill_null(self.tolerance).to_numpy()
        return np.broadcast_to(self.tolerance, len(self.frame))

    @cached_property
    def allowed(self) -> Array:
        """The error in each policy's reserve."""
        sums = (self.frame[n].fill_null(0.0).abs() for n in self.frame.columns if n.startswith(PER))
        scaled = (_OF_A_SUM_ASSURED * each.to_numpy() for each in sums)
        amounts = self.units[BENEFIT], self.units[CREDITED], *scaled
        return np.asarray(self.tolerances * np.max(amounts, axis=0, initial=_LEAST_SIZE))

    @cached_property
    def valuation_interest(self) -> Interest:
        return self.stress.on_interest(self.interest) if self.stress else self.interest

    def product_with(self, terms: Mapping[str, Any]) -> Product:
        """With the terms of one row of `frame`."""
        return with_keys(
            with_expenses(self.product, inflation=terms["inflation"]),
            benefit_years=terms["benefit_years"],
            payments=terms["frequency"],
            escalation=terms["escalation"],
        )

    @cached_property
    def compiler(self) -> Compiler:
        """For any of its policies, since a `Book` has each one's growth and end of cover."""
        terms = self.frame.row(0, named=True)
        product = product_from_entry(self.product_with(terms), self.today, 0.0)
        basis = basis_from_entry(self.basis, self.today, 0.0)
        if self.stress:
            basis = self.stress.on_basis(basis)
        cover_end = terms["end_age"] if terms["last_age"] > terms["end_age"] else inf
        costs = AGE_COSTS if self.product.premium_pattern == AGE_COSTED else None
        return Compiler(Statuses.of(product, basis), cover_end, costs)

    @cached_property
    def shared(self) -> Shared:
        statuses, flows = (
            self.compiler.statuses,
            flows_in_force(self.compiler, self.expenses, self.stress),
        )
        return Shared(statuses.basis, self.valuation_interest, statuses.sick_states, flows)

    @cached_property
    def book(self) -> Book:
        """It has no age-costed premiums yet."""
        places = {state: index for index, state in enumerate(self.shared.basis.states)}
        own, given = (
            self.frame[name]
            .cast(pl.String)
            .replace_strict(places, default=None, return_dtype=pl.Int64)
            for name in ("own_state", "state")
        )
        escalation, of_premiums = self.column("escalation"), self.product.premium_escalation
        growth: dict[Index, Array] = {
            "benefit": escalation,
            "premium": escalation if of_premiums is None else np.full(len(own), of_premiums),
            "expense": self.column("inflation"),
        }
        age = self.column("age")
        return Book(
            own.fill_null(given).to_numpy(writable=True),
            age,
            self.column("duration"),
            self.column("elapsed"),
            np.zeros(len(age)),
            self.column("last_age") - age,
            self.column("end_age") - age,
            growth,
            np.ones((len(age), 1)),
        )

    def grown(self, schedule: Schedule, time: Array) -> Array:
        """Each policy's growth from entry to these policy times."""
        years = np.floor(time + schedule.lag + INSTANT)
        return np.asarray((1 + self.book.growth_of(schedule)) ** years)

    @cached_property
    def benefit_level(self) -> Array:
        """Today's, for 1 at entry. See `Compiler.benefit_in_payment`."""
        book, level = self.book, self.grown(Schedule(index="benefit"), self.book.elapsed)
        for spell in (
            self.compiler.statuses.spells if self.product.claim_escalation is not None else ()
        ):
            flow = self.compiler.benefit(spell)
            is_in = np.isin(self.shared.basis.states, list(spell.states))[book.state]
            in_claim = self.grown(flow.by_onset, book.elapsed - book.duration)
            in_claim *= flow.by_duration.grown(book.duration)
            level = np.where(is_in & (book.duration >= spell.deferred), in_claim, level)
        return level

    @property
    def benefit_at_entry(self) -> Array:
        return self.units[BENEFIT] / self.benefit_level

    @cached_property
    def ceded_share(self) -> Array:
        """The treaty's share of each policy, which one life's benefit at entry has fixed."""
        return ceded_share(self.product.reinsurance, self.benefit_at_entry)

    @property
    def premium_flow(self) -> CashFlow | None:
        """That of the regular premiums; None if there is a single one."""
        flows = self.shared.flows
        return next((f for f in flows if f.per == CREDITED and f.by_policy_time.index), None)

    def units_at_entry(self, premium_level: Array, premiums: str = CREDITED) -> Array:
        """By flow and policy. The premiums that are received are those of the `per` named.

        `premium_level` is today's premium, for 1 in the first year.
        """
        levels = {BENEFIT: self.benefit_level, PREMIUM: premium_level, CREDITED: premium_level}
        inflation = (
            self.grown(Schedule(index="expense"), self.book.elapsed) if self.expenses else 1.0
        )
        rows = []
        for flow in self.shared.flows:
            per = flow.per.removeprefix(CEDED)
            level = inflation if flow.by_policy_time.index == "expense" else levels.get(per, 1.0)
            size = self.units[premiums if per == CREDITED else per] / level
            rows.append(size if per == flow.per else size * self.ceded_share)
        return np.array(rows)
