"""Compound Poisson claims: the premium that holds off ruin, and its allocation to classes.

After Yuen, Yang and Chu (2001).
"""

from collections.abc import Sequence
from math import inf, log, prod, sqrt
from typing import Literal, NamedTuple

import numpy as np

from sojourn.engines.simulation.streams import Purpose, stream
from sojourn.model.units import Array

Distribution = Literal["exponential", "gamma", "lognormal", "pareto", "observed"]

# A block of paths shares a random stream, and draws this many claims for each at a time.
PATHS_A_BLOCK = 100
_CLAIMS_A_DRAW = 256


class RiskClass(NamedTuple):
    rate: float  # claims a year
    distribution: Distribution
    scale: float  # for the lognormal, the median
    shape: float = 1.0  # for the lognormal, the standard deviation of the logarithm
    observed: Array | None = None

    @classmethod
    def lognormal(cls, rate: float, mean: float, sd: float) -> "RiskClass":
        ratio = 1 + (sd / mean) ** 2
        return cls(rate, "lognormal", mean / sqrt(ratio), sqrt(log(ratio)))

    def draw(self, random: np.random.Generator, count: int) -> Array:
        if self.observed is not None:
            return random.choice(self.observed, count)
        if self.distribution == "lognormal":
            return random.lognormal(log(self.scale), self.shape, count)
        if self.distribution == "pareto":
            return self.scale * random.pareto(self.shape, count)
        return random.gamma(self.shape, self.scale, count)

    def moment(self, order: int) -> float:
        """E[X^order]; infinite if it does not exist."""
        if self.observed is not None:
            return float(np.mean(self.observed**order))
        if self.distribution == "lognormal":
            factor = float(np.exp((order * self.shape) ** 2 / 2))
        elif self.distribution != "pareto":
            factor = prod(self.shape + k for k in range(order))
        else:
            factor = (
                prod(k / (self.shape - k) for k in range(1, order + 1))
                if self.shape > order
                else inf
            )
        return self.scale**order * factor


class Surplus(NamedTuple):
    classes: tuple[RiskClass, ...]
    initial: Array
    horizons: Array
    seed: int


def critical_rates(surplus: Surplus, first: int, last: int) -> Array:
    """For each path of these blocks, initial surplus and horizon: the least rate that avoids ruin.

    That is the largest (S(T) − u) / T over the times T of the path's claims, or else 0.
    """
    with np.errstate(over="ignore"):  # such a path's rate is infinite
        return np.concatenate([_block(surplus, number) for number in range(first, last)])


def _block(surplus: Surplus, number: int) -> Array:
    random = np.random.default_rng(stream(surplus.seed, Purpose.CLAIMS, number))
    rates, shape = (
        np.cumsum([each.rate for each in surplus.classes]),
        (PATHS_A_BLOCK, _CLAIMS_A_DRAW),
    )
    found = np.zeros((PATHS_A_BLOCK, len(surplus.initial), len(surplus.horizons)))
    times = totals = np.zeros((PATHS_A_BLOCK, 1))
    while (earliest := times[:, -1].min()) <= surplus.horizons.max():
        times = times[:, -1:] + random.exponential(1 / rates[-1], shape).cumsum(axis=1)
        choice, sizes = random.uniform(0, rates[-1], times.size), np.zeros(times.size)
        for each, low, high in zip(surplus.classes, [0.0, *rates], rates, strict=False):
            own = np.flatnonzero((choice >= low) & (choice < high))
            sizes[own] = each.draw(random, len(own))
        totals = totals[:, -1:] + sizes.reshape(shape).cumsum(axis=1)
        for row, initial in enumerate(surplus.initial):
            needed = (totals - initial) / times
            highest = needed.max(axis=1)
            for column in np.flatnonzero(surplus.horizons >= earliest):
                horizon = surplus.horizons[column]
                is_whole = times[:, -1].max() <= horizon
                most = highest if is_whole else np.where(times <= horizon, needed, 0.0).max(axis=1)
                found[:, row, column] = np.maximum(found[:, row, column], most)
    return found


def loading_weights(classes: Sequence[RiskClass], horizon: float, gamma: float) -> dict[str, Array]:
    """By each rule, each class's loading for α2 = 1, given α1 = γ·α2. All moments must exist."""
    rates = np.array([each.rate for each in classes])
    first, second, third = (np.array([each.moment(k) for each in classes]) for k in (1, 2, 3))
    variance = np.maximum(second - first**2, 0.0)
    skew = third - 3 * first * variance - first**3
    return {
        "sds": gamma * np.sqrt(rates * second * horizon) + np.cbrt(rates * third * horizon),
        "proportional": gamma * np.sqrt(variance) + np.cbrt(skew) * (variance > 1e-12 * second),
    }
