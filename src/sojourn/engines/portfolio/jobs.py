"""Sets out, for the kernels, the cash flows and the policies that a pass is to value."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, inf

import numpy as np

from sojourn.engines.books import Book
from sojourn.engines.portfolio.calendars import (
    ACCRUED,
    Discounts,
    PaymentCalendar,
    calendars_for,
    earned_and_unpaid,
    window_end,
)
from sojourn.engines.portfolio.counts import Count, StayCount, count_for, of_moves
from sojourn.engines.portfolio.families import table_weights
from sojourn.engines.portfolio.hazards import own_rates
from sojourn.engines.portfolio.lattice import Places, Rung
from sojourn.engines.portfolio.network import Network
from sojourn.engines.portfolio.passes import Job, JobLives
from sojourn.engines.portfolio.series import Counts
from sojourn.engines.portfolio.stays import POWERS, StayCurves, follow
from sojourn.engines.portfolio.sums import KernelFlows, StaysToday, Units
from sojourn.model.basis import Transition
from sojourn.model.cash_flows import CashFlow
from sojourn.model.interest import Interest
from sojourn.model.schedules import LEVEL, Schedule
from sojourn.model.units import INSTANT, Array, Indices, distinct

Unit = tuple[PaymentCalendar, Count]


@dataclass(frozen=True, eq=False)
class Ledger:
    """Some cash flows, and any tallies, as multiples of distinct flows of 1."""

    network: Network
    interest: Interest
    flows: Sequence[CashFlow]
    tallies: Sequence[CashFlow] = ()
    periods_a_year: int = 0

    @cached_property
    def _unit_of_each(self) -> list[Unit]:
        network, a_year = self.network, self.periods_a_year
        return [
            *((PaymentCalendar.of(flow), count_for(flow, network, False)) for flow in self.flows),
            *(
                (PaymentCalendar.of_tally(flow, a_year), count_for(flow, network, True))
                for flow in self.tallies
            ),
        ]

    @cached_property
    def calendars(self) -> list[PaymentCalendar]:
        return list(dict.fromkeys(calendar for calendar, _ in self._unit_of_each))

    @cached_property
    def units(self) -> list[Unit]:
        return sorted(dict.fromkeys(self._unit_of_each), key=lambda u: self.calendars.index(u[0]))

    @cached_property
    def unit_of(self) -> Indices:
        """For each flow, and then each tally."""
        return np.array([self.units.index(unit) for unit in self._unit_of_each])

    @property
    def valued(self) -> int:
        """How many of the units are flows'."""
        return int(self.unit_of[: len(self.flows)].max()) + 1

    @cached_property
    def weightings(self) -> list[Schedule]:
        return list(dict.fromkeys([LEVEL, *(count.by_onset for _, count in self.units)]))

    @cached_property
    def counts(self) -> list[Count]:
        counts = dict.fromkeys(count for _, count in self.units)
        return sorted(counts, key=lambda count: self.weightings.index(count.by_onset))

    @cached_property
    def stay_counts(self) -> list[StayCount]:
        return list(dict.fromkeys(count.by_stay for count in self.counts if count.by_stay))

    @cached_property
    def kernel_counts(self) -> Counts:
        counts, moves, states = self.counts, len(self.network.moves), self.network.basis.states
        has_moves = np.array([bool(count.moves or count.today) for count in counts])
        return Counts(
            np.array([self.stay_counts.index(c.by_stay) if c.by_stay else -1 for c in counts]),
            np.array([self.weightings.index(count.by_onset) for count in counts]),
            np.array([[dict(c.moves).get(move, 0.0) for move in range(moves)] for c in counts]),
            np.array([[state in count.today for state in states] for count in counts], np.float64),
            has_moves,
            np.array([count.is_integrated for count in counts]),
            np.array([count.is_total for count in counts]),
            np.array([c.by_stay.starts if c.by_stay else 0.0 for c in counts]) * ~has_moves,
        )


