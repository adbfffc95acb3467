"""Tabulates what the stays that start in each cell lead to, for policies to share.

Let G(y, z) be a `StayCount`, z years into a stay that began at age y. If stays start at the rate
f(s), the count at time t is ∫ f(s) G(s, t − s) ds. Within a cell f is a line, given by its moments

    m₀ = ∫ f ds        m₁ = ∫ f (2ξ − 1) ds

where ξ is the share of the cell that has passed. So the count is linear in those. G is smooth in y
but not in z, so it is interpolated between two onsets in each half cell, and integrated exactly.

Tables are made for θ = 0, ½ and 1, and each policy takes the parabola through them. If the rates
in a stay depend on the calendar, the same is done for the share of its first cell that has passed.

A line misses a jump in f, such as the one today, when stays begin. That matters only for the few
cells around each duration at which G jumps. For those, `StayTables.near` has what is missed of a
line that covers only the last ℓ years of a cell.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book
from sojourn.engines.portfolio.convolution import WINDOW, Onsets, StayTables, tabulate
from sojourn.engines.portfolio.counts import StayCount, of_moves
from sojourn.engines.portfolio.lattice import Places, Rung
from sojourn.engines.portfolio.network import Network, product_anywhere
from sojourn.engines.portfolio.stays import follow, jumps_in
from sojourn.engines.resolution import gauss_rule
from sojourn.model.basis import Transition
from sojourn.model.clocks import FROM_ENTRY, OF_THE_CALENDAR
from sojourn.model.intensity import Points
from sojourn.model.lineage import shared
from sojourn.model.units import INSTANT, Array, Indices, Mask, cut, distinct

_RISES_NEAR = 4  # of those in claim. Few claims last to the later ones
_EARLY = 0.05  # years. A payment that starts sooner meets the fastest recoveries
_STEPS_AT_ONCE = 24  # in one product of matrices
_HIGHEST_RATE = 1e5  # a year. A formula may run wild at ages that no life reaches
_INSIDE = np.array([1e-7, 0.5, 1 - 1e-7])  # a rate may jump at an entry age where θ is 0 or 1


class Extent(NamedTuple):
    """The cells that one table serves."""

    lowest: int
    cells: int
    reach: int  # the most that any one policy has
    entry: int | None  # the cell of entry, if rates in a stay depend on that
    dated: int | None  # the cell in which the basis's date falls, likewise


def families(network: Network, book: Book, places: Places, rung: Rung) -> tuple[Indices, Indices]:
    """Each policy's `Extent.entry` and `Extent.dated`, or else 0."""
    entry, nothing = places.first - places.since_entry, np.zeros(book.size, np.int64)
    dated = entry + np.floor(_dated_after(book, rung)).astype(np.int64)
    by_entry, by_date = (network.stay_clocks & each for each in (FROM_ENTRY, OF_THE_CALENDAR))
    return entry if by_entry else nothing, dated if by_date else nothing


def _dated_after(book: Book, rung: Rung) -> Array:
    """The cells from entry to the basis's date."""
    return (book.elapsed - book.date + INSTANT) * rung.cells_a_year


def table_weights(network: Network, book: Book, places: Places, rung: Rung) -> Array:
    """By table and policy."""

    def parabola(share: Array) -> Array:
        first, last = (1 - share) * (1 - 2 * share), share * (2 * share - 1)
        return np.array([first, 1 - first - last, last])

    weights = parabola(places.shift)
    if network.stay_clocks & OF_THE_CALENDAR:
        return (weights[:, None] * parabola(_dated_after(book, rung) % 1)).reshape(9, -1)
    return weights


def outcomes(
    network: Network, counts: Sequence[StayCount], rung: Rung, extent: Extent
) -> StayTables:
    blocks = [network.block_of(state) for state in network.entries]
    order = [move.name for move in network.moves[: network.block_moves]]

    def suffices(tables: StayTables) -> bool:
        spare = extent.lowest - tables.first_cell
        return 0 <= spare <= len(tables.near) - extent.cells and tables.lags[0] >= extent.reach

    return shared(
        ("outcomes", rung, extent.entry, extent.dated, list(counts), order, blocks),
        lambda: _outcomes(network, counts, rung, extent),
        lambda tables: tables.far.nbytes + tables.near.nbytes,
        suffices,
    )


