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
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book
from sojourn.engines.portfolio.cohorts import Cohort, Wanted, starts_of
from sojourn.engines.portfolio.convolution import Starts, store_far
from sojourn.engines.portfolio.counts import StayCount
from sojourn.engines.portfolio.lattice import Places, Rung
from sojourn.engines.portfolio.network import Network
from sojourn.engines.portfolio.stay_tables import SHIFTS, WINDOW, Sources, StayTables
from sojourn.model.clocks import FROM_ENTRY, OF_THE_CALENDAR
from sojourn.model.lineage import shared
from sojourn.model.units import INSTANT, Array, Indices, Mask, cut

_RISES_NEAR = 4  # of those in claim. Few claims last to the later ones
_EARLY = 0.05  # years. A payment that starts sooner meets the fastest recoveries
_STEPS_AT_ONCE = 24  # in one product of matrices
_STARTS_AT_ONCE = 250  # of cohorts that are followed together
_INSIDE = np.array([1e-7, 0.5, 1 - 1e-7])  # a rate may jump at an entry age where θ is 0 or 1
_LONG_AGO = -1000.0  # an age at the basis's date, for which every window has passed


class Extent(NamedTuple):
    """The cells that some policies cover."""

    lowest: int
    highest: int  # the first that none reaches
    reach: int  # the most that any one policy has


class Family(NamedTuple):
    """Policies whose cohorts lie between the same few."""

    entry: int | None  # the cell of entry, if rates in a stay depend on that
    dated: int | None  # the cell in which the basis's date falls, likewise
    extent: Extent
    onsets_until: int  # the first cell for which it needs no tables of its own
    jumps_until: int  # and the first after which its onsets have no jumps


def families(
    network: Network, book: Book, places: Places, rung: Rung, jumps_within: int
) -> Iterator[tuple[Family | None, Indices]]:
    """Each with its policies, whose onsets jump only within so many cells of today.

    There is none if every cohort has the same rates in a stay.
    """
    by_entry, by_date = (bool(network.stay_clocks & c) for c in (FROM_ENTRY, OF_THE_CALENDAR))
    if not (by_entry or by_date):
        yield None, np.arange(book.size)
        return
    entry = places.first - places.since_entry
    dated = entry + np.floor(_dated_after(book, rung)).astype(np.int64)
    keys = entry * by_entry * 1_000_000 + dated * by_date
    order = np.argsort(keys, kind="stable")
    for policies in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        one, first, cells = policies[0], places.first[policies], places.cells[policies]
        extent = Extent(int(first.min()), int((first + cells).max()), int(cells.max()))
        until = extent.highest
        if network.common_after < inf:
            after = int(dated[one]) + 1 + ceil(network.common_after * rung.cells_a_year)
            until = min(max(after, extent.lowest + 1), until)
        cohort = int(entry[one]) if by_entry else None, int(dated[one]) if by_date else None
        yield Family(*cohort, extent, until, min(int(first.max()) + jumps_within, until)), policies


def _dated_after(book: Book, rung: Rung) -> Array:
    """The cells from entry to the basis's date."""
    return (book.elapsed - book.date + INSTANT) * rung.cells_a_year


def table_weights(network: Network, book: Book, places: Places, rung: Rung) -> Array:
    """By table and policy. Those by θ alone come first, and then any by θ and by date."""

    def parabola(share: Array) -> Array:
        first, last = (1 - share) * (1 - 2 * share), share * (2 * share - 1)
        return np.array([first, 1 - first - last, last])

    weights = parabola(places.shift)
    if network.stay_clocks & OF_THE_CALENDAR:
        return np.vstack([weights, *weights[:, None] * parabola(_dated_after(book, rung) % 1)])
    return weights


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
    maker = _Maker(network, counts, rung, common, [each for each in wanted if each])
    layout = common.first_cell, len(common.has_step), int(common.lags[0])
    for family in wanted:
        own, later = common.sources
        if family:
            own = shared((family, layout, key), partial(maker.sources, family), _size)
        yield common._replace(sources=(own, later._replace(since=own.until)))


def _size(sources: Sources) -> int:
    return sources.far.nbytes + sources.near.nbytes


def _bytes(tables: StayTables) -> int:
    return _size(tables.sources[1])


def _common(
    network: Network, counts: Sequence[StayCount], rung: Rung, extent: Extent
) -> StayTables:
    tables = _layout(network, counts, rung, extent)
    if network.common_after == inf:
        return tables
    everyone = Family(None, None, extent, extent.highest, extent.highest)
    sources = _Maker(network, counts, rung, tables, [everyone]).sources(everyone)
    return tables._replace(sources=(tables.sources[0], sources))


