"""A valuation's policies: checked, each given its basis, and put in groups that share a lattice."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from sojourn.maths.claim_terms import check_claim_terms
from sojourn.maths.coverage import check_coverage
from sojourn.maths.spells import check_one_clock
from sojourn.maths.valuation.book import Book, Group
from sojourn.model.basis import Basis, transition_name
from sojourn.model.errors import InputError, Problems
from sojourn.model.intensity import Span
from sojourn.model.product import Product
from sojourn.model.settings import display
from sojourn.model.study import Case
from sojourn.model.units import INSTANT, WEEKS_A_YEAR, Indices
from sojourn.reading.names import plain
from sojourn.reading.policy_file import PolicyReader
from sojourn.reading.records import Records
from sojourn.tasks.valuation_settings import WORKED_OUT, ValuationSettings

Valuation = Case[ValuationSettings]


class Lot(NamedTuple):
    """The policies of one basis and deferred period."""

    basis: str
    rows: Indices
    group: Group
    book: Book


@dataclass(frozen=True, eq=False)
class Portfolio:
    records: Records
    frame: pl.DataFrame

    def column(self, name: str) -> pl.Series:
        """One that the study names, to choose a basis or to take totals by."""
        if name not in WORKED_OUT and name not in self.records:
            raise InputError(f'{self.records.place()}: there is no column "{name}". Name another.')
        return self.frame[name] if name in WORKED_OUT else self.records[name]


def checkable_bases(case: Valuation) -> dict[str, Basis]:
    if name := case.settings.basis:
        return {name: case.basis}
    return {name: basis for name, (basis, _) in case.resolved["bases"].items()}


def portfolio_of(case: Valuation) -> Portfolio:
    found: Portfolio = case.shared(lambda: _read(case))
    return found


def _read(case: Valuation) -> Portfolio:
    settings, records, bases = case.settings, case.resolved["policies"], checkable_bases(case)
    _check_product(case, bases)
    states = {state: state for basis in bases.values() for state in basis.states} | settings.states
    reader = PolicyReader(records, case.product, settings.valuation_date, states, settings.amounts_per, settings.premium)
    frame = reader.policies()
    if settings.id_with:
        parts = [pl.lit(Portfolio(records, frame).column(name)).cast(pl.String).fill_null("") for name in settings.id_with]
        frame = frame.with_columns(pl.concat_str("policy_id", *parts, separator="/"))
    if frame["policy_id"].n_unique() < len(frame):
        again = frame.with_columns(first=pl.col("row").min().over("policy_id"))
        fault = '"{policy_id}" is also in row {first}. Give each policy one row, or set id_with.'
        reader.report(again.filter(pl.col("row") != pl.col("first")), ("policy_id",), fault)
    is_sick = pl.col("state").is_in(case.product.benefit_states)
    is_claiming = pl.col("duration").fill_null(0.0) >= pl.col("deferred_weeks") / WEEKS_A_YEAR - INSTANT
    status = pl.when(~is_sick).then(pl.lit("active")).when(is_claiming).then(pl.lit("claiming")).otherwise(pl.lit("deferred"))
    frame = frame.with_columns(basis=_chosen_bases(case, Portfolio(records, frame), reader), status=status)
    for name, basis in bases.items():
        _check_rows(case, basis, frame.filter(pl.col("basis") == name), reader)
    reader.problems.raise_any()
    # A life with no duration has been in its state since entry, if that can matter.
    elapsed = pl.col("elapsed").fill_null(0.0).clip(0.0)
    duration = pl.col("duration").fill_null(pl.when(is_sick).then(0.0).otherwise(elapsed))
    return Portfolio(records, frame.with_columns(elapsed, duration))


def _check_product(case: Valuation, bases: Mapping[str, Basis]) -> None:
    product, problems = case.product, Problems()
    for basis in bases.values():
        for key in ("benefit_states", "premium_states"):
            for state in getattr(product, key):
                with problems.collect(case.places[f"product.{key}"]):
                    basis.check_state(state)
        for lump_sum in product.lump_sums:
            with problems.collect(case.places["product.lump_sums"]):
                basis.transition(transition_name(lump_sum.source, lump_sum.target))
        with problems.collect():
            check_one_clock(basis, product.benefit_states)
    problems.raise_any()


def _matches(value: object, wanted: list[str | float]) -> bool:
    spellings: list[object] = [plain(display(value)) if value is not None else ""]
    with suppress(ValueError):
        spellings.append(round(float(display(value).replace(",", ".")), 6))
    return any((plain(each) if isinstance(each, str) else round(each, 6)) in spellings for each in wanted)


def _chosen_bases(case: Valuation, portfolio: Portfolio, reader: PolicyReader) -> pl.Expr | pl.Series:
    if case.settings.basis:
        return pl.lit(case.settings.basis)
    names = list(dict.fromkeys(name for choice in case.settings.bases for name in choice.where))
    keys = pl.DataFrame([portfolio.frame["row"], *(portfolio.column(n).alias(f"c{i}") for i, n in enumerate(names))])
    values = {name: keys[f"c{i}"].unique().to_list() for i, name in enumerate(names)}

    def has(name: str, wanted: list[str | float]) -> pl.Expr:
        kept, column = [each for each in values[name] if _matches(each, wanted)], pl.col(f"c{names.index(name)}")
        return column.is_in([each for each in kept if each is not None]).fill_null(None in kept)

    choices = (
        pl.when(pl.all_horizontal(pl.col("row") > 0, *(has(*each) for each in choice.where.items()))).then(pl.lit(choice.basis))
        for choice in case.settings.bases
    )
    chosen = keys.select(pl.coalesce(choices)).to_series()
    shown = ", ".join(f'{name.replace("{", "{{").replace("}", "}}")} "{{c{i}}}"' for i, name in enumerate(names))
    unmatched = keys.filter(chosen.is_null()).with_columns(pl.exclude("row").cast(pl.String).fill_null(""))
    reader.report(unmatched, (), f"no basis is for {shown}. Mend the row, or add to `bases` in the study.")
    return chosen


def _check_rows(case: Valuation, basis: Basis, frame: pl.DataFrame, reader: PolicyReader) -> None:
    """That this basis can value these policies."""
    product, problems, records = case.product, reader.problems, reader.records
    state, onsets = pl.col("state"), ("sickness_date", "duration")
    reader.report(frame.filter(~state.is_in(basis.states)), ("state",), 'the basis "{basis}" has no state "{state}". Mend it.')
    has_clock = (pl.col("deferred_weeks") > 0) | pl.col("benefit_years").is_finite() | basis.depends_on_duration
    undated = frame.filter(state.is_in(product.benefit_states) & pl.col("duration").is_null() & has_clock)
    reader.report(undated, onsets, "a life that is {state} needs a duration or a sickness_date. Give one.")
    if basis.depends_on_time and len(frame) and frame["elapsed"].null_count() == len(frame):
        problems.add(f'{records.place()}: the basis "{basis.name}" depends on the time since entry. Add a column entry_date or entry_age.')
    if claims := basis.claims:
        fault = f"the basis gives claim incidence after {claims.deferred_weeks:.12g} weeks"
        reader.report(frame.filter((pl.col("deferred_weeks") - claims.deferred_weeks).abs() > 1e-8), ("deferred_weeks", "deferred_days"), fault + ", not {deferred_weeks:g}. Choose its basis by deferred period.")
        reader.report(frame.filter((state == claims.state) & (pl.col("duration") < claims.deferred - INSTANT)), onsets, fault + ", so it cannot value a sickness of {duration:.3g} years. Use a basis of sickness and recovery.")
        with problems.collect():
            terms = {name: getattr(product, name) for name in ("benefit_states",)}
            check_claim_terms(basis, Product.model_construct(deferred_weeks=claims.deferred_weeks, **terms))
    # The extremes stand for the rest.
    lives = frame.filter(state.is_in(basis.states), pl.col("end_age") > pl.col("age"), pl.col("age") >= 0, pl.col("end_age") <= 150).select(
        "row", "state", "age", "end_age", pl.col("duration").fill_null(0.0).clip(0.0), pl.col("elapsed").fill_null(0.0).clip(0.0)
    )
    onset = pl.col("age") - pl.col("duration")
    extremes = (pl.col("age").arg_min(), onset.arg_min(), pl.col("end_age").arg_max(), (pl.col("end_age") - pl.col("age")).arg_max())
    for some in lives.partition_by("state", maintain_order=True):
        for index in dict.fromkeys(some.select(each).item() for each in extremes):
            row, own, age, end, duration, elapsed = some.row(index)
            if duration <= age:
                with problems.collect(records.place(row)):
                    case.interest.check_term(end - age)
                    used = basis.leaving(basis.leading_to([*product.benefit_states, *product.premium_states, *(each.source for each in product.lump_sums)]))
                    start = age - elapsed * basis.depends_on_time
                    check_coverage(used, own, Span(start, end, max(duration - (age - start), 0.0)))


def lots(case: Valuation, portfolio: Portfolio) -> Iterator[Lot]:
    """Policies whose cover ends today are in none."""
    product = case.product
    frame = portfolio.frame.with_row_index("position").with_columns(term=pl.col("end_age") - pl.col("age"))
    frame = frame.filter(pl.col("term") > 2 * INSTANT).drop("policy_id", "status")
    for (name, weeks), own in frame.group_by("basis", "deferred_weeks", maintain_order=True):
        basis = case.basis if case.settings.basis else case.resolved["bases"][name][1]()
        states = frozenset(product.benefit_states), frozenset(product.premium_states)
        group = Group(basis, case.interest, weeks / WEEKS_A_YEAR, *states, tuple(product.lump_sums))
        own = own.with_columns(
            pl.col("state").replace_strict({state: index for index, state in enumerate(basis.states)}, return_dtype=pl.Int64),
            premium=pl.col("credited"),
        )
        book = Book._make(own[field].to_numpy(writable=True) for field in Book._fields)
        yield Lot(name, own["position"].to_numpy().astype(np.int64), group, book)
