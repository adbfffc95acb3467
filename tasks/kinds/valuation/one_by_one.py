"""Policies that no lattice can value, each with its own cash flows from its own entry."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from sojourn.actuarial.products.age_costed import compiler_for
from sojourn.actuarial.products.compiler import Compiler
from sojourn.actuarial.products.statuses import Statuses
from sojourn.engines.portfolio.parts import CREDITED
from sojourn.engines.portfolio.single_policy import SinglePolicy, from_entry
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, located
from sojourn.model.intensity import Span
from sojourn.model.lineage import Once, recording
from sojourn.model.product import AGE_COSTED, Product
from sojourn.model.product_stand_in import with_keys
from sojourn.model.units import INSTANT, Indices, every
from sojourn.tasks.kinds.shared.product_fit import check_amounts
from sojourn.tasks.kinds.valuation.dates import basis_from_entry, product_from_entry
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.policy_flows import flows_in_force

# Policies of a lot that agree in these differ only in their amounts.
_LIFE = ("own_state", "age", "duration", "elapsed", "last_age")
_TERMS = ("end_age", "escalation", "inflation")


class Alike(NamedTuple):
    """Policies that one solution serves."""

    positions: Indices  # in their lot
    policy: SinglePolicy  # its flows correspond to the lot's
    compiler: Compiler
    premium_level: float  # today's premium, for 1 in the first year


def likeness(lot: Lot) -> list[str]:
    """The columns in which policies must agree, if one solution is to serve them."""
    # The benefit sets the weight of any lump sums in an age-costed premium.
    is_weighed = lot.product.premium_pattern == AGE_COSTED and lot.product.lump_sums
    return [*_LIFE, *_TERMS, *(["benefit"] if is_weighed else [])]


def one_by_one(lot: Lot, positions: Indices) -> Iterator[Alike]:
    if not len(positions):
        return
    frame = lot.frame[positions].with_columns(position=pl.Series(positions))
    for _, policies in frame.group_by(likeness(lot), maintain_order=True):
        yield _alike(lot, policies["position"].to_numpy(), policies.row(0, named=True))


def check_extremes(lot: Lot) -> None:
    """That the product's formulas and tables reach the policies that go furthest, naming any."""
    if lot.product.amounts:
        entry_age, end_age = lot.book.age - lot.book.elapsed, lot.column("end_age")
        rankings = entry_age, -entry_age, -end_age, entry_age - end_age
        for position in dict.fromkeys(int(each.argmin()) for each in rankings):
            _from_entry(lot, lot.frame.row(position, named=True))


def _from_entry(lot: Lot, terms: Mapping[str, Any]) -> tuple[Product, Basis]:
    """One policy's product and basis, dated at its entry."""
    elapsed = terms["elapsed"]
    product = product_from_entry(lot.product_with(terms), lot.today, elapsed)
    dated = basis_from_entry(lot.basis, lot.today, elapsed)
    with recording(), located(f'policy "{terms["policy_id"]}"'):
        check_amounts(product, dated, Span(terms["age"] - elapsed, terms["end_age"]))
    return product, dated


def _alike(lot: Lot, positions: Indices, terms: Mapping[str, Any]) -> Alike:
    own_state, age, duration, elapsed, last_age = (terms[name] for name in _LIFE)
    product, dated = _from_entry(lot, terms)
    statuses = Statuses.of(product, dated)
    state = own_state if own_state in statuses.basis.states else terms["state"]
    compiler = _at_entry(lot, statuses, terms, terms["benefit"] / lot.benefit_level[positions[0]])
    if lot.stress:
        stressed = Statuses.of(product, lot.stress.on_basis(dated, today=age))
        compiler = replace(compiler, statuses=stressed)
    flows = flows_in_force(compiler, lot.expenses, lot.stress)
    basis, spell = compiler.statuses.basis, statuses.sick_states
    policy = SinglePolicy(
        basis, lot.valuation_interest, spell, flows, state, age, duration, elapsed, last_age
    )
    return Alike(positions, policy, compiler, _premium_level(policy, terms["policy_id"]))


def _at_entry(lot: Lot, statuses: Statuses, terms: Mapping[str, Any], benefit: float) -> Compiler:
    """With any premium pattern as it was costed then: with no stress."""
    elapsed, compiler = terms["elapsed"], Compiler(statuses, terms["end_age"])
    if lot.product.premium_pattern != AGE_COSTED:
        return compiler
    benefit = benefit if lot.product.lump_sums else 1.0
    span = Span(terms["age"] - elapsed, terms["last_age"])
    priced = replace(statuses, product=with_keys(statuses.product, benefit=benefit))
    interest = from_entry(lot.interest, elapsed)
    key = *span, elapsed, benefit, terms["end_age"], terms["escalation"]
    costed = lot.costings.setdefault(key, Once())(
        lambda: compiler_for(priced, interest, span, compiler.cover_end, lot.tolerance)
    )
    return replace(compiler, costs_by_year=costed.costs_by_year)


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
