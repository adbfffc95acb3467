"""Estimates from a sample, along its first axis, each with its Monte Carlo standard error."""

import numpy as np

from sojourn.engines.payments import Estimate
from sojourn.model.units import Array, Mask


def mean(sample: Array) -> Estimate:
    return Estimate(sample.mean(axis=0), sample.std(axis=0, ddof=1) / np.sqrt(len(sample)))


def share(happened: Mask) -> Estimate:
    chance = happened.mean(axis=0)
    return Estimate(chance, np.sqrt(chance * (1 - chance) / len(happened)))


def standard_deviation(sample: Array) -> Estimate:
    """Its error comes from the fourth moment, so it allows for heavy tails."""
    spread = sample.std(axis=0, ddof=1)
    of_variance = mean((sample - sample.mean(axis=0)) ** 2).error
    return Estimate(spread, of_variance / np.where(spread > 0, 2 * spread, 1.0))


def quantile(sample: Array, level: float) -> Estimate:
    """Its error is the sample's slope there, times the binomial error of the level."""
    reach = np.sqrt(level * (1 - level) / len(sample))
    levels = max(level - 2 * reach, 0.0), level, min(level + 2 * reach, 1.0)
    low, value, high = np.quantile(sample, levels, axis=0)
    return Estimate(value, (high - low) / (levels[2] - levels[0]) * reach)


def shortfall(assets: Array) -> Estimate:
    """The mean deficit among the ruined. NaN if none is; its error is NaN unless two are."""
    count, deficit = (assets < 0).sum(axis=0), np.maximum(-assets, 0.0)
    with np.errstate(all="ignore"):
        average = deficit.sum(axis=0) / count
        variance = (((deficit - average) * (assets < 0)) ** 2).sum(axis=0) / (count - 1)
        return Estimate(average, np.sqrt(variance / count))
