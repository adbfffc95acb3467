"""The cells into which every policy year is cut. A *phase* is a time since the last anniversary."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sojourn.engines.resolution import Gauss, gauss_rule
from sojourn.model.units import INSTANT, Array, Indices, Mask, cut, position


def phases(*times: ArrayLike) -> Array:
    """0, 1, and the phase of each of these policy times: in order, and once each."""
    return cut(0.0, 1.0, *(np.round(np.mod(each, 1.0), 12) for each in times))


def lagrange_values(gauss: Gauss, x: Array) -> Array:
    """ℓ_i(x), with a last axis for the Gauss points i."""
    gaps = x[..., None, None] - gauss.nodes
    return np.asarray(np.where(np.eye(len(gauss.nodes)), 1.0, gaps).prod(axis=-1) * gauss.scales)


class YearlyDates(NamedTuple):
    """The dates in each year on which a flow can be paid, in order."""

    phases: Array
    in_advance: Mask  # whether each is due just after its time, and not just before


@dataclass(frozen=True, eq=False)
class Year:
    """Its *nodes* are the Gauss points of all its cells, in order."""

    edges: Array  # phases, from 0 to 1
    order: int

    @property
    def gauss(self) -> Gauss:
        return gauss_rule(self.order)

    @property
    def cells(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def nodes(self) -> Array:
        return (self.edges[:-1, None] + self.lengths[:, None] * self.gauss.nodes).ravel()

    @cached_property
    def widths(self) -> Array:
        """The years that each node stands for."""
        return np.outer(self.lengths, self.gauss.weights).ravel()

    def cells_before(self, times: Array) -> Indices:
        """How many cells, over all years, end by each of these policy times."""
        years = np.floor(times + INSTANT)
        return np.asarray(years * self.cells + position(self.edges, times - years), np.int64)

    def cell_of(self, dates: YearlyDates) -> Indices:
        """One on an edge belongs to the later cell if it is in advance, and else to the earlier."""
        return position(self.edges, np.where(dates.in_advance, 0, -4 * INSTANT) + dates.phases)

    def averaging(self, finer: "Year") -> Array:
        """By node of a year with further edges, and node of this: the weights that give W_a."""
        cell = position(self.edges, finer.nodes)
        shares = lagrange_values(self.gauss, (finer.nodes - self.edges[cell]) / self.lengths[cell])
        return self.by_node(cell, shares * finer.widths[:, None]) / self.widths

    def to_come(self, dates: YearlyDates | None) -> tuple[Array, Array]:
        """For 1 due on each date, or for a rate of 1 at each node if there are no dates.

        Gives how much of it is still to come within its own cell: from each node, on average,
        and from the start of each cell.
        """
        gauss = self.gauss
        if dates is None:
            cell, whole = np.arange(self.cells).repeat(self.order), self.widths
            later = np.tile(gauss.weights - gauss.partial, self.cells).T * self.lengths[cell, None]
        else:
            cell, whole = self.cell_of(dates), np.ones(len(dates.phases))
            later = self.shares_before(dates)
        return self.by_node(cell, later), whole[:, None] * np.eye(self.cells)[cell]

    def shares_before(self, dates: YearlyDates) -> Array:
        """By date and Gauss point of its cell: the share of ℓ_a that lies before the date."""
        cell, gauss = self.cell_of(dates), self.gauss
        x = (dates.phases - self.edges[cell]) / self.lengths[cell]
        means = gauss.weights @ lagrange_values(gauss, x[:, None] * gauss.nodes)
        return np.asarray(x[:, None] * means / gauss.weights)

    def by_node(self, cell: Indices, by_point: Array) -> Array:
        """Rows with a value at each point of one cell, widened with zeros to all the nodes."""
        table = np.zeros((len(cell), self.cells, self.order))
        table[np.arange(len(cell)), cell] = by_point
        return table.reshape(len(cell), -1)
