"""Select mortality: the force of mortality among lives still in force, by their age at entry."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from sojourn.engines import solver
from sojourn.engines.markov import equations as markov
from sojourn.engines.payments import Annuity, Estimate, Lives, OnDates, Payment, Timing
from sojourn.model.basis import Basis
from sojourn.model.intensity import Points, Span
from sojourn.model.units import INSTANT, Array


class Survivors(NamedTuple):
    """For each entry age and attained age. Both are 0 before entry."""

    in_force: Array
    deaths: Array  # a year, for each life that entered


@dataclass(frozen=True)
class Selection:
    basis: Basis
    entry_state: str
    in_force_states: frozenset[str]
    death_states: frozenset[str]
    tolerance: float

    def without_lapses(self) -> "Selection":
        """For a scheme that no one may leave, and so for the population (Falk, equation 8)."""
        stay = self.in_force_states | self.death_states
        kept = tuple(each for each in self.basis.transitions if each.target in stay)
        return replace(self, basis=replace(self.basis, transitions=kept))

    @property
    def followed(self) -> Basis:
        """The transitions that a life can meet while it is, or may again be, in force."""
        basis = self.basis.leaving(self.basis.reachable_from(self.entry_state))
        return basis.leaving(basis.leading_to(self.in_force_states))

    def survivors(self, entry_ages: Array, ages: Array) -> Survivors:
        basis, found = self.followed, np.zeros((len(entry_ages), len(ages), 2))
        since = ages - entry_ages[:, None]
        # Rates by time since entry differ for each entry age. Otherwise one sweep serves them all.
        if basis.depends_on_time:
            for row in np.flatnonzero((since > INSTANT).any(axis=1)):
                later = since[row] > INSTANT
                found[row, later] = self._settled(
                    self._forward(basis, entry_ages[row], ages[later])
                )
        else:
            for column in np.flatnonzero((since > INSTANT).any(axis=0)):
                earlier = since[:, column] > INSTANT
                estimates = self._backward(basis, entry_ages[earlier], float(ages[column]))
                found[earlier, column] = self._settled(estimates)
        for row, column in np.argwhere(np.abs(since) <= INSTANT):
            age = ages[column : column + 1]
            found[row, column] = 1.0, self._death_rates(basis, age[0], age)[0, self._entry]
        return Survivors(found[..., 0], found[..., 1])

    @property
    def _entry(self) -> int:
        return self.basis.states.index(self.entry_state)

    @property
    def _counts(self) -> tuple[Payment, Payment]:
        deaths = frozenset(product(self.in_force_states, self.death_states))
        return Annuity(self.in_force_states, Timing.ARREAR), OnDates(deaths)

    def _settled(self, estimates: Iterator[Estimate]) -> Array:
        def error_of(found: Estimate) -> float:
            return float((found.error / np.maximum(np.abs(found.value), 1e-200)).max())

        return np.maximum(solver.first_within(self.tolerance, estimates, error_of).value, 0.0)

    def _death_rates(self, basis: Basis, entry_age: float, ages: Array) -> Array:
        """By age and state, at duration 0."""
        rates = np.zeros((len(ages), len(basis.states)))
        for each in basis.leaving(self.in_force_states).transitions:
            if each.target in self.death_states:
                rates[:, basis.states.index(each.source)] += each.rate(
                    Points.at_ages(ages, entry_age)
                )
        return rates

    def _backward(self, basis: Basis, entry_ages: Array, age: float) -> Iterator[Estimate]:
        span = Span(float(entry_ages.min()), age)
        contract = solver.on_dates(span, self._counts, np.array([age]))
        lives = Lives(np.full(len(entry_ages), self._entry), entry_ages, np.zeros(len(entry_ages)))
        period = np.array([age - span.entry_age, 1.0])
        for value, error in solver.present_values(basis, contract, lives):
            yield Estimate(value / period, error / period)

    def _forward(self, basis: Basis, entry_age: float, ages: Array) -> Iterator[Estimate]:
        span = Span(float(entry_age), float(ages[-1]))
        if not basis.depends_on_duration:
            inside = np.isin(basis.states, list(self.in_force_states))
            weights = np.stack(
                np.broadcast_arrays(inside, self._death_rates(basis, entry_age, ages))
            )
            chances = markov.occupancy(basis, span, self.entry_state, ages)
            yield Estimate(*((weights * each).sum(axis=-1).T for each in chances))
            return
        contract = solver.on_dates(span, self._counts, ages)
        periods = np.stack([np.diff(contract.dates), np.ones(len(ages))], axis=1)
        for (value,), (error,) in solver.projections(basis, contract, self.entry_state, False):
            yield Estimate(value / periods, error / periods)

    def rate(self, entry_age: float, age: float) -> float:
        """NaN if no life is left in force."""
        in_force, deaths = self.survivors(np.array([entry_age]), np.array([age]))
        return float(deaths[0, 0] / in_force[0, 0]) if in_force[0, 0] > 0 else np.nan

    def crossover(self, age: float, entry_ages: Array, rates: Array, level: float) -> float:
        """The first duration at which mortality at `age` passes `level`; NaN if it never does.

        Its `rates` for the ascending `entry_ages`, NaN for those after it, bracket that.
        """
        from scipy.optimize import brentq

        durations, rates = age - entry_ages[::-1], rates[::-1]
        above = np.flatnonzero(rates > level * (1 + 10 * self.tolerance))
        if not len(above):
            return np.nan
        below = np.flatnonzero(rates[: above[0]] < level * (1 - 10 * self.tolerance))
        if not len(below):
            return 0.0
        bracket = durations[below[-1]], durations[above[0]]
        return float(brentq(lambda time: self.rate(age - time, age) - level, *bracket, xtol=1e-5))