@dataclass(frozen=True, eq=False)
class JobsFor:
    """What is the same on every lattice is worked out once."""

    ledger: Ledger
    book: Book

    def on(self, rung: Rung, places: Places, blunt_up_to: float) -> Job:
        ledger, book, network = self.ledger, self.book, self.ledger.network
        nodes = network.starting_nodes(book.state, book.duration)
        lives = JobLives(
            book.state,
            nodes,
            book.elapsed,
            book.date,
            book.term,
            table_weights(network, book, places, rung),
            self._weightings,
        )
        present, longest = self._present_stays(nodes, rung), float(book.term.max())
        often = max([each.frequency for each in ledger.calendars if each.frequency < inf] or [0])
        dates = (often + rung.cells_a_year * rung.steps + ledger.periods_a_year) * (longest + 1)
        others = 2 * len(present.thresholds) + sum(len(each.times) for each in ledger.calendars)
        return Job(
            network.links,
            lives,
            places,
            own_rates(network, book, places, rung),
            present,
            self._flows,
            blunt_up_to,
            ceil(dates) + others + 4,
        )

    @cached_property
    def _flows(self) -> KernelFlows:
        ledger, book = self.ledger, self.book
        calendars, discounts = (
            calendars_for(ledger.calendars, book),
            Discounts.of(ledger.interest, book),
        )
        return KernelFlows(self._units, ledger.kernel_counts, calendars, discounts)

    @cached_property
    def _weightings(self) -> Array:
        book, ones = self.book, np.ones(self.book.size)
        return np.array(
            [
                [
                    each.lag * ones,
                    1 + book.growth_of(each),
                    each.start * ones,
                    window_end(each, book),
                ]
                for each in self.ledger.weightings
            ]
        )

    @cached_property
    def _units(self) -> Units:
        ledger, book = self.ledger, self.book
        onset, (lag, growth, start, stop) = (
            book.elapsed - book.duration,
            self._weightings.swapaxes(0, 1),
        )
        weights = np.ones(lag.shape)
        is_open = (start[1:] < onset + INSTANT) & (onset + INSTANT < stop[1:])
        weights[1:] = growth[1:] ** np.floor(onset + lag[1:] + INSTANT) * is_open
        own_weight = weights[[ledger.weightings.index(count.by_onset) for _, count in ledger.units]]
        owed = np.zeros(own_weight.shape)
        for flow, unit in zip(ledger.flows, ledger.unit_of, strict=False):
            if ledger.units[unit][0].kind == ACCRUED:
                is_in = np.isin(ledger.network.basis.states, list(flow.states))[book.state]
                owed[unit, is_in] = earned_and_unpaid(flow, book.take(is_in))
        return Units(
            ledger.valued,
            np.array([ledger.calendars.index(calendar) for calendar, _ in ledger.units]),
            np.array([ledger.counts.index(count) for _, count in ledger.units]),
            own_weight,
            owed * own_weight,
        )

    def _present_stays(self, nodes: Indices, rung: Rung) -> StaysToday:
        book, network, own = self.book, self.ledger.network, self.ledger.stay_counts
        counts, stay = [*own, *of_moves(network.stay_moves)], np.full(book.size, -1)
        empty = np.empty(0)
        parts = [
            StayCurves(np.zeros(1, np.int64), empty, empty, np.empty((0, len(counts), POWERS)))
        ]
        for index, state in enumerate(network.basis.states):
            lives = np.flatnonzero((book.state == index) & (nodes < 0))
            if len(lives) and network.is_followed(state):
                stay[lives] = stay.max() + 1 + np.arange(len(lives))
                parts.append(
                    follow(network, state, book.take(lives), counts, rung, Transition.rate)
                )
        longest = float((book.duration + book.term).max())
        steps = ([each.reaching, *each.by_duration.thresholds] for each in own)
        rises = (each.by_duration.rises(longest) for each in own)
        thresholds = distinct(np.concatenate([[0.0], *steps, *rises]))[1:]
        return StaysToday(stay, StayCurves.joined(parts), book.duration, thresholds)