def _outcomes(
    network: Network, counts: Sequence[StayCount], rung: Rung, extent: Extent
) -> StayTables:
    tables = _room(network, counts, rung, extent)
    followed = [*counts, *of_moves(network.block_moves)]
    for (entry_age, dated_age), shifts in _cohorts(rung, extent).items():
        for entry, state in enumerate(network.entries):
            lives, onsets = _onsets(network, state, rung, extent, entry_age, dated_age, tables)
            stays = follow(network, state, lives, followed, rung, _rate_anywhere, runs_on=True)
            tabulate(stays, onsets, entry, np.array(shifts), tables)
    return tables


def _rate_anywhere(move: Transition, at: Points) -> Array:
    return np.clip(product_anywhere([move.intensity], at), 0.0, _HIGHEST_RATE)


def _cohorts(rung: Rung, extent: Extent) -> dict[tuple[float, float], list[tuple[int, int]]]:
    """By age at entry and at the basis's date: each table that is for those, with its 2θ."""
    cohorts: dict[tuple[float, float], list[tuple[int, int]]] = {}
    shares = product(range(3), range(1 if extent.dated is None else 3))
    for table, (shift, passed) in enumerate(shares):
        entry = 0.0 if extent.entry is None else extent.entry + float(_INSIDE[shift])
        dated = entry if extent.dated is None else extent.dated + (shift + passed) / 2
        ages = rung.origin + entry / rung.cells_a_year, rung.origin + dated / rung.cells_a_year
        cohorts.setdefault(ages, []).append((table, shift))
    return cohorts


def _corners(count: StayCount) -> list[float]:
    """The durations at which it jumps, or its rate does."""
    steps = count.by_duration
    rises = steps.rises(steps.after + _RISES_NEAR + 0.5).tolist()
    return sorted({count.starts, *steps.thresholds, *rises})


def _windows(corners: Sequence[float], a_year: int, reach: int) -> list[int]:
    """They cover the cells that a stay's start, or a corner, can fall in."""
    windows = [0]
    for lag in sorted(int(corner * a_year) + later for corner in corners for later in (0, 1)):
        if windows[-1] + WINDOW <= lag < reach:
            windows.append(lag)
    return windows


def _has_step(network: Network, rung: Rung, extent: Extent) -> Mask:
    edges = (network.onset_steps - rung.origin) * rung.cells_a_year - extent.lowest
    return np.isin(1 + np.arange(extent.cells), edges[np.abs(edges - edges.round()) < 1e-6].round())


