"""Payments that depend on the length of a spell, on a Markov basis, however stiff or large.

A life has been in the spell's states B for more than d years at age t if it was in B at t − d, and
has not left since. With p the chances of each state, and S the propagator within B, the chance is

    p(t − d)|_B S(t − d, t)

So an amount g(t) that is due to such a life is an ordinary Markov payment of S(t − d, t) g(t), due
d years sooner. Call d its lag. A flow that steps with duration is a sum of these, one a step.
A life that is now in a spell has also the amounts of the next d years, once that spell is d long.

Instalments are summed. A continuous payment is made into instalments by Gauss's rule, on panels
that shrink towards each age near which chances or values can change fast.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from math import inf
from typing import NamedTuple

import numpy as np

from sojourn.engines.contract import Contract, Lives, is_accrued, is_paid_on_dates
from sojourn.engines.markov.equations import with_crossings
from sojourn.engines.markov.transport import Transport, smooth_pieces
from sojourn.engines.resolution import Resolution
from sojourn.model.basis import Basis
from sojourn.model.cash_flows import CashFlow, OnMove, OnReaching, RateAtTimes
from sojourn.model.intensity import Points
from sojourn.model.units import INSTANT, Array, Indices, cut, every, position

_LIVES_AT_ONCE = 200  # each adds panels to those of the others of its age
_BATCH_ENTRIES = 5_000_000  # bounds the memory of the present spells that are valued together


def can_value(basis: Basis, contract: Contract) -> bool:
    """Whether the basis is Markov, and flows depend on duration only by steps in the spell's."""
    return not basis.depends_on_duration and all(
        _has_lags(flow, contract) for flow in contract.flows
    )


def _has_lags(flow: CashFlow, contract: Contract) -> bool:
    if isinstance(flow.trigger, RateAtTimes) or flow.by_duration.growth:
        return False
    if isinstance(flow.trigger, OnMove | OnReaching) and flow.by_duration.thresholds:
        return False
    return flow.by_onset.is_level and not (flow.thresholds and flow.states - contract.spell)


class Stream(NamedTuple):
    """The parts of a contract's flows that share a lag and their dates."""

    lag: float
    dates: tuple[float, ...] | None  # None if they are earned continuously
    slack: float  # added to a date, it puts an advance just after it, and an arrear just before
    is_on_reaching: bool  # paid to a spell that is exactly as long as the lag, and not longer
    signs: dict[int, float]  # by the flow's position: the change in its level at the lag

    @property
    def columns(self) -> Indices:
        return np.array(list(self.signs), np.int64)


def streams_of(contract: Contract) -> list[Stream]:
    """Its flows, sorted into streams. One with a limit or a step is in several."""
    streams: dict[tuple[object, ...], Stream] = {}
    _, longest = contract.span.limits("duration")
    for column, flow in enumerate(contract.flows):
        calendars: list[tuple[tuple[float, ...] | None, float]] = [(None, 0.0)]
        if is_paid_on_dates(flow):
            ages, _, in_advance = contract.instalments(flow)
            sides = (in_advance, 2 * INSTANT), (~in_advance, -2 * INSTANT)
            calendars = [(tuple(ages[these]), slack) for these, slack in sides if these.any()]
        jumps = flow.by_duration.jumps(longest)
        if isinstance(flow.trigger, OnReaching):
            jumps = ((flow.trigger.duration, 1.0),)
        for (lag, change), (dates, slack) in product(jumps, calendars):
            key = lag, dates, slack, isinstance(flow.trigger, OnReaching)
            streams.setdefault(key, Stream(*key, {})).signs[column] = change
    return list(streams.values())


class Amounts(NamedTuple):
    """What a stream pays at some ages, valued at entry."""

    ages: Array
    weights: Array  # the years for which each age stands; 1 for an instalment
    due: Array  # by age, column and state


