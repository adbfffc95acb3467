"""The policies of one rating and deferred period, in the forms that the portfolio engine takes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from sojourn.actuarial.products.age_costed import compiler_for
from sojourn.actuarial.products.compiler import Compiler
from sojourn.actuarial.products.statuses import Statuses
from sojourn.engines.portfolio.book import Book, Group
from sojourn.engines.portfolio.parts import CREDITED
from sojourn.engines.portfolio.shapes import frequency_of, suits_lattice
from sojourn.engines.portfolio.single_policy import SinglePolicy, from_entry
from sojourn.model.basis import Basis
from sojourn.model.cash_flows import BENEFIT, ONE, PREMIUM, CashFlow
from sojourn.model.errors import InputError, located
from sojourn.model.intensity import Parameter, Span
from sojourn.model.interest import Interest
from sojourn.model.lineage import Once, recording
from sojourn.model.product import AGE_COSTED, Product
from sojourn.model.schedules import ByPolicyYear
from sojourn.model.stresses import Stress
from sojourn.model.units import INSTANT, Array, Indices, Mask, every
from sojourn.reading.records.policy_amounts import PER
from sojourn.reading.records.policy_columns import EXPENSE_AMOUNTS
from sojourn.tasks.kinds.shared.product_fit import check_amounts
from sojourn.tasks.kinds.valuation.dates import basis_from_entry, product_from_entry
from sojourn.tasks.kinds.valuation.policy_flows import flows_in_force, with_expenses, with_keys
from sojourn.tasks.kinds.valuation.portfolio import Portfolio
from sojourn.tasks.kinds.valuation.settings import Valuation

# Policies that agree in these differ only in their amounts.
_LIFE = ("own_state", "age", "duration", "elapsed", "last_age")
_TERMS = ("end_age", "benefit_years", "frequency", "escalation", "inflation")


class Alike(NamedTuple):
    """Policies that one solution serves."""

    positions: Indices  # in their lot
    policy: SinglePolicy
    compiler: Compiler
    levels: dict[str, float]  # for each `per` that has grown since entry: by what factor


@dataclass(frozen=True, eq=False)
class Lot:
    name: str  # of its rating
    basis: Basis  # with no date, since its policies entered at different times
    product: Product  # with its deferred period
    interest: Interest
    frame: pl.DataFrame  # as `Portfolio.frame`, with each policy's `position` there
    tolerance: float
    today: Parameter | None  # the calendar time
    stress: Stress | None = None
    # By entry and terms. A lot shares these with its stressed copies.
    costings: dict[tuple[float, ...], Once] = field(default_factory=dict)

    @property
    def rows(self) -> Indices:
        return self.frame["position"].to_numpy().astype(np.int64)

    @property
    def counts(self) -> Array:
        """Of the policies that each row stands for."""
        return self.frame["count"].to_numpy()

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
    def statuses(self) -> Statuses:
        return Statuses.of(self.product, self.basis)

    @cached_property
    def units(self) -> dict[str, Array]:
        """For each `per`: each policy's, at its present level."""
        columns = {BENEFIT: "benefit", PREMIUM: "premium", CREDITED: "credited"}
        columns |= {f"expenses.{name}": name for name in self._expenses}
        columns |= {n.removeprefix(PER): n for n in self.frame.columns if n.startswith(PER)}
        units = {per: self.frame[name].to_numpy() for per, name in columns.items()}
        return {**units, ONE: np.ones(len(self.frame))}

    @cached_property
    def _expenses(self) -> list[str]:
        return [name for name in EXPENSE_AMOUNTS if (self.frame[name] != 0).any()]

    @cached_property
    def _valuation_interest(self) -> Interest:
        return self.stress.on_interest(self.interest) if self.stress else self.interest

    # For a lattice

    @cached_property
    def shared(self) -> tuple[Group, Book]:
        """All its policies, of which a lattice can value those that it `suits`."""
        frame, (plans, plan) = self.frame, self._plans()
        spell = self.statuses.sick_states
        group = Group(self.statuses.basis, self._valuation_interest, spell, plans, self.stress)
        places = {state: index for index, state in enumerate(self.basis.states)}
        escalation, own = frame["escalation"].to_numpy(), self.product.premium_escalation
        growth = {
            "benefit": escalation,
            "premium": escalation if own is None else np.full(len(frame), own),
            "expense": frame["inflation"].to_numpy(),
        }
        book = Book(
            frame["state"].replace_strict(places, return_dtype=pl.Int64).to_numpy(writable=True),
            frame["age"].to_numpy(writable=True),
            frame["duration"].to_numpy(writable=True),
            frame["elapsed"].to_numpy(writable=True),
            (frame["last_age"] - frame["age"]).to_numpy(writable=True),
            np.array([frequency_of(flows) for flows in plans])[plan],
            plan,
            self.units,
            growth,
        )
        return group, book

    @cached_property
    def suits(self) -> Mask:
        return suits_lattice(*self.shared) & (not self.statuses.copies)

    def _plans(self) -> tuple[tuple[tuple[CashFlow, ...], ...], Indices]:
        """The flows for each set of terms, and each policy's set.

        Where flows turn on a policy's own entry or end, any policy's have the same shape.
        """
        frame = self.frame
        runs_on = frame["last_age"] > frame["end_age"]
        codes = np.zeros(len(frame), np.int64)
        for column in (frame["benefit_years"], frame["frequency"], runs_on):
            values = column.unique().sort().to_numpy()
            codes = codes * len(values) + values.searchsorted(column.to_numpy())
        firsts = np.sort(pl.Series(codes).arg_unique().to_numpy())
        firsts = firsts[codes[firsts].argsort()]
        costs = ByPolicyYear((1.0,)) if self.product.premium_pattern == AGE_COSTED else None
        plans = []
        for terms in frame[firsts].iter_rows(named=True):
            statuses = replace(self.statuses, product=self._product_with(terms))
            cover_end = terms["end_age"] if terms["last_age"] > terms["end_age"] else inf
            compiler = Compiler(statuses, cover_end, costs)
            plans.append(flows_in_force(compiler, self._expenses, self.stress))
        return tuple(plans), codes[firsts].searchsorted(codes)

    def _product_with(self, terms: Mapping[str, Any]) -> Product:
        return with_keys(
            with_expenses(self.product, inflation=terms["inflation"]),
            benefit_years=terms["benefit_years"],
            payments=terms["frequency"],
            escalation=terms["escalation"],
        )

    # One by one

    def alone(self, positions: Indices) -> Iterator[Alike]:
        """The policies at these positions, each with its own flows from its own entry."""
        # The benefit sets the weight of any lump sums in an age-costed premium.
        is_weighed = self.product.premium_pattern == AGE_COSTED and self.product.lump_sums
        keys = [*_LIFE, *_TERMS, *(["benefit"] if is_weighed else [])]
        frame = self.frame[positions].with_columns(position=pl.Series(positions))
        for _, policies in frame.group_by(keys, maintain_order=True):
            yield self._alike(policies["position"].to_numpy(), policies.row(0, named=True))

    def _alike(self, positions: Indices, terms: Mapping[str, Any]) -> Alike:
        own_state, age, duration, elapsed, last_age = (terms[name] for name in _LIFE)
        product = product_from_entry(self._product_with(terms), self.today, elapsed)
        dated = basis_from_entry(self.basis, self.today, elapsed)
        statuses = replace(self.statuses, product=product)
        if dated is not self.basis:
            statuses = Statuses.of(product, dated)
        with recording(), located(f'policy "{terms["policy_id"]}"'):
            check_amounts(product, dated, Span(age - elapsed, terms["end_age"]))
        state = own_state if own_state in statuses.basis.states else terms["state"]
        grown = Compiler(statuses, terms["end_age"]).benefit_in_payment(state, elapsed, duration)
        compiler = self._at_entry(statuses, terms, terms["benefit"] / grown)
        if self.stress:
            stressed = Statuses.of(product, self.stress.on_basis(dated, today=age))
            compiler = replace(compiler, statuses=stressed)
        flows = flows_in_force(compiler, self._expenses, self.stress)
        basis, spell = compiler.statuses.basis, statuses.sick_states
        policy = SinglePolicy(
            basis, self._valuation_interest, spell, flows, state, age, duration, elapsed, last_age
        )
        premium = _premium_level(policy, terms["policy_id"])
        return Alike(
            positions, policy, compiler, {BENEFIT: grown, PREMIUM: premium, CREDITED: premium}
        )

    def _at_entry(self, statuses: Statuses, terms: Mapping[str, Any], benefit: float) -> Compiler:
        """With any premium pattern as it was costed then: with no stress."""
        elapsed, compiler = terms["elapsed"], Compiler(statuses, terms["end_age"])
        if self.product.premium_pattern != AGE_COSTED:
            return compiler
        benefit = benefit if self.product.lump_sums else 1.0
        span = Span(terms["age"] - elapsed, terms["last_age"])
        priced = replace(statuses, product=with_keys(statuses.product, benefit=benefit))
        interest = from_entry(self.interest, elapsed)
        key = *span, elapsed, benefit, *(terms[name] for name in _TERMS if name != "inflation")
        costed = self.costings.setdefault(key, Once())(
            lambda: compiler_for(priced, interest, span, compiler.cover_end, self.tolerance)
        )
        return replace(compiler, costs_by_year=costed.costs_by_year)

    def units_at_entry(self, alike: Alike, premiums: str = CREDITED) -> Array:
        """By policy and flow. The premiums that are received are those of the `per` named."""
        columns = []
        for flow in alike.policy.flows:
            level, schedule = alike.levels.get(flow.per, 1.0), flow.by_policy_time
            if schedule.index == "expense":
                level *= float(schedule.grown(np.array(alike.policy.elapsed)))
            per = premiums if flow.per == CREDITED else flow.per
            columns.append(self.units[per][alike.positions] / level)
        return np.stack(columns, axis=1)


