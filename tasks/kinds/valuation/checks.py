"""Checks that a valuation's bases can value its product, and each policy that is given to them."""

import re
from bisect import bisect_left
from collections.abc import Callable, Mapping
from functools import cache
from math import inf

import polars as pl

from sojourn.actuarial.claim_terms import check_spells_start_claims
from sojourn.actuarial.products.statuses import Statuses
from sojourn.actuarial.rate_checks import check_coverage
from sojourn.engines.contract import is_accrued
from sojourn.engines.one_clock import check_one_clock
from sojourn.model.basis import Basis
from sojourn.model.claims import Claims
from sojourn.model.errors import Problems
from sojourn.model.intensity import Span
from sojourn.model.policy_time import uses_policy_time
from sojourn.model.product import Product
from sojourn.model.settings import MAX_AGE
from sojourn.model.units import INSTANT
from sojourn.reading.records.policy_columns import DEFERRALS, ONSETS
from sojourn.reading.records.policy_factors import stressed
from sojourn.reading.records.policy_file import PolicyReader
from sojourn.tasks.kinds.shared.product_fit import check_states_paid, paying_states, product_place
from sojourn.tasks.kinds.valuation.dates import basis_from_entry
from sojourn.tasks.kinds.valuation.policy_flows import product_flows, with_keys
from sojourn.tasks.kinds.valuation.settings import Valuation

_ROWS_SAMPLED = 50
_STATE, _AGE, _END, _DURATION, _WEEKS = map(
    pl.col, ("state", "age", "last_age", "duration", "deferred_weeks")
)
# Ways to rank lives, each with the part of their cover that its faults lie in.
_SKIPPED = (_END - _AGE - 1e-3).clip(0.0)
_START = {"last_age": _END - _SKIPPED}
_FINISH = {name: pl.col(name) + _SKIPPED for name in ("age", "duration", "elapsed")}
_EXTREMES: tuple[tuple[pl.Expr, dict[str, pl.Expr]], ...] = (
    (_AGE, _START),
    (_AGE - _DURATION, _START),
    (-_END, _FINISH),
    (_AGE - _END, {}),
    (_DURATION, _START),
    (-_DURATION, _START),
    (pl.col("elapsed"), _START),
    (-_AGE, _START),
)


def check_product(case: Valuation, bases: Mapping[str, Basis]) -> None:
    product, problems = case.product, Problems()
    for basis in bases.values():
        with problems.collect():
            check_states_paid(case, basis)
        with problems.collect():
            check_one_clock(basis, product.benefit_states)
    problems.raise_any()


def added_states(case: Valuation, bases: Mapping[str, Basis]) -> dict[str, str]:
    """Those that the product adds for a policy with a deferred period, and what each stands for."""
    product, problems, added = (
        with_keys(case.product, deferred_weeks=1.0),
        Problems(),
        dict[str, str](),
    )
    for basis in bases.values():
        with problems.collect(product_place(case, "link_weeks")):
            added.update(Statuses.of(product, basis).copies)
    problems.raise_any()
    return added


def check_rows(case: Valuation, basis: Basis, frame: pl.DataFrame, reader: PolicyReader) -> None:
    fault = 'the basis "{basis}" has no state "{state}". Mend it.'
    reader.report(frame.filter(~_STATE.is_in(basis.states)), ("state",), fault)
    undated = frame.filter(_DURATION.is_null())
    is_sick = _STATE.is_in(case.product.benefit_states)
    fault = "a life that is {own_state} needs a duration or a sickness_date. Give one."
    reader.report(undated.filter(is_sick, _has_clock(case.product, basis)), ONSETS, fault)
    fault = "a life that is {own_state} needs a duration: the time since it recovered. Give one."
    reader.report(undated.filter(~is_sick, _STATE.ne(pl.col("own_state"))), ONSETS, fault)
    if frame["elapsed"].null_count() == len(frame) and _needs_entry(case, basis):
        reader.problems.add(
            f'{reader.records.place()}: the basis "{basis.name}" depends on the time since entry. '
            "Add a column entry_date or entry_age."
        )
    if basis.claims:
        _check_claims(case.product, basis, basis.claims, frame, reader)
    _check_extremes(case, basis, frame, reader)


def _needs_entry(case: Valuation, basis: Basis) -> bool:
    bases = (basis, *stressed(basis, case.references.stresses))
    return any(uses_policy_time(move.intensity) for each in bases for move in each.transitions)


