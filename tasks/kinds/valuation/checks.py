"""Checks that a valuation's bases can value its product, and each policy that is given to them."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from math import inf

import polars as pl

from sojourn.actuarial.claim_terms import check_spells_start_claims
from sojourn.actuarial.products.statuses import Statuses
from sojourn.actuarial.rate_checks import check_coverage
from sojourn.engines.contract import is_accrued
from sojourn.engines.one_clock import check_one_clock
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, Problems, located
from sojourn.model.intensity import Span
from sojourn.model.lineage import recording
from sojourn.model.policy_time import uses_policy_time
from sojourn.model.product import Product
from sojourn.model.product_stand_in import with_keys
from sojourn.model.settings import MAX_AGE
from sojourn.reading.records.policy_factors import stressed
from sojourn.reading.records.policy_file import PolicyReader
from sojourn.reading.records.policy_products import PolicyProducts
from sojourn.tasks.kinds.shared.product_fit import check_states_paid, paying_states, product_place
from sojourn.tasks.kinds.shared.several_products import by_product
from sojourn.tasks.kinds.valuation.book_schemas import (
    incidence_schema,
    known_state_schema,
    recovery_schema,
    sickness_schema,
)
from sojourn.tasks.kinds.valuation.dates import basis_from_entry, check_dated
from sojourn.tasks.kinds.valuation.policy_flows import product_flows
from sojourn.tasks.kinds.valuation.ratings import Rating
from sojourn.tasks.kinds.valuation.settings import Valuation

_ROWS_SAMPLED = 50
_ROWS_AT_ONCE = 250_000
_STATE, _AGE, _END, _DURATION, _WEEKS = map(
    pl.col, ("state", "age", "last_age", "duration", "deferred_weeks")
)
_IS_FOLLOWED = _AGE.is_between(_DURATION, _END - 1e-6) & _END.le(MAX_AGE)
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


def check_products(case: Valuation, bases: Mapping[str, Basis], products: PolicyProducts) -> None:
    """Among several of each, a product need fit only the bases that its own policies take."""
    problems = Problems()
    for name, alone in by_product(case).items():
        with problems.collect(), recording() as record:
            _check_fit(alone, bases if _are_all_paired(case) else {})
            with recording():
                check_dated(alone, bases)
        for variant in case.references.own_keys.variants:
            if name in ("", variant.product):
                products.reads[variant.name].keys.update(record.keys)
    problems.raise_any()


def _are_all_paired(case: Valuation) -> bool:
    return not (case.references.products and case.assumptions.bases)


def _check_fit(case: Valuation, bases: Mapping[str, Basis]) -> None:
    product, problems = case.product, Problems()
    for basis in bases.values():
        with problems.collect():
            check_states_paid(case, basis)
        with problems.collect():
            check_one_clock(basis, product.benefit_states)
    problems.raise_any()


def added_states(case: Valuation, bases: Mapping[str, Basis]) -> dict[str, str]:
    """Those that the product adds for a policy with a deferred period, and what each stands for."""
    problems, added = Problems(), dict[str, str]()
    for basis in bases.values():
        with problems.collect() if _are_all_paired(case) else suppress(InputError):
            if not _are_all_paired(case):
                _check_fit(case, {basis.name: basis})
            added.update(_copies(case, basis))
    problems.raise_any()
    return added


def _copies(case: Valuation, basis: Basis) -> Mapping[str, str]:
    with located(product_place(case, "link_weeks")):
        return Statuses.of(with_keys(case.product, deferred_weeks=1.0), basis).copies


def check_policies(
    cases: Mapping[str, Valuation],
    bases: Mapping[str, Basis],
    ratings: Sequence[Rating],
    frame: pl.DataFrame,
    reader: PolicyReader,
) -> None:
    """`cases` has one for each product. Faults go to `reader`.

    In a file with no fault so far, a group's policies are all checked only if its outliers fail.
    """
    for product, name in dict.fromkeys((each.product, each.basis) for each in ratings):
        if not _are_all_paired(cases[product]):
            _check_fit(cases[product], {name: bases[name]})
            _copies(cases[product], bases[name])
    is_spoilt = bool(reader.problems) or len(reader.records.spoilt) > 0
    tried = frame if is_spoilt else _outliers(frame)
    # Ratings that differ only in keys that are a policy's own need the same rates.
    variants = next(iter(cases.values())).references.own_keys.variants
    named, groups = {each.name: each.product for each in variants}, defaultdict(list)
    for position, rating in enumerate(ratings):
        groups[named[rating.product], rating.basis, rating.combination].append(position)
    group_of = {position: group[0] for group in groups.values() for position in group}
    group = pl.col("rating").replace_strict(group_of, return_dtype=pl.UInt32)
    for (first,), policies in tried.drop_nulls("rating").group_by(group, maintain_order=True):
        check = partial(_check_rows, cases, ratings[first].chosen_from(bases))
        trial = reader if is_spoilt else replace(reader, problems=Problems())
        check(policies, trial)
        if trial.problems and not is_spoilt:
            check(frame.filter(group == first), reader)


def _outliers(frame: pl.DataFrame) -> pl.DataFrame:
    """A few policies of each rating and state, among which are some with any fault that it has."""
    for _ in range(2):  # within each slice of the file, and then among those
        size = _ROWS_AT_ONCE if len(frame) > _ROWS_AT_ONCE else len(frame)
        frame = pl.concat(part[_furthest(part)] for part in frame.iter_slices(size))
    return frame


def _furthest(frame: pl.DataFrame) -> pl.Series:
    """The positions of the first policy of each rating and state by each of many measures."""
    lives = _with_clocks(frame, pl.col("is_sick"))
    among_lives = [pl.when(_IS_FOLLOWED).then(order) for order, _ in _EXTREMES]
    is_undated = _DURATION.is_null()
    is_clocked = is_undated & _has_own_clock()
    others = [-_WEEKS, _WEEKS, _DURATION, ~is_undated, ~is_clocked]
    orders = pl.concat(
        [
            lives.select(each.alias(f"life {n}") for n, each in enumerate(among_lives)),
            frame.select(each.alias(f"row {n}") for n, each in enumerate(others)),
        ],
        how="horizontal",
    )
    groups = orders.hstack(frame.select("rating", "own_state")).with_row_index("position")
    firsts = groups.group_by("rating", "own_state").agg(
        pl.col("position").get(pl.col(name).arg_min()).alias(name) for name in orders.columns
    )
    return pl.concat(firsts.select(orders.columns)).drop_nulls().unique().sort()


def _check_rows(
    cases: Mapping[str, Valuation], basis: Basis, frame: pl.DataFrame, reader: PolicyReader
) -> None:
    """The policies have one product, but for any keys that are their own."""
    case = cases[frame.item(0, "product")]
    reader.check(known_state_schema(basis.states), frame)
    undated = frame.filter(_DURATION.is_null())
    is_sick = _STATE.is_in(case.product.benefit_states)
    for (name,), sick in undated.filter(is_sick).group_by("product", maintain_order=True):
        reader.check(sickness_schema(_has_clock(cases[name].product, basis)), sick)
    reader.check(recovery_schema(is_sick), undated)
    if frame["elapsed"].null_count() == len(frame) and _needs_entry(case, basis):
        reader.problems.add(
            f'{reader.records.place()}: the basis "{basis.name}" depends on the time since entry. '
            "Add a column entry_date or entry_age."
        )
    if basis.claims:
        reader.check(incidence_schema(basis.claims.deferred_weeks), frame)
        for name in frame["product"].unique(maintain_order=True):
            with reader.problems.collect():
                check_spells_start_claims(basis, basis.claims, cases[name].product)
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
    return _has_own_clock() | bool(is_clocked)


def _has_own_clock() -> pl.Expr:
    return (_WEEKS > 0) | pl.col("benefit_years").is_finite() | _END.gt(pl.col("end_age"))


def _with_clocks(frame: pl.DataFrame, is_sick: pl.Expr) -> pl.DataFrame:
    elapsed = pl.col("elapsed").fill_null(0.0).clip(0.0)
    undated = pl.when(is_sick).then(0.0).otherwise(elapsed)
    lives = frame.select("row", _STATE, _AGE, _END, _DURATION.fill_null(undated).clip(0.0), elapsed)
    return lives.with_columns(in_force="elapsed")  # today, wherever in its cover a life is tried


def _check_extremes(
    case: Valuation, basis: Basis, frame: pl.DataFrame, reader: PolicyReader
) -> None:
    """That the rates and the interest reach the youngest, the oldest and the longest."""
    product = case.product
    used = basis.leaving(basis.leading_to(paying_states(product)))
    lives = _with_clocks(frame, _STATE.is_in(product.benefit_states))
    lives = lives.filter(_STATE.is_in(basis.states), _IS_FOLLOWED)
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
            span = Span(age, end, duration)
            check_coverage(dated, state, span, elapsed=before, has_chance_paid=True)
        return list(problems.messages)

    by_gist: dict[str, tuple[int, str, set[int]]] = {}
    for some in lives.partition_by("state", maintain_order=True):
        firsts = some.select(
            order.arg_min().alias(str(n)) for n, (order, _) in enumerate(_EXTREMES)
        )
        for (order, part), first in zip(_EXTREMES, firsts.row(0), strict=True):
            row, *life = some.row(first)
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
