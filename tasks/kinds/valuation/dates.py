"""Calendar time for policies in force, each of which has its own year of entry."""

from collections.abc import Mapping
from dataclasses import replace

from sojourn.model.basis import Basis
from sojourn.model.calendar_time import ENTRY_YEAR
from sojourn.model.errors import InputError
from sojourn.model.intensity import Parameter, uses_year
from sojourn.model.product import Product
from sojourn.model.product_stand_in import with_keys
from sojourn.reading.records.policy_factors import stressed
from sojourn.tasks.kinds.valuation.settings import Valuation


def check_dated(case: Valuation, bases: Mapping[str, Basis]) -> None:
    """Refuse whatever depends on the calendar year, if the study has no date."""
    if case.references.today is not None:
        return
    users = {
        each.place: "this amount"
        for each in case.product.amounts.values()
        if uses_year(each.values)
    }
    for basis in bases.values():
        for each in (
            basis,
            *(() if basis.uses_year else stressed(basis, case.references.stresses)),
        ):
            users |= {
                move.place: move.name for move in each.transitions if uses_year(move.intensity)
            }
    if users:
        raise InputError(
            *(
                f"{place}: {name} depends on the calendar year, but {case.places['study']} has no "
                "date. Add one there, such as valuation_date = 2026-12-31."
                for place, name in users.items()
            )
        )


def basis_from_entry(basis: Basis, today: Parameter | None, elapsed: float) -> Basis:
    """For a policy that entered `elapsed` years before the calendar time `today`."""
    if today is None or not basis.depends_on_time:
        return basis
    return basis.dated(today.value - elapsed, today.key)


def product_from_entry(product: Product, today: Parameter | None, elapsed: float) -> Product:
    """As `basis_from_entry`, for its amounts."""
    if today is None:
        return product
    entry_year = today._replace(value=today.value - elapsed)
    amounts = {
        key: replace(each, values=each.values.with_parameter(ENTRY_YEAR, entry_year))
        for key, each in product.amounts.items()
    }
    return with_keys(product, amounts=amounts)
