"""Exposure and events, in cells of age and duration."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn.model.intensity import Points
from sojourn.model.units import Array, Indices


class Cells(NamedTuple):
    """In order of duration, then of age. An exact age or duration starts and ends at once."""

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
    cell: Indices  # of each piece
    age: Array
    duration: Array
    exposure: Array  # years

    @property
    def points(self) -> Points:
        if self.by_onset:
            return Points.in_stays(self.age, self.duration, 0.0)
        return Points(self.age, self.duration, np.round(self.age - self.duration, 11), 0.0)

    def by_cell(self, of_pieces: Array) -> Array:
        return np.bincount(self.cell, of_pieces, len(self.cells.events)).astype(np.float64)

    def mean(self, of_pieces: Array) -> Array:
        """In each cell, weighted by exposure."""
        return self.by_cell(of_pieces * (self.exposure / self.by_cell(self.exposure)[self.cell]))

    def between(self, from_age: float, to_age: float) -> "Experience":
        """The cells whose middle ages lie in a range."""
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
