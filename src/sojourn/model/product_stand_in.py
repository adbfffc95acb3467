"""A product with other values for some of its keys, such as those that a policy has."""

from collections.abc import Mapping
from typing import Any, cast

from sojourn.model.product import Product


class _WithKeys:
    def __init__(self, product: Product, keys: Mapping[str, Any]) -> None:
        self._product, self._keys = product, keys

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # unpickling asks for these before __init__ has run
            raise AttributeError(name)
        return self._keys[name] if name in self._keys else getattr(self._product, name)


def with_keys(product: Product, **keys: Any) -> Product:
    """A stand-in with other values for some keys. Lineage cites only those that it passes on."""
    return cast(Product, _WithKeys(product, keys))
