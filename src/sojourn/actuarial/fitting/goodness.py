"""How well expected events meet actual ones, if those are Poisson.

A is the actual number of events in a cell, and E is the expected number.
"""

from typing import NamedTuple

import numpy as np

from sojourn.model.units import Array, Indices

LEAST_EXPECTED = 5.0


class Goodness(NamedTuple):
    """A test that cannot be made is None. Each p is the chance of a result at least as bad."""

    deviance: float | None
    groups: int
    degrees_of_freedom: int
    chi_square: float | None
    chi_square_p: float | None
    positive: int  # groups with A above E
    negative: int
    signs_p: float | None
    runs: int  # of groups whose deviations have the same sign
    runs_p: float | None


def deviances(actual: Array, expected: Array) -> Array:
    """Of each cell: 2 (A ln(A/E) - A + E), in a form that keeps its digits where A is near E."""
    with np.errstate(all="ignore"):
        excess = (expected - actual) / actual
        logarithm = np.where(np.abs(excess) < 0.5, np.log1p(excess), np.log(expected / actual))
        return 2 * np.where(actual > 0, actual * np.maximum(excess - logarithm, 0.0), expected)


def deviance_residuals(actual: Array, expected: Array) -> Array:
    """The square root of each cell's deviance, with the sign of A − E."""
    return np.asarray(np.copysign(np.sqrt(deviances(actual, expected)), actual - expected))


def log_likelihood(actual: Array, expected: Array) -> float:
    """Σ (A ln E − E − ln A!), over the cells."""
    from scipy.special import gammaln, xlogy

    return float((xlogy(actual, expected) - expected - gammaln(actual + 1)).sum())


def poisson_interval(actual: Array) -> tuple[Array, Array]:
    """Exact 95% limits for the mean of each count A.

    They are the 2.5% point of a gamma distribution of shape A, or 0 if A is, and the 97.5% point of
    one of shape A + 1.
    """
    from scipy.special import gammaincinv

    return np.nan_to_num(gammaincinv(actual, 0.025)), np.asarray(gammaincinv(actual + 1, 0.975))


def groups_of(expected: Array) -> Indices:
    """The group of each cell. Neighbours are joined until each group expects `LEAST_EXPECTED`.

    That is enough for a normal approximation. Cells left over at the end join the last group.
    """
    groups, number, so_far = np.zeros(len(expected), dtype=np.int64), 0, 0.0
    for index, in_cell in enumerate(expected):
        groups[index], so_far = number, so_far + in_cell
        if so_far >= LEAST_EXPECTED:
            number, so_far = number + 1, 0.0
    return np.minimum(groups, max(number - 1, 0))


def goodness(actual: Array, expected: Array, parameters: int) -> Goodness:
    """The deviance of the cells, and three tests on their groups, taken in order.

    Chi-square  Σ (A − E)² / E, on the number of groups less the fitted `parameters`
    Signs       the number of groups with A above E: binomial, exact and two-sided
    Runs        the number of runs of one sign: exact, and against too few
    """
    from scipy.special import bdtr, chdtrc

    groups = groups_of(expected)
    events, means = np.bincount(groups, actual), np.bincount(groups, expected)
    residuals = ((events - means)[means > 0]) / np.sqrt(means[means > 0])
    signs = residuals[np.abs(residuals) > 1e-6] > 0
    positive, negative = int(signs.sum()), int((~signs).sum())
    runs = 1 + int((signs[1:] != signs[:-1]).sum()) if len(signs) else 0
    freedom, chi_square = len(residuals) - parameters, float((residuals**2).sum())
    can_test = freedom > 0 and means.min() >= LEAST_EXPECTED
    deviance = float(deviances(actual, expected).sum())
    rarer = min(positive, negative)
    return Goodness(
        deviance=deviance if np.isfinite(deviance) else None,
        groups=len(means),
        degrees_of_freedom=max(freedom, 0),
        chi_square=chi_square if can_test else None,
        chi_square_p=float(chdtrc(freedom, chi_square)) if can_test else None,
        positive=positive,
        negative=negative,
        signs_p=min(1.0, 2 * float(bdtr(rarer, len(signs), 0.5))) if len(signs) else None,
        runs=runs,
        runs_p=_at_most_runs(runs, positive, negative) if positive and negative else None,
    )


def _at_most_runs(runs: int, positive: int, negative: int) -> float:
    """The exact chance of no more runs than this, if every order of the signs is equally likely."""
    from scipy.special import gammaln

    def log_choose(n: int, k: Indices | int) -> Array:
        return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(np.maximum(n - k + 1, 0)))

    counts = np.arange(2, runs + 1)
    more, fewer = (counts + 1) // 2 - 1, counts // 2 - 1
    ways = (
        log_choose(positive - 1, one) + log_choose(negative - 1, other)
        for one, other in ((more, fewer), (fewer, more))
    )
    total = log_choose(positive + negative, positive)
    return min(1.0, sum(float(np.exp(log_ways - total).sum()) for log_ways in ways))
