"""Tabulates what the stays that start in each cell lead to, for policies to share.

Let G(y, z) be a `StayCount`, z years into a stay that began at age y. If stays start at the rate
f(s), the count at time t is ∫ f(s) G(s, t − s) ds. Within a cell f is a line, given by its moments

    m₀ = ∫ f ds        m₁ = ∫ f (2ξ − 1) ds

where ξ is the share of the cell that has passed. So the count is linear in those. G is smooth in y
but not in z, so it is interpolated between two onsets in each half cell, and integrated exactly.

Tables are made for θ = 0, ½ and 1, and each policy takes the parabola through them. If the rates
in a stay depend on the calendar, the same is done for the share of its first cell that has passed.
Then, or if they depend on policy time, each family of like cohorts has tables of its own. But stays
that start after a stress's window are the same in every family, and have common tables.

A line misses a jump in f, such as the one today, when stays begin. That matters only for the few
cells around each duration at which G jumps. For those, `Sources.near` has what is missed of a
line that covers only the last ℓ years of a cell.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from math import inf

import numpy as np

from sojourn.engines.packs import WIDE
from sojourn.engines.portfolio.counts import StayCount
from sojourn.engines.portfolio.families import Extent, Family, TableMaker
from sojourn.engines.portfolio.lattice import Rung
from sojourn.engines.portfolio.network import Network
from sojourn.engines.portfolio.smoothing import polynomials, smoothed
from sojourn.engines.portfolio.stay_tables import WINDOW, Sources, StayTables
from sojourn.model.lineage import shared
from sojourn.model.units import Mask, cut

_RISES_NEAR = 4  # of those in claim. Few claims last to the later ones
_EARLY = 0.05  # years. A payment that starts sooner meets the fastest recoveries
_STEPS_AT_ONCE = 24  # in one product of matrices


def outcomes(
    network: Network,
    counts: Sequence[StayCount],
    rung: Rung,
    extent: Extent,
    wanted: Sequence[Family | None],
) -> Iterator[StayTables]:
    """The tables of each family in turn. `extent` covers them all."""
    order = [move.name for move in network.moves[: network.block_moves]]
    key = "outcomes", rung, list(counts), order, list(network.blocks.values())

    def suffices(tables: StayTables) -> bool:
        lowest, highest = tables.first_cell, tables.first_cell + len(tables.has_step)
        return lowest <= extent.lowest <= extent.highest <= highest and (
            tables.lags[0] >= extent.reach
        )

    common = shared(key, partial(_common, network, counts, rung, extent), _bytes, suffices)
    maker = TableMaker(network, counts, rung, common, [each for each in wanted if each])
    nothing, later = common.sources
    for family in wanted:
        own = maker.sources(family) if family else nothing
        yield common._replace(sources=(own, later._replace(since=own.until)))


def _bytes(tables: StayTables) -> int:
    return sum(each.far.nbytes + each.near.nbytes for each in tables.sources)


def _common(
    network: Network, counts: Sequence[StayCount], rung: Rung, extent: Extent
) -> StayTables:
    tables = _layout(network, counts, rung, extent)
    if network.common_after == inf:
        return tables
    everyone = Family(None, None, extent, extent.highest, extent.highest)
    sources = TableMaker(network, counts, rung, tables, [everyone]).sources(everyone)
    return tables._replace(sources=(tables.sources[0], smoothed(tables, sources)))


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
    ends = 1 + np.arange(extent.highest - extent.lowest)
    return np.isin(ends, edges[np.abs(edges - edges.round()) < 1e-6].round())


def _layout(
    network: Network, counts: Sequence[StayCount], rung: Rung, extent: Extent
) -> StayTables:
    """With no sources yet."""
    a_year, steps, moves = rung.cells_a_year, rung.steps, network.block_moves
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
    # The moves matter only in the first window, and each count where it has a corner.
    has_corner = [
        [any(w - 1 <= int(c * a_year) < w + WINDOW for c in own) for own in corners]
        for w in windows
    ]
    is_near = np.array([[not w, *own] for w, own in zip(windows, has_corner, strict=True)])
    numbers = is_near * WINDOW * rows
    panels = np.zeros((len(rows), extent.highest - extent.lowest), np.int64)
    none_smooth = np.empty((0, 0, 0), np.bool_)
    nothing = Sources(
        0, 0, 0, 0, np.empty(0), panels, panels, none_smooth, np.empty(0, np.float32), panels
    )
    return StayTables(
        extent.lowest,
        len(network.entries),
        1 / a_year,
        steps,
        np.array([count.is_total for count in counts], np.bool_),
        at_once,
        rows,
        lags,
        np.array(windows),
        np.where(is_near, numbers.cumsum().reshape(numbers.shape) - numbers, -1),
        int(numbers.sum()) + WIDE,
        polynomials(_STEPS_AT_ONCE),
        slivers,
        _has_step(network, rung, extent),
        (nothing, nothing),
    )
