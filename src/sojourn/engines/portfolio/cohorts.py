"""Follows the stays of cohorts, and finds what the onsets in each of their cells lead to.

A cohort is the lives who entered at one age, and had one age at the basis's date. It matters only
if the rates in a stay depend on policy time or on the calendar.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book
from sojourn.engines.portfolio.convolution import Onsets, Starts, tabulate
from sojourn.engines.portfolio.counts import StayCount, of_moves
from sojourn.engines.portfolio.lattice import Rung
from sojourn.engines.portfolio.network import Network, StayBlock, product_anywhere
from sojourn.engines.portfolio.stay_tables import WINDOW, StayTables
from sojourn.engines.portfolio.stays import follow, jumps_in
from sojourn.engines.resolution import gauss_rule
from sojourn.model.basis import Transition
from sojourn.model.intensity import Points
from sojourn.model.units import INSTANT, Array, Indices, cut

_HIGHEST_RATE = 1e5  # a year. A formula may run wild at ages that no life reaches


class CohortAges(NamedTuple):
    entry_age: float
    dated_age: float


class StartsWanted(NamedTuple):
    """Of one cohort: the half cells at which cells start, from `StayTables.first_cell`."""

    first: int
    last: int
    last_near: int  # of those in which the onsets may jump
    end: int  # the half cell up to which their stays are followed
    reach: int  # in cells: the longest that any stay is

    def joined(self, other: "StartsWanted") -> "StartsWanted":
        return StartsWanted(min(self.first, other.first), *map(max, self[1:], other[1:]))


def starts_of(
    network: Network,
    counts: Sequence[StayCount],
    rung: Rung,
    tables: StayTables,
    cohorts: dict[CohortAges, StartsWanted],
) -> dict[CohortAges, Starts]:
    """The cohorts are followed together, since each call of a formula has its own cost."""
    followed = [*counts, *of_moves(network.block_moves)]
    starts = {cohort: _room(tables, wanted) for cohort, wanted in cohorts.items()}
    for entry, (state, block) in enumerate(network.blocks.items()):
        lives, onsets, firsts = _onsets(block, rung, tables, cohorts)
        stays = follow(network, state, lives, followed, rung, _rate_anywhere, runs_on=True)
        for first_stay, own in zip(firsts, starts.values(), strict=True):
            tabulate(stays, onsets, first_stay, entry, tables, own)
    return starts


def _rate_anywhere(move: Transition, at: Points) -> Array:
    return np.clip(product_anywhere([move.intensity], at), 0.0, _HIGHEST_RATE)


def _room(tables: StayTables, wanted: StartsWanted) -> Starts:
    halves = np.arange(wanted.first, wanted.last + 1)
    lags = np.minimum((wanted.end - halves) // 2 + 2, wanted.reach)
    numbers = (max(lags[0], WINDOW) + WINDOW) * max(tables.steps, tables.rows[0])
    near = wanted.last_near + 1 - wanted.first, tables.entries, len(tables.slivers)
    return Starts(
        wanted.first,
        lags,
        np.zeros((len(halves), tables.entries, 2, len(tables.rows), numbers)),
        np.zeros((*near, 2, tables.near_size), np.float32),  # they are small corrections
    )


def _onsets(
    block: StayBlock, rung: Rung, tables: StayTables, cohorts: dict[CohortAges, StartsWanted]
) -> tuple[Book, Onsets, list[Indices]]:
    """Two stays in each half cell, or in each part of one that a jump divides.

    Also gives, for each cohort, its first stay in each half cell.
    """
    half, jumps, nodes = tables.width / 2, jumps_in(block).at, gauss_rule(2).nodes
    lowest, parts, firsts = 2 * tables.first_cell, list[Array](), [np.zeros(1, np.int64)]
    for cohort, wanted in cohorts.items():
        halves = rung.origin + (lowest + np.arange(wanted.first, wanted.last + 3)) * half
        edges = cut(halves[0], halves[-1], halves, *_onset_jumps(jumps, cohort))
        own_half = halves.searchsorted((edges[:-1] + edges[1:]) / 2) - 1
        end = rung.origin + (lowest + wanted.end + 2) * half
        years = np.minimum(end - edges[:-1], tables.width * wanted.reach) + tables.width
        columns = edges[:-1], np.diff(edges), halves[own_half], years, *cohort
        parts.append(np.array(np.broadcast_arrays(*columns)))
        firsts.append(firsts[-1][-1] + 2 * own_half.searchsorted(np.arange(len(halves))))
    start, length, began, term, entry_age, dated_age = np.hstack(parts).repeat(2, axis=1)
    onset = start + length * np.resize(nodes, len(start))
    other = start + length * np.resize(nodes[::-1], len(start))

    def weights(ages: Array) -> Array:
        """By stay, power of the age since its half cell began, moment and interval of `ages`."""
        low, high = (began[:, None] + each for each in (ages[:-1], ages[1:]))
        begin = np.maximum(low, start[:, None])
        covered = np.maximum(np.minimum(high, (start + length)[:, None]) - begin, 0.0)
        at = begin + covered * nodes[:, None, None]
        lagrange = covered / 2 * (at - other[:, None]) / (onset - other)[:, None]
        powers = np.array([lagrange, lagrange * (at - began[:, None])])
        tilted = powers * 3 * (2 * (high - at) / (high - low) - 1)
        moments = np.array([powers.sum(axis=1), tilted.sum(axis=1)])
        return np.ascontiguousarray(moments.transpose(2, 1, 0, 3))

    in_half = tables.slivers[tables.slivers < half + INSTANT]
    onsets = Onsets(
        weights(np.linspace(0.0, half, rung.steps // 2 + 1)),
        weights(half - in_half[::-1]),
    )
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
    return lives, onsets, firsts[1:]


def _onset_jumps(at: dict[str, Array], cohort: CohortAges) -> Iterator[Array]:
    yield from (at[clock] for clock in ("age", "onset_age"))
    yield from (cohort.entry_age + at[clock] for clock in ("time", "onset time"))
    yield from (cohort.dated_age + at[clock] for clock in ("date", "onset date"))
