"""The renewal equations on a lattice of ages, solved for every count in every cell.

A stay may start at either Gauss point of any cell. The stays that it leads to are shared between
the two points of the cell in which they start, so as to keep their number and their mean age.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor

import numpy as np

from sojourn.engines.compiled import compiled
from sojourn.engines.portfolio.book import Book, Group
from sojourn.engines.portfolio.paths import (
    Fineness,
    Paths,
    Pieces,
    Starts,
    follow,
    layout_for,
    polynomials,
)
from sojourn.engines.renewal.blocks import Block, Layout
from sojourn.model.cash_flows import CashFlow, OnReaching
from sojourn.model.intensity import Span
from sojourn.model.units import INSTANT, Array, Indices

NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
LONG_AGO = -1e6  # a valuation age from which every window of a stress has passed

_OVERHANG = 5  # cells past the oldest end age, for interpolation
_CELLS_SOLVED, _CELLS_FOLLOWED, _CELLS_MULTIPLIED = 24, 96, 48  # at a time
_MOST_ONWARD = 30_000_000  # numbers for the stays of the cells that are followed together


def cells_needed(book: Book, fineness: Fineness) -> int:
    start, end, _ = book.span
    return ceil((end - floor(start)) * fineness.cells_a_year) + _OVERHANG


@dataclass(frozen=True, eq=False)
class Lattice:
    group: Group
    counts: Sequence[CashFlow]
    fineness: Fineness
    layout: Layout
    start: int  # an age
    cells: int

    @classmethod
    def covering(
        cls, group: Group, book: Book, counts: Sequence[CashFlow], fineness: Fineness
    ) -> "Lattice":
        start, cells = floor(book.age.min()), cells_needed(book, fineness)
        span = Span(start, start + cells / fineness.cells_a_year, float(book.duration.max()))
        return cls(group, counts, fineness, layout_for(group, book, span), start, cells)

    @property
    def step(self) -> float:
        return 1 / self.fineness.cells_a_year

    @property
    def end(self) -> float:
        return self.start + self.cells * self.step

    @property
    def entered(self) -> int:
        return len(self.layout.entered)

    def age(self, cell: "Array | int") -> Array:
        return np.asarray(self.start + cell / self.fineness.cells_a_year)

    def block_of(self, state: int) -> tuple[Block, int] | None:
        """With the state's position in it. A state from which nothing can be paid has none."""
        found = (b for b in self.layout.blocks if state in b.states)
        return next(((block, block.states.tolist().index(state)) for block in found), None)

    @cached_property
    def outcomes(self) -> Array:
        """For a stay from each cell, node and state: each count in each cell, to the end.

        This is `solve`'s to fill, and is laid out as a matrix.
        """
        return np.zeros((self.cells * 2 * self.entered, self.cells * len(self.counts)))

    def following(self, stays: Array, first: int) -> Array:
        """The counts from cell `first` on, for rows of new stays from `first` on."""
        columns = len(self.counts)
        found = np.zeros((len(stays), (self.cells - first) * columns))
        for state in range(self.entered):
            own = stays[:, state :: self.entered]
            rows, outcomes = np.flatnonzero(own.any(axis=1)), self.outcomes[state :: self.entered]
            own = own[rows]
            # No stay pays before it starts.
            for cell in range(first, self.cells, _CELLS_MULTIPLIED):
                stop = min(cell + _CELLS_MULTIPLIED, self.cells)
                found[rows, (cell - first) * columns : (stop - first) * columns] += (
                    own[:, : 2 * (stop - first)]
                    @ outcomes[2 * first : 2 * stop, cell * columns : stop * columns]
                )
        return found

    def binned(self, paths: Paths, first: int, is_first: bool) -> tuple[Array, Array]:
        """For each stay, its own counts and the stays that it leads to, from cell `first` on."""
        shape = len(paths.pieces.first) - 1, self.cells - first
        own, onward = np.zeros((*shape, len(self.counts))), np.zeros((*shape, 2, self.entered))
        shapes = (
            polynomials(paths.amounts(self.counts, self.group, is_first)),
            polynomials(paths.onward(self.entered)),
        )
        _bin(paths.pieces, *shapes, float(self.age(first)), self.step, own, onward)
        return own, onward.reshape(shape[0], -1)

    def cohorts(self, block: Block, state: int, first: int, edges: Indices) -> Array:
        """The counts in each cell from `first`, for a life that is on one of `edges` after it."""
        ages = self.age(first + edges.astype(np.float64))
        starts = Starts(0 * edges + state, ages, 0 * ages, 0 * ages + self.end, ages)
        own, onward = self.binned(
            follow(block, starts, self.fineness, self.group.windows), first, is_first=True
        )
        return own + self.following(onward, first).reshape(own.shape)

    def solve(self, first: int, last: int, today: float) -> None:
        """Fill in the outcomes of these cells' stays, given those of all later ones."""
        rows, columns = 2 * self.entered, len(self.counts)
        followed = min(_CELLS_FOLLOWED, max(1, _MOST_ONWARD // (self.cells * rows**2 or 1)))
        for end in range(last, first, -followed) if rows else ():
            start = max(first, end - followed)
            own, onward = self._stays(start, end, today)
            for stop in range(end, start, -_CELLS_SOLVED):
                cell = max(start, stop - _CELLS_SOLVED)
                here = slice((cell - start) * rows, (stop - start) * rows)
                known = own[here, (cell - start) * columns :]
                if stop < self.cells:
                    known[:, (stop - cell) * columns :] += self.following(
                        onward[here, here.stop :], stop
                    )
                repeats = np.linalg.inv(np.eye(len(known)) - onward[here, here])
                self.outcomes[cell * rows : stop * rows, cell * columns :] = repeats @ known

    def _stays(self, first: int, last: int, today: float) -> tuple[Array, Array]:
        ages = self.age(np.arange(first, last)[:, None] + NODES).ravel()
        same = np.ones(len(ages))
        own = np.empty((len(ages), self.entered, self.cells - first, len(self.counts)))
        onward = np.empty((len(ages), self.entered, (self.cells - first) * 2 * self.entered))
        for index, state in enumerate(self.layout.entered.tolist()):
            found = self.block_of(state)
            assert found is not None
            starts = Starts(
                np.full(len(ages), found[1]), ages, 0 * same, self.end * same, today * same
            )
            paths = follow(found[0], starts, self.fineness, self.group.windows)
            own[:, index], onward[:, index] = self.binned(paths, first, is_first=False)
            for column, count in enumerate(self.counts):
                if isinstance(count.trigger, OnReaching):
                    self._spread(paths, count, count.trigger.duration, own[:, index, :, column])
        return own.reshape(len(ages) * self.entered, -1), onward.reshape(
            len(ages) * self.entered, -1
        )

    def _spread(self, paths: Paths, count: CashFlow, duration: float, cells: Array) -> None:
        """Each stay stands for those that start in half a cell, and reach a duration as evenly."""
        stay = np.arange(len(cells))
        lives = np.bincount(paths.stay, paths.reaching(count), len(stay))
        cell, offset = np.divmod(stay / 2 + duration / self.step + INSTANT, 1.0)
        spilt = np.maximum(2 * offset - 1, 0.0)
        for into, share in ((cell, 1 - spilt), (cell + 1, spilt)):
            inside = into < cells.shape[1]
            cells[stay[inside], into[inside].astype(np.int64)] += (lives * share)[inside]


@compiled
def _bin(
    pieces: Pieces, counts: Array, onward: Array, start: float, step: float, own: Array, new: Array
) -> None:
    """Add what each piece's polynomials give in each cell to `own`, and to the cell's two nodes."""
    order = counts.shape[2]
    before, gained, moments = np.empty(order + 1), np.empty(order), np.empty(order)
    for stay in range(len(own)):
        for piece in range(pieces.first[stay], pieces.first[stay + 1]):
            begin, length = pieces.start[piece], pieces.end[piece] - pieces.start[piece]
            before[:] = 0.0
            for cell in range(int((begin - start) / step + 1e-7), own.shape[1]):
                reach = (start + (cell + 1) * step - begin) / length
                share = power = 1.0 if reach > 1 - 1e-7 else reach
                middle = (start + (cell + 0.5) * step - begin) / length
                for k in range(order):
                    gained[k], before[k], power = power - before[k], power, power * share
                    moments[k] = (k + 1) / (k + 2) * (power - before[k + 1]) - middle * gained[k]
                before[order] = power
                for column in range(counts.shape[1]):
                    total = 0.0
                    for k in range(order):
                        total += counts[piece, column, k] * gained[k]
                    own[stay, cell, column] += total
                for target in range(onward.shape[1]):
                    total = lean = 0.0
                    for k in range(order):
                        total += onward[piece, target, k] * gained[k]
                        lean += onward[piece, target, k] * moments[k]
                    lean *= np.sqrt(3.0) * length / step
                    new[stay, cell, 0, target] += total / 2 - lean
                    new[stay, cell, 1, target] += total / 2 + lean
                if share == 1.0:
                    break
