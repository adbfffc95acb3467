"""Compiled packs give what NumPy gives for the same lines."""

import numpy as np
import pytest

from sojourn.engines.compiled import compiled
from sojourn.engines.packs import WIDE, at_least, eight, only, padded, ramp, total


@compiled
def every_operation(row, short_row, count):
    so_far = 0 * ramp(0)
    for at in range(0, count, WIDE):
        pack = (2 - row[eight(at)]) * short_row[eight(at + 1)] / (ramp(at) + 0.5) - 0.01
        pack *= 3
        row[eight(at)] += only(at_least(pack, -0.1), count - at)
        so_far += 1 / row[eight(at)]
    row[eight(32)] = 7.0
    return total(so_far)


@compiled
def address_of_padded(size):
    return padded(size).ctypes.data


@pytest.mark.parametrize("count", [0, 1, 8, 21])
def test_packs_agree_with_numpy(count):
    draw = np.random.default_rng(count)
    row, short_row = draw.uniform(1, 3, 48), draw.normal(size=48).astype(np.float32)
    expected = row.copy()
    expected_total = every_operation.py_func(expected, short_row, count)
    assert every_operation(row, short_row, count) == pytest.approx(expected_total, rel=1e-14)
    assert row == pytest.approx(expected, rel=1e-14)


def test_a_bound_does_not_hide_a_missing_number():
    row = np.ones(48)
    every_operation(row, np.full(48, np.nan, np.float32), 3)
    assert np.isnan(row).nonzero()[0].tolist() == [0, 1, 2]


def test_a_padded_array_starts_on_a_line_of_the_cache():
    assert {address_of_padded(size) % 64 for size in range(1, 40)} == {0}
