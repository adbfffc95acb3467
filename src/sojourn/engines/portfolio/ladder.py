"""Values policies on a pair of lattices, and on finer pairs for as long as they disagree.

The finer lattice's error is usually a sixteenth of the coarser's, and is taken as more than their
whole difference. Two lattices can also agree by chance. That is rare over many years and many
payments, since they are compared on several parts of each value. Any other policy is judged by
three.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book, Shared
from sojourn.engines.portfolio.calendars import Discounts, window_end
from sojourn.engines.portfolio.families import Extent, families
from sojourn.engines.portfolio.gathering import Gathering
from sojourn.engines.portfolio.jobs import JobsFor, Ledger
from sojourn.engines.portfolio.lattice import MOST_CELLS, RUNGS, Places, Rung
from sojourn.engines.portfolio.network import Network
from sojourn.engines.portfolio.outcomes import outcomes
from sojourn.engines.portfolio.parts import Valued
from sojourn.engines.portfolio.passes import Verdicts, run
from sojourn.engines.portfolio.present_stay import EARLY_CELLS
from sojourn.engines.portfolio.suitability import networks
from sojourn.engines.portfolio.sums import MARKS, Tables
from sojourn.engines.portfolio.survey import survey
from sojourn.engines.resolution import TooFine
from sojourn.model.clocks import FROM_ENTRY, OF_THE_CALENDAR
from sojourn.model.interest import Interest
from sojourn.model.lineage import sharing
from sojourn.model.units import Array, Indices, Mask

_POLICIES_AT_ONCE = 16_384
_ROUNDED_TO = 8  # cells, so that books of like ages share their tables
_FEW = 20  # policies, which get tables for just their own ages
_FEW_YEARS = 3.0  # in which stays can start
_OFTEN = 12  # payments a year
_OF_THE_PAIR_BEFORE = 1 / 6  # an error is at least this share of the last pair's difference


def value(
    shared: Shared,
    book: Book,
    sizes: Array,
    allowed: Array,
    gathering: Gathering | None = None,
    first_rung: int = 1,
) -> Valued:
    """`sizes` is by flow and policy: the money that hangs on each 1 of its value."""
    valued = Valued(np.zeros(sizes.shape), np.zeros(sizes.shape), np.full(book.size, np.inf))
    tallies, a_year = (gathering.tallies, gathering.periods_a_year) if gathering else ((), 0)
    least = np.zeros(book.size)
    with sharing():
        for network, policies in networks(shared, book):
            survey(network, book.take(policies))
            ledger = Ledger(network, shared.interest, shared.flows, tallies, a_year)
            last = np.empty((book.size, ledger.valued, MARKS + 2))
            lowest = _lowest_rungs(shared, network, book, sizes, first_rung)
            climb = _Climb(ledger, book, sizes, allowed, gathering, lowest, least, last, valued)
            with suppress(TooFine):
                climb.all_rungs(policies, first_rung)
    return valued


def _origin(network: Network) -> float:
    return float(network.onset_steps[0] % 1) if len(network.onset_steps) else 0.0


def _lowest_rungs(
    shared: Shared, network: Network, book: Book, sizes: Array, first_rung: int
) -> Indices:
    """For each policy, the coarsest lattice whose value it may take."""
    years = _years_of_onsets(shared, book)
    is_delicate = (years < _FEW_YEARS) | _has_large_instalments(shared, sizes)
    lowest = np.where(is_delicate, np.maximum(first_rung + 1, 2 + (years < 1)), first_rung)
    if network.jumps_far_in_stays:
        lowest = np.maximum(lowest, first_rung + 1)
    from_an_edge = np.abs((network.onset_steps - _origin(network) + 0.5) % 1 - 0.5)
    if from_an_edge.max(initial=0.0) > 1e-6:  # cells straddle the ages at which rates step
        lowest = np.maximum(lowest, 3)
    return lowest


def _years_of_onsets(shared: Shared, book: Book) -> Array:
    """Those in which a stay can start and be paid; or the whole term, once there are none."""
    ends = [window_end(each, book) for each in {flow.by_onset for flow in shared.flows}]
    years = np.min(ends, axis=0) - book.elapsed
    return np.where(years > 0, np.minimum(years, book.term), book.term)


def _has_large_instalments(shared: Shared, sizes: Array) -> Mask:
    """Whether much of each policy's money turns on its being in a spell on a few dates."""
    is_rare = [f.timing.frequency < _OFTEN and f.states <= shared.spell for f in shared.flows]
    amounts = np.abs(sizes)
    return np.asarray(amounts[is_rare].sum(axis=0) > amounts.max(axis=0) / 4)


