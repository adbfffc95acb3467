"""Monthly premiums and benefits over a working life, from the chance h(t) of being healthy.

With s the time at which a sickness starts, and z its duration,

    h(t) = 1 - integral to t of h(s) [exits(s) + inception(s) (1 - R(s, t - s))] ds

where R(s, z) is the chance of having recovered by z. Those in claim at t are the same integral of
h(s) inception(s) S(s, t - s), where S is the chance of being sick still, over the durations that
are paid. Time is cut into equal steps, within which all that depends on s is taken to be linear.
Durations are integrated by Gauss's rule, on panels that shrink towards 0, so that rates may change
there as fast as a square root does. The error falls as the square of the step.

`oracles.cohorts` knows every key of a product, but cannot follow 50 years of monthly dates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
NODES, WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_POWERS = np.arange(3)
# From values at a panel's nodes, to integrals from its start to each node.
TO_NODES = np.linalg.solve(
    NODES ** _POWERS[:, None], NODES ** (_POWERS[:, None] + 1) / (_POWERS[:, None] + 1)
)
NEAR_ONSET = np.linspace(0, 1, 61) ** 3  # years


class Rates(NamedTuple):
    """Yearly intensities. Those of the healthy may jump only at policy anniversaries."""

    inception: Callable  # of age and policy year, from 1
    exits: Callable  # lapse and death of the healthy, likewise
    recovery: Callable  # of age at onset and duration
    death_in_sickness: Callable  # likewise
    kinks: tuple = ()  # durations at which either of those has one


class Annuities(NamedTuple):
    """Of 1 a year at first: in arrear while in claim, and in advance while premiums are due."""

    benefit: float
    premium: float


@dataclass(frozen=True)
class MonthlyCover:
    entry_age: float
    term: int
    deferred: float  # years
    limit: float
    escalation: float
    interest: float

    def annuities(self, rates, steps_a_month):
        _, waiting, claiming = chances = self._chances(rates, 12 * steps_a_month)
        paying, claiming = (chances[0] + waiting)[::steps_a_month], claiming[::steps_a_month]
        months = np.arange(12 * self.term + 1)
        discount = (1 + self.interest) ** (-months / 12)
        size = (1 + self.escalation) ** (months[:-1] // 12) / 12
        return Annuities(size @ (discount * claiming)[1:], size @ (discount * paying)[:-1])

    def _chances(self, rates, steps_a_year):
        """Of being healthy, in the deferred period and in claim, at the end of every step."""
        count, step = self.term * steps_a_year, 1 / steps_a_year
        durations = Durations(self, rates, np.arange(count + 1) / steps_a_year)
        healthy, later = np.ones(count + 1), np.zeros((3, count + 1))
        for now in range(count + 1):
            age = self.entry_age + now * step
            at_start, at_end = durations.weights(age, min(count - now + 1, count))
            if now:  # as the end of the step before, which holds the unknown
                weights = self._leaving(rates, age, (now - 1) // steps_a_year + 1, at_end, step)
                healthy[now] = (1 - later[0, now]) / (1 + weights[0, 0])
                later[:, now:] += healthy[now] * weights
            if now < count:
                weights = self._leaving(rates, age, now // steps_a_year + 1, at_start, step)
                later[:, now + 1 :] += healthy[now] * weights[:, : count - now]
        return healthy, later[1], later[2]

    @staticmethod
    def _leaving(rates, age, policy_year, of_sickness, step):
        weights = rates.inception(age, policy_year) * of_sickness
        weights[0] += rates.exits(age, policy_year) * step / 2
        return weights


class Durations:
    """Gauss's nodes in duration, on panels that each lie within one step."""

    def __init__(self, cover, rates, steps):
        paid_until = cover.deferred + cover.limit
        edges = np.unique([*steps, *NEAR_ONSET, *rates.kinks, cover.deferred, paid_until])
        edges = edges[edges <= steps[-1]]
        self.rates, self.widths = rates, np.diff(edges)[:, None]
        self.nodes = edges[:-1, None] + self.widths * NODES
        self.firsts = np.searchsorted(edges, steps)  # each step's first panel
        step_of = np.searchsorted(steps, edges[:-1], side="right") - 1
        # The longest durations of a step belong to the onsets at its start.
        share = (self.nodes - steps[step_of, None]) / steps[1]
        self.shares = np.array([share, 1 - share]) * self.widths * WEIGHTS
        self.waiting = self.nodes < cover.deferred
        self.paid = ~self.waiting & (self.nodes < paid_until)

    def weights(self, onset_age, steps):
        """What an onset at a step's start, and one at its end, count for so many steps on.

        Each has three rows: for those not yet recovered, those waiting and those in claim.
        """
        panels = slice(self.firsts[steps])
        nodes, widths = self.nodes[panels], self.widths[panels]

        def running(values):
            whole = values @ WEIGHTS * widths[:, 0]
            return (np.cumsum(whole) - whole)[:, None] + values @ TO_NODES * widths

        recovery = self.rates.recovery(onset_age, nodes)
        sick = np.exp(-running(recovery + self.rates.death_in_sickness(onset_age, nodes)))
        counted = [
            1 - running(sick * recovery),
            sick * self.waiting[panels],
            sick * self.paid[panels],
        ]
        by_panel = np.einsum("epn,cpn->ecp", self.shares[:, panels], counted)
        return np.add.reduceat(by_panel, self.firsts[:steps], axis=2)
