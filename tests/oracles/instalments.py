"""Monthly premiums and benefits over a working life, from the chance h(t) of being healthy.

With s the time at which a sickness starts, and z its duration,

    h(t) = 1 - integral to t of h(s) [exits(s) + inception(s) (1 - R(s, t - s))] ds

where R(s, z) is the chance of having recovered by z. Those in claim at t are the same integral of
h(s) inception(s) S(s, t - s), where S is the chance of being sick still, over the durations that
are paid. Time is cut into equal steps, within which all that depends on s is taken to be linear.
Durations are integrated by Gauss's rule, on panels that shrink towards 0, so that rates may change
there as fast as a square root does. The error falls as the square of the step.

A linked claim has the same rates, and no deferred period. It comes from those of the healthy who
recovered from a claim within the last `link` years, and have stayed healthy since.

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


class Chances(NamedTuple):
    """At entry, and at the end of every step."""

    healthy: np.ndarray
    waiting: np.ndarray  # within the deferred period
    claiming: np.ndarray
    claims: np.ndarray  # the number that have started so far


# What is counted of each sickness.
AWAY, WAITING, CLAIMING, STARTED, RECOVERED_FROM_CLAIM = range(5)


@dataclass(frozen=True)
class MonthlyCover:
    entry_age: float
    term: int
    deferred: float  # years
    limit: float
    link: float = 0.0

    def annuities(self, rates, steps_a_month, escalation, interest):
        healthy, waiting, claiming, _ = np.array(self.chances(rates, steps_a_month))[
            :, ::steps_a_month
        ]
        months = np.arange(12 * self.term + 1)
        discount = (1 + interest) ** (-months / 12)
        size = (1 + escalation) ** (months[:-1] // 12) / 12
        paying = healthy + waiting
        return Annuities(size @ (discount * claiming)[1:], size @ (discount * paying)[:-1])

    def chances(self, rates, steps_a_month):
        steps_a_year = 12 * steps_a_month
        count, step = self.term * steps_a_year, 1 / steps_a_year
        times = np.arange(count + 1) / steps_a_year
        durations = Durations(self, rates, times)
        healthy, counts = np.ones(count + 1), np.zeros((5, count + 1))
        hazard, linked = np.zeros(count + 1), 0.0  # of leaving health, since entry

        def counted(of_sickness, age, in_step):
            """For each healthy life, and then the extra for one that is linked."""
            policy_year = in_step // steps_a_year + 1
            weights = rates.inception(age, policy_year) * of_sickness
            weights[0, AWAY] += rates.exits(age, policy_year) * step / 2
            return weights

        for now, age in enumerate(self.entry_age + times):
            at_start, at_end = durations.weights(age, min(count - now + 1, count))
            if now:  # as the end of the step before, whose lives are the unknowns
                weights = counted(at_end, age, now - 1)
                healthy[now] = (1 - counts[AWAY, now]) / (1 + weights[0, AWAY, 0])
                counts[:, now:] += healthy[now] * weights[0]
                if self.link:
                    middle = age - step / 2, (now - 1) // steps_a_year + 1
                    hazard[now] = hazard[now - 1] + step * rates.inception(*middle)
                    hazard[now] += step * rates.exits(*middle)
                    staying = np.exp((hazard[:now] + hazard[1 : now + 1]) / 2 - hazard[now])
                    staying *= np.clip((times[1 : now + 1] - times[now] + self.link) / step, 0, 1)
                    linked = staying @ np.diff(counts[RECOVERED_FROM_CLAIM, : now + 1])
                    linked /= 1 - staying[-1] * weights[1, RECOVERED_FROM_CLAIM, 0]
                    counts[:, now:] += linked * weights[1]
            if now < count:
                weights = counted(at_start[..., : count - now], age, now)
                counts[:, now + 1 :] += healthy[now] * weights[0] + linked * weights[-1]
        return Chances(healthy, *counts[[WAITING, CLAIMING, STARTED]])


class Durations:
    """Gauss's nodes in duration, on panels that each lie within one step."""

    def __init__(self, cover, rates, times):
        thresholds = [cover.deferred, cover.deferred + cover.limit, cover.limit]
        edges = np.unique([*times, *NEAR_ONSET, *rates.kinks, *thresholds])
        edges = edges[edges <= times[-1]]
        self.cover, self.rates, self.widths = cover, rates, np.diff(edges)[:, None]
        self.nodes = edges[:-1, None] + self.widths * NODES
        self.firsts = np.searchsorted(edges, times)  # each step's first panel
        step_of = np.searchsorted(times, edges[:-1], side="right") - 1
        # The longest durations of a step belong to the onsets at its start.
        share = (self.nodes - times[step_of, None]) / times[1]
        self.shares = np.array([share, 1 - share]) * self.widths * WEIGHTS

    def weights(self, onset_age, steps):
        """What an onset at a step's start, and one at its end, count for over so many steps.

        Each is by: any onset, or the extra for a linked one; what is counted; and the step.
        """
        panels = slice(self.firsts[steps])
        nodes, widths = self.nodes[panels], self.widths[panels]

        def running(values):
            whole = values @ WEIGHTS * widths[:, 0]
            return (np.cumsum(whole) - whole)[:, None] + values @ TO_NODES * widths

        recovery = self.rates.recovery(onset_age, nodes)
        leaving = recovery + self.rates.death_in_sickness(onset_age, nodes)
        sick = np.exp(-running(leaving))
        recovered = running(sick * recovery)

        def counted(deferred):
            is_claim = nodes > deferred
            starting = np.exp(-np.sum(leaving * ~is_claim * widths * WEIGHTS))
            too_soon = np.sum(sick * recovery * ~is_claim * widths * WEIGHTS)
            paid = is_claim & (nodes < deferred + self.cover.limit)
            of_claims = starting * is_claim, (recovered - too_soon) * is_claim
            return np.array([1 - recovered, sick * ~is_claim, sick * paid, *of_claims])

        unlinked = counted(self.cover.deferred)
        kinds = [unlinked, counted(0) - unlinked] if self.cover.link else [unlinked]
        by_panel = np.einsum("epn,kcpn->ekcp", self.shares[:, panels], kinds)
        return np.add.reduceat(by_panel, self.firsts[:steps], axis=-1)
