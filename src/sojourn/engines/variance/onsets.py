"""Places the onsets of the stays that give each cell its two values."""

from math import inf
from typing import NamedTuple

import numpy as np

from sojourn.engines.compiled import borrowing, folded
from sojourn.engines.variance.edges import PolicyEdges
from sojourn.model.units import INSTANT, Array, Indices

GAUSS_OFFSET = 0.5 / 3**0.5  # of two points, from the middle of an interval of length 1


class CellOnsets(NamedTuple):
    """The stays that give each cell its two values. Value 2 × edge is its first.

    A value's first onset is its centre. Any others take that one's place in a jagged kind of stay.
    """

    first: Indices  # onset of each value, and one past the last
    centre: Array  # the time that each value is for
    time: Array
    weight: Array


@borrowing
def place_onsets(
    cells: PolicyEdges,
    elapsed: Array,
    periods: Array,
    far: Array,
    phases: Array,
    onsets: CellOnsets,
) -> None:
    """`phases` are each policy's shares of a period at which values jump, and then infinity.

    Until the time `far`, values change slowly beside the period.
    """
    count = 0
    for policy in range(len(elapsed)):
        period, last, own = periods[policy], cells.first[policy + 1] - 1, phases[policy]
        origin, turn = own[0] * period - elapsed[policy], 0
        for edge in range(cells.first[policy], last):
            start, end = cells.time[edge], cells.time[edge + 1]
            early, late, is_aligned = _centres(start, end, period, origin, end < far[policy])
            width = min(period, (end - start) / 2)
            is_shared = is_aligned and end < far[policy] and own[1] == inf
            turn += is_shared
            for which in range(2):
                centre = onsets.centre[2 * edge + which] = late if which else early
                onsets.time[count], onsets.weight[count] = centre, 1.0
                count += 1
                if is_shared:
                    # The windows take one of the period's two Gauss points each, and by turns.
                    offset = GAUSS_OFFSET if (which + turn) % 2 else -GAUSS_OFFSET
                    onsets.time[count], onsets.weight[count] = centre + offset * period, 1.0
                    count += 1
                elif period:
                    low, high = centre - width / 2, centre + width / 2
                    count = _fill(low, high, period, elapsed[policy], own, onsets, count)
                onsets.first[2 * edge + which + 1] = count
        onsets.first[2 * last + 1] = onsets.first[2 * last + 2] = count


@folded
def _centres(
    start: float, end: float, period: float, origin: float, is_far: bool
) -> tuple[float, float, bool]:
    """Those of a cell's two windows; and whether each runs from one jump in value to the next.

    That needs the fewest stays. One such jump is at `origin`.
    """
    middle, length = (start + end) / 2, end - start
    early, late = middle - GAUSS_OFFSET * length, middle + GAUSS_OFFSET * length
    if not period:
        return early, late, False
    first = origin + (np.floor((early - origin) / period) + 0.5) * period
    second = origin + (np.floor((late - origin) / period) + 0.5) * period
    first += period if first - period / 2 < start - INSTANT else 0.0
    second -= period if second + period / 2 > end + INSTANT else 0.0
    if max(abs(first - early), abs(second - late)) < (0.15 if is_far else 0.02) * length:
        return first, second, True
    offset = max(min(GAUSS_OFFSET * length, (length - period) / 2), length / 4)
    return middle - offset, middle + offset, False


@folded
def _fill(
    low: float,
    high: float,
    period: float,
    elapsed: float,
    phases: Array,
    onsets: CellOnsets,
    count: int,
) -> int:
    """Add two onsets between each pair of jumps in a window, and give the new count."""
    now, whole, phase = low, np.floor((low + elapsed) / period), 0
    while now < high:
        following = (whole + phases[phase]) * period - elapsed
        following = high if following > high - INSTANT else following
        if following > now + INSTANT or following == high:
            for sign in (-1, 1):
                onsets.time[count] = now + (following - now) * (0.5 + sign * GAUSS_OFFSET)
                onsets.weight[count] = (following - now) / (high - low) / 2
                count += 1
            now = following
        phase += 1
        if phases[phase] == inf:
            whole, phase = whole + 1, 0
    return count