@dataclass(frozen=True, eq=False)
class Valuation:
    """A contract and its lives, at one level of resolution."""

    basis: Basis
    contract: Contract
    lives: Lives
    level: int
    stops: tuple[float, ...] = ()  # ages by which totals are wanted
    onsets: tuple[float, ...] = ()  # ages from which the spells then under way are followed

    @cached_property
    def jumps(self) -> Array:
        """The youngest life's age, the end age, and those between at which a rate is not smooth."""
        span, start = self.contract.span, float(self.lives.age.min())
        path = partial(Points.at_ages, entry_age=span.entry_age)
        breaks = np.append(self.basis.breaks("age", span), self.contract.bands)
        return with_crossings(self.basis, path, every(1, start, span.end_age), breaks)

    @cached_property
    def everywhere(self) -> Transport:
        """P, among all the states."""
        entry_age, states = self.contract.span.entry_age, np.arange(len(self.basis.states))
        edges = smooth_pieces(self.basis, entry_age, self.jumps, self.level)
        return Transport(self.basis, states, entry_age, edges, self.level)

    @cached_property
    def in_spell(self) -> Transport:
        """S, among the spell's states."""
        states = np.flatnonzero([state in self.contract.spell for state in self.basis.states])
        whole = self.everywhere
        return Transport(self.basis, states, whole.entry_age, whole.edges, self.level)

    def ladder(self, pace: float, longest: float) -> Array:
        """From 0 to past `longest`: the edges of panels that resolve a decay at any slower pace."""
        steps = Resolution.at(self.level)
        first, ratio = steps.hazard / pace, 1 + steps.growth
        count = int(np.ceil(np.log(max(longest / first, 1.0)) / np.log(ratio)))
        return np.append(0.0, first * ratio ** np.arange(count + 1))

    def gauss_points(self, starts: Array, lengths: Array) -> tuple[Array, Array]:
        """The ages and weights of the rule on these panels, in order."""
        gauss = Resolution.at(self.level).gauss
        ages = starts[:, None] + lengths[:, None] * gauss.nodes
        return ages.ravel(), np.outer(lengths, gauss.weights).ravel()

    def _graded(self, centres: Array, transport: Transport, direction: int) -> Array:
        """Edges that spread from each centre, later or earlier, as far as the next."""
        centres = np.unique(direction * centres)
        steps = self.ladder(float(transport.paces.max()), float(np.diff(transport.edges).max()))
        edges = centres[:, None] + steps
        return np.asarray(direction * edges[edges < np.append(centres[1:], inf)[:, None]])

    def amounts(self, stream: Stream) -> Amounts:
        """All that is due once the lag has passed since the youngest life's age."""
        lag, jumps, pieces = stream.lag, self.jumps[1:-1], self.everywhere.edges
        starts = np.concatenate([self.lives.age, jumps, self.onsets])
        edges = [pieces, pieces + lag, self._graded(starts, self.everywhere, 1) + lag]
        if lag:
            edges += [self._graded(jumps, self.in_spell, 1), np.add(self.stops, lag)]
            edges.append(self._graded(jumps, self.in_spell, -1) + lag)
        return self._amounts(stream, pieces[0] + lag, pieces[-1], edges)

    def _amounts(self, stream: Stream, start: float, end: float, edges: list[Array]) -> Amounts:
        """From `start` to `end`. No panel of a continuous payment crosses one of the `edges`."""
        contract = self.contract
        if stream.dates is not None:
            ages = np.array(stream.dates)
            ages = ages[(ages + stream.slack > start) & (ages + stream.slack < end)]
            weights = np.ones(len(ages))
        elif start < end:
            accrued = (contract.dates_of(flow) for flow in contract.flows if is_accrued(flow))
            panels = cut(start, end, contract.breaks, self.stops, *accrued, *edges)
            ages, weights = self.gauss_points(panels[:-1], np.diff(panels))
        else:
            ages = weights = np.empty(0)
        self.everywhere.check_work(len(ages))
        return Amounts(ages, weights, self._due(stream, ages, weights))

    def _due(self, stream: Stream, ages: Array, weights: Array) -> Array:
        basis, contract = self.basis, self.contract
        due = np.zeros((len(ages), len(stream.signs), len(basis.states)))
        if not len(ages):
            return due
        for index, (column, sign) in enumerate(stream.signs.items()):
            flow = contract.flows[column]
            if isinstance(flow.trigger, OnMove):
                for move in basis.transitions:
                    if (move.source, move.target) in flow.trigger.moves:
                        due[:, index, basis.states.index(move.source)] += move.rate(self.at(ages))
            else:
                due[:, index] = [state in flow.states for state in basis.states]
            if is_paid_on_dates(flow):
                dates, amounts, _ = contract.instalments(flow)
                size = amounts[position(dates, ages)]
            else:
                size = contract.size(flow, ages)
            discount = contract.discount(contract.paid_at(flow, ages))
            due[:, index] *= (sign * weights * size * discount)[:, None]
        return due

    def at(self, ages: Array) -> Points:
        return Points.at_ages(ages, self.contract.span.entry_age)

    def brought_forward(self, stream: Stream, amounts: Amounts) -> Array:
        """The ordinary payments, a lag sooner, that are worth the same as these."""
        if not stream.lag or not len(amounts.ages):
            return amounts.due
        spell, sooner, index = self.in_spell, amounts.ages - stream.lag, self.basis.states.index
        due = np.zeros_like(amounts.due)
        due[..., spell.states] = spell.back(amounts.due[..., spell.states], sooner, amounts.ages)
        if not stream.is_on_reaching:
            return due
        on_onset = np.zeros_like(due)
        for move in self.basis.transitions:
            if move.target in self.contract.spell and move.source not in self.contract.spell:
                rate = move.rate(self.at(sooner))[:, None]
                on_onset[..., index(move.source)] += rate * due[..., index(move.target)]
        return on_onset

    def present_spells(self, stream: Stream) -> Iterator[tuple[Indices, Array, Amounts]]:
        """What lives that are now in a spell may be paid in it before the lag has passed.

        For some lives of one age: those lives; by life and amount, 1 if the spell is then long
        enough; and the amounts.
        """
        lives, end_age = self.lives, self.contract.span.end_age
        if not stream.lag:
            return
        for age, which in self._sick_by_age():
            reached = age + stream.lag - lives.duration[which]
            if stream.is_on_reaching:
                ages = np.unique(reached)
                ages = ages[(ages > age + 2 * INSTANT) & (ages < end_age + 2 * INSTANT)]
                ones, within = np.ones(len(ages)), np.minimum(ages, end_age)
                amounts = Amounts(within, ones, self._due(stream, within, ones))
                counts = reached[:, None] == ages
            else:
                graded = self._graded(np.append(self.jumps[1:-1], age), self.in_spell, 1)
                edges = [self.in_spell.edges, graded, reached]
                start, end = max(age, reached.min()), min(age + stream.lag, end_age)
                amounts = self._amounts(stream, start, end, edges)
                counts = amounts.ages + stream.slack > reached[:, None]
            yield which, counts.astype(np.float64), amounts

    def _sick_by_age(self) -> Iterator[tuple[float, Indices]]:
        """The positions of the lives that are in a spell, a few of one age at a time."""
        is_sick = np.isin(self.lives.state, self.in_spell.states)
        for age in np.unique(self.lives.age[is_sick]):
            which = np.flatnonzero(is_sick & (self.lives.age == age))
            for first in range(0, len(which), _LIVES_AT_ONCE):
                yield age, which[first : first + _LIVES_AT_ONCE]

    def chances(self, ages: Array, slack: float) -> Array:
        """By age, life and state. They are 0 unless the age plus the `slack` is past the life's."""
        lives, states = self.lives, len(self.basis.states)
        self.everywhere.check_work(len(ages) * len(lives.age))
        chances = np.zeros((len(ages), len(lives.age), states))
        age, life = np.nonzero(ages[:, None] + slack > lives.age)
        at_first = np.eye(states)[lives.state[life], None]
        chances[age, life] = self.everywhere.forward(at_first, lives.age[life], ages[age])[:, 0]
        return chances

    def in_present_spells(self, stream: Stream) -> Iterator[tuple[Indices, Array, Array]]:
        """For each of `present_spells`: the lives, the ages, and values by life, age and column."""
        spells, entries = [], 0
        for which, is_paid, amounts in self.present_spells(stream):
            spells.append((which, is_paid, amounts))
            if (entries := entries + is_paid.size + amounts.due.size) > _BATCH_ENTRIES:
                yield from self._valued(spells)
                spells, entries = [], 0
        if spells:
            yield from self._valued(spells)

    def _valued(
        self, spells: list[tuple[Indices, Array, Amounts]]
    ) -> Iterator[tuple[Indices, Array, Array]]:
        spell, lives = self.in_spell, self.lives
        counts = [len(amounts.ages) for _, _, amounts in spells]
        values = spell.back(
            np.concatenate([amounts.due[..., spell.states] for _, _, amounts in spells]),
            np.repeat([lives.age[which[0]] for which, _, _ in spells], counts),
            np.concatenate([amounts.ages for _, _, amounts in spells]),
        )
        parts = np.split(values, np.cumsum(counts)[:-1])
        for (which, is_paid, amounts), part in zip(spells, parts, strict=True):
            by_life = part[..., spell.states.searchsorted(lives.state[which])].transpose(2, 0, 1)
            yield which, amounts.ages, by_life * is_paid[..., None]


def present_values(basis: Basis, contract: Contract, lives: Lives, level: int) -> Array:
    """By life and flow: the value at entry of what is still to come, at one level."""
    values = np.zeros((len(lives.age), len(contract.flows)))
    if (lives.age > contract.span.end_age - INSTANT).all():
        return values
    lives = lives._replace(age=np.minimum(lives.age, contract.span.end_age))
    valuation = Valuation(basis, contract, lives, level)
    for stream in streams_of(contract):
        amounts = valuation.amounts(stream)
        due, sooner = valuation.brought_forward(stream, amounts), amounts.ages - stream.lag
        by_state = valuation.everywhere.values_at(lives.age, sooner, due, stream.slack)
        values[:, stream.columns] += by_state[np.arange(len(lives.age)), :, lives.state]
        for which, _, paid in valuation.in_present_spells(stream):
            values[np.ix_(which, stream.columns)] += paid.sum(axis=1)
    return values
