"""Gives each policy its labels for the factors of its basis, from the file and from its terms."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import polars as pl

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, suggest
from sojourn.model.factors import combination
from sojourn.model.lineage import recording
from sojourn.model.product import Product, ProductEntry
from sojourn.model.settings import display
from sojourn.reading.cells.row_rules import unformatted
from sojourn.reading.records.distinct_rows import DistinctRows, as_labels, distinct_rows
from sojourn.reading.records.policy_columns import DEFERRALS
from sojourn.reading.records.policy_factors import factors_needed, label_of, stressed
from sojourn.reading.records.policy_file import PolicyReader
from sojourn.reading.tables.column_keys import how_to_supply
from sojourn.tasks.kinds.valuation.settings import Valuation

# The product's keys that a policy may have its own of, and their columns in `Portfolio.frame`.
_OWN_TERMS = {
    name: name for name in ("deferred_weeks", "benefit_years", "end_age", "escalation", "benefit")
} | {"payments": "frequency"}


class Rating(NamedTuple):
    """A product, a basis, and the labels that choose its rates for some policies."""

    basis: str
    levels: Mapping[str, str]
    product: str  # its name in `Portfolio.products`
    is_only_product: bool

    @property
    def combination(self) -> str:
        return combination(self.levels, self.levels.values())

    @property
    def name(self) -> str:
        """The scope of its policies' lineage."""
        rates = f"{self.basis} ({self.combination})" if self.levels else self.basis
        return rates if self.is_only_product else f"{self.product} on {rates}"

    def chosen_from(self, bases: Mapping[str, Basis]) -> Basis:
        basis = bases[self.basis]
        return basis.with_factors(self.levels) if self.levels else basis


class Rated(NamedTuple):
    ratings: list[Rating]
    positions: pl.Series  # each policy's, among them; null if its labels are at fault
    labels: dict[str, pl.Series]  # by factor: each policy's, or else what its cell says


@dataclass(frozen=True)
class _Faults:
    """Reports a fault of some combinations for each of the rows that have them."""

    reader: PolicyReader
    distinct: DistinctRows

    def report(self, bad: pl.DataFrame, names: tuple[str, ...], fault: str, is_sure: bool) -> None:
        rows = self.distinct.rows_of(bad, self.reader.records.frame["row"])
        self.reader.report(rows, names, fault, is_sure)


def rated(
    case: Valuation, bases: Mapping[str, Basis], frame: pl.DataFrame, reader: PolicyReader
) -> Rated:
    """`frame` has each policy's terms and `basis`. Faults go to `reader`, each with its rows."""
    keys = frame.select("basis", "product")
    in_use = keys["basis"].unique().to_list()
    stresses, products = case.references.stresses, reader.products
    needed = {n: factors_needed(bases[n], stresses, products) for n in bases if n in in_use}
    first_to_need = {f: bases[name] for name in reversed(needed) for f in needed[name]}
    values = {
        factor: _values(factor, first_to_need[factor], frame, reader)
        for factor in dict.fromkeys(factor for factors in needed.values() for factor in factors)
    }
    distinct = distinct_rows([*keys, *values.values()], len(frame))
    faults, combinations = _Faults(reader, distinct), keys[distinct.firsts].with_row_index("which")
    values = {factor: _as_written(column[distinct.firsts]) for factor, column in values.items()}
    shown = {factor: each.clone() for factor, each in values.items() if each.dtype == pl.String}
    ratings, is_only_product = list[Rating](), len(products.by_name) == 1
    positions = pl.repeat(None, len(combinations), dtype=pl.UInt32, eager=True)
    for name, factors in needed.items():
        basis, own = bases[name], combinations.filter(basis=name)
        which, labels = own["which"], {}
        for factor in factors:
            labels[f"label {factor}"] = _labels(factor, basis, values[factor][which], which, faults)
            if factor in shown:
                shown[factor].scatter(which, labels[f"label {factor}"])
        labelled = own.with_columns(**labels).drop_nulls()
        for (_, *chosen), some in labelled.group_by("basis", *labels, maintain_order=True):
            levels = dict(zip(factors, map(str, chosen), strict=True))
            if levels and not _has(partial(_choose_rates, case, basis), levels, some, faults):
                continue
            for (product,), alike in some.group_by("product", maintain_order=True):
                choose = partial(_choose_amounts, products.by_name[str(product)], basis)
                if not _has(choose, levels, alike, faults):
                    continue
                positions.scatter(alike["which"], len(ratings))
                ratings.append(Rating(name, levels, str(product), is_only_product))
    by_policy = {factor: distinct.spread(as_labels(each)) for factor, each in shown.items()}
    return Rated(ratings, distinct.spread(positions), by_policy)


