"""Two independent valuations of payments that depend on the length of a spell."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.integrate import quad
from scipy.linalg import expm

from oracles.markov import generator


@dataclass
class Chain:
    """A Markov chain with constant rates, in which everything has a closed form.

    Hide which of several phases a life is in, and its rates depend on duration. So this is exact
    for a semi-Markov basis too.
    """

    states: list
    rates: dict
    sick: list
    start: dict  # the chance of each state now
    duration: float = 0.0  # of the present spell

    def __post_init__(self):
        constant = {name: (lambda _, rate=rate: rate) for name, rate in self.rates.items()}
        self.q = generator(self.states, constant, 0)
        self.inside = np.isin(self.states, self.sick)
        self.within = self.q * np.outer(self.inside, self.inside)
        self.now = np.array([self.start.get(state, 0.0) for state in self.states])
        # Every integral asks for the same times, and for the same few lengths of spell.
        self.chances = cache(lambda time: self.now @ expm(self.q * time))
        self.staying = cache(lambda length: expm(self.within * length) @ self.inside)

    def chance_of(self, time, states):
        return self.chances(time) @ [state in states for state in self.states]

    def sick_for(self, time, length):
        """The chance of being in a spell that has lasted longer than `length`."""
        if length == math.inf or length >= time + self.duration + 1e-12:
            return 0.0
        back = min(length, time)
        return (self.chances(time - back) * self.inside) @ self.staying(back)

    def claim_rate(self, time, deferred):
        """Of new spells reaching the end of the deferred period."""
        if time < deferred:
            return 0.0
        entering = (self.chances(time - deferred) * ~self.inside) @ self.q * self.inside
        return entering @ self.staying(deferred)

    def values(self, term, deferred, limit, frequency, growth, healthy, interest=0.05):
        """Of 1 a year while claiming and while paying, and of 1 at the start of each claim."""

        def claiming(t):
            return self.sick_for(t, deferred + 1e-11) - self.sick_for(t, deferred + limit + 1e-11)

        def paying(t):
            waiting = self.chance_of(t, self.sick) - self.sick_for(t, deferred) if deferred else 0
            return self.chance_of(t, healthy) + waiting

        def weight(t, at=None):
            return (1 + growth) ** math.floor((t if at is None else at) + 1e-9) * (
                1 + interest
            ) ** -t

        def integral(rate):
            kinks = [x - z for x in (deferred, deferred + limit) for z in (0, self.duration)]
            edges = sorted({t for t in [*range(math.ceil(term)), term, *kinks] if 0 <= t <= term})
            parts = (
                quad(lambda t: rate(t) * weight(t), a, b, epsabs=1e-13) for a, b in pairwise(edges)
            )
            return sum(value for value, _ in parts)

        claims = integral(lambda t: self.claim_rate(t, deferred))
        if 0 < (wait := deferred - self.duration) < term:
            claims += weight(wait) * (self.now * self.inside) @ self.staying(wait)
        if frequency is None:
            return integral(claiming), integral(paying), claims
        dates = [k / frequency for k in range(math.ceil(term * frequency - 1e-9))] + [term]
        periods = list(pairwise(dates))
        benefit = sum((b - a) * weight(b, a) * claiming(b) for a, b in periods)
        return benefit, sum((b - a) * weight(a) * paying(a) for a, b in periods), claims


def on_a_lattice(inception, recovery, sick_mortality, entry, end, deferred, steps):
    """Benefit and premium annuities at 5%, on equal steps of age and duration.

    Lives fall sick at the middle of a step. The sick rates are functions of onset age and duration.
    If every jump lies on the lattice the error falls as the step squared, and can be extrapolated.
    """
    step = 1 / steps
    middles = entry + step * (np.arange(round((end - entry) * steps)) + 0.5)
    healthy, sick = 1.0, np.zeros(len(middles))
    benefit = premium = 0.0
    for k, age in enumerate(middles):
        for side in (-1, 1):
            if side == 1:
                hazard = inception(age) * step
                sick[k] = healthy * hazard / (1 + hazard / 2)
                healthy -= sick[k]
            onsets = middles[: k + (side == 1)]
            now, time = sick[: len(onsets)], age + side * step / 4
            durations = time - onsets
            back, gone = recovery(onsets, durations), sick_mortality(onsets, durations)
            leaving = now * -np.expm1(-(back + gone) * step / 2)
            recovered = (leaving * back / (back + gone)).sum()
            average, weight = now - leaving / 2, 1.05 ** (entry - time) * step / 2
            benefit += weight * average[durations > deferred].sum()
            premium += weight * (healthy + recovered / 2 + average[durations < deferred].sum())
            healthy += recovered
            now -= leaving
    return np.array([benefit, premium])
