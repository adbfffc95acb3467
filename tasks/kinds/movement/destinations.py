"""Where the opening basis expects each life to be at the closing date, if it has moved.

The period is cut into equal cells. The lives e(k, c) that enter the state k in the cell c come
from the present stay, and from the stays that began in that cell or an earlier one:

    e(k, c) = exits of the present stay + Σ over states j and cells b ≤ c of e(j, b) × exits

Entrants are spread evenly over their cell. Where the duration matters, the onsets are then cut into
bands, and two onsets stand for each: the nodes of Gauss quadrature. Each is followed to the close.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book, Shared
from sojourn.engines.contract import is_paid_on_dates
from sojourn.model.cash_flows import CashFlow
from sojourn.model.intensity import Span
from sojourn.model.units import INSTANT, Array, Indices
from sojourn.tasks.kinds.movement.stays import GAUSS, RatesOfAStay, StayCourse

_QUARTER, _A_WEEK = 0.26, 0.02  # years, with a few days to spare
_MOST_CELLS, _MONTHLY, _FEW_LIVES = 256, 12, 300
_CELLS_AT_ONCE = 40_000  # over all the lives; it bounds the memory
_FIRST_CELL = np.array([0.0, 0.1, 0.4])  # short steps at first, when recovery changes fastest


class Fineness(NamedTuple):
    cells: int  # a quarter
    bands: int  # a quarter
    steps: int  # in which a stay is followed for a quarter
    has_edges: bool = False  # whether bands also end wherever a reserve jumps with the onset
    is_sparing: bool = False  # whether one onset may stand for a band
    share: float = 1.0  # of a life's tolerance, that it may leave unexplained with no finer try


_FOR_A_FEW = Fineness(8, 1, 8, share=0.2)


def finenesses(lives: int) -> list[Fineness]:
    """From the roughest. For a few lives, a finer start takes next to no time."""
    first = Fineness(2, 1, 6, is_sparing=True) if lives > _FEW_LIVES else _FOR_A_FEW
    second = Fineness(8 if lives > _FEW_LIVES else 16, 1, 16, has_edges=True)
    return [first, second, Fineness(32, 3, 32, has_edges=True)]


class Destination(NamedTuple):
    """A state in which some lives may be. A life may be here more than once."""

    state: str
    life: Indices
    duration: Array | None  # None if it cannot matter
    chance: Array


def destinations(
    shared: Shared, book: Book, years: Array, new_year: float, fineness: Fineness
) -> Iterator[Destination]:
    """All but the state and the stay that each life is in. `new_year` is the time to the next."""
    span = Span(float(book.age.min()), float((book.age + years).max()), float(book.duration.max()))
    in_force = shared.basis.leading_to(shared.paying_states)
    rates = {state: RatesOfAStay.of(shared, state, span) for state in in_force}
    quarters = np.ceil(years / _QUARTER).astype(np.int64)
    kinds = quarters * len(shared.basis.states) + book.state
    for kind in np.unique(kinds):
        count, index = divmod(int(kind), len(shared.basis.states))
        if (state := shared.basis.states[index]) not in rates:
            continue
        lives, cells = np.flatnonzero(kinds == kind), min(count * fineness.cells, _MOST_CELLS)
        for some in np.array_split(lives, ceil(len(lives) * cells / _CELLS_AT_ONCE)):
            own = book.take(some), years[some], new_year, cells, count, fineness
            for each in _Followed(shared, rates, state, *own).destinations():
                yield each._replace(life=some[each.life])


@dataclass(frozen=True)
class _Followed:
    """Lives that are all in one state at the opening date."""

    shared: Shared
    rates: Mapping[str, RatesOfAStay]  # by each state that is in force
    state: str
    book: Book
    years: Array
    new_year: float
    cells: int
    quarters: int
    fineness: Fineness

    def destinations(self) -> Iterator[Destination]:
        everyone, (last, entered) = np.arange(self.book.size), self._present_stay()
        for state, chance in zip(self.rates[self.state].states[1:], last.T[1:], strict=True):
            yield Destination(state, everyone, self.book.duration + self.years, chance)
        still_there = self._add_later_stays(entered)
        untimed, missed = [], np.zeros(self.book.size)
        for state, by_cell in entered.items():
            if state not in self.rates:
                yield Destination(state, everyone, None, by_cell.sum(axis=0))
            elif not self.rates[state].is_timed:
                untimed.append(state)
            else:
                missed += still_there[state]
                for each in self._by_onset(self.rates[state], by_cell):
                    missed -= np.bincount(each.life, each.chance, self.book.size)
                    yield each
        # A few onsets stand well for what stays cost, but not for the many short ones that cost
        # next to nothing. Those that they miss are as good as recovered.
        for state in untimed if self.state not in untimed else ():
            still_there[state], missed = still_there[state] + missed, 0 * missed
        for state in (each for each in untimed if each != self.state):
            yield Destination(state, everyone, None, still_there[state])

    @cached_property
    def _dates(self) -> list[Array]:
        """The times of each life's birthdays and anniversaries, and of the new years."""
        firsts = -self.book.age % 1, -self.book.elapsed % 1, np.full(self.book.size, self.new_year)
        times = (first + n for first in firsts for n in range(ceil(self.years.max())))
        return [np.minimum(each, self.years) for each in times if (each < self.years).any()]

    def _present_stay(self) -> tuple[Array, dict[str, Array]]:
        """Its closing chances, by life and state; and its exits to each state, by cell and life."""
        book, rates = self.book, self.rates[self.state]
        ends = np.linspace(0.0, 1.0, self.cells + 1)[:, None] * self.years
        marks = [*ends, *self._dates]
        if rates.is_timed:
            marks += [*(self._graded[1:-1] * self.years), *rates.jumps(book.duration, self.years)]
        times = np.sort(marks, axis=0)
        course = rates.course(book, -book.duration, book.duration + times, self.years)
        edges = np.array([(times < end).sum(axis=0) for end in ends])
        entered = {}
        for state, by_step in course.exits.items():
            so_far = np.vstack([np.zeros(book.size), by_step.cumsum(axis=0)])
            entered[state] = np.diff(np.take_along_axis(so_far, edges, axis=0), axis=0)
        return course.chances[-1], entered

    @property
    def _graded(self) -> Array:
        return (
            np.linspace(0.0, 1.0, ceil(self.fineness.steps * self.quarters**0.5) + 1)[:, None] ** 2
        )

    def _add_later_stays(self, entered: dict[str, Array]) -> dict[str, Array]:
        """Adds their exits to `entered`. Gives the chance of being in one at the close."""
        size, width = self.book.size, self.years / self.cells
        starts = [state for state in entered if state in self.rates]
        for state in starts:  # it grows meanwhile
            for move in self.rates[state].out:
                if move.target not in entered:
                    entered[move.target] = np.zeros((self.cells, size))
                    starts += [move.target] if move.target in self.rates else []
        still_there = {state: np.zeros(size) for state in starts}
        for cell in range(self.cells if starts else 0):
            edges = np.append(_FIRST_CELL, np.arange(1, self.cells - cell + 1))
            onset, durations = (cell + 0.5) * width, edges[:, None] * width
            cohorts = [
                _by_cell(self.rates[state].course(self.book, onset, durations, self.years), edges)
                for state in starts
            ]
            # Some leave within the cell that they entered in, and so are among its other entrants.
            system = np.tile(np.eye(len(starts)), (size, 1, 1))
            for source, (_, exits) in enumerate(cohorts):
                for state in (each for each in exits if each in starts):
                    system[:, starts.index(state), source] -= exits[state][0]
            earlier = np.array([entered[state][cell] for state in starts]).T
            entrants = np.linalg.solve(system, earlier[..., None])[..., 0].T
            for start, lives, (staying, exits) in zip(starts, entrants, cohorts, strict=True):
                still_there[start] += lives * staying
                for state, by_cell in exits.items():
                    entered[state][cell:] += lives * by_cell
        return still_there

    def _by_onset(self, rates: RatesOfAStay, by_cell: Array) -> Iterator[Destination]:
        """The two weights of each band keep its entrants, and their mean onset."""
        shares = np.linspace(0.0, 1.0, self.quarters * self.fineness.bands + 1)
        edges = [*(shares[:, None] * self.years)]
        if self.fineness.has_edges:
            edges += [np.clip(each, 0.0, self.years) for each in self._sharp_onsets(rates)]
        bands, width = np.sort(edges, axis=0), self.years / self.cells
        lives, moment = np.zeros((2, len(bands) - 1, self.book.size))
        middles, slopes = (bands[:-1] + bands[1:]) / 2, np.gradient(by_cell, axis=0)
        for cell, (entrants, slope) in enumerate(zip(by_cell, slopes, strict=True)):
            # Here the entrants lie on a line. Times are in cells, from the middle of this one.
            within = np.clip(bands / width - cell - 0.5, -0.5, 0.5)
            first, second, third = (np.diff(within**n, axis=0) / n for n in (1, 2, 3))
            slope = np.clip(slope, -2 * entrants, 2 * entrants)
            share = entrants * first + slope * second
            lives += share
            moment += width * (entrants * second + slope * third + (cell + 0.5) * share)
        moment -= lives * middles
        band, life = np.nonzero((lives > 0) & (np.diff(bands, axis=0) > INSTANT))
        if not len(life):
            return
        start, length = bands[band, life], np.diff(bands, axis=0)[band, life]
        weights, moment = lives[band, life], moment[band, life]
        if self.fineness.is_sparing and (benefit := self._deferred_benefit(rates)):
            onset = self._typical(benefit, life, start + length / 2 + moment / weights)
        else:
            tilt = moment / (length * (GAUSS[1] - GAUSS[0]))
            weights = (weights / 2 + np.array([[-1.0], [1.0]]) * tilt).ravel()
            onset, life = (start + GAUSS[:, None] * length).ravel(), np.tile(life, 2)
        years = self.years[life]
        duration = years - onset
        marks = [*(self._graded * duration), *rates.jumps(0 * duration, duration)]
        course = rates.course(self.book.take(life), onset, np.sort(marks, axis=0), years)
        for state, chance in zip(rates.states, course.chances[-1].T, strict=True):
            yield Destination(state, life, duration, weights * chance)

    def _deferred_benefit(self, rates: RatesOfAStay) -> CashFlow | None:
        """One that cannot start within the period. A stay's cost then hardly turns on its onset."""
        flows = [f for f in self.shared.flows if rates.states[0] in f.states and f.thresholds]
        soonest = min((min(flow.thresholds) for flow in flows), default=0.0)
        benefits = (f for f in flows if f.account == "benefit" and f.by_duration.after)
        return next(benefits, None) if soonest > self.years.max() - _A_WEEK else None

    def _typical(self, benefit: CashFlow, life: Indices, onset: Array) -> Array:
        """The nearest onsets that wait for an average time, once deferred, for an instalment."""
        often, years = benefit.timing.frequency, self.years[life]
        if is_paid_on_dates(benefit) and often >= _MONTHLY:
            shift = self.book.elapsed[life] + benefit.by_duration.after
            nearest = (np.floor((onset + shift) * often) + 0.5) / often - shift
            return np.where((nearest > INSTANT) & (nearest < years - INSTANT), nearest, onset)
        return onset

    def _sharp_onsets(self, rates: RatesOfAStay) -> Iterator[Array]:
        """The times of onset at which the closing reserve jumps or kinks."""
        book, longest = self.book, float(self.years.max())
        yield from (*self._dates, book.cover)
        flows = [f for f in self.shared.flows if f.states.intersection(rates.states)]
        for threshold in sorted({each for flow in flows for each in flow.thresholds}):
            yield from (self.years - threshold, book.term - threshold)
        for lag in sorted({flow.by_onset.lag for flow in flows if flow.by_onset.index}):
            yield from (-(book.elapsed + lag) % 1 + n for n in range(ceil(longest)))
        dated = {(f.timing.frequency, each) for f in flows for each in f.thresholds}
        for often, threshold in sorted(each for each in dated if each[0] <= _MONTHLY):
            first = -(book.elapsed + threshold) % (1 / often)
            yield from (first + n / often for n in range(ceil(longest * often)))


def _by_cell(course: StayCourse, edges: Array) -> tuple[Array, dict[str, Array]]:
    """For entrants that are spread over a cell: their chance of staying, and their exits by cell.

    By the end of each cell their durations are spread over one, so this takes means over those.
    """
    lasting = course.chances.sum(axis=-1)
    ended = np.maximum(lasting[:-1] - lasting[1:], 1e-300)
    early = np.clip((lasting[:-1] - course.mean_chance) / ended, 0.0, 1.0)
    firsts, widths = np.flatnonzero(edges[:-1] % 1 == 0), np.diff(edges)[:, None]

    def means(by_step: Array) -> Array:
        return np.add.reduceat(by_step * widths, firsts, axis=0)

    exits = {
        state: np.diff(means(each.cumsum(axis=0) - (1 - early) * each), axis=0, prepend=0.0)
        for state, each in course.exits.items()
    }
    return means(course.mean_chance)[-1], exits
