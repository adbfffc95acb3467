"""What a kind of study must provide. Each module in `kinds` defines one, named `KIND`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Generic, NamedTuple, cast

import numpy as np

from sojourn.model.basis import Basis
from sojourn.model.graduated import Graduated
from sojourn.model.study import Case, R, S, Study, Warn
from sojourn.model.units import Array, Indices
from sojourn.model.unused import Idle, Reach
from sojourn.model.upstream import UpstreamResult
from sojourn.model.views import View
from sojourn.reading.workspace.references import ReferenceReader


class Picks(NamedTuple):
    """A column of text, as the position of each row's text among `names`."""

    names: Sequence[str | None]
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
class Kind(Generic[S, R]):
    """`S` is the model of its settings, and `R` the class of what its `references` gives."""

    name: str
    settings: type[S]
    views: tuple[View, ...]
    check: Callable[[Case[S, R]], None]  # raises what can be known to be wrong without calculating
    calculate: Callable[[Case[S, R]], Iterable[Rows]]
    _: KW_ONLY
    # Narrows the fingerprint, and so what an edit recalculates. To read anything else is an error.
    basis_in_use: Callable[[Case[S, R]], Basis] = lambda case: case.basis
    # Reads any further files and studies that the settings point to, as `Case.references`.
    references: Callable[[S, ReferenceReader], R] | None = None
    # For cases that depend on each other, once all have been read. It gives each of them again; one
    # that it changes must have the `keys` of any other that it uses.
    joined: Callable[[Sequence[Case[S, R]], Warn], Sequence[Case[S, R]]] | None = None
    # If given, other studies can name one of this kind as their basis. It builds that from the
    # study's result, which may be a stored one, and fits nothing.
    fitted_basis: Callable[[Case[S, R], UpstreamResult], Basis] | None = None
    # If given, a transition of a basis can name one of this kind as its `graduation`.
    graduated: Callable[[Case[S, R]], Graduated] | None = None
    # For warnings of what changes nothing, once the case has passed its check. By default a case
    # reaches all of `basis_in_use`, at any age.
    reach: Callable[[Case[S, R]], Reach] | None = None
    idle: Callable[[Case[S, R]], Iterable[Idle]] = lambda case: ()
    # Any other warnings, such as that a case will be slow. They too follow its check.
    cautions: Callable[[Case[S, R]], Iterable[str]] = lambda case: ()
    # About how many rows a case gives in all its views, and how to ask for fewer. It is called as
    # each case is read, and so before `check`.
    rows: Callable[[Case[S, R]], float] = lambda case: 0.0
    fewer_rows: str = "Ask for less."
    # Whether one case keeps every core busy, as with `in_batches`. Its cases then take turns.
    is_parallel: bool = False

    def keys_of_case(self, case: Case[S, R]) -> frozenset[str]:
        """Every source that a case of this kind could read."""
        return case.keys | self.basis_in_use(case).keys if case.assumptions.basis else case.keys

    def keys_of(self, study: Study) -> frozenset[str]:
        """Every source that a study of this kind could read."""
        keys = set[str]()
        for case in cast(Sequence[Case[S, R]], study.cases):
            keys |= self.keys_of_case(case)
        return frozenset(keys)