def _has_clock(product: Product, basis: Basis) -> pl.Expr:
    """Whether the duration of each policy's spell can matter."""
    plain = with_keys(product, deferred_weeks=0.0, benefit_years=inf, escalation=0.0)
    flows = product_flows(plain, basis)
    is_clocked = basis.depends_on_duration or any(
        flow.is_clocked or flow.by_onset.index or is_accrued(flow) for flow in flows
    )
    runs_on = pl.col("last_age") > pl.col("end_age")
    return (_WEEKS > 0) | pl.col("benefit_years").is_finite() | runs_on | bool(is_clocked)


def _check_claims(
    product: Product, basis: Basis, claims: Claims, frame: pl.DataFrame, reader: PolicyReader
) -> None:
    gives = f"the basis gives claim incidence after {claims.deferred_weeks:.12g} weeks"
    reader.report(
        frame.filter((_WEEKS - claims.deferred_weeks).abs() > 1e-8),
        tuple(DEFERRALS),
        gives + ", not {deferred_weeks:.12g}. Choose each policy's basis by its deferred period.",
    )
    reader.report(
        frame.filter(_STATE.eq(claims.state), _DURATION.lt(claims.deferred - INSTANT)),
        ONSETS,
        gives + ", so it cannot value a shorter sickness. Use a basis of sickness and recovery.",
    )
    with reader.problems.collect():
        check_spells_start_claims(basis, claims, product)


def _check_extremes(
    case: Valuation, basis: Basis, frame: pl.DataFrame, reader: PolicyReader
) -> None:
    """That the rates and the interest reach the youngest, the oldest and the longest."""
    product = case.product
    used = basis.leaving(basis.leading_to(paying_states(product)))
    elapsed = pl.col("elapsed").fill_null(0.0).clip(0.0)
    undated = pl.when(_STATE.is_in(product.benefit_states)).then(0.0).otherwise(elapsed)
    lives = frame.select("row", _STATE, _AGE, _END, _DURATION.fill_null(undated).clip(0.0), elapsed)
    lives = lives.with_columns(in_force=elapsed)  # today, wherever in its cover a life is tried
    lives = lives.filter(
        _STATE.is_in(basis.states), _AGE.is_between(_DURATION, _END - 1e-6), _END.le(MAX_AGE)
    )
    lives = lives.filter(~pl.col("row").is_in(reader.records.spoilt.implode()))

    @cache
    def faults(
        state: str, age: float, end: float, duration: float, elapsed: float, in_force: float
    ) -> list[str]:
        before, problems = elapsed * basis.depends_on_time, Problems()
        dated = basis_from_entry(used, case.references.today, in_force)
        with problems.collect():
            case.interest.check_term(end - age)
        with problems.collect():
            check_coverage(dated, state, Span(age, end, duration), elapsed=before)
        return list(problems.messages)

    by_gist: dict[str, tuple[int, str, set[int]]] = {}
    for some in lives.partition_by("state", maintain_order=True):
        for order, part in _EXTREMES:
            row, *life = some.row(some.select(order.arg_min()).item())
            if not faults(*life):
                continue
            ranked = some.sort(order, "row").with_columns(**part)
            for fault in [*faults(*ranked.row(0)[1:]), *faults(*life)]:
                rows = by_gist.setdefault(_gist(fault), (row, fault, set()))[2]
                rows.update([row, *_sharing(_gist(fault), ranked, faults)])
    for row, fault, rows in by_gist.values():
        reader.problems.add(f"{reader.records.place(row)}: {fault}")
        if rest := sorted(rows - {row}):
            reader.problems.add(reader.records.cells.more_rows(pl.Series(rest), None, row))


def _gist(fault: str) -> str:
    """Its place and its words, without the figures, which may differ from row to row."""
    place, _, text = fault.partition(": ")
    return place + re.sub(r"-?\d[\d.e+-]*", "", text)


def _sharing(gist: str, ranked: pl.DataFrame, faults: Callable[..., list[str]]) -> pl.Series:
    """The first rows, as far as they have this fault. None, if their order is not its cause."""

    def is_free(index: int) -> bool:
        return gist not in map(_gist, faults(*ranked.row(index)[1:]))

    count = bisect_left(range(len(ranked)), True, key=is_free)
    sample = range(0, count, 1 + count // _ROWS_SAMPLED)
    return ranked["row"].head(0 if any(map(is_free, sample)) else count)
