"""Each policy's own rates, as a line through each of its cells.

A rate is a product of terms. One that runs on a single clock is tabulated once, as its integral I
and the integral J of that. Over a cell from a to b, of length h, it then has the moments

    ∫ μ = I(b) − I(a)        ∫ μ (2ξ − 1) = I(a) + I(b) − 2 (J(b) − J(a)) / h

wherever it jumps. The integrals start afresh with each cell of the table, so that they stay small,
and are the same to the last bit wherever the table starts. A term that mixes clocks is worked out
along each policy's own future.
"""

from collections.abc import Sequence
from functools import partial
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book
from sojourn.engines.compiled import inlined, merged
from sojourn.engines.packs import WIDE, Real, eight, fill
from sojourn.engines.portfolio.lattice import Places, Rung
from sojourn.engines.portfolio.lines import CellLines, cell_lines
from sojourn.engines.portfolio.network import Network, jumps_of, product_anywhere, product_at
from sojourn.engines.resolution import gauss_rule
from sojourn.model import clocks
from sojourn.model.basis import Transition
from sojourn.model.intensity import Intensity
from sojourn.model.lineage import shared
from sojourn.model.units import INSTANT, Array, Indices, cut

SINGLE_CLOCKS = ("age", "time", "date")
_BINS = 24  # in a cell. A term is level within each
_ROUNDED_TO = 5  # years, on all but the finest lattices, so that books of like ages share a table


class Tabulated(NamedTuple):
    """One term's table."""

    first_cell: int  # on its clock
    # By bin and cell: the rate, I and J at the bin's start. The bins run on through the next cell.
    integrals: Array
    jump_at: Array
    jump: Array


class OwnRates(NamedTuple):
    """The tables of all the terms, and the lines of those that mix clocks, each end to end."""

    clocks: Array  # by clock and policy: where it stands today
    move: Indices  # by table
    clock: Indices
    column: Indices  # of `integrals`, at which its clock would stand at 0
    integrals: Array
    first_jump: Indices
    jump_at: Array
    jump: Array
    mixed_move: Indices  # by mixed term, each of which has a row of `mixed` for every policy
    mixed: CellLines
    most_jumps: int  # in any one policy's future


class OwnJumps(NamedTuple):
    """Those within cells, by lane. A move's flow jumps by `size`, and `share` of its mean."""

    number: Indices
    move: Indices
    cell: Indices  # from the policy's first
    left: Array  # years to the cell's end
    share: Array
    size: Array


def own_rates(network: Network, book: Book, places: Places, rung: Rung) -> OwnRates:
    today = np.array([book.age, book.elapsed, book.date])
    lowest, highest = today.min(axis=1), (today + book.term).max(axis=1)
    moves, which, tables = list[int](), list[int](), list[Tabulated]()
    scale = min(rung.cells_a_year, 8)
    rounded_to = _ROUNDED_TO * scale / rung.cells_a_year
    for move, terms in network.terms.items():
        for index, clock in enumerate(SINGLE_CLOCKS):
            if own := terms.get(clock):
                first = floor(lowest[index] / rounded_to) * _ROUNDED_TO * scale - 1
                last = ceil(highest[index] / rounded_to) * _ROUNDED_TO * scale + 3
                table = _table(own, clock, first, last, rung.cells_a_year)
                moves.append(move)
                which.append(index)
                tables.append(table)
    mixed = {move: terms["mixed"] for move, terms in network.terms.items() if "mixed" in terms}
    lines = [
        cell_lines(
            partial(_checked, network.moves[move], terms, book),
            jumps_of(terms, with_peaks=True),
            book,
            rung.cells_a_year,
            places.cells,
        )
        for move, terms in mixed.items()
    ]
    most_jumps = sum(len(table.jump) for table in tables)
    columns = np.cumsum([0, *(table.integrals.shape[2] for table in tables)])
    return OwnRates(
        today,
        np.array(moves, np.int64),
        np.array(which, np.int64),
        columns[:-1] - np.array([table.first_cell for table in tables], np.int64),
        np.dstack([*(each.integrals for each in tables), np.zeros((2 * _BINS, 3, WIDE))]).copy(),
        np.cumsum([0, *(len(table.jump) for table in tables)]),
        np.concatenate([(), *(table.jump_at for table in tables)]),
        np.concatenate([(), *(table.jump for table in tables)]),
        np.array(list(mixed), np.int64),
        _end_to_end(lines),
        most_jumps + sum(int(np.diff(each.first_jump).max()) for each in lines),
    )


