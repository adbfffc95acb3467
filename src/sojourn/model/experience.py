"""Exposure and events, in cells of age and duration.

Exposure is central, in years. At a yearly intensity μ a cell expects Σ exposure · μ events, summed
over its pieces, and the number observed is taken as Poisson (CMIR 12, Parts B and C).
"""

from dataclasses import dataclass
from typing import NamedTuple, cast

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


class Cuts(NamedTuple):
    """Where to cut exposure from records on each clock, in years, besides the usual places."""

    age: Array = np.empty(0)
    duration: Array = np.empty(0)
    onset_age: Array = np.empty(0)
    entry_age: Array = np.empty(0)
    # Unless these are None, it is also cut at each policy anniversary, and at each new year.
    time: Array | None = None
    year: Array | None = None
    keeps_lives_apart: bool = False  # so that no piece is shared


class PieceDetails(NamedTuple):
    """What records tell of each piece of exposure. A clock means little unless it was cut."""

    group: Indices  # of its lives
    entry_age: Array
    time: Array  # since entry
    year: Array  # calendar time
    dated_after: Array  # as in `Points`, for a basis dated at the start of the period's first year
    amount: Array  # its exposure, with each life's years weighted by that life's amount
    square: Array  # and by the square of that


class Events(NamedTuple):
    """Each event that records show."""

    piece: Indices  # in which it happened
    record: Indices  # the position of its claim; or of its policy, for an exit
    amount: Array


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
    details: PieceDetails | None = None  # this and `events` only if it is from records
    events: Events | None = None

    @property
    def points(self) -> Points:
        """Where to take the intensity for each piece. An unknown entry age is set to 0."""
        if self.by_onset:
            at = Points.in_stays(self.age, self.duration, 0.0)
        else:
            at = Points(self.age, self.duration, np.round(self.age - self.duration, 11), 0.0)
        if self.details is None:
            return at
        entry_age = cast(float, self.details.entry_age)
        return at._replace(entry_age=entry_age, dated_after=self.details.dated_after)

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
        details, events = self.details, self.events
        if details and events:
            details = PieceDetails(*(column[pieces] for column in details))  # type: ignore[arg-type]
            seen = pieces[events.piece]
            renumbered = (pieces.cumsum() - 1)[events.piece[seen]]
            events = Events(renumbered, events.record[seen], events.amount[seen])
        return Experience(
            Cells(*(column[kept] for column in self.cells)),
            self.by_onset,
            (kept.cumsum() - 1)[self.cell[pieces]],
            self.age[pieces],
            self.duration[pieces],
            self.exposure[pieces],
            details,
            events,
        )
