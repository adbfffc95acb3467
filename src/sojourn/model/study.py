"""A study: one kind of calculation, for each case of its grid."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self

from typing_extensions import TypeVar

from sojourn.model.basis import Basis
from sojourn.model.interest import Interest
from sojourn.model.lineage import Once
from sojourn.model.product import Product
from sojourn.model.settings import Settings, display
from sojourn.model.upstream import PlannedBasis, Upstream

# A kind of study's settings, and what it reads from the further files that those point to.
S = TypeVar("S", bound=Settings, covariant=True)
R = TypeVar("R", covariant=True, default=object)
Warn = Callable[[str], None]


def label(name: str, value: object) -> str:
    """One coordinate of a figure, such as "entry_age=30"."""
    return f"{name}={display(value)}"


@dataclass(frozen=True)
class Assumptions:
    """The basis, product and interest that a case names. A kind of study may need none."""

    basis: PlannedBasis | None = None
    product: Product | None = None
    interest: Interest | None = None
    # By name, in place of `basis`, for a study that chooses among several for each policy.
    bases: Mapping[str, PlannedBasis] = field(default_factory=dict)


@dataclass(frozen=True)
class Case(Generic[S, R]):
    """One point of a study's grid, with everything that its settings name already read."""

    settings: S
    references: R  # what the kind's own `references` function gave
    assumptions: Assumptions
    grid: Mapping[str, Any]  # what the grid set, as the user wrote it
    places: Mapping[str, str]  # where the user wrote "study", each setting and "product.<key>"
    keys: frozenset[str]  # every source that it could read, besides those of its basis
    needs: frozenset[str] = frozenset()  # the studies whose results it uses
    factors: Mapping[str, str] = field(default_factory=dict)  # its life's, as the basis labels them
    upstream: Upstream = field(default_factory=Upstream)  # those results, once `completed`
    once: Once = field(default_factory=Once, compare=False)  # for work that `check` has done too

    def completed(self, upstream: Upstream) -> Self:
        """Ready to calculate: with the results that it needs, and its basis fitted from them."""
        assumptions = self.assumptions
        if assumptions.basis is not None:
            fitted = PlannedBasis(assumptions.basis.final(upstream))
            assumptions = replace(assumptions, basis=fitted)
        return replace(self, assumptions=assumptions, upstream=upstream)

    @property
    def basis(self) -> Basis:
        """If another study fits it, this is unfitted until the case is `completed`."""
        assert self.assumptions.basis is not None, "this kind of study has no basis"
        return self.assumptions.basis.unfitted

    @property
    def product(self) -> Product:
        assert self.assumptions.product is not None, "this kind of study has no product"
        return self.assumptions.product

    @property
    def interest(self) -> Interest:
        assert self.assumptions.interest is not None, "this kind of study has no interest"
        return self.assumptions.interest

    @property
    def place(self) -> str:
        return self.places["study"] + (f" ({self.variant})" if self.grid else "")

    @property
    def labels(self) -> list[str]:
        return [label(name, value) for name, value in self.grid.items()]

    @property
    def variant(self) -> str:
        """The grid's values as text, which names this case in every version."""
        return ", ".join(self.labels)


@dataclass(frozen=True)
class Study:
    name: str
    kind: str
    cases: tuple[Case[Settings], ...]
    unused: tuple[str, ...] = ()  # the names in it that are meant to change nothing

    @property
    def needs(self) -> list[str]:
        """The studies whose results any of its cases uses directly."""
        return sorted({name for case in self.cases for name in case.needs})
