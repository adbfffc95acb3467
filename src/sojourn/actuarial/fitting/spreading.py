"""Spreads the exposure of a band over the rows of a table of rates that lie within it."""

from dataclasses import replace

import numpy as np

from sojourn.model.experience import Experience
from sojourn.model.units import Array, cut


def spread_evenly(experience: Experience, ages: Array, durations: Array) -> Experience:
    """The experience with each cell, which must be one piece, cut at these ages and durations.

    Each new piece lies at the middle of its part of the cell, and takes that part's share of the
    cell's range of ages, times its share of the range of durations, of the exposure.
    """
    pieces, cells = [], experience.cells
    for cell, exposure in enumerate(experience.exposure):
        age, of_ages = _parts(cells.age_from[cell], cells.age_to[cell], ages)
        duration, of_durations = _parts(
            cells.duration_from[cell], cells.duration_to[cell], durations
        )
        shares = np.outer(of_ages, of_durations)
        columns = np.broadcast_arrays(cell, age[:, None], duration, exposure * shares)
        pieces.append(np.reshape(columns, (4, -1)))
    index, age, duration, exposure = np.concatenate(pieces, axis=1)
    return replace(
        experience, cell=index.astype(np.int64), age=age, duration=duration, exposure=exposure
    )


def _parts(start: float, end: float, breaks: Array) -> tuple[Array, Array]:
    """The middle of each part, and its share of the whole."""
    edges = cut(start, end, breaks)
    shares = np.diff(edges) / (end - start) if end > start else np.ones(1)
    return (edges[:-1] + edges[1:]) / 2, shares