def _table(terms: Sequence[Intensity], clock: str, first: int, last: int, a_year: int) -> Tabulated:
    """One that covers these cells."""
    return shared(
        (clock, first, a_year, terms),
        partial(_tabulated, terms, clock, first, last, a_year),
        lambda table: table.integrals.nbytes,
        lambda table: table.integrals.shape[2] >= last - first,
    )


def _checked(
    move: Transition, terms: Sequence[Intensity], book: Book, life: Indices, time: Array
) -> Array:
    at = book.points(life, time)
    values = product_at(terms, at)
    if not (values.min() >= 0 and values.max() < np.inf):
        move.rate(at)  # which says what is wrong, if the whole rate is
    return values


def _end_to_end(parts: Sequence[CellLines]) -> CellLines:
    def joined(name: str) -> Array:
        return np.concatenate([*(getattr(part, name) for part in parts), np.zeros(WIDE)])

    def bounds(name: str) -> Indices:
        return np.concatenate([[0], *(np.diff(getattr(part, name)) for part in parts)]).cumsum()

    lines = joined("mean"), joined("slope")
    jumps = joined("jump_time"), joined("jump")
    return CellLines(bounds("first"), *lines, bounds("first_jump"), *jumps)


def _tabulated(
    terms: Sequence[Intensity], clock: str, first: int, last: int, a_year: int
) -> Tabulated:
    def rate(at: Array) -> Array:
        return product_anywhere(terms, clocks.along(clock, at))

    width = 1 / (a_year * _BINS)
    bins = np.arange(first * _BINS, (last + 1) * _BINS + 1) / (a_year * _BINS)
    breaks = cut(bins[0], bins[-1], jumps_of(terms).at[clock])[1:-1]
    edges = cut(bins[0], bins[-1], bins, breaks)
    lengths = np.diff(edges)
    means = rate(edges[:-1] + gauss_rule(2).nodes[:, None] * lengths).mean(axis=0)
    own_bin = bins.searchsorted(edges[:-1] + lengths / 2) - 1
    rates = np.bincount(own_bin, means * lengths) / np.bincount(own_bin, lengths)
    by_cell = rates.reshape(-1, _BINS).T
    rates = np.vstack([by_cell[:, :-1], by_cell[:, 1:]])
    integral = (rates * width).cumsum(axis=0) - rates * width
    area = (integral + rates * width / 2) * width
    table = np.stack([rates, integral, area.cumsum(axis=0) - area], axis=1)
    before, after = rate(breaks + np.array([[-1e-7], [1e-7]]))
    is_jump = np.abs(after - before) > 1e-4 * np.abs(after)
    # Cells end at anniversaries, so a jump there is within none.
    is_jump &= (clock != "time") | (np.abs(breaks - breaks.round()) > INSTANT)
    return Tabulated(first, table, breaks[is_jump], (after - before)[is_jump])


@merged
def fill_hazards(
    rates: OwnRates,
    places: Places,
    width: float,
    policy: int,
    term: float,
    lane: int,
    lines: Array,
    work: Array,
    jumps: OwnJumps,
) -> None:
    """`lines` is by move, mean or slope, and cell from the policy's first. `work` is by table."""
    cells, short, count = places.cells[policy], places.short[policy], 0
    for move in range(len(lines)):
        fill(lines[move, 0, :cells], 1.0)
        fill(lines[move, 1, :cells], 0.0)
    for table in range(len(rates.move)):
        today = rates.clocks[rates.clock[table], policy]
        _from_table(rates, table, today, short, term, width, cells, work[table])
    for factor in range(len(rates.move) + len(rates.mixed_move)):
        mixed = factor - len(rates.move)
        if mixed < 0:
            move, today = rates.move[factor], rates.clocks[rates.clock[factor], policy]
            mean, slope = work[factor, 0], work[factor, 1]
            times, sizes = rates.jump_at, rates.jump
            first, last = rates.first_jump[factor], rates.first_jump[factor + 1]
        else:
            move, today = rates.mixed_move[mixed], 0.0
            row = mixed * len(places.short) + policy
            mean = rates.mixed.mean[rates.mixed.first[row] :]
            slope = rates.mixed.slope[rates.mixed.first[row] :]
            times, sizes = rates.mixed.jump_time, rates.mixed.jump
            first, last = rates.mixed.first_jump[row], rates.mixed.first_jump[row + 1]
        own_mean, own_slope = lines[move, 0], lines[move, 1]
        for at in range(0, cells, WIDE):
            pack = eight(at)
            level, tilt = own_mean[pack], own_slope[pack]
            own_mean[pack] = level * mean[pack] + tilt * slope[pack] * (1 / 3)
            own_slope[pack] = level * slope[pack] + tilt * mean[pack]
        for jump in range(first, last):
            time = times[jump] - today
            if INSTANT < time < term - INSTANT:
                cell = int((time - short) / width + 1)
                left = short + cell * width - time
                if INSTANT < left < width - INSTANT and mean[cell] != 0:
                    jumps.move[lane, count], jumps.cell[lane, count] = move, cell
                    jumps.left[lane, count] = left
                    jumps.share[lane, count] = sizes[jump] / mean[cell]
                    jumps.size[lane, count] = 0.0
                    count += 1
    jumps.number[lane] = count


