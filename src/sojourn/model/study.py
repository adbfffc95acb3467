"""A study: one kind of calculation, for each case of its grid."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from sojourn.model.basis import Basis
from sojourn.model.interest import Interest
from sojourn.model.lineage import Once
from sojourn.model.product import Product
from sojourn.model.settings import Settings, display

S = TypeVar("S", bound=Settings)


def label(name: str, value: object) -> str:
    """One coordinate of a figure, such as "entry_age=30"."""
    return f"{name}={display(value)}"


@dataclass(frozen=True)
class Case(Generic[S]):
    """One point of a study's grid, with its settings' references to other files resolved."""

    settings: S
    grid: Mapping[str, Any]  # what the grid set, as the user wrote it
    resolved: Mapping[str, Any]  # "basis", "product", "interest", and a kind's own references
    places: Mapping[str, str]  # where the user wrote "study", each setting and "product.<key>"
    keys: frozenset[str]  # every source that it could read, besides those of its basis
    # If another study fits its basis, that in `resolved` is the unfitted one, which is enough to
    # plan and check with. This gives the fitted one.
    final_basis: Callable[[], Basis] | None = None
    shared: Once[Any] = field(default_factory=Once, compare=False)  # with the studies that use it

    def completed(self) -> "Case[S]":
        if self.final_basis is None:
            return self
        return replace(
            self, resolved={**self.resolved, "basis": self.final_basis()}, final_basis=None
        )

    @property
    def basis(self) -> Basis:
        basis: Basis = self.resolved["basis"]
        return basis

    @property
    def product(self) -> Product:
        product: Product = self.resolved["product"]
        return product

    @property
    def interest(self) -> Interest:
        interest: Interest = self.resolved["interest"]
        return interest

    @property
    def place(self) -> str:
        return self.places["study"] + (f" ({self.variant})" if self.grid else "")

    @property
    def labels(self) -> list[str]:
        return [label(name, value) for name, value in self.grid.items()]

    @property
    def variant(self) -> str:
        return ", ".join(self.labels)


@dataclass(frozen=True)
class Study:
    name: str
    kind: str
    cases: tuple[Case[Any], ...]
