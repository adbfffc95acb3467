"""Each move's intensity as the product of two parts, and the integrals of those.

    μ(t, z) = a(t) × b(y, z)

at time t, in a stay that began at age y and has lasted z years. Each policy has its own a, which is
taken as level on each of its steps. One table of ∫ b dz by y serves all policies, unless b depends
on policy time or the calendar. Then, and for a life's present stay, each stay has a row of its own.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from sojourn.engines.books import Book
from sojourn.engines.resolution import gauss_rule
from sojourn.engines.variance.stays import StayKind, StayKinds
from sojourn.model.basis import Transition
from sojourn.model.clocks import OF_A_STAY, RUNNING, Jumps, clocks, jumps
from sojourn.model.closing import AT_ONCE
from sojourn.model.intensity import Intensity, Points
from sojourn.model.lineage import recording
from sojourn.model.parts import tables_within
from sojourn.model.separable import multiplicands
from sojourn.model.table_formula import unbounded
from sojourn.model.units import INSTANT, Array, Indices, cut, distinct

LONGEST = 160.0  # years: no age or duration is greater
BUCKETS = 256  # for each 1 of √duration, in the index of the knots
_ROWS_A_YEAR = 24  # of age at onset, in the shared table
_SHAREABLE = frozenset(["age", "onset_age", "duration"])
_GRADED = 1e-3 * 1.07 ** np.arange(131)
_KNOTS = np.concatenate([1e-3 * 0.5 ** np.arange(1, 15), _GRADED, np.arange(7, LONGEST, 0.5)])
_DENSE_KNOTS = np.append(np.arange(0, 4, 1 / 200), 4 * 1.005 ** np.arange(700))
_SEARCHED = np.geomspace(1e-3, 60, 600)  # durations


class HazardRows(NamedTuple):
    """∫ b, from the time at which each stay is first followed."""

    knots: Array  # by row and knot; or one row for all
    sums: Array  # by row, knot and move of the stay's kind
    buckets: Indices  # by ⌊`BUCKETS` √x⌋: a knot at or before x


class SplitRate(NamedTuple):
    """The terms whose products are a and b. Either may have none."""

    by_time: list[Intensity]
    by_stay: list[Intensity]

    @classmethod
    def of(cls, move: Transition) -> "SplitRate":
        terms = [(term, clocks(term)) for term in multiplicands(move.intensity)]
        by_stay = [term for term, own in terms if own & OF_A_STAY]
        by_time = [term for term, own in terms if own and not own & OF_A_STAY]
        constants = [term for term, own in terms if not own]
        return cls(by_time, by_stay + constants) if by_stay else cls(by_time + constants, [])


def product_of(terms: Iterable[Intensity], at: Points) -> Array:
    """It is finite and 0 or more even where no life goes, and a formula need not be."""
    product = np.ones(())
    with recording(), np.errstate(all="ignore"):
        for term in terms:
            product = product * term(at)
    # Two parts may both be negative.
    product = np.abs(product)
    if not product.max(initial=0.0) <= 10 * AT_ONCE:
        product = np.nan_to_num(np.minimum(product, 10 * AT_ONCE))
    return np.broadcast_to(product, at.age.shape)


def _jumps(terms: Sequence[Intensity]) -> Jumps:
    """With the points that resolve the last period of any table that closes."""
    found = jumps(terms, with_peaks=True)
    for table in (table for term in terms for table in tables_within(term)):
        if table.closing is None:
            continue
        ages, along_clock = table.closing.breaks((0.0, LONGEST), LONGEST)
        for clock, edges in (("age", ages), (table.clock or "age", along_clock)):
            found.at[clock] = distinct(np.append(found.at[clock], edges[np.isfinite(edges)]))
    return found


@dataclass(frozen=True, eq=False)
class KindRates:
    """Those of the moves out of one kind of stay."""

    kind: StayKind

    @cached_property
    def split(self) -> list[SplitRate]:
        return [SplitRate.of(move) for move in self.kind.moves]

    @cached_property
    def anywhere(self) -> list[SplitRate]:
        """The same, with values beyond the ends of their tables."""
        return [SplitRate(*([*map(unbounded, part)] for part in each)) for each in self.split]

    @cached_property
    def time_jumps(self) -> Jumps:
        return _jumps([term for each in self.split for term in each.by_time])

    @cached_property
    def stay_jumps(self) -> Jumps:
        return _jumps([term for each in self.split for term in each.by_stay])

    @cached_property
    def has_rows(self) -> bool:
        return any(each.by_stay for each in self.split)

    @cached_property
    def jumps_along_a_curve(self) -> bool:
        """Whether b jumps, and does not merely kink, at durations that differ from stay to stay."""
        if not self.stay_jumps.curves:
            return False
        onsets = np.arange(20.3, 100, 3.9)[:, None]
        at = Points(onsets + _SEARCHED, _SEARCHED, onsets, cast(float, onsets - 1.5))
        time = 1.5 + _SEARCHED
        is_stated = np.zeros((len(onsets), len(_SEARCHED) - 1), np.bool_)
        for clock, values in zip(RUNNING, (at.age, time, time, at.duration), strict=True):
            is_stated |= np.diff(self.stay_jumps.at[clock].searchsorted(values)) > 0
        for move in self.anywhere:
            changes = np.abs(np.diff(product_of(move.by_stay, at)))
            # A kink changes the rate no more than it changes on one side or the other.
            is_jump = changes[:, 1:-1] > 2 * (changes[:, :-2] + changes[:, 2:]) + 1e-6
            if (is_jump & ~is_stated[:, 1:-1]).any():
                return True
        return False

    @property
    def jumps_across_rows(self) -> bool:
        """Whether b has jumps that a row of the shared table would misplace by up to a week."""
        return bool(len(self.stay_jumps.at["age"]) or self.jumps_along_a_curve)

    @cached_property
    def is_shareable(self) -> bool:
        """Whether a row of the shared table serves any stay that starts at about its age."""
        terms = [term for each in self.split for term in each.by_stay]
        closes = any(table.closing for term in terms for table in tables_within(term))
        return not closes and all(clocks(term) <= _SHAREABLE for term in terms)


@dataclass(frozen=True, eq=False)
class StayRates:
    """The rates of all the kinds of stay."""

    stays: StayKinds
    thresholds: Array  # durations at which survival should be exact

    @cached_property
    def kinds(self) -> list[KindRates]:
        return [KindRates(kind) for kind in self.stays.kinds]

    @property
    def jump_along_a_curve(self) -> bool:
        """If so, no knot or piece can end just at the jump, and all must be shorter."""
        return any(kind.jumps_along_a_curve for kind in self.kinds)

    @cached_property
    def knots(self) -> Array:
        own = [kind.stay_jumps.at["duration"] for kind in self.kinds]
        own += [_DENSE_KNOTS] if self.jump_along_a_curve else []
        return cut(0.0, LONGEST, _KNOTS, self.thresholds, *own)

    @cached_property
    def buckets(self) -> Indices:
        starts = (np.arange(BUCKETS * np.sqrt(LONGEST)) / BUCKETS) ** 2
        return np.maximum(self.knots.searchsorted(starts) - 1, 0)

    @cached_property
    def onset_edges(self) -> Array:
        """The ages at onset that divide the rows of the shared table."""
        own = (kind.stay_jumps.at["onset_age"] for kind in self.kinds)
        return cut(0.0, LONGEST, np.arange(LONGEST * _ROWS_A_YEAR) / _ROWS_A_YEAR, *own)

    @property
    def columns(self) -> int:
        return max(len(kind.split) for kind in self.kinds)

    def by_time(self, at: Points) -> Array:
        """a, by move and point. The moves are those of each kind in turn."""
        moves = [each for kind in self.kinds for each in kind.anywhere]
        rates = np.zeros((len(moves), len(at.age)))
        for row, move in zip(rates, moves, strict=True):
            if move.by_time:
                row[:] = product_of(move.by_time, at)
        return rates

    def _knots_for(self, term: float) -> Array:
        return self.knots[: self.knots.searchsorted(term) + 2]

    def shared_rows(self, kinds: Sequence[KindRates], rows: Indices, term: float) -> HazardRows:
        """For each of these kinds in turn, these rows of the shared table."""
        knots, gauss = self._knots_for(term), gauss_rule(2)
        onsets = (self.onset_edges[rows] + self.onset_edges[rows + 1]) / 2
        durations = knots[:-1] + np.diff(knots) * gauss.nodes[:, None]
        at = Points.in_stays(onsets[:, None, None], durations, 0.0)
        sums = np.zeros((len(kinds), len(rows), len(knots), self.columns))
        for own, kind in zip(sums, kinds, strict=True):
            for column, move in enumerate(kind.anywhere):
                if move.by_stay:
                    pieces = product_of(move.by_stay, at).mean(axis=1) * np.diff(knots)
                    own[:, 1:, column] = pieces.cumsum(axis=1)
        in_turn = sums.reshape(len(kinds) * len(rows), len(knots), self.columns)
        return HazardRows(knots[None].copy(), in_turn, self.buckets)

    def own_rows(
        self, book: Book, kind: Indices, life: Indices, onset: Array, begin: Array
    ) -> HazardRows:
        """For stays of these kinds that start at the times `onset`, followed from `begin`."""
        common = self._knots_for(float(book.term.max()))
        now = (book.age[life], book.elapsed[life], book.date[life], -onset)
        candidates = [np.broadcast_to(common, (len(life), len(common)))]
        for clock, today in zip(RUNNING, now, strict=True):
            stated = distinct(np.concatenate([each.stay_jumps.at[clock] for each in self.kinds]))
            ahead = stated - (today + begin)[:, None]
            is_met = (ahead > INSTANT) & (ahead < common[-1])
            candidates.append(np.where(is_met, ahead, common[-1])[:, is_met.any(axis=0)])
        knots, gauss = np.sort(np.hstack(candidates)), gauss_rule(2)
        lengths, sums = np.diff(knots), np.zeros((*knots.shape, self.columns))
        is_needed = knots[:, :-1] < (book.term[life] - begin)[:, None]
        for index in np.unique(kind):
            row, knot = np.nonzero(is_needed & (kind == index)[:, None])
            length = lengths[row, knot]
            times = begin[row] + knots[row, knot] + length * gauss.nodes[:, None]
            at = book.points(life[row], times, onset[row])
            for column, move in enumerate(self.kinds[index].anywhere):
                if move.by_stay:
                    sums[row, knot + 1, column] = product_of(move.by_stay, at).mean(axis=0) * length
        return HazardRows(knots, sums.cumsum(axis=1, out=sums), self.buckets)
