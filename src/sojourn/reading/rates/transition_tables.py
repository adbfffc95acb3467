"""The table behind a transition, for whatever later replaces it or questions it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from sojourn.model.basis import Transition
from sojourn.model.claims import TableTiming
from sojourn.reading.rates.rate_tables import NamedTable
from sojourn.reading.rates.table_sets import TableSet


@dataclass(frozen=True, eq=False)
class TransitionTable:
    tables: TableSet
    # By transition, the tables of probabilities that were converted together with it.
    rivals: Mapping[str, TableSet]
    timing: TableTiming | None = None  # by default, that of the basis's [claims]

    @property
    def named(self) -> NamedTable:
        """The one that the factors chose; until they have, the first."""
        return self.tables.first

    @property
    def competes(self) -> bool:
        return self.tables.competes

    def chosen(self, levels: Mapping[str, str]) -> "TransitionTable":
        """`Basis.with_factors` calls this."""
        rivals = {name: rival.chosen(levels) for name, rival in self.rivals.items()}
        return replace(self, tables=self.tables.chosen(levels), rivals=rivals)


def table_of(move: Transition) -> TransitionTable | None:
    """None for a formula or a graduation. A shock leaves it as it is."""
    return move.table if isinstance(move.table, TransitionTable) else None
