"""Elasticities to one assumption, by pricing again with it scaled.

A parameter or a table can feed several intensities, in any way, and can move a jump in one.
So nothing is assumed of it. With k its multiplier and f(ln k) the logarithm of a premium,

    e = f′(0) ≈ (f(h) − f(−h)) / 2h

All the pricings come from one engine at one level, and the step h is so small that they share a
mesh, so their errors all but cancel. Where the slopes on the two sides of 0 disagree, each is found
from its own side alone. e is then their mean, and half their difference is the kink: as when a
selection period ends on a payment date. What is left of the solver's error is estimated by doing
all this again at the next level.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.policies import Policies
from sojourn.actuarial.pricing import Pricing, levels_on_one_calendar, levels_together
from sojourn.model.errors import InputError
from sojourn.model.units import Array, Indices

Scaling = Callable[[Policies, float], Policies]  # with one assumption multiplied by a number
Levels = Callable[[Policies], Iterator[Pricing]]  # ever finer, by one engine

_STEP = 1e-5  # in ln k
_STEPS_ON_ONE_SIDE = _STEP * 4.0 ** np.arange(2, -5, -1)
_ROUNDING = 1e-14  # in the logarithm of a premium
# A pricing's error changes by less than this many times its own size, for each 1 of ln k.
_STEEPEST_ERROR = 1e4


class Slopes(NamedTuple):
    """By policy, and but for `error` by measure: net premium, benefits, annuity, gross premium.

    NaN where the measure is 0, or jumps.
    """

    elasticity: Array
    kink: Array  # to be added for a rise, and taken off for a fall; NaN if only one is possible
    error: Array  # absolute, in the worst measure


class _Logs(NamedTuple):
    """One pricing."""

    values: Array  # the logarithms, by policy and measure
    error: Array  # by policy


class _Side(NamedTuple):
    """What the pricings on one side of k = 1 imply there, by policy and measure."""

    value: Array
    slope: Array
    error: Array  # of the slope, by policy


class _NoFinerLevel(Exception):
    """An engine has no such level for one of the pricings."""


class _Ladder:
    """The ever finer pricings of one set of assumptions, each made when it is first wanted."""

    def __init__(self, pricings: Iterator[Pricing]) -> None:
        self._pricings = pricings
        self._made: list[_Logs] = []
        self._fault: Exception = _NoFinerLevel()

    def __getitem__(self, level: int) -> _Logs:
        try:
            self._made += map(_logs, islice(self._pricings, max(level + 1 - len(self._made), 0)))
        except InputError as fault:
            self._fault = fault
        if level >= len(self._made):
            raise self._fault
        return self._made[level]


def _logs(pricing: Pricing) -> _Logs:
    entry = pricing.at_entry
    measures = [pricing.net_premium, entry.benefits, entry.premium_annuity, pricing.gross_premium]
    values = np.stack(measures, axis=-1)
    return _Logs(np.log(np.where(values > 0, values, np.nan)), pricing.relative_error)


def _worst(by_measure: Array) -> Array:
    return np.asarray(np.nan_to_num(np.abs(by_measure)).max(axis=-1))


def with_pattern_held(policies: Policies) -> Policies:
    """A change to these moves the level of age-costed premiums, and not their pattern."""
    return replace(policies, costs_by_year=policies.compiler.costs_by_year)


@dataclass(frozen=True)
class Repricing:
    """Policies whose elasticities are wanted. They share their unchanged pricings."""

    policies: Policies
    _unchanged: dict[tuple[Levels, bytes], _Ladder] = field(default_factory=dict)

    @cached_property
    def _held(self) -> Policies:
        return with_pattern_held(self.policies)

    def slopes(self, scaling: Scaling) -> Slopes:
        """Within the policies' tolerance, or else an `InputError`."""
        size, tolerance = len(self.policies.entry_ages), self.policies.tolerance
        best = Slopes(np.empty((size, 4)), np.empty((size, 4)), np.full(size, np.inf))
        self._improve(best, np.arange(size), levels_together, scaling)
        for calendar in self.policies.calendars:
            if len(left := calendar[best.error[calendar] > tolerance]):
                self._improve(best, left, levels_on_one_calendar, scaling)
            if (error := best.error[calendar].max()) > tolerance:
                raise InputError(
                    f"its elasticity cannot be found to a tolerance of {tolerance:g}. The best "
                    f"estimate of its error was {error:.1e}. Set a larger tolerance; or leave it "
                    "out, and use a shock."
                )
        return best

    def _improve(self, best: Slopes, which: Indices, levels: Levels, scaling: Scaling) -> None:
        """Each of those policies keeps the first slopes that are within the tolerance."""
        policies = self._held.take(which)
        unchanged = self._unchanged.setdefault((levels, which.tobytes()), _Ladder(levels(policies)))

        @cache
        def ladder(step: float) -> _Ladder:
            return _Ladder(levels(scaling(policies, np.exp(step)))) if step else unchanged

        with suppress(_NoFinerLevel):
            for slopes in _ever_finer(ladder, policies.tolerance / 4):
                so_far = best.error[which]
                is_taken = (so_far > policies.tolerance) & (slopes.error < so_far)
                for kept, new in zip(best, slopes, strict=True):
                    kept[which[is_taken]] = new[is_taken]
                if best.error[which].max() <= policies.tolerance:
                    return


