"""The IRR, the payback and the strain of signatures whose answers are known."""

import numpy as np
import pytest

from sojourn.actuarial.profit.measures import internal_rate, measures


def of(profits, rate=0.1, noise=1e-9):
    profits = np.array([profits], float)
    return measures(profits, profits / (1 + rate) ** np.arange(profits.size), np.array([noise]))


@pytest.mark.parametrize(
    ("profits", "rate"),
    [
        ([-100, 125], 0.25),
        ([-100, 10, 10, 110], 0.1),
        ([0, -100, 0, 81, 0], -0.1),
        ([-1, *[0] * 39, 1.07**40], 0.07),
        ([-1, 1000], 999),
        (np.convolve([-100, 110], [1, -0.1, 1]), 0.1),  # three changes of sign, and one root
    ],
)
def test_an_only_rate_is_found(profits, rate):
    assert internal_rate(np.array(profits, float), 1e-9) == (pytest.approx(rate, rel=1e-10), None)


@pytest.mark.parametrize(
    ("profits", "note"),
    [
        ([5, 0, 3], "no year has a loss"),
        ([-5, -1], "no year has a profit"),
        ([1e-12, -1e-12], "no profit or loss in any year"),
        ([-100, 230, -132], "not unique: the NPV is 0 at 10.00% and at 20.00%"),
        ([-100, 200, -132], "the NPV is negative at every rate"),
    ],
)
def test_one_that_does_not_exist_or_is_not_unique_has_a_note(profits, note):
    rate, said = internal_rate(np.array(profits, float), 1e-9)
    assert np.isnan(rate)
    assert note in said


def test_numerical_noise_makes_no_second_rate():
    rate, note = internal_rate(np.array([-100, 110, 1e-7, -1e-7]), 1e-3)
    assert (rate, note) == (pytest.approx(0.1), None)


def test_a_rate_that_is_paid_is_marked():
    rate, note = internal_rate(np.array([100.0, -110]), 1e-9)
    assert rate == pytest.approx(0.1)
    assert "a rate paid" in note


@pytest.mark.parametrize(
    ("profits", "years", "strain"),
    [
        ([-100, 55, 60.5, 5], 2, 100),
        ([-100, 55, 55, 55], 3, 100),
        ([0, -110, 242], 2, 100),
        ([-10, 22, -24.2, 133.1], 3, 10),
        ([0, 5], 0, 0),
        ([-100, 105], np.nan, 100),
    ],
)
def test_payback_is_when_the_discounted_profits_stay_positive(profits, years, strain):
    found = of(profits)
    assert (found.payback_years[0], found.strain[0]) == pytest.approx((years, strain), nan_ok=True)
