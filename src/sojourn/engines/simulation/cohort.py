"""A cohort of identical policies, and its simulated income in each policy year."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn.engines.contract import Contract
from sojourn.engines.simulation.economies import Economy
from sojourn.engines.simulation.hazards import Hazards, RowGroup, tabulate
from sojourn.engines.simulation.ledger import (
    FlowLedger,
    Line,
    Postings,
    joined,
    ledger_of,
    yearly_totals,
)
from sojourn.engines.simulation.streams import Purpose, stream
from sojourn.engines.simulation.tallies import (
    Counters,
    Tally,
    TimeCells,
    cells_of,
    counters_of,
    tallies_of,
)
from sojourn.model.basis import Basis
from sojourn.model.cash_flows import CashFlow
from sojourn.model.interest import Interest
from sojourn.model.units import INSTANT, Array, Indices, Mask

GENERATORS = 32  # of random numbers, for each scenario
_WORDS_A_GENERATOR = 4


class Issue(NamedTuple):
    """The policies that are issued."""

    entry_state: str
    policies: int
    units: Mapping[str, float]  # what each `per` but the premium stands for


class Subtotal(NamedTuple):
    """Flows whose income is also wanted on its own. They need no dates that the contract lacks."""

    flows: tuple[CashFlow, ...]
    is_undated: bool = False  # whether just as one undiscounted sum, by the year of payment


class Course(NamedTuple):
    """Where the lives start and stop, and the moves over which each of their clocks runs on."""

    entry_state: int
    entry_duration: float
    term: float
    keeps_duration: Mask  # [from, to]: for the clock of the rates
    keeps_spell: Mask  # and for that of the cash flows


class OnsetSizes(NamedTuple):
    """Each tally's `by_onset`, by the cell of onset. The first cell is for a spell at entry."""

    sizes: Array  # [tally, cell]
    # For a tally that follows a random index: the year of the index for each cell, and the index's
    # `Economy.excess` by scenario and year.
    indexed: tuple[tuple[int, Indices, Array], ...]

    def in_scenario(self, scenario: int) -> Array:
        """The first scenario follows the last."""
        sizes = self.sizes.copy() if self.indexed else self.sizes
        for tally, years, excess in self.indexed:
            sizes[tally] *= excess[scenario % len(excess), years]
        return sizes


class Cohort(NamedTuple):
    """Identical policies that all enter at one age.

    It holds only arrays and numbers, so that it can be sent to another machine. Economies share
    one, unless a flow follows an index from its onset, or a yield curve has terms within a year.
    """

    hazards: Hazards
    course: Course
    cells: TimeCells
    counters: Counters
    by_onset: OnsetSizes
    postings: Postings
    policies: int
    seed: int


def cohort_of(
    basis: Basis,
    contract: Contract,
    issue: Issue,
    economy: Economy,
    seed: int,
    is_mid_year: bool,
    subtotals: Sequence[Subtotal] = (),
) -> tuple[Cohort, list[list[Line]], list[RowGroup]]:
    """The cohort, the lines of its `experience`, and what its hazards were tabulated from.

    The lines are the contract's, and then each subtotal's. The contract's interest gives only the
    shape of the growth within each year.
    """
    span, terms = contract.span, contract.interest.terms
    terms = terms[terms < span.end_age - span.entry_age]
    if is_mid_year or (np.abs(terms - terms.round()) < INSTANT).all():
        contract = replace(contract, interest=Interest.flat(0.0))
    states, cells = basis.reachable_from(issue.entry_state), cells_of(contract)

    def ledger_for(subtotal: Subtotal) -> FlowLedger:
        part = replace(contract, flows=subtotal.flows)
        tallies, certain = tallies_of(part, issue.units, states, issue.entry_state)
        if not subtotal.is_undated:
            return ledger_of(part, cells, tallies, certain, is_mid_year)
        part = replace(part, interest=Interest.flat(0.0))
        return yearly_totals(ledger_of(part, cells, tallies, certain, is_mid_year=False))

    ledgers = [ledger_for(each) for each in (Subtotal(contract.flows), *subtotals)]
    tallies, _, postings = joined(ledgers, cells)
    hazards, groups = tabulate(basis, span, issue.entry_state, contract.thresholds)
    cohort = Cohort(
        hazards,
        _course(basis, contract, issue.entry_state),
        cells,
        counters_of(tallies, basis),
        _onset_sizes(contract, cells, tallies, economy),
        postings,
        issue.policies,
        seed,
    )
    return cohort, [ledger.lines for ledger in ledgers], groups


def _course(basis: Basis, contract: Contract, entry_state: str) -> Course:
    index, spell, (start, end, duration) = basis.states.index, contract.spell, contract.span
    keeps_duration, keeps_spell = np.zeros((2, len(basis.states), len(basis.states)), np.bool_)
    for move in basis.transitions:
        pair = index(move.source), index(move.target)
        keeps_duration[pair] = move.keeps_duration
        keeps_spell[pair] = move.source in spell if move.target in spell else move.keeps_duration
    term = float(end - start)
    return Course(index(entry_state), float(duration), term, keeps_duration, keeps_spell)


def _onset_sizes(
    contract: Contract, cells: TimeCells, tallies: Sequence[Tally], economy: Economy
) -> OnsetSizes:
    entry_age, _, entry_duration = contract.span
    middles = (cells.times[:-1] + cells.times[1:]) / 2
    onsets = np.concatenate([[-entry_duration], middles, middles[-1:]])
    sizes, indexed = np.ones((len(tallies), len(onsets))), []
    for number, tally in enumerate(tallies):
        schedule = tally.rule.by_onset
        sizes[number] = schedule(onsets, entry_age)
        if schedule.index and (excess := economy.excess.get(schedule.index)) is not None:
            years = np.floor(onsets + schedule.lag + INSTANT).astype(np.int64)
            indexed.append((number, years.clip(0, excess.shape[1] - 1), excess))
    return OnsetSizes(sizes, tuple(indexed))


def experience(cohort: Cohort, first: int, last: int) -> Array:
    """By scenario, portfolio, line and policy year: income less outgo, for each policy issued.

    The scenarios are those from `first` up to, but not including, `last`, and each has one
    portfolio. Nothing is discounted.
    """
    income = np.zeros((last - first, 1, *cohort.postings.certain.shape))
    for scenario, row in enumerate(income, first):
        add_lives(cohort, stream(cohort.seed, Purpose.LIVES, scenario), scenario, row)
    income /= cohort.policies
    income += cohort.postings.certain
    return income


def add_lives(cohort: Cohort, seeds: np.random.SeedSequence, economy: int, income: Array) -> None:
    """Add all that one portfolio's lives bring in, in the scenario's economy with this number."""
    from sojourn.engines.simulation.histories import live

    hazards, course, cells, counters, by_onset, postings, policies, _ = cohort
    words = seeds.generate_state(_WORDS_A_GENERATOR * GENERATORS, np.uint64).astype(np.uint64)
    sizes = by_onset.in_scenario(economy)
    live(hazards, course, cells, counters, sizes, postings, policies, words, income.ravel())
