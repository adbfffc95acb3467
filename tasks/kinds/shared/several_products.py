"""A case whose references hold several `products`, seen as one case for each of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sojourn.model.product import Product
from sojourn.model.study import Case, R, S
from sojourn.reading.workspace.references import NamedProduct


def several_products(case: Case[Any, Any]) -> Mapping[str, NamedProduct]:
    """Empty, if it has one product or none."""
    return getattr(case.references, "products", {}) if case.assumptions.product is None else {}


def by_product(case: Case[S, R]) -> dict[str, Case[S, R]]:
    """The case as if each were its only product. One that has a single product has it under ""."""
    if case.assumptions.product is not None:
        return {"": case}
    return {
        name: replace(with_product(case, each.product), places={**case.places, **each.places})
        for name, each in several_products(case).items()
    }


def with_product(case: Case[S, R], product: Product) -> Case[S, R]:
    return replace(case, assumptions=replace(case.assumptions, product=product))
