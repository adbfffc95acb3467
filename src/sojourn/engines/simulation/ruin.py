"""Compound Poisson claims: the premium that holds off ruin, and its allocation to classes.

After Yuen, Yang and Chu (2001). The surplus after T years is

    U(T) = u + c T − S(T)

where u is the initial surplus, c the yearly premium rate, and S(T) the total of the claims so far.
Class i has claims at the Poisson rate λ_i, of independent sizes X_i. Ruin within t years is U(T) <
0 at any T up to t (their equation 8). There is no interest.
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
    """The frequency and the size of one class's claims. `observed` sizes are resampled."""

    rate: float  # claims a year
    distribution: Distribution
    scale: float  # for the lognormal, the median
    shape: float = 1.0  # for the lognormal, the standard deviation of the logarithm
    observed: Array | None = None

    @classmethod
    def lognormal(cls, rate: float, mean: float, sd: float) -> "RiskClass":
        """From the mean and the standard deviation of the sizes themselves."""
        ratio = 1 + (sd / mean) ** 2
        return cls(rate, "lognormal", mean / sqrt(ratio), sqrt(log(ratio)))

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """This many sizes. The Pareto starts at 0: P(X > x) = (1 + x / scale)^−shape."""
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
        elif self.distribution != "pareto":  # the gamma, of which the exponential is a case
            factor = prod(self.shape + k for k in range(order))
        elif self.shape > order:
            factor = prod(k / (self.shape - k) for k in range(1, order + 1))
        else:
            factor = inf
        return self.scale**order * factor


class Surplus(NamedTuple):
    """The surplus processes to simulate, which all share the same paths of claims."""

    classes: tuple[RiskClass, ...]
    initial: Array  # each u
    horizons: Array  # each t, in years
    seed: int


def critical_rates(surplus: Surplus, first: int, last: int) -> Array:
    """By path, initial surplus and horizon: the least premium rate c that avoids ruin.

    That is the largest (S(T) − u) / T over the times T of the path's claims, or else 0. So the rate
    for a given probability of ruin is a quantile of these. The paths are those of the blocks from
    `first` up to, but not including, `last`.
    """
    with np.errstate(over="ignore"):  # such a path's rate is infinite
        return np.concatenate([_block(surplus, number) for number in range(first, last)])


def _block(surplus: Surplus, number: int) -> Array:
    random = np.random.default_rng(stream(surplus.seed, Purpose.CLAIMS, number))
    rates = np.cumsum([risk.rate for risk in surplus.classes])
    shape = PATHS_A_BLOCK, _CLAIMS_A_DRAW
    critical = np.zeros((PATHS_A_BLOCK, len(surplus.initial), len(surplus.horizons)))
    times = totals = np.zeros((PATHS_A_BLOCK, 1))
    while (earliest := times[:, -1].min()) <= surplus.horizons.max():
        times = times[:, -1:] + random.exponential(1 / rates[-1], shape).cumsum(axis=1)
        choice, sizes = random.uniform(0, rates[-1], times.size), np.zeros(times.size)
        for risk, low, high in zip(surplus.classes, [0.0, *rates], rates, strict=False):
            in_class = np.flatnonzero((choice >= low) & (choice < high))
            sizes[in_class] = risk.draw(random, len(in_class))
        totals = totals[:, -1:] + sizes.reshape(shape).cumsum(axis=1)
        for row, initial in enumerate(surplus.initial):
            needed = (totals - initial) / times
            highest = needed.max(axis=1)
            for column in np.flatnonzero(surplus.horizons >= earliest):
                horizon = surplus.horizons[column]
                is_whole = times[:, -1].max() <= horizon
                most = highest if is_whole else np.where(times <= horizon, needed, 0.0).max(axis=1)
                critical[:, row, column] = np.maximum(critical[:, row, column], most)
    return critical


def loading_weights(classes: Sequence[RiskClass], horizon: float, gamma: float) -> dict[str, Array]:
    """By each rule, the weights in which the classes share the total loading.

        sds:           γ (λ E[X²] t)^(1/2) + (λ E[X³] t)^(1/3)
        proportional:  γ Var[X]^(1/2) + E[(X − E[X])³]^(1/3)

    The first is the class's loading over t years by the standard deviation and skewness principle,
    for α₂ = 1 and α₁ = γ α₂ (Yuen, Yang and Chu, equation 11). The second is the rule of their
    closing remarks. The first three moments must exist.
    """
    rates = np.array([risk.rate for risk in classes])
    first, second, third = (np.array([risk.moment(k) for risk in classes]) for k in (1, 2, 3))
    variance = np.maximum(second - first**2, 0.0)
    skew = third - 3 * first * variance - first**3
    return {
        "sds": gamma * np.sqrt(rates * second * horizon) + np.cbrt(rates * third * horizon),
        "proportional": gamma * np.sqrt(variance) + np.cbrt(skew) * (variance > 1e-12 * second),
    }
