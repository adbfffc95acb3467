"""How well expected events meet actual ones, if those are Poisson."""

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
    positive: int
    negative: int
    signs_p: float | None
    runs: int
    runs_p: float | None


def deviances(actual: Array, expected: Array) -> Array:
    """Of each cell: 2 (A ln(A/E) - A + E), in a form that keeps its digits where A is near E."""
    with np.errstate(all="ignore"):
        excess = (expected - actual) / actual
        logarithm = np.where(np.abs(excess) < 0.5, np.log1p(excess), np.log(expected / actual))
        return 2 * np.where(actual > 0, actual * np.maximum(excess - logarithm, 0.0), expected)


def deviance_residuals(actual: Array, expected: Array) -> Array:
    return np.asarray(np.copysign(np.sqrt(deviances(actual, expected)), actual - expected))


def log_likelihood(actual: Array, expected: Array) -> float:
    from scipy.special import gammaln, xlogy

    return float((xlogy(actual, expected) - expected - gammaln(actual + 1)).sum())


def poisson_interval(actual: Array) -> tuple[Array, Array]:
    """Exact 95% limits for the mean of each count."""
    from scipy.special import gammaincinv

    return np.nan_to_num(gammaincinv(actual, 0.025)), np.asarray(gammaincinv(actual + 1, 0.975))


def groups_of(expected: Array) -> Indices:
    """Joins neighbouring cells until each group expects enough for a normal approximation."""
    groups, number, so_far = np.zeros(len(expected), dtype=np.int64), 0, 0.0
    for index, own in enumerate(expected):
        groups[index], so_far = number, so_far + own
        if so_far >= LEAST_EXPECTED:
            number, so_far = number + 1, 0.0
    return np.minimum(groups, max(number - 1, 0))


def goodness(actual: Array, expected: Array, parameters: int) -> Goodness:
    """The deviance is of the cells, and the tests are of their groups, in order."""
    from scipy.special import bdtr, chdtrc

    groups = groups_of(expected)
    events, means = (np.bincount(groups, each) for each in (actual, expected))
    residuals = ((events - means)[means > 0]) / np.sqrt(means[means > 0])
    signs = residuals[np.abs(residuals) > 1e-6] > 0
    positive, negative = int(signs.sum()), int((~signs).sum())
    runs = int((signs[1:] != signs[:-1]).sum()) + bool(len(signs))
    freedom, chi_square = len(residuals) - parameters, float((residuals**2).sum())
    can_test = freedom > 0 and means.min() >= LEAST_EXPECTED
    deviance = float(deviances(actual, expected).sum())
    return Goodness(
        deviance if np.isfinite(deviance) else None,
        len(means),
        max(freedom, 0),
        chi_square if can_test else None,
        float(chdtrc(freedom, chi_square)) if can_test else None,
        positive,
        negative,
        min(1.0, 2 * float(bdtr(min(positive, negative), len(signs), 0.5))) if len(signs) else None,
        runs,
        _at_most_runs(runs, positive, negative) if positive and negative else None,
    )


def _at_most_runs(runs: int, positive: int, negative: int) -> float:
    """The exact chance, if every order of the signs is equally likely."""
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
    return min(1.0, sum(float(np.exp(each - total).sum()) for each in ways))
