"""What one study takes from another: its result, and any basis that rests on that result.

A study that is used in this way is "upstream" of the one that uses it. It is calculated first, or
its stored result is taken. Nothing is fitted while files are read or checked.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from sojourn.model.basis import Basis
from sojourn.model.errors import InputError
from sojourn.model.lineage import note
from sojourn.model.views import View

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, eq=False)
class UpstreamResult:
    """A study's result, the same whether it has just been calculated or was stored."""

    study: str
    tables: Mapping[str, "pl.DataFrame"]  # by view: figure_id, variant and the view's own columns
    keys: frozenset[str]  # every source that the study read
    upstream: "Upstream"  # the results that it was itself calculated from

    def table(self, view: View) -> "pl.DataFrame":
        """The rows of one view, in order. Whatever the study read joins the caller's lineage."""
        note(self.keys)
        return self.tables[view.name]


@dataclass(frozen=True, eq=False)
class Upstream:
    """The results of the studies that one study needs, by name.

    One that could not be calculated is a fault only for a calculation that asks for it.
    """

    results: Mapping[str, UpstreamResult | InputError] = field(default_factory=dict)

    def __getitem__(self, study: str) -> UpstreamResult:
        result = self.results[study]
        if isinstance(result, InputError):
            raise InputError(*result.problems)
        return result


@dataclass(frozen=True, eq=False)
class PlannedBasis:
    """A basis as far as its files settle it, and the way to finish it if a study fits it."""

    unfitted: Basis  # with stand-ins for what is fitted: enough to plan and check with
    fit: Callable[[Upstream], Basis] | None = None
    needs: frozenset[str] = frozenset()  # the studies whose results `fit` takes
    # Every source that those studies could read, if `unfitted` does not list them itself.
    fitted_from: frozenset[str] = frozenset()
    unchosen: "PlannedBasis | None" = None  # as it was before a study's factors chose its rates

    def final(self, upstream: Upstream) -> Basis:
        """The basis to calculate with."""
        return self.unfitted if self.fit is None else self.fit(upstream)

    def changed(self, change: Callable[[Basis], Basis]) -> "PlannedBasis":
        """With a change, such as a grid's, that is made after any fitting."""
        changed = replace(self, unfitted=change(self.unfitted))
        if self.fit is None:
            return changed
        return replace(changed, fit=lambda upstream: change(self.final(upstream)))
