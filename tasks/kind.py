"""What a kind of study must provide. Each module in `kinds` defines one, named `KIND`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Generic, NamedTuple

import numpy as np

from sojourn.model.basis import Basis
from sojourn.model.graduated import Graduated
from sojourn.model.study import Case, S
from sojourn.model.units import Array, Indices
from sojourn.model.views import View
from sojourn.reading.workspace.references import References


class Picks(NamedTuple):
    """A column of text, as the position of each row's text among `names`."""

    names: Sequence[str]
    indices: Indices


# Some rows of one view: for each column an array, `Picks`, or one value for every row.
# What a masked array hides is null.
Rows = tuple[View, Mapping[str, Any]]


def crossed(values: Array, count: int) -> tuple[Array, Indices]:
    """Two columns with a row for each of `values` and each position up to `count`."""
    return values.repeat(count), np.tile(np.arange(count), len(values))


def ratio(part: Array, whole: Array) -> "np.ma.MaskedArray[Any, Any]":
    """A column that is null wherever `whole` is not positive."""
    part, whole = np.broadcast_arrays(part, whole)
    return np.ma.MaskedArray(part / np.where(whole > 0, whole, 1.0), whole <= 0)


@dataclass(frozen=True)
class Kind(Generic[S]):
    name: str
    settings: type[S]
    views: tuple[View, ...]
    check: Callable[[Case[S]], None]  # raises what can be known to be wrong without calculating
    calculate: Callable[[Case[S]], Iterable[Rows]]
    _: KW_ONLY
    # Narrows the fingerprint, and so what an edit recalculates. To read anything else is an error.
    basis_in_use: Callable[[Case[S]], Basis] = lambda case: case.basis
    # Reads any further files that the settings point to. What it gives joins `Case.resolved`.
    references: Callable[[S, References], Mapping[str, Any]] | None = None
    # If given, other studies can name one of this kind as their basis.
    fitted_basis: Callable[[Case[S]], Basis] | None = None
    # If given, a transition of a basis can name one of this kind as its `graduation`.
    graduated: Callable[[Case[S]], Graduated] | None = None
