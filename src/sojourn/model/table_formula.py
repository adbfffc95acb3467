"""A formula that uses tables, such as `standard * loading * 1.01^(year - 2027)`.

Each table is an intensity in its own right, looked up by its own ages and clock. So a table of
probabilities is a yearly intensity before the formula sees it. The formula jumps wherever one of
its tables does, and also where it changes branch, which may depend on the tables' values.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sojourn.model.claims import FromOnset
from sojourn.model.factors import ByFactors
from sojourn.model.formula import Formula
from sojourn.model.graduated import Unfitted, is_unfitted
from sojourn.model.intensity import (
    CLOCKS,
    Axis,
    FormulaIntensity,
    Intensity,
    Margin,
    Parameter,
    Points,
    Span,
    constant,
)
from sojourn.model.lineage import recording
from sojourn.model.parts import rewritten, within
from sojourn.model.rate_table import RateTable
from sojourn.model.units import Array

_BESIDE = 1e-7  # years from a table's jump, within which a change of branch is that jump


@dataclass(frozen=True)
class TableFormula(FormulaIntensity):
    """Its `tables` are those that the formula names. A factor that is a number counts as one."""

    tables: Mapping[str, Intensity]

    @property
    def _parts(self) -> Iterable[Intensity]:
        return self.tables.values()

    @cached_property
    def _is_unfitted(self) -> bool:
        return is_unfitted(self)

    def __call__(self, at: Points) -> Array:
        rate = super().__call__(at)
        # Arithmetic on a stand-in means nothing, and must not be taken for a bad rate.
        return np.ones(()) if self._is_unfitted else rate

    def _value(self, name: str, at: Points) -> Array | float:
        return self.tables[name](at) if name in self.tables else super()._value(name, at)

    def _clocks(self, formula: Formula) -> frozenset[str]:
        """Empty if it is level between its tables' jumps, since it then adds no kink to those."""
        tables = [table for name, table in self.tables.items() if name in formula.names]
        if formula.names.isdisjoint(CLOCKS) and all(map(is_stepped, tables)):
            return frozenset()
        return super()._clocks(formula).union(*(table.variables for table in tables))

    @cached_property
    def _is_smooth_in_tables(self) -> bool:
        """Whether it names no clock, and changes branch only where a table jumps."""
        margins = (margin for margin, _ in self.formula.switches)
        return self.formula.names.isdisjoint(CLOCKS) and not any(map(self._clocks, margins))

    @cached_property
    def _searched(self) -> "TableFormula":
        """The same, but with values everywhere: a search goes where no life does."""
        tables = {name: unbounded(table) for name, table in self.tables.items()}
        return replace(self, tables=tables)

    def _probe(self, formula: Formula, at: Points) -> Array:
        return _unrecorded(partial(self._searched._evaluate, formula), at)

    def anywhere(self, at: Points) -> Array:
        """Its value in a search, which may look where its tables have no rates."""
        return self._probe(self.formula, at)

    def _table_breaks(self, axis: Axis, span: Span) -> Array:
        return span.within(axis, *(table.breaks(axis, span) for table in self.tables.values()))

    def _find_breaks(self, axis: Axis, span: Span) -> Array:
        own = self._table_breaks(axis, span)
        if self._is_smooth_in_tables:
            return own
        # A search along one axis crosses the tables' jumps along the others too.
        ages = self._table_breaks("age", span)
        if axis == "duration":
            crossed = [ages - span.entry_age]
        else:
            crossed = [ages, self._table_breaks("onset_age", span)]
        jumps = span.within(axis, own, *crossed)
        # The branch may change just before a jump, and change back at it.
        found = self._search(axis, span, np.append(jumps - _BESIDE, jumps + _BESIDE))
        beside = jumps.searchsorted(found - _BESIDE)
        nearest = np.append(jumps, np.inf)[beside]
        return span.within(axis, own, np.where(nearest < found + _BESIDE, nearest, found))

    def curves(self) -> list[Margin]:
        inner = (curve for table in self._searched._parts for curve in table.curves())
        return [*super().curves(), *(partial(_unrecorded, curve) for curve in inner)]

    def with_parameter(self, name: str, parameter: Parameter) -> "TableFormula":
        changed = self if name in self.tables else super().with_parameter(name, parameter)
        tables = {key: table.with_parameter(name, parameter) for key, table in self.tables.items()}
        return changed if tables == self.tables else replace(changed, tables=tables)


def _unrecorded(margin: Margin, at: Points) -> Array:
    """What a search looks at is no part of any figure's lineage."""
    with recording():
        return margin(at)


def is_stepped(table: Intensity) -> bool:
    """Whether it is level between its own breaks."""
    return all(
        (isinstance(part, RateTable) and part.interpolation == "constant" and not part.closing)
        or isinstance(part, ByFactors | FromOnset)
        or not part.variables
        for part in within(table)
    )


def unbounded(intensity: Intensity) -> Intensity:
    """The same rates, with tables that have values even where no life goes."""
    return rewritten(intensity, _unbounded)


def _carried(rates: Array) -> Array:
    """Each blank takes the value to its left, or else above it, or else to its right or below."""
    rates = np.where(np.isinf(rates), 0.0, rates)
    for _ in range(2):
        for _ in range(2):
            known = np.where(np.isnan(rates), 0, np.arange(rates.shape[1]))
            rates = np.take_along_axis(rates, np.maximum.accumulate(known, axis=1), axis=1).T
        rates = rates[::-1, ::-1]
    return np.ascontiguousarray(np.nan_to_num(rates))


def _unbounded(part: Intensity) -> Intensity | None:
    if isinstance(part, _Unbounded):
        return part
    if isinstance(part, Unfitted):
        return constant(1.0)
    if isinstance(part, FromOnset):
        return rewritten(part.base, _unbounded)
    return _Unbounded(part) if isinstance(part, RateTable) else None


@dataclass(frozen=True)
class _Unbounded:
    """A table that is level beyond its edges, and across any cell that has no usable rate."""

    table: RateTable

    @cached_property
    def _filled(self) -> RateTable:
        table = self.table
        return replace(
            table,
            rates=_carried(table.rates),
            age_edges=np.array([-np.inf, *table.age_edges[1:-1], np.inf]),
            clock_starts=np.array([-np.inf, *table.clock_starts[1:]]),
            faults={},
            certainties=None,
        )

    @property
    def variables(self) -> frozenset[str]:
        return self.table.variables

    @property
    def keys(self) -> frozenset[str]:
        return frozenset()

    def __call__(self, at: Points) -> Array:
        rates = self._filled(at)
        if self.table.closing is None or (governed := self.table.governed(at)) is None:
            return rates
        closing = self.table.closing.intensity(governed)
        return np.where(governed.is_closing, closing, rates)

    def breaks(self, axis: Axis, span: Span) -> Array:
        return self.table.breaks(axis, span)

    def curves(self) -> list[Margin]:
        return []

    def with_parameter(self, name: str, parameter: Parameter) -> "_Unbounded":
        return self
