"""Sorts policies into families that can share tables, and makes each family's from its cohorts.

Neighbouring families have cohorts in common, and each of those is followed once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book
from sojourn.engines.packs import zeros
from sojourn.engines.portfolio.cohorts import CohortAges, StartsWanted, starts_of
from sojourn.engines.portfolio.convolution import Starts, store_far
from sojourn.engines.portfolio.counts import StayCount
from sojourn.engines.portfolio.lattice import Places, Rung
from sojourn.engines.portfolio.network import Network
from sojourn.engines.portfolio.stay_tables import SHIFTS, Sources, StayTables
from sojourn.model.clocks import FROM_ENTRY, OF_THE_CALENDAR
from sojourn.model.units import INSTANT, Array, Indices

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


@dataclass(frozen=True, eq=False)
class TableMaker:
    """For some families, which ask for their tables in this order."""

    network: Network
    counts: Sequence[StayCount]
    rung: Rung
    tables: StayTables
    families: Sequence[Family]
    _followed: dict[CohortAges, Starts] = field(default_factory=dict)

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
            near=(np.concatenate(nears) if nears[1:] else nears[0]).ravel(),
            place=(2 * np.arange(until)[:, None] + places) * nears[0][0].size,
        )
        for table, (cohort, shift) in enumerate(cohorts):
            store_far(starts[cohort], table, shift, tables, sources)
        return sources

    def _cohorts(self, family: Family) -> list[tuple[CohortAges, int]]:
        """For each of its tables, with 2θ."""
        origin, a_year, cohorts = self.rung.origin, self.rung.cells_a_year, []
        for shift, passed in product(range(SHIFTS), range(1 if family.dated is None else 3)):
            entry = 0.0 if family.entry is None else family.entry + float(_INSIDE[shift])
            entry_age = origin + entry / a_year
            dated_age = _LONG_AGO if self.network.stay_clocks & OF_THE_CALENDAR else entry_age
            if family.dated is not None:
                dated_age = origin + (family.dated + (shift + passed) / 2) / a_year
            cohorts.append((CohortAges(entry_age, dated_age), shift))
        return cohorts

    @cached_property
    def _wanted(self) -> dict[CohortAges, StartsWanted]:
        """In the order in which they are first needed."""
        wanted: dict[CohortAges, StartsWanted] = {}
        for family in self.families:
            lowest, highest, reach = family.extent
            cells = lowest, family.onsets_until - 1, family.jumps_until - 1, highest
            for cohort, shift in self._cohorts(family):
                first, last, near, end = (2 * (c - self.tables.first_cell) + shift for c in cells)
                own = StartsWanted(first, last, near, end, reach)
                wanted[cohort] = own.joined(wanted.get(cohort, own))
        return wanted

    def _starts(self, needed: Sequence[CohortAges]) -> dict[CohortAges, Starts]:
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
        far=zeros(sizes.sum()),
        offset=(sizes.cumsum() - sizes.ravel()).reshape(sizes.shape),
        earliest=earliest,
    )
