"""A table for each combination of some factors' labels. With no factors, that is one table."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sojourn.model.factors import ByFactors, Labels
from sojourn.model.intensity import Intensity
from sojourn.reading.rates.printed_rates import RateCell
from sojourn.reading.rates.rate_tables import NamedTable, rate_table


@dataclass(frozen=True)
class ChosenRows(NamedTable):
    """The cells of one combination. Their keys name it, and so owe nothing to the other rows."""

    def key(self, cell: RateCell) -> str:
        return f"{super().key(cell)} for {self.printed.chosen_for}"

    def _covers(self, cell: RateCell) -> str:
        return ", ".join(filter(None, [self.printed.chosen_for, super()._covers(cell)]))


@dataclass(frozen=True, eq=False)
class TableSet:
    """`by`, `place`, `source` and `faults` are as in `ByFactors`."""

    tables: Mapping[Labels, NamedTable]
    by: tuple[str, ...] = ()
    place: str = ""
    source: str = ""
    faults: Mapping[Labels, tuple[str, ...]] = field(default_factory=dict)

    @property
    def first(self) -> NamedTable:
        """For questions about the keys that they share."""
        return next(iter(self.tables.values()))

    @property
    def competes(self) -> bool:
        """Whether it holds probabilities that allow for the other ways out of its state."""
        return self.first.printed.entry.values == "probability"

    def citing(self, keys: Collection[str]) -> "TableSet":
        """With further sources that say how it is read."""
        tables = self.tables.items()
        cited = {labels: replace(t, option_keys=t.option_keys.union(keys)) for labels, t in tables}
        return replace(self, tables=cited)

    def _fitting(self, levels: Mapping[str, str]) -> Iterator[tuple[Labels, NamedTable]]:
        if all(factor in levels for factor in self.by):
            if (labels := tuple(levels[factor] for factor in self.by)) in self.tables:
                yield labels, self.tables[labels]
            return
        for labels, table in self.tables.items():
            if all(levels.get(f, label) == label for f, label in zip(self.by, labels, strict=True)):
                yield labels, table

    def chosen(self, levels: Mapping[str, str]) -> "TableSet":
        """With only the tables that these levels allow, if there are any."""
        return replace(self, tables=dict(self._fitting(levels)) or self.tables) if self.by else self

    def rates(self, same_state: Sequence["TableSet"] = ()) -> Intensity:
        """As yearly intensities. `same_state` has every table out of the state, this one included.

        Probabilities that compete are converted together, so each is by the factors of them all.
        """
        rivals = [each for each in same_state if each.competes and self.competes] or [self]
        joined: list[tuple[dict[str, str], list[NamedTable]]] = [({}, [])]
        for rival in rivals:
            joined = [
                (levels | dict(zip(rival.by, labels, strict=True)), [*tables, table])
                for levels, tables in joined
                for labels, table in rival._fitting(levels)
            ]
        by = tuple(dict.fromkeys(factor for rival in rivals for factor in rival.by))
        choices = {
            tuple(levels[factor] for factor in by): rate_table(tables[rivals.index(self)], tables)
            for levels, tables in joined
        }
        if not by:
            return choices[()]
        differing = [rival for rival in rivals if rival.by]
        source = " or ".join(dict.fromkeys(rival.source for rival in differing))
        faults = self.faults if by == self.by else {}
        return ByFactors(by, choices, differing[0].place, source, faults)
