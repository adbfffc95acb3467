"""Finds where points lie among the edges of a table's rows or columns."""

import numpy as np

from sojourn.model.units import INSTANT, Array, Indices

_MANY = 500  # points, from which arithmetic is quicker than a search


class Edges:
    """Ascending ages or times, in years."""

    def __init__(self, edges: Array) -> None:
        self._edges = edges
        self._are_yearly = len(edges) > 1 and bool(np.all(np.abs(np.diff(edges) - 1) < 1e-12))

    def passed_by(self, points: Array) -> Indices:
        """For each point, how many edges it has reached, to within `INSTANT`."""
        if not self._are_yearly or points.size < _MANY:
            return np.searchsorted(self._edges, points + INSTANT)
        passed = points + (1 + INSTANT - self._edges[0])
        return np.asarray(np.clip(passed, 0, len(self._edges), out=passed).astype(np.int64))
