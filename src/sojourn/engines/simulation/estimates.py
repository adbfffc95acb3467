"""Estimates from a sample, along its first axis, each with its Monte Carlo standard error."""

from collections.abc import Callable

import numpy as np

from sojourn.engines.contract import Estimate
from sojourn.model.units import Array, Mask

_RESAMPLES = 200  # which gives an error to within about 5%


def mean(sample: Array) -> Estimate:
    """The mean of n values. Its error is s / √n, where s is their standard deviation."""
    return Estimate(sample.mean(axis=0), sample.std(axis=0, ddof=1) / np.sqrt(len(sample)))


def share(happened: Mask) -> Estimate:
    """The share p of n trials in which something happened. Its error is √(p (1 − p) / n)."""
    chance = happened.mean(axis=0)
    return Estimate(chance, np.sqrt(chance * (1 - chance) / len(happened)))


def standard_deviation(sample: Array) -> Estimate:
    """The sample's standard deviation s. Its error is that of the variance, divided by 2s.

    The variance's error is that of the mean squared deviation, so it allows for heavy tails.
    """
    spread = sample.std(axis=0, ddof=1)
    of_variance = mean((sample - sample.mean(axis=0)) ** 2).error
    return Estimate(spread, of_variance / np.where(spread > 0, 2 * spread, 1.0))


def quantile(sample: Array, level: float) -> Estimate:
    """The quantile at level q of n values.

    Its error is the binomial error of the level, √(q (1 − q) / n), times the slope of the sample's
    quantiles over two such errors on each side.
    """
    level_error = np.sqrt(level * (1 - level) / len(sample))
    below, above = max(level - 2 * level_error, 0.0), min(level + 2 * level_error, 1.0)
    low, value, high = np.quantile(sample, (below, level, above), axis=0)
    return Estimate(value, (high - low) / (above - below) * level_error)


def resampled(
    statistic: Callable[[Array], Array], sample: Array, random: np.random.Generator
) -> Estimate:
    """Any statistic of a sample. Its error is its spread over samples redrawn from that one.

    This is the bootstrap. Whole rows are drawn, so it allows for the columns' moving together, as
    in the difference between two quantiles on the same scenarios.
    """
    count = len(sample)
    redrawn = [statistic(sample[random.integers(count, size=count)]) for _ in range(_RESAMPLES)]
    return Estimate(statistic(sample), np.std(redrawn, axis=0, ddof=1))


def shortfall(assets: Array) -> Estimate:
    """The mean deficit among the ruined, E[−A | A < 0] for assets A.

    It is the mean shortfall of Haberman, Butt and Rickayzen (section 3.5), with the sign changed.
    It is NaN if no scenario is ruined, and its error is NaN unless two are.
    """
    count, deficit = (assets < 0).sum(axis=0), np.maximum(-assets, 0.0)
    with np.errstate(all="ignore"):
        average = deficit.sum(axis=0) / count
        variance = (((deficit - average) * (assets < 0)) ** 2).sum(axis=0) / (count - 1)
        return Estimate(average, np.sqrt(variance / count))
