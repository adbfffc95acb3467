"""A valuation's policies: checked, and each given its product and its basis."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import polars as pl

from sojourn.model.basis import Basis
from sojourn.model.clocks import clocks
from sojourn.model.errors import InputError
from sojourn.model.lineage import note, recording, scoped
from sojourn.model.product import Product
from sojourn.model.units import INSTANT, WEEKS_A_YEAR
from sojourn.reading.records.distinct_rows import as_labels, has_repeats, relabelled
from sojourn.reading.records.policy_choices import chosen
from sojourn.reading.records.policy_file import PolicyReader
from sojourn.reading.records.record_file import Records
from sojourn.reading.records.record_schemas import once_each
from sojourn.reading.tables.column_keys import how_to_supply
from sojourn.tasks.kinds.valuation.book_schemas import added_state_schema
from sojourn.tasks.kinds.valuation.chances import with_chances
from sojourn.tasks.kinds.valuation.checks import added_states, check_policies, check_products
from sojourn.tasks.kinds.valuation.products import policy_products
from sojourn.tasks.kinds.valuation.ratings import Rating, rated
from sojourn.tasks.kinds.valuation.settings import WORKED_OUT, Valuation, periods

STATUSES = pl.Enum(["active", "deferred", "claiming"])


@dataclass(frozen=True, eq=False)
class Portfolio:
    """`frame` is as `PolicyReader.policies` gives it, with `basis`, `status` and `rating`.

    Its `state` is the user's, for which `own_state` may be one that the product adds. Those, with
    `product`, `basis` and `status`, are Enums. It has `chance_paid` only if some claim needs that.
    """

    records: Records
    frame: pl.DataFrame
    ratings: Sequence[Rating] = ()  # `frame` has each policy's position among them, as `rating`
    # Columns that stand in for the file's: each factor's labels, and the `product` as it is named.
    labels: Mapping[str, pl.Series] = field(default_factory=dict)
    # By the names in `frame`. Policies that have their own value of a key have a product apart.
    products: Mapping[str, Product] = field(default_factory=dict)
    # By the same names: the sources that gave each one's policies their terms.
    product_sources: Mapping[str, Collection[str]] = field(default_factory=dict)

    def column(self, name: str) -> pl.Series:
        """One that the study names, to choose a basis or to take totals by."""
        values = self.compact_column(name)
        return values.cast(pl.String) if values.dtype == pl.Enum else values

    def compact_column(self, name: str) -> pl.Series:
        """The same, but text that has few values is an Enum."""
        if name in WORKED_OUT:
            return self.frame.select(name).to_series()
        if name in self.records:
            return self.labels.get(name, self.records[name])
        if name == "product":
            return self.labels[name]
        raise InputError(
            f'{self.records.place()}: there is no column "{name}". {how_to_supply(name)}'
        )


def checkable_bases(case: Valuation) -> dict[str, Basis]:
    if name := case.settings.basis:
        return {name: case.basis}
    return {name: planned.unfitted for name, planned in case.assumptions.bases.items()}


def fitted_bases(case: Valuation, portfolio: Portfolio) -> dict[str, Basis]:
    """Those that some policy has."""
    if name := case.settings.basis:
        return {name: case.basis}
    used = portfolio.frame["basis"].unique(maintain_order=True)
    return {name: case.assumptions.bases[name].final(case.upstream) for name in used}


def portfolio_of(case: Valuation) -> Portfolio:
    """What a product gave is cited by the figures of its ratings, with no stress and under each."""
    portfolio = case.once(lambda: _read(case))
    if len(portfolio.products) == 1:
        note(*portfolio.product_sources.values())
        return portfolio
    for rating in portfolio.ratings:
        for stress in ("", *(f"/{each.name}" for each in case.references.stresses)):
            with scoped(rating.name + stress):
                note(portfolio.product_sources[rating.product])
    return portfolio


def _read(case: Valuation) -> Portfolio:
    settings, records, bases = case.settings, case.references.policies, checkable_bases(case)
    products, cases = policy_products(case)
    check_products(case, bases, products)
    added, sick = {}, {}
    for name, product in products.by_name.items():
        with products.reading(name):
            added[name], states = added_states(cases[name], bases), product.benefit_states
        sick[name] = [*states, *(copy for copy, state in added[name].items() if state in states)]
    names = [*(state for basis in bases.values() for state in basis.states)]
    names += [copy for copies in added.values() for copy in copies]
    moves = (move for basis in bases.values() for move in basis.transitions)
    reader = PolicyReader(
        records,
        products,
        settings.valuation_date,
        {state: state for state in names} | settings.states,
        sick,
        partial(periods, settings),
        settings.premium,
        any("entry age" in clocks(move.intensity) for move in moves),
    )
    reader.problems.add(*case.references.own_keys.faults)
    frame = _with_states(reader.policies(), added, reader)
    named = _product_names(case, frame)
    own_first = Portfolio(records, frame, labels={} if "product" in records else named)
    frame = _with_ids(own_first, settings.id_with, reader)
    frame = frame.with_columns(basis=_chosen_bases(case, own_first, named, reader))
    ratings, positions, labels = rated(case, bases, frame, reader)
    frame = frame.with_columns(rating=positions)
    with recording():  # what only a check reads is no part of any figure's lineage
        check_policies(cases, bases, ratings, frame, reader)
    frame = with_chances(case, bases, frame, reader)
    reader.problems.raise_any()
    labels |= named if settings.products else own_first.labels
    sources = {name: products.reads[name].all_keys() for name in products.by_name}
    return Portfolio(records, _with_times(frame), ratings, labels, products.by_name, sources)


def _with_states(
    frame: pl.DataFrame, added: Mapping[str, Mapping[str, str]], reader: PolicyReader
) -> pl.DataFrame:
    """With `own_state` and `status`. `added` has each product's states, and what they stand for."""
    own, stands_for = frame["state"], {c: s for some in added.values() for c, s in some.items()}
    frame = frame.with_columns(own_state=own)
    duration = pl.col("duration").fill_null(0.0)
    is_claiming = duration >= pl.col("deferred_weeks") / WEEKS_A_YEAR - INSTANT
    if stands_for:
        is_added = own.is_in(list(stands_for))
        is_own = reader.products.holds(lambda product, state: state in added[product], own)
        reader.check(added_state_schema(is_added & ~is_own), frame)
        states = relabelled(own, lambda state: stands_for.get(state, state), own.dtype)
        frame, is_claiming = frame.with_columns(state=states), is_claiming | is_added
    status = (
        pl.when(~pl.col("is_sick"))
        .then(pl.lit("active", STATUSES))
        .when(is_claiming)
        .then(pl.lit("claiming", STATUSES))
        .otherwise(pl.lit("deferred", STATUSES))
    )
    return frame.with_columns(status=status)


