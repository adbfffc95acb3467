"""Follows stays through the period, from the basis's rates alone.

A stay lasts until its duration restarts. The row p(u) of the chances of being in each of its
states solves p′(u) = p(u) Q(u), where Q has the rates among those states, and their totals of
leaving on its diagonal. Each step takes the mean of Q by two-point Gauss quadrature.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book, Shared
from sojourn.model.basis import Transition
from sojourn.model.intensity import Span
from sojourn.model.lineage import recording
from sojourn.model.units import Array

GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_TINY = 1e-300


class StayCourse(NamedTuple):
    """Arrays are by edge or by step, and then by life."""

    chances: Array  # at each edge; and lastly by state of the stay
    mean_chance: Array  # that the stay still lasts, over each step
    exits: dict[str, Array]  # by the state that follows: the chance of going to it, in each step


@dataclass(frozen=True, eq=False)
class RatesOfAStay:
    """The rates of the stays that begin in one state."""

    states: tuple[str, ...]  # that state, and then those that it leads to with the same duration
    within: tuple[Transition, ...]
    out: tuple[Transition, ...]
    is_timed: bool  # whether its duration can matter to a reserve
    span: Span  # of all the lives

    @classmethod
    def of(cls, shared: Shared, state: str, span: Span) -> "RatesOfAStay":
        in_force, states = shared.basis.leading_to(shared.paying_states), [state]
        within, out = [], []
        for source in states:  # it grows meanwhile
            for move in shared.basis.leaving([source]).transitions:
                goes_on = move.keeps_duration or {source, move.target} <= shared.spell
                if goes_on and move.target in in_force:
                    within.append(move)
                    states += [] if move.target in states else [move.target]
                else:
                    out.append(move)
        is_timed = state in shared.spell or any(move.depends_on_duration for move in out)
        return cls(tuple(states), tuple(within), tuple(out), is_timed or bool(within), span)

    @cached_property
    def _jumps(self) -> Array:
        with recording():
            moves = (*self.within, *self.out)
            breaks = (move.intensity.breaks("duration", self.span) for move in moves)
            return self.span.within("duration", *breaks)

    def jumps(self, duration: Array, years: Array) -> list[Array]:
        """The times, within so many `years`, at which rates jump or kink with the duration."""
        first, last = (self._jumps.searchsorted(duration + each) for each in (0.0, years))
        count = int((last - first).max(initial=0))
        times = (self._jumps.take(first + n, mode="clip") - duration for n in range(count))
        return [np.clip(each, 0.0, years) for each in times]

    def course(self, book: Book, onset: Array, durations: Array, end: Array) -> StayCourse:
        """Of stays that began `onset` years on, from the first of the `durations` to the last.

        No rate is taken from more than `end` years on.
        """
        widths = np.diff(durations, axis=0)
        middles = durations[:-1] + GAUSS[:, None, None] * widths
        times = np.minimum(onset + middles, end * (1 - 1e-6))
        at = book.points(np.arange(book.size), times, times - middles)
        size, hazards = len(self.states), list[Array]()
        generator = np.zeros((*widths.shape, size, size))
        for move in (*self.out, *self.within):
            source, hazard = self.states.index(move.source), move.rate(at).mean(axis=0) * widths
            generator[..., source, source] -= hazard
            if len(hazards) < len(self.out):
                hazards.append(hazard)
            else:
                generator[..., source, self.states.index(move.target)] += hazard
        chances, means = _followed(generator)
        exits: dict[str, Array] = {}
        for move, hazard in zip(self.out, hazards, strict=True):
            chance = hazard * means[..., self.states.index(move.source)]
            exits[move.target] = exits.get(move.target, 0.0) + chance
        return StayCourse(chances, means.sum(axis=-1), exits)


def _followed(generator: Array) -> tuple[Array, Array]:
    """The chances at each edge, and their means over each step. `generator` is Q × width."""
    steps, lives, size, _ = generator.shape
    chances = np.zeros((steps + 1, lives, size))
    chances[0, :, 0] = 1.0
    if size == 1:
        hazard = np.maximum(0.0 - generator[..., 0], _TINY)
        chances[1:] = np.exp(-hazard.cumsum(axis=0))
        return chances, chances[:-1] * -np.expm1(-hazard) / hazard
    # By a series, with scaling and squaring. `mean` is the integral of exp(Q u) over the step.
    halvings = 5 + int(np.log2(max(np.abs(generator).max(), 1.0)))
    small, unit = generator / 2**halvings, np.eye(size)
    mean = unit + small / 5
    for term in (4, 3, 2):
        mean = unit + small @ mean / term
    whole = unit + small @ mean
    for _ in range(halvings):
        mean, whole = mean @ (unit + whole) / 2, whole @ whole
    for step in range(steps):
        chances[step + 1] = (chances[step, :, :, None] * whole[step]).sum(axis=1)
    return chances, (chances[:-1, :, :, None] * mean).sum(axis=2)
