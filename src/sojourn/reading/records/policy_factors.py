"""Which factors a policy file must give, and the label that each of its cells is."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from math import isclose

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.factors import find_label, label_meaning
from sojourn.model.lineage import recording
from sojourn.model.product import Product, ProductEntry
from sojourn.model.stresses import Stress
from sojourn.reading.cells.numbers import EITHER_MARK
from sojourn.reading.records.policy_file import A_FEW_DAYS, limit_in_years, payments_a_year
from sojourn.reading.records.record_file import Records
from sojourn.reading.tables.where import matching_labels

_ANY_STYLE = replace(EITHER_MARK, has_thousands=True)


def stressed(basis: Basis, stresses: Iterable[Stress]) -> Iterator[Basis]:
    """The basis under each stress. One that does not fit it is reported by the study's check."""
    for stress in stresses:
        with suppress(InputError):
            yield stress.on_basis(basis)


def factors_needed(
    basis: Basis, stresses: Iterable[Stress], products: Iterable[Product]
) -> list[str]:
    """Those that its rates wait for, under any stress, or that the products' tables do; and the
    terms that it is already for.
    """
    if not basis.factors:
        return []
    needed = {name for each in (basis, *stressed(basis, stresses)) for name in each.open_factors}
    with recording():  # each policy cites only its own product
        amounts = [amount for product in products for amount in product.amounts.values()]
    needed |= {name for amount in amounts for name in amount.open_factors} - basis.levels.keys()
    needed |= basis.levels.keys() & ProductEntry.model_fields.keys()
    return [name for name in basis.factors if name in needed]


def label_of(factor: str, labels: Sequence[str], value: str | float) -> str | None:
    """The one of `labels` that a cell is, as `where` would match it; or that a policy's term is."""
    if not isinstance(value, str):
        return next((label for label in labels if _is_term(factor, label, value)), None)
    if (exact := find_label(labels, value)) is not None:
        return exact
    return next((label for label in labels if _is_spelt(label, value)), None)


def _is_term(factor: str, label: str, value: float) -> bool:
    allowed = A_FEW_DAYS if factor in ("end_age", "term") else 1e-6  # these may come from dates
    return (size := _size(factor, label)) is not None and isclose(size, value, abs_tol=allowed)


def _is_spelt(label: str, cell: str) -> bool:
    choices = label, label_meaning(label)
    with suppress(InputError):  # "1,000" has two readings, and is taken for neither
        return any(any(matching_labels(choice, [cell], _ANY_STYLE)) for choice in choices)
    return False


def _size(factor: str, label: str) -> float | None:
    """A label in the unit of the term that it is for, so that "monthly" is 12."""
    if factor == "payments":
        return payments_a_year(label)
    if factor == "benefit_years":
        return limit_in_years(label, 1.0)
    return number if isinstance(number := label_meaning(label), float) else None


def overruled_warnings(records: Records, basis: Basis, fixed: Mapping[str, str]) -> Iterator[str]:
    """For each column that is read, but disagrees with the label `fixed` for every policy."""
    for factor, label in fixed.items():
        if factor in records and factor in basis.factors:
            cells = records.frame[factor].unique(maintain_order=True).drop_nulls()
            others = [c for c in cells if label_of(factor, basis.factors[factor], c) != label]
            if others:
                yield (
                    f'{records.place(name=factor)}: this has "{others[0]}", but every policy is '
                    f"valued as {factor}={label}. Leave that factor to the file; or, if this is "
                    "meant, read the column under another name with `columns`."
                )
