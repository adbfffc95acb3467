"""A valuation's settings, and the files that they point to."""

from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sojourn.model.basis import Basis
from sojourn.model.calendar_time import calendar_year
from sojourn.model.errors import InputError, Problems
from sojourn.model.intensity import Parameter
from sojourn.model.product import Product, ProductEntry
from sojourn.model.settings import Amount, Name, Names, Settings, YearlyRate, as_list
from sojourn.model.stresses import Stress
from sojourn.model.study import Case
from sojourn.reading.rates.deferred_twice import deferral_warnings
from sojourn.reading.rates.yield_curves import InterestSetting
from sojourn.reading.records.policy_columns import DEFERRALS, POLICY_COLUMNS, text_column
from sojourn.reading.records.record_entries import RecordColumn
from sojourn.reading.workspace.references import ReferenceReader

if TYPE_CHECKING:
    from sojourn.reading.records.record_file import Records

Period = Literal["year", "month", "week"]
Wanted = Annotated[list[str | float], BeforeValidator(as_list)]

# What a basis can be chosen by, or totals taken by, besides the file's own columns.
WORKED_OUT = (
    "basis",
    "state",
    "status",
    "deferred_weeks",
    "benefit_years",
    "end_age",
    "escalation",
)


class BasisChoice(Settings):
    basis: Name = Field(description="A file in bases/, or a study that fits a basis.")
    where: dict[str, Wanted] = Field({}, description="A value, or a list, for each column.")


class ValuationSettings(Settings):
    has_factor_columns = True

    basis: Name | None = Field(None, description="One for all policies. Or give bases.")
    bases: list[BasisChoice] = Field([], description="A policy takes the first that it matches.")
    product: Name = Field(description="It gives the terms that the file leaves out.")
    interest: InterestSetting = Field(description="A rate, or a curve from the valuation date.")
    policies: Name | dict[str, Any] = Field(description="A file of records, or its keys.")
    valuation_date: date | None = Field(
        None, description="Needed if the file has dates, or anything depends on the calendar year."
    )
    states: dict[str, Name] = Field({}, description="Our state for each of the file's codes.")
    id_with: Names = Field([], description="Columns that tell apart rows with one policy_id.")
    amounts_per: Period = Field("year", description="For the file's benefits and premiums.")
    premiums_per: Period | None = Field(None, description="Default: `amounts_per`.")
    premium: Amount | None = Field(None, description="A year, for a file that has no premiums.")
    totals_by: list[Names] = Field([], description="Columns, or lists of columns to cross.")
    stresses: Names = Field([], description="Files in stresses/.")
    projection: Literal["yearly", "monthly"] | None = Field(
        None, description="Project cash flows in these steps."
    )
    earned_interest: YearlyRate | None = Field(None, description="Default: `interest`.")
    death_states: Names | None = Field(None, description='For a projection. Default: "dead".')
    lapse_states: Names | None = Field(None, description='For a projection. Default: "lapsed".')
    standard_deviation: bool = Field(False, description="Whether to work out each policy's.")
    tolerance: float = Field(1e-4, ge=1e-8, le=0.01, description="As a share of a year's benefit.")

    @model_validator(mode="after")
    def _has_one_way_to_a_basis(self) -> Self:
        if (self.basis is None) == (not self.bases):
            raise ValueError("every policy needs a basis. Give either basis or bases")
        if any({"basis", "status"} & set(each.where) for each in self.bases):
            raise ValueError('a basis cannot be chosen by "basis" or "status". Rename that column')
        return self


def periods(settings: ValuationSettings, product: Product | None) -> dict[str, str]:
    """The period for which each of the file's columns of money is given."""
    is_single = product is not None and product.premium_years == 0  # a sum, to be taken as it is
    premiums = settings.premiums_per or ("year" if is_single else settings.amounts_per)
    return {"benefit": settings.amounts_per, "premium": premiums, "valuation_premium": premiums}


@dataclass(frozen=True)
class ValuationReferences:
    policies: "Records"
    stresses: list[Stress]
    today: Parameter | None  # the calendar time of the valuation date


Valuation = Case[ValuationSettings, ValuationReferences]