def _product_names(case: Valuation, frame: pl.DataFrame) -> dict[str, pl.Series]:
    """Each policy's product as the study names it, whatever keys are the policy's own."""
    names = {each.name: each.product for each in case.references.own_keys.variants}
    dtype = as_labels(list(names.values())).dtype
    return {"product": relabelled(frame.select("product").to_series(), names.get, dtype)}


def _with_ids(portfolio: Portfolio, id_with: Sequence[str], reader: PolicyReader) -> pl.DataFrame:
    frame = portfolio.frame
    if id_with:
        parts = [pl.lit(portfolio.column(name)).cast(pl.String).fill_null("") for name in id_with]
        frame = frame.with_columns(pl.concat_str("policy_id", *parts, separator="/"))
    if has_repeats(frame["policy_id"]):  # which takes far less memory than the schema does
        reader.check(once_each("policy_id", "Give each policy one row, or set id_with."), frame)
    return frame


def _chosen_bases(
    case: Valuation, portfolio: Portfolio, named: Mapping[str, pl.Series], reader: PolicyReader
) -> pl.Expr | pl.Series:
    """Among several products, "product" matches the file's cell or the product's name."""
    settings = case.settings
    if settings.basis:
        return pl.lit(settings.basis, pl.Enum([settings.basis]))
    names = dict.fromkeys(name for choice in settings.bases for name in choice.where)
    columns = {name: [portfolio.compact_column(name)] for name in names}
    if "product" in names and settings.products:
        columns["product"].append(named["product"])
    choices = [(choice.basis, choice.where) for choice in settings.bases]
    taken, unmatched = chosen(choices, columns, portfolio.frame["row"])
    fault = "no basis is for {values}. Mend the row, or add to `bases` in the study."
    is_text = (n not in WORKED_OUT and columns[n][0].dtype in (pl.String, pl.Enum) for n in names)
    reader.report(unmatched, (), fault, is_sure=all(is_text))
    return taken


def _with_times(frame: pl.DataFrame) -> pl.DataFrame:
    """With a time `elapsed` since entry, and a `duration`, for every policy."""
    # With no date of entry, today is an anniversary, and a claim that runs on began after entry.
    has_ended = pl.col("end_age") < pl.col("age") + 2 * INSTANT
    assumed = pl.col("duration").ceil() * (has_ended & (pl.col("last_age") > pl.col("age")))
    if frame["elapsed"].has_nulls():
        frame = frame.with_columns(pl.coalesce("elapsed", assumed, 0.0))
    if (frame["elapsed"] < 0).any():
        frame = frame.with_columns(pl.col("elapsed").clip(0.0))
    if frame["duration"].has_nulls():
        # A life with no duration has been in its state since entry, if that can matter.
        since_entry = pl.when("is_sick").then(0.0).otherwise("elapsed")
        frame = frame.with_columns(pl.col("duration").fill_null(since_entry))
    return frame.drop("is_sick")