class _Ages(NamedTuple):
    youngest: float
    oldest: float
    longest: float  # term

    @classmethod
    def of(cls, age: Array, term: Array) -> "_Ages":
        return cls(float(age.min()), float((age + term).max()), float(term.max()))

    def rounded(self) -> "_Ages":
        """Widely, so that the next few policies are likely to need no tables of their own."""
        youngest, oldest = self.youngest // 20 * 20, -(-(self.oldest - 1e-6) // 5) * 5
        return _Ages(youngest, oldest, oldest - youngest)


def _runs(
    network: Network, book: Book, policies: Indices, rung: Rung
) -> Iterator[tuple[Indices, _Ages]]:
    """Policies that are valued at once, and the ages of all those that share their tables."""
    age, term = book.age[policies], book.term[policies]
    keys = np.zeros(len(policies))
    if rung.number > 2:  # short terms, and ages that are far apart, get smaller tables of their own
        length = np.ceil(np.log(np.maximum(term * rung.cells_a_year / 4, 8)) / np.log(8) - 1e-9)
        keys = length * 10_000 + np.floor(age * rung.cells_a_year / (72 * 8.0**length))
    for key in np.unique(keys):
        own = np.flatnonzero(keys == key)
        ends = age[own] + term[own]
        ages = _Ages.of(age[own], term[own])
        if network.stay_clocks & FROM_ENTRY:
            ranking = age[own] - book.elapsed[policies[own]]
        elif network.stay_clocks & OF_THE_CALENDAR:
            ranking = age[own]
        else:  # lanes idle least if they start and end together, so ages run up and down in turn
            # Within a year, those with like anniversaries are together: they read the same tables.
            band, passed = np.round(ends / 2), book.elapsed[policies[own]] % 1
            place = np.floor(age[own] - passed - rung.origin) + passed
            ranking = 1000 * band + np.where(band % 2, place, -place)
        in_order = policies[own[np.argsort(ranking)]]
        for some in np.array_split(in_order, -(-len(own) // _POLICIES_AT_ONCE)):
            yield some, ages


@dataclass(frozen=True, eq=False)
class _Climb:
    """It fills in the last three, for the whole book."""

    ledger: Ledger
    book: Book
    sizes: Array
    allowed: Array
    gathering: Gathering | None
    lowest_rung: Indices  # whose value each policy may take
    least: Array  # as `Verdicts` has it
    last: Array  # `Verdicts.values`, on each policy's last lattice
    valued: Valued

    def all_rungs(self, policies: Indices, first_rung: int) -> None:
        """Each policy goes on until it is within what is allowed, or has too many cells."""
        book, network = self.book, self.ledger.network
        everyone = _Ages.of(book.age[policies], book.term[policies]).rounded()
        for rung in (Rung.at(number, _origin(network)) for number in range(first_rung, RUNGS)):
            policies = policies[np.isinf(self.valued.error[policies])]
            policies = policies[book.term[policies] * rung.cells_a_year < MOST_CELLS]
            for some, ages in _runs(network, book, policies, rung):
                is_common = rung.number == 1 or (rung.number == 2 and len(some) > _FEW)
                is_long = is_common and ages.longest > _FEW_YEARS
                self.attempt(some, rung, everyone if is_long else ages, rung.number == first_rung)

    def attempt(self, some: Indices, rung: Rung, ages: _Ages, is_first: bool) -> None:
        ledger, book, allowed = self.ledger, self.book.take(some), self.allowed[some]
        unit_of, by_unit = ledger.unit_of[: len(ledger.flows)], np.zeros((len(some), ledger.valued))
        for flow, unit in enumerate(unit_of):
            by_unit[:, unit] += np.abs(self.sizes[flow, some])
        least = np.where(self.lowest_rung[some] > rung.number, np.inf, self.least[some])
        fine = np.empty((len(some), *self.last.shape[1:]))
        coarse = np.empty(fine.shape) if is_first else self.last[some]
        error, jobs = np.empty(len(some)), JobsFor(ledger, book)
        verdicts = Verdicts(fine, coarse, by_unit, allowed, least, error)
        if is_first:
            plain = JobsFor(replace(ledger, tallies=()), book) if ledger.tallies else jobs
            unjudged = verdicts._replace(values=coarse, coarser=coarse[:0])
            # A first cell that both lattices have would hide its error, so this takes it roughly.
            in_both = (1 + 1e-6) / rung.cells_a_year
            _pass(
                plain,
                Rung.at(rung.number - 1, rung.origin),
                in_both,
                ages,
                unjudged,
                _tables(None, jobs, some),
            )
        _pass(jobs, rung, 0.0, ages, verdicts, _tables(self.gathering, jobs, some))
        # Where rates in a stay jump far, the error does not fall steadily from rung to rung.
        share = 1.0 if ledger.network.jumps_far_in_stays else _OF_THE_PAIR_BEFORE
        self.least[some] = np.where(np.isnan(error), np.inf, error) * share
        self.valued.whole[:, some] = fine[:, unit_of, MARKS - 1].T
        self.valued.present_stay[:, some] = fine[:, unit_of, MARKS].T
        error = np.maximum(error, least)
        is_within = error <= allowed
        self.valued.error[some] = np.where(is_within, error, np.inf)
        self.last[some[~is_within]] = fine[~is_within]


def _pass(
    jobs: JobsFor, rung: Rung, blunt_up_to: float, ages: _Ages, verdicts: Verdicts, tables: Tables
) -> None:
    book, network, a_year = jobs.book, jobs.ledger.network, rung.cells_a_year
    places = Places.of(book, rung)
    job = jobs.on(rung, places, blunt_up_to)
    # The margins are such that each panel which a policy reaches is whole, in any book.
    lowest = int((ages.youngest - rung.origin) * a_year) // _ROUNDED_TO * _ROUNDED_TO - 2
    highest = _rounded_up((ages.oldest - rung.origin) * a_year - 1e-3) + 6
    extent = Extent(lowest, highest, min(_rounded_up(ages.longest * a_year + 7), highest - lowest))
    can_jump = job.rates.most_jumps or len(jobs.ledger.weightings) > 1
    members = dict(
        families(network, book, places, rung, 2 * MOST_CELLS if can_jump else EARLY_CELLS)
    )
    of_each = outcomes(network, jobs.ledger.stay_counts, rung, extent, list(members))
    for policies, stay_tables in zip(members.values(), of_each, strict=True):
        run(job, policies, stay_tables, verdicts, tables)


def _rounded_up(cells: float) -> int:
    return -(-int(cells) // _ROUNDED_TO) * _ROUNDED_TO


def _tables(gathering: Gathering | None, jobs: JobsFor, some: Indices) -> Tables:
    """Items that add the same unit to the same column are joined."""
    weights: dict[tuple[int, int, int], Array] = {}
    for item in gathering.items if gathering else ():
        key = int(jobs.ledger.unit_of[item.flow]), item.measure, item.column
        weights[key] = weights.get(key, 0.0) + item.weight[some]
    keys = sorted(weights)
    unit, measure, column = np.array(keys, np.int64).reshape(-1, 3).T.copy()
    earned = gathering.earned if gathering and gathering.earned else Interest.flat(0.0)
    return Tables(
        gathering.periods_a_year if gathering else 0,
        Discounts.of(earned, jobs.book),
        unit,
        measure,
        column,
        np.array([weights[key] for key in keys]).reshape(len(keys), len(some)),
        np.ascontiguousarray(gathering.groups[:, some])
        if gathering
        else np.empty((0, 0), np.int64),
        gathering.totals if gathering else np.empty((0, 0, 0)),
    )
