"""Gives each policy of a valuation its product, with any keys that are the policy's own."""

from sojourn.model.product import Product
from sojourn.reading.records.policy_products import PolicyProducts
from sojourn.reading.workspace.product_columns import with_own_keys
from sojourn.tasks.kinds.shared.several_products import by_product, with_product
from sojourn.tasks.kinds.valuation.settings import Valuation


def policy_products(case: Valuation) -> tuple[PolicyProducts, dict[str, Valuation]]:
    """Those that some policy has; and, by the same names, the case as if it had only that one."""
    references, named = case.references, by_product(case)
    for name in (*references.choosing, *references.own_keys.columns):
        references.policies[name]  # for the lineage
    by_name, cases = dict[str, Product](), {}
    products = PolicyProducts(by_name, references.own_keys.names)
    for variant in references.own_keys.variants:
        alone = named[variant.product] if references.products else case
        with products.reading(variant.name):
            by_name[variant.name] = with_own_keys(alone.product, variant.keys)
        cases[variant.name] = with_product(alone, by_name[variant.name])
    return products, cases
