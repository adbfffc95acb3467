"""What a profit signature is worth. Its last axis is the year, from 0.

Each function takes the `noise` of each signature: an amount that cannot be told from 0.
"""

from typing import NamedTuple

import numpy as np

from sojourn.model.units import Array

_IMAGINARY = 1e-7  # a root with relatively less is real
_MOST_STEPS = 12


class Measures(NamedTuple):
    """For each signature. NaN is for a figure that does not exist."""

    npv: Array
    strain: Array  # the most that is ever out, valued at entry
    payback_years: Array  # from which the profits so far are worth 0 or more, for good
    irr: Array
    irr_note: list[str | None]


def measures(profits: Array, discounted: Array, noise: Array) -> Measures:
    """`profits` are by signature and year, and `discounted` has their values at entry."""
    so_far = discounted.cumsum(axis=1)
    is_out = so_far < -noise[:, None]
    last_out = np.where(is_out, np.arange(profits.shape[1]), -1).max(axis=1)
    rates, notes = zip(*map(internal_rate, profits, noise), strict=True)
    return Measures(
        npv=so_far[:, -1],
        strain=np.maximum(-so_far.min(axis=1), 0.0),
        payback_years=np.where(is_out[:, -1], np.nan, last_out + 1.0),
        irr=np.array(rates),
        irr_note=list(notes),
    )


def internal_rate(profits: Array, noise: float) -> tuple[float, str | None]:
    """The one rate above −100% at which the NPV is 0; or else NaN, with the reason."""
    clear = np.where(np.abs(profits) > noise, profits, 0.0)
    signs = np.sign(clear[clear != 0])
    if not len(signs):
        return np.nan, "There is no profit or loss in any year."
    if (signs == signs[0]).all():
        return np.nan, f"There is none, since no year has a {'loss' if signs[0] > 0 else 'profit'}."
    factors = _discount_factors(clear, changes=int(np.count_nonzero(np.diff(signs))))
    if not len(factors):
        always = "positive" if signs[0] > 0 else "negative"
        return np.nan, f"There is none, since the NPV is {always} at every rate."
    if len(factors) > 1:
        listed = " and at ".join(f"{rate:.2%}" for rate in np.sort(1 / factors - 1))
        return np.nan, f"It is not unique: the NPV is 0 at {listed}."
    note = "Profits come before losses, so this is a rate paid, and not earned."
    return _polished(profits, float(factors[0])), note if signs[0] > 0 else None


def _discount_factors(profits: Array, changes: int) -> Array:
    """Each v > 0 at which Σ profit(k) v^k is 0. The profits change sign so many times."""
    if changes == 1:  # by Descartes' rule there is just one, and it is usually quick to find
        years, factor = np.arange(len(profits)), 1.0
        sides = np.array([np.maximum(profits, 0), np.maximum(-profits, 0)])
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                values = sides * factor**years
                (gains, losses), (gain_years, loss_years) = values.sum(axis=1), values @ years
                if abs(gains / losses - 1) < 1e-12:
                    return np.array([factor])
                factor *= (losses / gains) ** (1 / (gain_years / gains - loss_years / losses))
    roots = np.roots(profits[::-1])
    is_real = np.abs(roots.imag) <= _IMAGINARY * np.abs(roots)
    return np.asarray(roots.real[is_real & (roots.real > 0)])


def _polished(profits: Array, factor: float) -> float:
    """By Newton's method, with the small profits too; unless they would take it far."""
    years, better = np.arange(len(profits)), factor
    with np.errstate(all="ignore"):
        for _ in range(3):
            values = profits * better**years
            better *= 1 - values.sum() / (values @ years)
    return 1 / (better if abs(better / factor - 1) < 0.01 else factor) - 1
