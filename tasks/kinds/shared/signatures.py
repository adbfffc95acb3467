"""Rates and products as plain values, which are equal in two readings if nothing has changed."""

from collections.abc import Collection, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from sojourn.model.calendar_time import ENTRY_YEAR
from sojourn.model.claims import Claims
from sojourn.model.factors import ByFactors
from sojourn.model.graduated import Fit, Fitted
from sojourn.model.intensity import FormulaIntensity
from sojourn.model.product import Product, ProductEntry
from sojourn.model.rate_table import RateTable
from sojourn.model.table_formula import TableFormula
from sojourn.model.year_table import YearTable


def product_signature(product: Product) -> dict[str, Any]:
    """Its keys, with what each formula and table gives in place of how it is written."""
    terms = {key: getattr(product, key) for key in ProductEntry.model_fields if key != "based_on"}
    terms["cash_flows"] = [dict(flow) for flow in product.cash_flows]
    for key, amount in product.amounts.items():
        field, _, position = key.partition(".")
        if position:
            terms[field][int(position)]["amount"] = numbers(amount.values)
        else:
            terms[field] = numbers(amount.values)
    return terms


def _errors(fit: Fit) -> list[Any]:
    links = [(slopes.tobytes(), _errors(other)) for other, slopes in fit.made_with]
    return [fit.covariance.tobytes(), links]


def numbers(part: Any, apart: Collection[str] = ()) -> Any:
    """An intensity, or a part of one, without its date or the record of where it came from.

    The named tables that are `apart` count only by their names.
    """
    if isinstance(part, FormulaIntensity):
        values = {name: each.value for name, each in part.parameters.items() if name != ENTRY_YEAR}
        tables = part.tables if isinstance(part, TableFormula) else {}
        named = {name: name in apart or numbers(each, apart) for name, each in tables.items()}
        errors = _errors(part.fit) if isinstance(part, Fitted) else None
        return part.formula.steps, values, named, errors
    if isinstance(part, RateTable):
        starts = part.years if isinstance(part, YearTable) else part.clock_starts
        arrays = part.rates, part.age_edges, starts, part.knots, *(part.certainties or ())
        layout = type(part), part.clock, part.interpolation, part.attained
        return [each.tobytes() for each in arrays], layout
    if isinstance(part, Claims):
        return part.state, part.deferred_weeks
    if isinstance(part, ByFactors):
        return part.by, numbers(part.choices, apart)
    if is_dataclass(part):
        return [type(part), *(numbers(getattr(part, each.name), apart) for each in fields(part))]
    if isinstance(part, Mapping):
        return {key: numbers(each, apart) for key, each in part.items()}
    return [numbers(each, apart) for each in part] if isinstance(part, tuple) else part
