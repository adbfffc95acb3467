"""Finds a time among others that are in order, and about evenly spaced."""

from sojourn.engines.compiled import merged
from sojourn.model.units import Array


@merged
def count_below(times: Array, count: int, time: float) -> int:
    """How many of the first `count` times are before this one."""
    if count == 0 or time <= times[0]:
        return 0
    if time > times[count - 1]:
        return count
    below = min(int((time - times[0]) / (times[count - 1] - times[0]) * (count - 1)) + 1, count - 1)
    while times[below] < time:
        below += 1
    while times[below - 1] >= time:
        below -= 1
    return below


@merged
def place_among(edges: Array, value: float) -> tuple[int, float]:
    """The interval that has it, and the share of that interval which is below it."""
    low = max(count_below(edges, len(edges) - 1, value) - 1, 0)
    return low, (value - edges[low]) / (edges[low + 1] - edges[low])