def _ever_finer(ladder: Callable[[float], _Ladder], wanted: float) -> Iterator[Slopes]:
    """Those of each level, with the solver's part in their errors."""
    coarse = None
    for level in count():
        fine, reached = _at_level(ladder, level, wanted)
        of_mesh = _STEEPEST_ERROR * reached
        if coarse is not None:
            change = np.abs(fine.elasticity - coarse.elasticity)
            change += np.nan_to_num(np.abs(fine.kink - coarse.kink))
            is_alike = (np.isnan(fine.elasticity) == np.isnan(coarse.elasticity)).all(axis=-1)
            of_mesh = np.where(is_alike, np.minimum(of_mesh, 3 * _worst(change)), of_mesh)
        yield fine._replace(error=fine.error + of_mesh)
        coarse = fine


def _at_level(
    ladder: Callable[[float], _Ladder], level: int, wanted: float
) -> tuple[Slopes, Array]:
    """From pricings at one level; and by policy, the largest error of those pricings."""
    reached = ladder(0.0)[level].error.copy()

    def at(step: float) -> Array:
        values, error = ladder(step)[level]
        np.maximum(reached, error, out=reached)
        return values

    if slopes := _across(at, wanted):
        return slopes, reached
    sides = _sides(at, wanted)
    return _joined(sides, at(0.0), 2 * reached), reached


def _across(at: Callable[[float], Array], wanted: float) -> Slopes | None:
    """The central difference, if the two sides agree to within what is `wanted`."""
    wider = None
    for step in (_STEP, _STEP / 16):  # the second is for a premium that bends sharply
        try:
            rise, fall = ((at(each) - at(0.0)) / each for each in (step, -step))
        except InputError:
            break
        slope, error = (rise + fall) / 2, _worst(rise - fall) / 2 + _ROUNDING / step
        if wider is not None:
            error += _worst(slope - wider)
        if error.max() <= wanted:
            return Slopes(slope, np.abs(slope) * 0.0, error)
        wider = slope
    return None


def _sides(at: Callable[[float], Array], wanted: float) -> list[_Side]:
    """For a rise and for a fall; or for just one, if the other would make a rate negative."""
    with suppress(InputError):
        rise = _one_side(at, _STEPS_ON_ONE_SIDE, wanted)
        with suppress(InputError):
            return [rise, _one_side(at, -_STEPS_ON_ONE_SIDE, wanted)]
        return [rise]
    return [_one_side(at, -_STEPS_ON_ONE_SIDE, wanted)]


def _one_side(at: Callable[[float], Array], steps: Array, wanted: float) -> _Side:
    """From the parabola through three steps. They shrink until its slope at 0 has settled."""

    def parabola(a: float, b: float, c: float) -> tuple[Array, Array]:
        outer, inner = (at(a) - at(b)) / (a - b), (at(b) - at(c)) / (b - c)
        bend = (outer - inner) / (a - c)
        return at(c) - inner * c + bend * b * c, inner - bend * (b + c)

    value, slope = parabola(*steps[:3])
    best = _Side(value, slope, np.full(len(slope), np.inf))
    for last in range(3, len(steps)):
        before, (value, slope) = slope, parabola(*steps[last - 2 : last + 1])
        error = _worst(slope - before) + _ROUNDING / abs(steps[last])
        is_better = (error < best.error)[:, None]
        best = _Side(
            np.where(is_better, value, best.value),
            np.where(is_better, slope, best.slope),
            np.minimum(error, best.error),
        )
        if best.error.max() <= wanted:
            break
    return best


def _joined(sides: list[_Side], unchanged: Array, noise: Array) -> Slopes:
    """A measure jumps if a side misses its unchanged value by more than the solver's `noise`."""
    error = np.max([side.error for side in sides], axis=0)
    gap = np.max([np.abs(side.value - unchanged) for side in sides], axis=0)
    is_continuous = gap <= (noise + error * _STEPS_ON_ONE_SIDE[0])[:, None]
    slope = np.where(is_continuous, np.mean([side.slope for side in sides], axis=0), np.nan)
    if len(sides) == 1:
        return Slopes(slope, slope * np.nan, error)
    kink = sides[0].slope - slope
    return Slopes(slope, np.where(np.abs(kink) <= error[:, None], 0.0, kink), error)