def references(settings: ValuationSettings, reader: ReferenceReader) -> ValuationReferences:
    from sojourn.reading.records.policy_amounts import amount_columns, yearly_columns
    from sojourn.reading.records.policy_factors import overruled_warnings
    from sojourn.reading.records.policy_headings import check_headings
    from sojourn.reading.records.policy_warnings import (
        count_warnings,
        entry_warnings,
        frequency_warnings,
    )

    problems, stresses, today = Problems(), [], None
    if settings.valuation_date is not None:
        today = Parameter(calendar_year(settings.valuation_date), *reader.keys_of("valuation_date"))
    for index, choice in enumerate(settings.bases):
        with problems.collect():
            reader.add_basis_choice(choice.basis, "bases", index, "basis")
    for name in settings.stresses:
        with problems.collect():
            stresses.append(reader.stress(name, "stresses"))
    with problems.collect():
        product, sums, yearly = reader.assumptions.product, [], []
        if product is not None:
            sums = amount_columns(product, reader.place("product"))
            yearly = yearly_columns(product)
        columns = _columns(settings, sums, _factor_columns(reader, stresses))
        records = reader.records(settings.policies, "policies", columns, by_row=True)
        names = [column.name for column in sums]
        reader.warn(*check_headings(records, periods(settings, product), names, yearly))
        reader.warn(*count_warnings(records))
        if product is not None:
            reader.warn(*entry_warnings(records, product), *frequency_warnings(records, product))
        _warn_of_incidence(records, reader, today)
        for basis in _bases(reader):
            reader.warn(*overruled_warnings(records, basis, _common_levels(reader)))
    problems.raise_any()
    return ValuationReferences(records, stresses, today)


def _bases(reader: ReferenceReader) -> list[Basis]:
    named = reader.assumptions
    return [each.unfitted for each in filter(None, [named.basis, *named.bases.values()])]


def _common_levels(reader: ReferenceReader) -> dict[str, str]:
    """Those that every basis is already for, but for terms, which each policy must agree with."""
    first, *others = (basis.levels for basis in _bases(reader))
    return {
        name: label
        for name, label in first.items()
        if name not in ProductEntry.model_fields and all(each.get(name) == label for each in others)
    }


def _factor_columns(reader: ReferenceReader, stresses: list[Stress]) -> list[str]:
    """The factors that neither the study nor a policy's terms give."""
    from sojourn.reading.records.policy_factors import factors_needed

    names = []
    for basis in _bases(reader):
        for name in factors_needed(basis, stresses):
            if name in ("state", "row"):
                raise InputError(
                    f'{reader.place("policies")}: "{name}" has its own meaning in a policy file, '
                    f'so it cannot give the factor of the basis "{basis.name}". Rename that factor.'
                )
            names += [] if name in ProductEntry.model_fields else [name]
    return names


def _columns(
    settings: ValuationSettings, sums: list[RecordColumn], factors: list[str]
) -> list[RecordColumn]:
    """Those of any in-force file, the product's `sums`, the study's labels, and the `factors`."""
    named = [*settings.id_with, *(name for names in settings.totals_by for name in names)]
    named += [name for choice in settings.bases for name in choice.where]
    # A study that names `count` has a label of its own by that name.
    is_label = "count" in (*named, *factors)
    columns = [each for each in POLICY_COLUMNS if each.name != "count" or not is_label]
    columns += sums
    standard = {*WORKED_OUT, *(column.name for column in columns)}
    columns += [text_column(name) for name in dict.fromkeys(named) if name not in standard]
    # Optional, since it may be that no policy takes the basis that has the factor.
    read = {column.name for column in columns}
    return columns + [
        text_column(name, True) for name in dict.fromkeys(factors) if name not in read
    ]


def _warn_of_incidence(
    records: "Records", reader: ReferenceReader, today: Parameter | None
) -> None:
    """A basis with factors is judged by its first combination."""
    product, tables = reader.assumptions.product, reader.library.rate_tables
    policies_defer = any(name in records for name in DEFERRALS)
    if product is None:
        return
    for basis in _bases(reader):
        judged = basis.for_one_life()
        if today is not None:
            judged = judged.dated(*today)
        reader.warn(*deferral_warnings(judged, product, tables, policies_defer))
