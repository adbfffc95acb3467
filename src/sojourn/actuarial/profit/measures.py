"""What a profit signature is worth. Its last axis is the year, from 0.

Each function takes the `noise` of each signature: an amount that cannot be told from 0.
"""

from typing import NamedTuple

import numpy as np

from sojourn.model.units import Array

_IMAGINARY = 1e-7  # a root with relatively less is real
_MOST_STEPS = 12
_MOST_DOUBT = 0.005  # a year: a rate that could be further out is not given


class Measures(NamedTuple):
    """For each signature. NaN is for a figure that does not exist."""

    npv: Array
    strain: Array  # the most that is ever out, valued at entry
    payback_years: Array  # from which the profits so far are worth 0 or more, for good
    irr: Array
    irr_note: list[str | None]


def relative_noise(error_estimate: Array, tolerance: float) -> Array:
    """As a share of a signature's size. A tiny estimate may miss the premium's own error."""
    return np.maximum(error_estimate, tolerance / 100)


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
    beyond = " beyond the numerical error" if (np.abs(profits - clear) > noise / 1e3).any() else ""
    if not len(signs):
        return np.nan, "There is no profit or loss in any year, beyond the numerical error."
    if (signs == signs[0]).all():
        lacking = "loss" if signs[0] > 0 else "profit"
        return np.nan, f"There is none, since no year has a {lacking}{beyond}."
    factors = _discount_factors(clear, changes=int(np.count_nonzero(np.diff(signs))))
    if not len(factors):
        always = "positive" if signs[0] > 0 else "negative"
        return np.nan, f"There is none, since the NPV is {always} at every rate."
    if len(factors) > 1:
        listed = " and at ".join(f"{rate:.2%}" for rate in np.sort(1 / factors - 1))
        return np.nan, f"It is not unique: the NPV is 0 at {listed}."
    rate, doubt = _with_small_profits(profits, float(factors[0]), noise)
    if not doubt <= _MOST_DOUBT * max(1.0, rate):
        return np.nan, "The profits are too small, beside the numerical error, to give one."
    note = "Profits come before losses, so this is a rate paid, and not earned."
    return rate, note if signs[0] > 0 else None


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


def _with_small_profits(profits: Array, factor: float, noise: float) -> tuple[float, float]:
    """The rate, by Newton's method from a discount factor; and how far it could be out."""
    years = np.arange(len(profits))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            values = profits * factor**years
            slope = values @ years
            factor *= np.exp(-values.sum() / slope)
            if abs(values.sum() / slope) < 1e-13:
                break
        return 1 / factor - 1, (noise + abs(values.sum())) / abs(slope) / factor
