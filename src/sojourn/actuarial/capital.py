"""Capital for several risks together, and the cost of holding it.

With capital C(i) for each risk and correlations ρ(i, j) (Regulation 2015/35, Article 151):

    total = √(Σ ρ(i, j) C(i) C(j)),    and risk i's part of it is C(i) Σ ρ(i, j) C(j) / total

With a total of C(t) held from t to t + 1 years on, and discount factors v (Article 37):

    risk margin = cost of capital × Σ w(t) C(t) v(t + 1),    w(t) = max(taper^t, least weight)
"""

import numpy as np

from sojourn.model.units import Array


def combined(capitals: Array, correlations: Array) -> Array:
    """The total. The last axis of `capitals` is the risks."""
    square = np.sum(capitals * (capitals @ correlations), axis=-1)
    return np.asarray(np.sqrt(np.maximum(square, 0.0)))  # rounding can leave it just below 0


def parts_of_total(capitals: Array, correlations: Array) -> Array:
    """Each risk's, by Euler's rule, so that they add up to it. A hedge has a negative part."""
    total = combined(capitals, correlations)
    return capitals * (capitals @ correlations) / total if total else np.zeros(len(capitals))


def margin_weights(years: int, taper: float, least_weight: float) -> Array:
    """w(t), for t from 0."""
    return np.maximum(taper ** np.arange(float(years)), least_weight)


def value_to_come(amounts: Array, today: Array) -> Array:
    """At the start of each period: the value then of its own amount, and of all later ones.

    `amounts` are present values, and `today` has the discount factor at each period's start.
    """
    return np.asarray(amounts[::-1].cumsum()[::-1] / today)