def _as_written(values: pl.Series) -> pl.Series:
    return values.cast(pl.String) if values.dtype == pl.Enum else values


def _values(factor: str, basis: Basis, frame: pl.DataFrame, reader: PolicyReader) -> pl.Series:
    """What each policy has for a factor: its term of that name, or else its cell."""
    records = reader.records
    if factor in _OWN_TERMS:
        return frame.select(_OWN_TERMS[factor]).to_series()
    if factor == "term":
        return _terms(frame, reader)
    if factor in ProductEntry.model_fields:
        labels = reader.products.each(lambda product: display(getattr(product, factor)), pl.String)
        return as_labels(frame.with_columns(label=labels)["label"])
    if factor not in records:
        raise InputError(
            f'{records.place(records.cells.header_row)}: there is no column "{factor}", which is a '
            f'factor of the basis "{basis.name}". {how_to_supply(factor)}'
        )
    return records[factor]


def _terms(frame: pl.DataFrame, reader: PolicyReader) -> pl.Series:
    """Each policy's term as it was written, even if the product's `end_age` cuts it short."""
    records, stated = reader.records, reader.products.each(attrgetter("term"))
    terms = pl.col("end_age") - pl.col("age") + pl.col("elapsed").fill_null(0.0)
    ends = [
        records[name].is_not_null() for name in ("term", "end_age", "end_date") if name in records
    ]
    is_own = pl.any_horizontal(stated.is_null(), *ends)
    return frame.select(pl.when(is_own).then(terms).otherwise(stated)).to_series()


def _labels(
    factor: str, basis: Basis, values: pl.Series, which: pl.Series, faults: _Faults
) -> pl.Series:
    """The label that each value is; null, and reported, where it is none."""
    declared = basis.factors[factor]
    distinct = values.unique().drop_nulls()
    meanings = [label_of(factor, declared, value) for value in distinct]
    labels = _mapped(values, distinct, meanings)
    if not labels.has_nulls():
        return labels
    cells = _mapped(values, distinct, map(display, distinct))
    bad = pl.DataFrame({"which": which, "cell": cells}).filter(labels.is_null())
    columns = tuple(DEFERRALS) if factor in DEFERRALS else (factor,)
    of_basis = unformatted(f'the factor "{factor}" of the basis "{basis.name}"')
    remedy = unformatted(suggest("", declared))
    if factor in ProductEntry.model_fields:
        fault = f"its {factor} is {{cell}}, which is not a label of {of_basis}. {remedy}"
    else:
        fault = (
            f'"{{cell}}" is not a label of {of_basis}. {remedy} Or set codes = '
            f'{{{{ {unformatted(factor)} = {{{{ "{{cell}}" = ... }}}} }}}}.'
        )
    faults.report(bad.drop_nulls(), columns, fault, is_sure=values.dtype == pl.String)
    fault = (
        f"this is empty, but {of_basis} needs a label. Give one, or set defaults = "
        f"{{{{ {unformatted(factor)} = ... }}}}."
    )
    faults.report(bad.filter(pl.col("cell").is_null()), columns, fault, is_sure=False)
    return labels


def _mapped(values: pl.Series, old: pl.Series, new: Iterable[str | None]) -> pl.Series:
    if not len(old):
        return values.cast(pl.String)
    return values.replace_strict(old, pl.Series(list(new), dtype=pl.String), default=None)


def _choose_rates(case: Valuation, basis: Basis, levels: Mapping[str, str]) -> None:
    for each in (basis, *stressed(basis, case.references.stresses)):
        each.with_factors(levels)


def _choose_amounts(product: Product, basis: Basis, levels: Mapping[str, str]) -> None:
    with recording():  # this is only a check
        amounts = product.amounts.values()
    for amount in amounts:
        if unknown := [name for name in amount.open_factors if name not in basis.factors]:
            raise InputError(
                f'{amount.place}: this is by "{unknown[0]}", which is not a factor of the basis '
                f'"{basis.name}". List its labels under that basis\'s [factors].'
            )
        amount.for_levels({**basis.levels, **levels})


def _has(
    choose: Callable[[Mapping[str, str]], None],
    levels: Mapping[str, str],
    some: pl.DataFrame,
    faults: _Faults,
) -> bool:
    """Whether every table that `choose` tries has the combination. If not, says so."""
    problems: Sequence[str] = ()
    try:
        choose(levels)
    except InputError as error:
        problems = error.problems
    for problem in problems:
        lives = f"for {combination(levels, levels.values())}: " if levels else ""
        fault = unformatted(lives + problem)
        faults.report(some.select("which"), (), fault, is_sure=True)
    return not problems
