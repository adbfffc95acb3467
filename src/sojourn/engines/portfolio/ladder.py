"""Values policies on a pair of lattices, and on finer pairs for as long as they disagree."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book, Shared
from sojourn.engines.portfolio.calendars import Discounts
from sojourn.engines.portfolio.gathering import Gathering
from sojourn.engines.portfolio.parts import Valued
from sojourn.engines.portfolio.jobs import JobsFor, Ledger
from sojourn.engines.portfolio.lattice import MOST_CELLS, RUNGS, Places, Rung
from sojourn.engines.portfolio.network import Network
from sojourn.engines.portfolio.outcomes import Extent, families, outcomes
from sojourn.engines.portfolio.passes import Verdicts, run
from sojourn.engines.portfolio.suitability import networks
from sojourn.engines.portfolio.sums import MARKS, Tables
from sojourn.engines.portfolio.survey import survey
from sojourn.engines.resolution import TooFine
from sojourn.model.cash_flows import CashFlow
from sojourn.model.clocks import FROM_ENTRY, OF_THE_CALENDAR
from sojourn.model.interest import Interest
from sojourn.model.lineage import sharing
from sojourn.model.units import Array, Indices

_POLICIES_AT_ONCE = 8192
_OF_A_COHORT = FROM_ENTRY | OF_THE_CALENDAR  # rates in a stay that use these need more tables
_ROUNDED_TO = 8  # cells, so that books of like ages share their tables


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
    with sharing():
        for network, policies in networks(shared, book):
            survey(network, book.take(policies))
            ledger = Ledger(network, shared.interest, shared.flows, tallies, a_year)
            for rung in map(Rung.at, range(first_rung, RUNGS)):
                is_due = ~(valued.error[policies] <= allowed[policies])
                policies = policies[is_due & (book.term[policies] * rung.cells_a_year < MOST_CELLS)]
                for some, ages in _runs(network, book, policies, rung):
                    with suppress(TooFine):
                        _attempt(ledger, book, some, rung, ages, sizes, allowed, gathering, valued)
    valued.error[~(valued.error <= allowed)] = np.inf
    return valued


class _Ages(NamedTuple):
    youngest: float
    oldest: float
    longest: float  # term


def _runs(
    network: Network, book: Book, policies: Indices, rung: Rung
) -> Iterator[tuple[Indices, _Ages]]:
    """Policies that are valued at once, and the ages of all those that share their tables."""
    if not len(policies):
        return
    age, term = book.age[policies], book.term[policies]
    # Short terms, and ages that are far apart, get smaller tables of their own.
    is_fine = rung.number > 1
    length = np.ceil(np.log(np.maximum(term * rung.cells_a_year, 16)) / np.log(4)) * is_fine
    band = np.floor(age * rung.cells_a_year / (4 * 4.0**length)) * is_fine
    keys = (length * 10_000 + band).astype(np.int64)
    for key in np.unique(keys):
        own = np.flatnonzero(keys == key)
        ends = age[own] + term[own]
        ages = _Ages(float(age[own].min()), float(ends.max()), float(term[own].max()))
        if network.stay_clocks & _OF_A_COHORT:
            order = np.lexsort((age[own], np.floor(age[own] - book.elapsed[policies[own]])))
            order = order if network.stay_clocks & FROM_ENTRY else np.argsort(age[own])
        else:
            # Lanes idle least if they start and end together, so the ages run up and down in turn.
            end_band = np.round(ends / 2)
            order = np.argsort(1000 * end_band + np.where(end_band % 2, age[own], -age[own]))
        for some in np.array_split(policies[own[order]], -(-len(own) // _POLICIES_AT_ONCE)):
            yield some, ages


def _attempt(
    ledger: Ledger,
    whole: Book,
    some: Indices,
    rung: Rung,
    ages: _Ages,
    sizes: Array,
    allowed: Array,
    gathering: Gathering | None,
    valued: Valued,
) -> None:
    book, unit_of = whole.take(some), ledger.unit_of[: len(ledger.flows)]
    by_unit = np.zeros((len(some), ledger.valued))
    for flow, unit in enumerate(unit_of):
        by_unit[:, unit] += np.abs(sizes[flow, some])
    coarse, fine = np.empty((2, len(some), ledger.valued, MARKS + 2))
    error, jobs = np.empty(len(some)), JobsFor(ledger, book)
    plain = JobsFor(replace(ledger, tallies=()), book) if ledger.tallies else jobs
    # A first cell that both lattices have would hide its error, so the coarser takes it roughly.
    verdicts = Verdicts(coarse, coarse[:0], by_unit, allowed[some], error)
    rough = (1 + 1e-6) / rung.cells_a_year
    _pass(plain, Rung.at(rung.number - 1), rough, ages, verdicts, _tables(None, jobs, some))
    verdicts = verdicts._replace(values=fine, coarser=coarse)
    tables = _tables(gathering, jobs, some)
    _pass(jobs, rung, 0.0, ages, verdicts, tables)
    valued.whole[:, some] = fine[:, unit_of, MARKS - 1].T
    valued.present_stay[:, some] = fine[:, unit_of, MARKS].T
    valued.error[some] = error


def _pass(
    jobs: JobsFor, rung: Rung, blunt_up_to: float, ages: _Ages, verdicts: Verdicts, tables: Tables
) -> None:
    book, network, a_year = jobs.book, jobs.ledger.network, rung.cells_a_year
    places = Places.of(book, rung)
    job, (entry, dated) = jobs.on(rung, places, blunt_up_to), families(network, book, places, rung)
    keys = entry * 1_000_000 + dated
    for policies in (np.flatnonzero(keys == key) for key in np.unique(keys)):
        own, first = policies[0], places.first[policies]
        by_entry = int(entry[own]) if network.stay_clocks & FROM_ENTRY else None
        by_date = int(dated[own]) if network.stay_clocks & OF_THE_CALENDAR else None
        if network.stay_clocks & _OF_A_COHORT:
            lowest, highest = int(first.min()), int((first + places.cells[policies]).max())
            reach = int(places.cells[policies].max())
        else:
            lowest = int(ages.youngest * a_year - 2) // _ROUNDED_TO * _ROUNDED_TO
            highest = _rounded_up(ages.oldest * a_year + 3)
            reach = min(_rounded_up(ages.longest * a_year + 4), highest - lowest)
        extent = Extent(lowest, highest - lowest, reach, by_entry, by_date)
        run(job, policies, outcomes(network, jobs.ledger.stay_counts, rung, extent), verdicts, tables)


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
        np.ascontiguousarray(gathering.groups[:, some]) if gathering else np.empty((0, 0), np.int64),
        gathering.totals if gathering else np.empty((0, 0, 0)),
    )
