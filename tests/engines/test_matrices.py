"""The kernels' product of matrices is NumPy's, and no number in it depends on the others."""

import numpy as np
import pytest

from sojourn.engines.compiled import compiled
from sojourn.engines.matrices import multiply

pytestmark = pytest.mark.slow


@compiled
def multiplied(left, right, product, adds):
    multiply(left, right, product, adds)


@pytest.mark.parametrize("function", [multiply, multiplied])
@pytest.mark.parametrize(("rows", "columns"), [(1, 8), (6, 24), (7, 40), (72, 72)])
def test_it_sets_or_adds_to_a_part_of_an_array(function, rows, columns):
    draw = np.random.default_rng(rows)
    left, right = draw.random((13, rows + 3))[:, :rows], draw.random((13, columns + 1))[:, 1:]
    room = np.full((rows + 1, columns + 5), np.nan)
    for adds in (False, True):
        function(left, right, room[:rows, 2:-3], adds)
        assert room[:rows, 2:-3] == pytest.approx((1 + adds) * left.T @ right, rel=1e-13)
    assert np.isfinite(room).sum() == rows * columns


def test_other_rows_and_terms_of_zero_change_no_bit():
    draw = np.random.default_rng(1)
    left, right, whole = draw.random((840, 72)), draw.random((840, 24)), np.empty((72, 24))
    left[:100] = 0.0
    multiplied(left, right, whole, False)
    part = np.empty((7, 8))
    multiplied(left[100:, 5:12], right[100:, 8:16], part, False)
    assert part.tolist() == whole[5:12, 8:16].tolist()
