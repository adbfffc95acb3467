"""Follows sicknesses that began before the valuation date, from their onset up to that date.

The row p(u) of the chances of being in each state of the spell, u years after onset, solves

    p′(u) = p(u) Q(u)

where Q has the basis's rates among those states, and their totals of leaving on its diagonal. Each
step takes the mean of Q by two-point Gauss quadrature. Arrays are by step, and then by sickness.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sojourn.engines.books import Book, Shared
from sojourn.model.basis import Transition
from sojourn.model.intensity import Span
from sojourn.model.lineage import recording
from sojourn.model.units import INSTANT, Array

_STEPS = np.linspace(0.0, 1.0, 21) ** 2.5  # short at first, when recovery changes fastest
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_ANY_AGE = 40.0  # at which to look for jumps by duration


@dataclass(frozen=True)
class SicknessCourse:
    """That of some sicknesses which all began in the same state."""

    states: tuple[str, ...]  # the last axis of `chances` and `years`
    durations: Array  # the edges of the steps. The last is today's
    chances: Array  # at each edge
    years: Array  # expected in each state, in each step
    moves: list[tuple[Transition, Array]]  # the chance of making each, in each step

    @classmethod
    def of(
        cls, shared: Shared, book: Book, state: str, ago: Array, marks: Iterable[Array | float]
    ) -> Self:
        """Each of the `book`'s lives fell sick `ago` years ago. `marks` are further edges."""
        within = shared.basis.leaving(shared.spell)
        states = tuple(each for each in within.reachable_from(state) if each in shared.spell)
        within = within.leaving(states)
        with recording():
            jumps = within.breaks("duration", Span(_ANY_AGE, _ANY_AGE + 10))
        others = (
            np.where((each > 0) & (each < ago), each, ago)
            for each in (*jumps[jumps < ago.max()], *marks)
        )
        durations = np.sort([*(_STEPS[:, None] * ago), *others], axis=0)
        widths = np.diff(durations, axis=0)
        times = durations[:-1] + _GAUSS[:, None, None] * widths - ago
        at = book.points(np.arange(book.size), times, -ago)
        rates = [(move, move.rate(at).mean(axis=0)) for move in within.transitions]
        generator = np.zeros((*widths.shape, len(states), len(states)))
        for move, rate in rates:
            source = states.index(move.source)
            generator[..., source, source] -= rate
            if move.target in states:
                generator[..., source, states.index(move.target)] += rate
        halves = _exponential(generator * widths[..., None, None] / 2)
        chances = np.zeros((2 * len(widths) + 1, book.size, len(states)))
        chances[0, :, states.index(state)] = 1.0
        for half in range(2 * len(widths)):
            chances[half + 1] = (chances[half, :, :, None] * halves[half // 2]).sum(axis=1)
        years = widths[..., None] * (chances[:-1:2] + 4 * chances[1::2] + chances[2::2]) / 6
        moves = [(move, rate * years[..., states.index(move.source)]) for move, rate in rates]
        return cls(states, durations, chances[::2], years, moves)

    def among(self, values: Array, states: Collection[str]) -> Array:
        """The sum over some states, of `chances` or of `years`."""
        return np.asarray(values[..., [each in states for each in self.states]].sum(axis=-1))

    def moved_by(self, durations: Array, targets: Collection[str]) -> Array:
        """The chance of having moved to any of `targets`, taken as linear within each step."""
        moved, widths = np.zeros(durations.shape), np.diff(self.durations, axis=0)
        for chances in (chances for move, chances in self.moves if move.target in targets):
            for start, width, chance in zip(self.durations, widths, chances, strict=False):
                moved += chance / np.maximum(width, INSTANT) * np.clip(durations - start, 0, width)
        return moved

    def at(self, values: Array, duration: Array | float) -> Array:
        """Of values at the edges: each sickness's at a `duration` that was among the marks."""
        edge = np.maximum((self.durations <= duration + INSTANT).sum(axis=0) - 1, 0)
        return np.asarray(np.take_along_axis(values, edge[None], axis=0)[0])


def _exponential(matrices: Array) -> Array:
    """By a series, with scaling and squaring."""
    if matrices.shape[-1] == 1:
        return np.asarray(np.exp(matrices))
    halvings = 6 + int(np.log2(max(np.abs(matrices).max(), 1.0)))
    small, unit = matrices / 2**halvings, np.eye(matrices.shape[-1])
    power = unit + small / 5
    for term in (4, 3, 2, 1):
        power = unit + small @ power / term
    return np.asarray(np.linalg.matrix_power(power, 2**halvings))