def _room(network: Network, counts: Sequence[StayCount], rung: Rung, extent: Extent) -> StayTables:
    a_year, steps, moves = rung.cells_a_year, rung.steps, network.block_moves
    tables = 3 if extent.dated is None else 9
    columns = 2 * len(network.entries) * tables
    corners = [_corners(count) for count in counts]
    windows = _windows([each for own in corners for each in own], a_year, extent.reach)
    is_early = max((count.starts for count in counts), default=np.inf) < _EARLY
    in_step = rung.slivers * (2 if is_early and rung.number else 1)
    phases = np.multiply([each for own in corners for each in own], a_year * steps) % 1
    phases = cut(0.0, 1.0, np.arange(in_step) / in_step, phases.round(7))
    slivers = np.append((np.arange(steps)[:, None] + phases[:-1]) / steps, 1.0) / a_year
    # The first of these is for the moves, which are wanted one cell at a time.
    at_once = np.array([1, *[_STEPS_AT_ONCE // steps] * len(counts)])
    rows = np.array([2 * moves, *[steps] * len(counts)])
    years = np.array([np.inf, *(count.settles for count in counts)])
    lags = np.minimum(np.ceil(years * a_year) + 1, extent.reach).astype(np.int64)
    panels = np.arange(extent.cells) * at_once[:, None]
    lowest = np.maximum(panels - lags[:, None] + 1, 0)
    sources = np.minimum(panels + at_once[:, None], extent.cells) - lowest
    sizes = sources * (panels < extent.cells) * columns * (at_once * rows)[:, None]
    offsets = (sizes.cumsum() - sizes.ravel()).reshape(sizes.shape)
    # The moves matter only in the first window, and each count where it has a corner.
    has_corner = [
        [any(w - 1 <= int(c * a_year) < w + WINDOW for c in own) for own in corners]
        for w in windows
    ]
    is_near = np.array([[not w, *own] for w, own in zip(windows, has_corner, strict=True)])
    numbers = is_near * WINDOW * rows
    near = extent.cells, len(network.entries), tables, len(slivers), 2, int(numbers.sum())
    return StayTables(
        extent.lowest,
        1 / a_year,
        steps,
        np.array([count.is_total for count in counts], np.bool_),
        np.zeros(sizes.sum()),
        offsets,
        lowest,
        at_once,
        rows,
        lags,
        np.zeros(near, np.float32),  # they are small corrections
        np.array(windows),
        np.where(is_near, numbers.cumsum().reshape(numbers.shape) - numbers, -1),
        slivers,
        _has_step(network, rung, extent),
    )


def _onsets(
    network: Network,
    state: str,
    rung: Rung,
    extent: Extent,
    entry_age: float,
    dated_age: float,
    tables: StayTables,
) -> tuple[Book, Onsets]:
    """Two stays in each half cell, or in each part of one that a jump divides."""
    half = 0.5 / rung.cells_a_year
    halves = rung.origin + (2 * extent.lowest + np.arange(2 * extent.cells + 3)) * half
    edges = cut(halves[0], halves[-1], halves, *_onset_jumps(network, state, entry_age, dated_age))
    start, length = edges[:-1].repeat(2), np.diff(edges).repeat(2)
    nodes = gauss_rule(2).nodes
    onset = start + length * np.resize(nodes, len(start))
    other = start + length * np.resize(nodes[::-1], len(start))
    own_half = halves.searchsorted(onset) - 1

    def weights(ages: Array) -> Array:
        """By stay, power of the age since its half cell began, moment and interval of `ages`."""
        low, high = (halves[own_half, None] + each for each in (ages[:-1], ages[1:]))
        begin = np.maximum(low, start[:, None])
        covered = np.maximum(np.minimum(high, (start + length)[:, None]) - begin, 0.0)
        at = begin + covered * nodes[:, None, None]
        lagrange = covered / 2 * (at - other[:, None]) / (onset - other)[:, None]
        powers = np.array([lagrange, lagrange * (at - halves[own_half, None])])
        tilted = powers * 3 * (2 * (high - at) / (high - low) - 1)
        moments = np.array([powers.sum(axis=1), tilted.sum(axis=1)])
        return np.ascontiguousarray(moments.transpose(2, 1, 0, 3))

    in_half = tables.slivers[tables.slivers < half + INSTANT]
    onsets = Onsets(
        np.searchsorted(own_half, np.arange(len(halves))),
        weights(np.linspace(0.0, half, rung.steps // 2 + 1)),
        weights(half - in_half[::-1]),
    )
    term = np.minimum(halves[-1] - onset, 2 * half * extent.reach) + 2 * half
    nothing = np.zeros(len(onset))
    lives = Book(
        nothing.astype(np.int64),
        onset,
        nothing,
        onset - entry_age,
        onset - dated_age,
        term,
        term,
        {},
        np.empty((len(onset), 0)),
    )
    return lives, onsets


def _onset_jumps(
    network: Network, state: str, entry_age: float, dated_age: float
) -> Iterator[Array]:
    at = jumps_in(network.block_of(state)).at
    yield distinct([*at["age"], *at["onset_age"]])
    yield entry_age + np.append(at["time"], at["onset time"])
    yield dated_age + np.append(at["date"], at["onset date"])