def _premium_level(policy: SinglePolicy, policy_id: str) -> float:
    """Today's premium, or else the last that was due, for 1 in the first year."""
    schedules = (flow.by_policy_time for flow in policy.flows if flow.per == CREDITED)
    schedule = next((each for each in schedules if each.index), None)
    if schedule is None:  # a single premium
        return 1.0
    entry_age = policy.age - policy.elapsed
    paying = schedule.last_age(Span(entry_age, policy.last_age)) - entry_age
    years = every(1, 0.0, paying)[:-1]
    levels = np.broadcast_to(schedule.level(years, entry_age), years.shape)
    # An age-costed pattern is 0 in a last year whose sicknesses can never be paid.
    year = min(int(policy.elapsed + INSTANT), int(np.flatnonzero(levels)[-1]))
    if not levels[year]:
        raise InputError(
            f'the premium pattern is 0 for policy "{policy_id}" in its year {year + 1}, so its '
            "premium today gives no later year's. Make the pattern positive."
        )
    return float(levels[year])


def lots(case: Valuation, portfolio: Portfolio, bases: Mapping[str, Basis]) -> Iterator[Lot]:
    """Policies that end today are in none."""
    frame = portfolio.frame.with_row_index("position").drop("status", "row")
    frame = frame.filter(pl.col("last_age") - pl.col("age") > 2 * INSTANT)
    tolerance, today = case.settings.tolerance, case.references.today
    for (index, weeks), policies in frame.group_by("rating", "deferred_weeks", maintain_order=True):
        rating = portfolio.ratings[index]
        by_age = policies.sort(pl.col("age").floor().cast(pl.UInt8), maintain_order=True)
        product = with_keys(portfolio.products[rating.product], deferred_weeks=weeks)
        yield Lot(
            rating.name, rating.chosen_from(bases), product, case.interest, by_age, tolerance, today
        )
