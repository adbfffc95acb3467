"""Exposure and events, in cells of age and duration.

Exposure is central, in years. At a yearly intensity μ a cell expects Σ exposure · μ events, summed
over its pieces, and the number observed is taken as Poisson (CMIR 12, Parts B and C).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn.model.intensity import Points
from sojourn.model.units import Array, Indices


class Cells(NamedTuple):
    """The cells' bounds in years, and their counts of events, in order of duration, then of age.

    For a cell at an exact age or duration, the two bounds are equal.
    """

    age_from: Array
    age_to: Array
    duration_from: Array
    duration_to: Array
    events: Array


@dataclass(frozen=True, eq=False)
class Experience:
    """Events are counted by cell. Exposure is in pieces, each so small that one rate serves it."""

    cells: Cells
    by_onset: bool  # whether ages are those at onset, and not attained
    # The rest have a value for each piece.
    cell: Indices  # the position of its cell in `cells`
    age: Array  # with `duration`, where its rate is taken
    duration: Array
    exposure: Array  # years

    @property
    def points(self) -> Points:
        """Where to take the intensity for each piece. The entry age is unknown, and is set to 0."""
        if self.by_onset:
            return Points.in_stays(self.age, self.duration, 0.0)
        return Points(self.age, self.duration, np.round(self.age - self.duration, 11), 0.0)

    def by_cell(self, of_pieces: Array) -> Array:
        """For each cell, the sum of a value over its pieces."""
        return np.bincount(self.cell, of_pieces, len(self.cells.events)).astype(np.float64)

    def mean(self, of_pieces: Array) -> Array:
        """For each cell, the mean of a value over its pieces, weighted by their exposure."""
        return self.by_cell(of_pieces * (self.exposure / self.by_cell(self.exposure)[self.cell]))

    def between(self, from_age: float, to_age: float) -> "Experience":
        """Only the cells whose middle age is at least `from_age`, and is below `to_age`."""
        middle = (self.cells.age_from + self.cells.age_to) / 2
        kept = (middle >= from_age) & (middle < to_age)
        pieces = kept[self.cell]
        return Experience(
            Cells(*(column[kept] for column in self.cells)),
            self.by_onset,
            (kept.cumsum() - 1)[self.cell[pieces]],
            self.age[pieces],
            self.duration[pieces],
            self.exposure[pieces],
        )