@merged
def _rate_at(rates: OwnRates, table: int, at: float, step: float) -> float:
    number = floor(at / step)
    return float(rates.integrals[number % _BINS, 0, rates.column[table] + number // _BINS])


@merged
def _integrals_at(
    rates: OwnRates, table: int, cell: int, at: float, step: float
) -> tuple[float, float]:
    """I and J since the start of a cell of the table, at a time in that cell or the next."""
    row = min(max(floor(at / step) - cell * _BINS, 0), 2 * _BINS - 1)
    own, column = rates.integrals[row], rates.column[table] + cell
    into = at - (cell * _BINS + row) * step
    return _moved_on(own[0, column], own[1, column], own[2, column], into)


@merged
def _line_over(
    rates: OwnRates, table: int, start: float, years: float, end: float, held: float, step: float
) -> tuple[float, float]:
    """For a cell of any length, in which the rate is `held` after the time `end`."""
    cell, until = floor(start / step + 1e-6) // _BINS, min(start + years, max(end, start))
    integral, area = _integrals_at(rates, table, cell, until, step)
    after = _moved_on(held, integral, area, start + years - until)
    return _line(_integrals_at(rates, table, cell, start, step), after, 1 / years)


@merged
def _from_table(
    rates: OwnRates,
    table: int,
    today: float,
    short: float,
    term: float,
    width: float,
    cells: int,
    work: Array,
) -> None:
    """The rows of `work` become each cell's mean and slope. The rate is level after the term."""
    step, mean, slope = width / _BINS, work[0], work[1]
    within = min(int((term - short) / width + 1), cells)  # the edges after today, up to the end
    number = floor((today + short) / step)
    into, column = today + short - number * step, rates.column[table] + number // _BINS
    early, late = rates.integrals[number % _BINS], rates.integrals[number % _BINS + _BINS]
    for cell in range(0, within, WIDE):  # a table starts a cell early. The first is mended below
        own = eight(column + cell - 1)
        mean[eight(cell)], slope[eight(cell)] = _line(
            _moved_on(early[0][own], early[1][own], early[2][own], into),
            _moved_on(late[0][own], late[1][own], late[2][own], into),
            1 / width,
        )
    end = today + term - INSTANT
    held = _rate_at(rates, table, end, step)
    for cell in range(within + 1, cells):
        mean[cell], slope[cell] = held, 0.0
    if within:
        start = today + short + (within - 1) * width
        mean[within], slope[within] = _line_over(rates, table, start, width, end, held, step)
    level, tilt = _line_over(rates, table, today, short, end, held, step)
    # Differences lose their digits in a cell that is very short.
    mean[0] = level if short > 1e-5 else _rate_at(rates, table, today + 1e-12, step)
    slope[0] = tilt if short > 2e-3 else 0.0


@inlined
def _moved_on(rate: Real, integral: Real, area: Real, years: float) -> tuple[Real, Real]:
    """I and J, after so many more years at this rate."""
    return integral + years * rate, area + years * (integral + years / 2 * rate)


@inlined
def _line(start: tuple[Real, Real], end: tuple[Real, Real], a_year: float) -> tuple[Real, Real]:
    """The mean and the slope, from I and J at the edges of a cell that lasts 1 / `a_year`."""
    middle = (end[1] - start[1]) * a_year
    return (end[0] - start[0]) * a_year, (end[0] + start[0] - 2 * middle) * (3 * a_year)
