"""Cuts the future of each life into pieces, within each of which its rates are smooth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book
from sojourn.engines.compiled import compiled
from sojourn.model.clocks import RUNNING, Jumps
from sojourn.model.intensity import Margin, Points
from sojourn.model.units import INSTANT, Array, Indices

_EARLY = 0.01  # years. Few lives leave sooner, so pieces can grow faster until then
_ACROSS, _NARROWINGS = np.linspace(1e-6, 1 - 1e-6, 9), 3  # the search for where a curve is crossed


class Pieces(NamedTuple):
    """In order of life, and then of time."""

    life: Indices
    start: Array  # years from today
    end: Array

    def points(self, book: Book, nodes: Array) -> Points:
        """By node and piece, for nodes between 0 and 1."""
        return book.points(self.life, self.start + nodes[:, None] * (self.end - self.start))

    def cut_at(self, piece: Indices, time: Array) -> "Pieces":
        """With these further cuts, which are in order."""
        return Pieces(
            np.insert(self.life, piece, self.life[piece]),
            np.insert(self.start, piece + 1, time),
            np.insert(self.end, piece, time),
        )


class Grading(NamedTuple):
    """A piece lasts at most `first` years or `growth` times its duration, and at most `longest`."""

    first: float = np.inf
    growth: float = 1.0
    longest: float = np.inf
    runs_on: bool = False  # past the end, so that no piece depends on where that is


def pieces_of(book: Book, jumps: Jumps, grading: Grading) -> Pieces:
    """Up to each life's `term`."""
    clocks = np.array([book.age, book.elapsed, book.date, book.duration])
    breaks = [np.append(jumps.at[clock], np.inf) for clock in RUNNING]
    bounds = np.cumsum([0, *map(len, breaks)])
    capacity = 16 * book.size
    while True:
        room = Pieces(np.empty(capacity, np.int64), np.empty(capacity), np.empty(capacity))
        count = _cut(clocks, book.term.copy(), np.concatenate(breaks), bounds, grading, room)
        if count <= capacity:
            return _at_curves(Pieces._make(each[:count] for each in room), book, jumps.curves)
        capacity = count


@compiled
def _cut(
    clocks: Array, term: Array, breaks: Array, bounds: Indices, grading: Grading, room: Pieces
) -> int:
    """Fill in as many pieces as there is room for, and count them all."""
    count, ahead = 0, np.empty(len(clocks), np.int64)
    for life in range(len(term)):
        now = 0.0
        for clock in range(len(clocks)):
            ahead[clock] = bounds[clock]
        while now < term[life] - INSTANT:
            stop = np.inf if grading.runs_on else term[life]
            for clock in range(len(clocks)):
                while breaks[ahead[clock]] - clocks[clock, life] <= now + INSTANT:
                    ahead[clock] += 1
                stop = min(stop, breaks[ahead[clock]] - clocks[clock, life])
            duration = clocks[-1, life] + now
            growth = grading.growth * (3.0 if duration < _EARLY else 1.0)
            allowed = min(max(grading.first, growth * duration), grading.longest)
            reach = stop if stop - now <= 1.01 * allowed else now + min(allowed, (stop - now) / 2)
            if count < len(room.life):
                room.life[count], room.start[count], room.end[count] = life, now, reach
            count, now = count + 1, reach
    return count


def _at_curves(pieces: Pieces, book: Book, curves: Sequence[Margin]) -> Pieces:
    """A piece that crosses one curve twice is not cut there."""
    for curve in curves:
        at = pieces.points(book, _ACROSS[[0, -1]])
        before, after = np.broadcast_to(curve(at) > 0, at.age.shape)
        if not len(crossing := np.flatnonzero(before != after)):
            continue
        life, low, high = pieces.life[crossing], pieces.start[crossing], pieces.end[crossing]
        each = np.arange(len(life))
        for _ in range(_NARROWINGS):
            times = low + (high - low) * _ACROSS[:, None]
            margins = np.broadcast_to(curve(book.points(life, times)), times.shape)
            past = np.maximum(((margins > 0) != before[crossing]).argmax(axis=0), 1)
            low, high = times[past - 1, each], times[past, each]
        early, late = np.abs(margins[past - 1, each]), np.abs(margins[past, each])
        share = np.nan_to_num(early / np.maximum(early + late, 1e-300), nan=0.5)
        pieces = pieces.cut_at(crossing, low + (high - low) * share)
    return pieces
