"""A valuation's settings, and the files that they point to."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sojourn.model.basis import Basis
from sojourn.model.calendar_time import calendar_year
from sojourn.model.delays import ReportingDelays
from sojourn.model.errors import InputError, Problems, located
from sojourn.model.input_views import POLICIES
from sojourn.model.intensity import Intensity, Parameter
from sojourn.model.lineage import recording
from sojourn.model.product import Product, ProductEntry
from sojourn.model.settings import Amount, Name, Names, Settings, YearlyRate, as_list
from sojourn.model.stresses import Stress
from sojourn.model.study import Case
from sojourn.reading.cells.names import squeezed
from sojourn.reading.rates.deferred_twice import deferral_warnings
from sojourn.reading.rates.yield_curves import InterestSetting
from sojourn.reading.records.policy_columns import (
    DEFERRALS,
    POLICY_COLUMNS,
    PRODUCT_COLUMNS,
    text_column,
)
from sojourn.reading.records.record_entries import RecordColumn
from sojourn.reading.workspace.references import NamedProduct, ReferenceReader
from sojourn.reading.workspace.shown_inputs import ShownColumns
from sojourn.reading.workspace.vocabulary import Vocabulary
from sojourn.tasks.kinds.shared.several_products import by_product

if TYPE_CHECKING:
    from sojourn.reading.records.record_file import Records
    from sojourn.reading.workspace.product_columns import OwnKeys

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


class ProductChoice(Settings):
    product: Name = Field(description="A file in products/.")
    where: dict[str, Wanted] = Field({}, description="A value, or a list, for each column.")


class ValuationSettings(Settings):
    has_factor_columns = True

    basis: Name | None = Field(None, description="One for all policies. Or give bases.")
    bases: list[BasisChoice] = Field([], description="A policy takes the first that it matches.")
    product: Name | None = Field(
        None, description="It gives the terms that the file leaves out. Or give products."
    )
    products: list[ProductChoice] = Field(
        [], description="A policy takes the first that it matches."
    )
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
    chance_paid: Annotated[float, Field(ge=0, le=1)] | str | None = Field(
        None,
        description="For a claim within its deferred period, on a basis of claim incidence: a "
        "number, or a formula in duration and age.",
    )
    reporting_delays: Name | dict[str, Any] | None = Field(
        None, description="A table of them, or its keys: for a reserve for unreported sickness."
    )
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

    @model_validator(mode="after")
    def _has_one_way_to_a_product(self) -> Self:
        if (self.product is None) == (not self.products):
            raise ValueError("every policy needs a product. Give either product or products")
        if any({"basis", "status"} & set(each.where) for each in self.products):
            raise ValueError(
                'a product cannot be chosen by "basis" or "status". Rename that column'
            )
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
    products: Mapping[str, NamedProduct]  # empty if the study has a single `product`
    choosing: tuple[str, ...]  # the columns that choose among those
    own_keys: "OwnKeys"  # each policy's product, and the keys of it that the policy changes
    chance_paid: Intensity | None  # the study's, which is a probability
    delays: ReportingDelays | None


Valuation = Case[ValuationSettings, ValuationReferences]


def is_reinsured(case: Valuation) -> bool:
    """Whether a product has a treaty, even one that is switched off, or other reinsurance."""
    with recording():  # no figure depends on this
        return any(
            product.reinsurance.model_fields_set
            or any(flow.account == "reinsurance" for flow in product.cash_flows)
            for product in (each.product for each in by_product(case).values())
        )


def references(settings: ValuationSettings, reader: ReferenceReader) -> ValuationReferences:
    from sojourn.reading.records.policy_amounts import amount_columns, yearly_columns
    from sojourn.reading.records.policy_factors import overruled_warnings
    from sojourn.reading.records.policy_headings import check_headings
    from sojourn.reading.records.policy_warnings import count_warnings
    from sojourn.reading.workspace.product_columns import label_warnings
    from sojourn.tasks.kinds.valuation.product_choice import product_warnings, products_chosen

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
        chance_paid = _chance_paid(settings, reader)
    with problems.collect():
        delays = _delays(settings, reader)
    with problems.collect():
        products = [each.product for each in reader.products.values()]
        of_products = (
            amount_columns(each.product, each.place) for each in reader.products.values()
        )
        sums = list(dict.fromkeys(column for some in of_products for column in some))
        yearly = [name for product in products for name in yearly_columns(product)]
        columns = _columns(settings, sums, _factor_columns(reader, stresses))
        records = reader.records(settings.policies, "policies", columns, by_row=True)
        regular = min(products, key=lambda product: product.premium_years == 0, default=None)
        names = [column.name for column in sums]
        reader.warn(*check_headings(records, periods(settings, regular), names, yearly))
        reader.warn(*count_warnings(records), *label_warnings(records, _labels(settings)))
        choosing = tuple(dict.fromkeys(name for each in settings.products for name in each.where))
        if products:
            keys = [
                each.name for each in columns if each in PRODUCT_COLUMNS and each.name in records
            ]
            choices = [(each.product, each.where) for each in settings.products]
            own_keys = products_chosen(records, choices, keys, reader.products)
            reader.warn(*own_keys.warnings, *product_warnings(records, own_keys, reader.products))
            records = records.with_spoilt(own_keys.spoilt)
            reader.show(POLICIES, "policies", records.cells.file, partial(_shown, keys))
        _warn_of_incidence(records, reader, today)
        for basis in _bases(reader):
            reader.warn(*overruled_warnings(records, basis, _common_levels(reader)))
    problems.raise_any()
    if not products:
        raise InputError  # the faults of a product have been reported already
    several = reader.products if settings.products else {}
    return ValuationReferences(
        records, stresses, today, several, choosing, own_keys, chance_paid, delays
    )


def _shown(product_keys: list[str], case: Valuation) -> ShownColumns:
    from sojourn.tasks.kinds.valuation.shown_policies import policy_columns  # it imports Numba

    return policy_columns(case, product_keys)


def _delays(settings: ValuationSettings, reader: ReferenceReader) -> ReportingDelays | None:
    from sojourn.reading.records.delay_file import DELAY_COLUMNS, reporting_delays
    from sojourn.reading.records.policy_headings import check_headings

    if settings.reporting_delays is None:
        return None
    records = reader.records(settings.reporting_delays, "reporting_delays", DELAY_COLUMNS)
    reader.warn(*check_headings(records, {}))
    return reporting_delays(records)


def _chance_paid(settings: ValuationSettings, reader: ReferenceReader) -> Intensity | None:
    if settings.chance_paid is None:
        return None
    with located(reader.place("chance_paid")):
        (key,) = reader.keys_of("chance_paid")
        chance = Vocabulary({}, {}, {}).intensity(str(settings.chance_paid), key)
        if "time" in chance.variables:
            raise InputError("this can depend only on duration and age. Remove any other variable.")
    return chance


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

    names, products = [], [each.product for each in reader.products.values()]
    for basis in _bases(reader):
        for name in factors_needed(basis, stresses, products):
            if name in ("state", "row"):
                raise InputError(
                    f'{reader.place("policies")}: "{name}" has its own meaning in a policy file, '
                    f'so it cannot give the factor of the basis "{basis.name}". Rename that factor.'
                )
            names += [] if name in ProductEntry.model_fields else [name]
    return names


def _labels(settings: ValuationSettings) -> list[str]:
    """The names by which the study tells policies apart, groups them, or makes its choices."""
    named = [*settings.id_with, *(name for names in settings.totals_by for name in names)]
    named += [name for choice in settings.bases for name in choice.where]
    return named + [name for choice in settings.products for name in choice.where]


def _columns(
    settings: ValuationSettings, sums: list[RecordColumn], factors: list[str]
) -> list[RecordColumn]:
    """Those of any in-force file, the products' `sums`, the study's labels, and the `factors`."""
    named = _labels(settings)
    # A study that names `count` has a label of its own by that name.
    is_label = "count" in (*named, *factors)
    columns = [each for each in POLICY_COLUMNS if each.name != "count" or not is_label]
    columns += sums
    standard = {*WORKED_OUT, *(column.name for column in columns)}
    columns += [
        text_column(name, name == "product" and not _chooses_by(settings, name))._replace(
            is_label=name not in settings.id_with
        )
        for name in dict.fromkeys(named)
        if name not in standard and (name != "product" or _may_be_own_column(settings))
    ]
    # Optional, since it may be that no policy takes the basis that has the factor.
    read = {column.name for column in columns}
    columns += [text_column(name, True) for name in dict.fromkeys(factors) if name not in read]
    taken = {squeezed(column.name) for column in columns}
    return columns + [each for each in PRODUCT_COLUMNS if squeezed(each.name) not in taken]


def _chooses_by(settings: ValuationSettings, name: str) -> bool:
    return any(name in choice.where for choice in settings.products)


def _may_be_own_column(settings: ValuationSettings) -> bool:
    """Whether "product" may mean the file's column. Among several, totals go by their names."""
    return not settings.products or "product" in _labels(
        settings.model_copy(update={"totals_by": []})
    )


def _warn_of_incidence(
    records: "Records", reader: ReferenceReader, today: Parameter | None
) -> None:
    """A basis with factors is judged by its first combination."""
    tables = reader.library.rate_tables
    policies_defer = any(name in records for name in DEFERRALS)
    for basis in _bases(reader) if reader.products else ():
        judged = basis.for_one_life()
        if today is not None:
            judged = judged.dated(*today)
        for named in reader.products.values():
            reader.warn(*deferral_warnings(judged, named.product, tables, policies_defer))
