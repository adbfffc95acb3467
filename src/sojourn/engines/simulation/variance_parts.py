"""Splits an outcome's variance among the lives, the fitted parameters and the economy.

For an outcome X, with parameters θ and economy e, the law of total variance gives

    Var X = E Var(X | θ, e)  +  E Var(E[X | θ, e] | e)  +  Var E[X | e]
            process             parameter                  economy

Let X′ be the outcome of other lives with the same θ and e, and Y that of other lives with the same
e and another θ. Then ½ E (X − X′)² is the first term, and ½ E (X − Y)² is the first two.
"""

from typing import NamedTuple

import numpy as np

from sojourn.engines.contract import Estimate
from sojourn.model.units import Array


class VariancePart(NamedTuple):
    """Each is unbiased, and so may come out below 0 where it is small beside its error."""

    variance: Estimate
    share: Estimate  # of the total; NaN if that is 0

    @property
    def standard_deviation(self) -> Estimate:
        """NaN unless the variance is positive."""
        spread = np.sqrt(np.where(self.variance.value > 0, self.variance.value, np.nan))
        return Estimate(spread, self.variance.error / (2 * spread))


def split_variance(own: Array, twin: Array, moved_on: Array | None) -> dict[str, VariancePart]:
    """By source, and then the total. Each array has an outcome for each scenario.

    `moved_on` is the twin's in the next scenario's economy, or None if there is only one economy.
    """
    count, pair = len(own), np.array([own, twin])
    total = ((pair - pair.mean(axis=1, keepdims=True)) ** 2).mean(axis=0) * count / (count - 1)
    process = (own - twin) ** 2 / 2
    if moved_on is None:
        terms = {"process": process, "parameter": total - process}
    else:
        both = ((pair - np.roll(moved_on, 1)) ** 2).mean(axis=0) / 2
        terms = {"process": process, "parameter": both - process, "economy": total - both}
    whole, parts, are_chained = total.mean() or np.nan, {}, moved_on is not None
    for source, term in (terms | {"total": total}).items():
        share = term.mean() / whole
        share_error = _mean((term - share * total) / whole, are_chained).error  # the delta method
        parts[source] = VariancePart(_mean(term, are_chained), Estimate(share, share_error))
    return parts


def _mean(terms: Array, are_chained: bool) -> Estimate:
    """Chained terms each share a draw with the next, so their covariance enters the error."""
    gaps = terms - terms.mean()
    squares = (gaps**2).sum()
    spread = squares + 2 * are_chained * (gaps * np.roll(gaps, 1)).sum()
    spread = spread if spread > 0 else squares  # as it may not be, in a very few scenarios
    return Estimate(terms.mean(), np.sqrt(spread / (len(terms) * (len(terms) - 1))))
