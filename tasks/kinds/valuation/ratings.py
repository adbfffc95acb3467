"""Gives each policy its labels for the factors of its basis, from the file and from its terms."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import polars as pl

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, suggest
from sojourn.model.factors import combination
from sojourn.model.product import ProductEntry
from sojourn.model.settings import display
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
    """A basis, and the labels that choose its rates for some policies."""

    basis: str
    levels: Mapping[str, str]

    @property
    def combination(self) -> str:
        return combination(self.levels, self.levels.values())

    @property
    def name(self) -> str:
        return f"{self.basis} ({self.combination})" if self.levels else self.basis

    def chosen_from(self, bases: Mapping[str, Basis]) -> Basis:
        basis = bases[self.basis]
        return basis.with_factors(self.levels) if self.levels else basis


class Rated(NamedTuple):
    ratings: list[Rating]
    positions: pl.Series  # each policy's, among them; null if its labels are at fault
    labels: dict[str, pl.Series]  # by factor: each policy's, or else what its cell says


def rated(
    case: Valuation, bases: Mapping[str, Basis], frame: pl.DataFrame, reader: PolicyReader
) -> Rated:
    """`frame` has each policy's terms and `basis`. Faults go to `reader`, each with its rows."""
    ratings, shown = list[Rating](), dict[str, pl.Series]()
    positions = pl.repeat(None, len(frame), dtype=pl.UInt32, eager=True)
    for name, basis in bases.items():
        if not len(own := (frame["basis"] == name).arg_true()):
            continue
        if not (factors := factors_needed(basis, case.references.stresses)):
            positions.scatter(own, len(ratings))
            ratings.append(Rating(name, {}))
            continue
        rows, labels = frame["row"][own], []
        for factor in factors:
            values = _values(factor, basis, frame, reader)
            labels.append(_labels(factor, basis, values[own], rows, reader))
            if values.dtype == pl.String:
                shown.setdefault(factor, values.clone()).scatter(own, labels[-1])
        columns = {f"label {index}": column for index, column in enumerate(labels)}
        policies = pl.DataFrame({"row": rows, "position": own, **columns}).drop_nulls()
        for chosen, some in policies.group_by(list(columns), maintain_order=True):
            rating = Rating(name, dict(zip(factors, map(str, chosen), strict=True)))
            if _has_rates(case, basis, rating, some, reader):
                positions.scatter(some["position"], len(ratings))
                ratings.append(rating)
    return Rated(ratings, positions, shown)


def _values(factor: str, basis: Basis, frame: pl.DataFrame, reader: PolicyReader) -> pl.Series:
    """What each policy has for a factor: its term of that name, or else its cell."""
    records, product = reader.records, reader.product
    if factor in _OWN_TERMS:
        return frame[_OWN_TERMS[factor]]
    if factor == "term":
        return _terms(frame, reader)
    if factor in ProductEntry.model_fields:
        return pl.repeat(display(getattr(product, factor)), len(frame), eager=True)
    if factor not in records:
        raise InputError(
            f'{records.place(records.cells.header_row)}: there is no column "{factor}", which is a '
            f'factor of the basis "{basis.name}". {how_to_supply(factor)}'
        )
    return records[factor]


def _terms(frame: pl.DataFrame, reader: PolicyReader) -> pl.Series:
    """Each policy's term as it was written, even if the product's `end_age` cuts it short."""
    records = reader.records
    terms = frame["end_age"] - frame["age"] + frame["elapsed"].fill_null(0.0)
    ends = [
        records[name].is_not_null() for name in ("term", "end_age", "end_date") if name in records
    ]
    if (term := reader.product.term) is None:
        return terms
    return frame.select(
        pl.when(pl.any_horizontal(False, *ends)).then(terms).otherwise(term)
    ).to_series()


def _labels(
    factor: str, basis: Basis, values: pl.Series, rows: pl.Series, reader: PolicyReader
) -> pl.Series:
    """The label that each value is; null, and reported, where it is none."""
    declared = basis.factors[factor]
    distinct = values.unique().drop_nulls()
    meanings = [label_of(factor, declared, value) for value in distinct]
    labels = _mapped(values, distinct, meanings)
    if not labels.has_nulls():
        return labels
    cells = _mapped(values, distinct, map(display, distinct))
    bad = pl.DataFrame({"row": rows, "cell": cells}).filter(labels.is_null())
    columns = tuple(DEFERRALS) if factor in DEFERRALS else (factor,)
    of_basis = _unformatted(f'the factor "{factor}" of the basis "{basis.name}"')
    remedy = _unformatted(suggest("", declared))
    if factor in ProductEntry.model_fields:
        fault = f"its {factor} is {{cell}}, which is not a label of {of_basis}. {remedy}"
    else:
        fault = (
            f'"{{cell}}" is not a label of {of_basis}. {remedy} Or set codes = '
            f'{{{{ {_unformatted(factor)} = {{{{ "{{cell}}" = ... }}}} }}}}.'
        )
    reader.report(bad.drop_nulls(), columns, fault, is_sure=values.dtype == pl.String)
    fault = (
        f"this is empty, but {of_basis} needs a label. Give one, or set defaults = "
        f"{{{{ {_unformatted(factor)} = ... }}}}."
    )
    reader.report(bad.filter(pl.col("cell").is_null()), columns, fault)
    return labels


def _mapped(values: pl.Series, old: pl.Series, new: Iterable[str | None]) -> pl.Series:
    if not len(old):
        return values.cast(pl.String)
    return values.replace_strict(old, pl.Series(list(new), dtype=pl.String), default=None)


def _has_rates(
    case: Valuation, basis: Basis, rating: Rating, policies: pl.DataFrame, reader: PolicyReader
) -> bool:
    """Whether every table has the combination, with no stress and under each. If not, says so."""
    faults: Sequence[str] = ()
    try:
        for each in (basis, *stressed(basis, case.references.stresses)):
            each.with_factors(rating.levels)
    except InputError as error:
        faults = error.problems
    for fault in faults:
        reader.report(policies, (), _unformatted(f"for {rating.combination}: {fault}"), True)
    return not faults


def _unformatted(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")