@dataclass(frozen=True, eq=False)
class _Maker:
    """Makes the tables of some families, in order. Neighbours have cohorts in common."""

    network: Network
    counts: Sequence[StayCount]
    rung: Rung
    tables: StayTables
    families: Sequence[Family]
    _followed: dict[Cohort, Starts] = field(default_factory=dict)

    def sources(self, family: Family) -> Sources:
        cohorts, tables = self._cohorts(family), self.tables
        starts = self._starts(sorted({cohort for cohort, _ in cohorts}))
        since, until = (
            each - tables.first_cell for each in (family.extent[0], family.onsets_until)
        )
        nears = [each.near for each in starts.values()]
        firsts = dict(zip(starts, np.cumsum([0, *map(len, nears)]), strict=False))
        places = [firsts[cohort] + shift - starts[cohort].first for cohort, shift in cohorts]
        sources = _room(tables, family.extent, since, until, len(cohorts))._replace(
            near=np.concatenate(nears) if nears[1:] else nears[0],
            place=2 * np.arange(until)[:, None] + places,
        )
        for table, (cohort, shift) in enumerate(cohorts):
            store_far(starts[cohort], table, shift, tables, sources)
        return sources

    def _cohorts(self, family: Family) -> list[tuple[Cohort, int]]:
        """For each of its tables, with 2θ."""
        origin, a_year, cohorts = self.rung.origin, self.rung.cells_a_year, []
        for shift, passed in product(range(SHIFTS), range(1 if family.dated is None else 3)):
            entry = 0.0 if family.entry is None else family.entry + float(_INSIDE[shift])
            entry_age = origin + entry / a_year
            dated_age = _LONG_AGO if self.network.stay_clocks & OF_THE_CALENDAR else entry_age
            if family.dated is not None:
                dated_age = origin + (family.dated + (shift + passed) / 2) / a_year
            cohorts.append((Cohort(entry_age, dated_age), shift))
        return cohorts

    @cached_property
    def _wanted(self) -> dict[Cohort, Wanted]:
        """In the order in which they are first needed."""
        wanted: dict[Cohort, Wanted] = {}
        for family in self.families:
            lowest, highest, reach = family.extent
            cells = lowest, family.onsets_until - 1, family.jumps_until - 1, highest
            for cohort, shift in self._cohorts(family):
                first, last, near, end = (2 * (c - self.tables.first_cell) + shift for c in cells)
                own = Wanted(first, last, near, end, reach)
                wanted[cohort] = own.joined(wanted.get(cohort, own))
        return wanted

    def _starts(self, needed: Sequence[Cohort]) -> dict[Cohort, Starts]:
        """If any has to be followed, so are the next few, and the earlier ones are forgotten."""
        followed, wanted = self._followed, self._wanted
        if missing := {cohort: wanted[cohort] for cohort in needed if cohort not in followed}:
            order = list(wanted)
            for cohort in order[: min(map(order.index, needed))]:
                followed.pop(cohort, None)
            room = _STARTS_AT_ONCE - sum(each.last - each.first for each in missing.values())
            for cohort in order[max(map(order.index, needed)) + 1 :]:
                if (room := room - wanted[cohort].last + wanted[cohort].first) < 0:
                    break
                missing[cohort] = wanted[cohort]
            followed.update(starts_of(self.network, self.counts, self.rung, self.tables, missing))
        return {cohort: followed[cohort] for cohort in needed}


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
    nothing = Sources(
        0, 0, 0, 0, np.empty(0), panels, panels, np.empty((0,) * 5, np.float32), panels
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
        int(numbers.sum()),
        slivers,
        _has_step(network, rung, extent),
        (nothing, nothing),
    )


def _room(tables: StayTables, extent: Extent, since: int, until: int, count: int) -> Sources:
    """For the `far` of so many tables, for the onsets in these cells."""
    at_once = tables.at_once[:, None]
    panels = np.arange(len(tables.has_step)) * at_once
    earliest = np.maximum(panels - np.minimum(tables.lags, extent.reach)[:, None] + 1, since)
    earliest[panels >= extent.highest - tables.first_cell] = until
    cells = np.maximum(np.minimum(panels + at_once, until) - earliest, 0)
    sizes = cells * 2 * tables.entries * count * at_once * tables.rows[:, None]
    return tables.sources[0]._replace(
        since=since,
        until=until,
        tables=count,
        first_weight=0 if count == SHIFTS else SHIFTS,
        far=np.zeros(sizes.sum()),
        offset=(sizes.cumsum() - sizes.ravel()).reshape(sizes.shape),
        earliest=earliest,
    )
