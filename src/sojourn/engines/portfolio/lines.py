"""Any function along each life's own future, as a line through each of its cells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book
from sojourn.engines.portfolio.pieces import Grading, pieces_of
from sojourn.engines.resolution import gauss_rule
from sojourn.model.clocks import Jumps
from sojourn.model.units import INSTANT, Array, Indices, distinct

_LEAST_JUMP = 0.002  # as a share of the value


class CellLines(NamedTuple):
    """The line is mean + slope (2ξ − 1). A life's first cell starts today."""

    first: Indices  # the row of each life's first cell, and one past the last
    mean: Array
    slope: Array
    first_jump: Indices  # likewise, for the jumps that fall within cells
    jump_time: Array  # from today
    jump: Array


def cell_lines(
    function: Callable[[Indices, Array], Array],
    jumps: Jumps,
    book: Book,
    a_year: int,
    cells: Indices,
) -> CellLines:
    """`function` is given lives and times from today. It is held level after each life's term."""
    edges = np.arange((book.elapsed + book.term).max() * a_year + 1) / a_year
    jumps = jumps._replace(at=jumps.at | {"time": distinct([*jumps.at["time"], *edges])})
    life, start, end = pieces_of(book, jumps, Grading())
    nodes, length = gauss_rule(2).nodes, end - start
    early, late = np.broadcast_to(function(life, start + nodes[:, None] * length), (2, len(life)))
    level, rise = (early + late) / 2, (late - early) / (nodes[1] - nodes[0])

    first, passed = np.cumsum([0, *cells]), np.floor((book.elapsed + INSTANT) * a_year)
    owner = np.arange(book.size).repeat(cells)
    cell_end = (passed[owner] + 1 + np.arange(first[-1]) - first[owner]) / a_year
    cell_end -= book.elapsed[owner]
    width = np.minimum(cell_end, 1 / a_year)
    own_cell = np.floor((book.elapsed[life] + (start + end) / 2) * a_year) - passed[life]
    row = first[life] + np.maximum(own_cell, 0).astype(np.int64)
    share, centre = length / width[row], 1 - (2 * cell_end[row] - start - end) / width[row]
    mean = np.bincount(row, share * level, first[-1])
    tilt = np.bincount(row, share * (level * centre + rise * share / 6), first[-1])

    last = life.searchsorted(np.arange(book.size), side="right") - 1
    held = (level + rise / 2)[last][owner]
    beyond = np.clip((cell_end - book.term[owner]) / width, 0.0, 1.0)
    change = (level - rise / 2)[1:] - (level + rise / 2)[:-1]
    is_jump = (row[1:] == row[:-1]) & (np.abs(change) > _LEAST_JUMP * np.abs(level[1:]))
    return CellLines(
        first,
        mean + held * beyond,
        3 * (tilt + held * beyond * (1 - beyond)),
        life[1:][is_jump].searchsorted(np.arange(book.size + 1)),
        start[1:][is_jump],
        change[is_jump],
    )
