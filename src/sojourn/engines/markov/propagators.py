"""Solves P' = P A(t) across each of many steps, by doubling, however stiff A is.

P(t, h) is the propagator from t to t + h: the solution there, given P = I at t. Over a length so
short that hardly any life moves, one Runge-Kutta step gives it to rounding error. Then

    P(t, 2h) = P(t, h) P(t + h, h)

Where A is constant, that is the matrix exponential by scaling and squaring. Elsewhere P(t, h) is
held as a polynomial in t, by its values at Chebyshev points. It is as smooth in t as the rates are,
however high they are. So the work grows only with the logarithm of the highest rate, and one
polynomial serves a whole run of equal steps, such as the weeks of a year.

Each run is solved twice, with more points and with fewer, and is halved until the two agree.

A matrix has a row for each state. Its columns are the states; then `LOST`, a state that is never
left and has no value; and then any amounts that accrue. The rows of those are left out, being 0 in
A and those of I in P.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sojourn.model.units import Array, Indices, position

FINE, COARSE = range(2)  # the two versions of each propagator
LOST, ACCRUED = range(2)  # columns, counted from the last state's on

_POINTS = 12, 8  # Chebyshev points in each version
_FIRST_HAZARD = 2.0**-11  # the most that a total exit rate times the first length may be
_RUN_TOLERANCE = 5e-12  # on the change between the versions, over all the steps of a run
_LONGEST_RUN, _MOST_STEPS = 4.0, 64  # in years, and in steps
_SHORTEST = 1e-10  # years; the points of a shorter run are lost in the rounding of an age
_MOST_HALVED = 4096  # runs at once. Past this the versions are left to differ, as the error shows
_BATCH_ENTRIES = 2_000_000  # bounds the memory of the runs that are solved together
_KEPT_ENTRIES = 20_000_000  # and that of the runs that are kept together: 160 MB
_UNDERFLOW = 1e-150  # smaller chances are dropped, since their products are slow to work out


class Generator(NamedTuple):
    """The matrix A."""

    at: Callable[[Array], Array]  # by time, row and column
    entries: int  # in one matrix
    breaks: Array  # the times at which it may jump or kink


@lru_cache
def chebyshev_points(count: int) -> Array:
    """On [0, 1]. Neither end is one, so a rate is never asked for where it jumps."""
    return np.asarray((1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2)


def interpolation_weights(count: int, shares: Array) -> Array:
    """The matrix from a polynomial's values at its Chebyshev points to those at `shares`."""
    degrees = np.arange(count)
    wanted, known = (
        np.cos(np.arccos(np.clip(2 * where - 1, -1, 1))[:, None] * degrees)
        for where in (shares, chebyshev_points(count))
    )
    return np.asarray((2 * wanted @ known.T - 1) / count)


@lru_cache(maxsize=4096)
def _resampling(count: int, last: float, shifts: tuple[float, ...], held_to: float) -> Array:
    """The weights for the Chebyshev points of [0, `last`], after each shift, on [0, `held_to`]."""
    times = np.add.outer(shifts, last * chebyshev_points(count))
    return interpolation_weights(count, times.ravel() / held_to)


@lru_cache(maxsize=4096)
def _each_step(count: int, steps: int, offset: float, held_to: float) -> Array:
    """The weights for the time `offset` into each step, on [0, `held_to`]."""
    return interpolation_weights(count, (np.arange(steps) + offset) / (held_to or 1.0))


def _combined(weights: Array, values: Array) -> Array:
    """`values` are by run and point, and then by any other axes."""
    flat = weights @ values.reshape(*values.shape[:2], -1)
    return flat.reshape(len(values), len(weights), *values.shape[2:])


class Polynomials(NamedTuple):
    """For each of some runs, a function of the time t at which something of one `length` starts.

    Times and lengths are in steps, from the start of the run.
    """

    values: Array  # by run and Chebyshev point of [0, steps − length]; one point if it is constant
    steps: int  # in each run
    length: float

    def in_each_step(self, offset: float = 0.0) -> Array:
        """By run and step: the value at `offset` into it. Steps that are all alike share one."""
        if (count := self.values.shape[1]) == 1:
            return self.values
        weights = _each_step(count, self.steps, offset, self.steps - self.length)
        return _combined(weights, self.values)

    def resampled(self, length: float, shifts: tuple[float, ...]) -> list[Array]:
        """For each shift: the values that long after the points of something of this `length`."""
        if (count := self.values.shape[1]) == 1:
            return [self.values] * len(shifts)
        weights = _resampling(count, self.steps - length, shifts, self.steps - self.length)
        values = _combined(weights, self.values)
        return [values[:, first : first + count] for first in range(0, len(weights), count)]


def _product(first: Array, second: Array) -> Array:
    """`first` times `second`, whose missing rows are those of I."""
    states = first.shape[-2]
    product = first[..., :states] @ second
    product[..., states:] += first[..., states:]
    return product


def _runge_kutta(early: Array, middle: Array, late: Array) -> Array:
    """The classical fourth-order step, from h A at its start, its middle and its end."""
    states = early.shape[-2]
    second = middle + early[..., :states] @ middle / 2
    third = middle + second[..., :states] @ middle / 2
    fourth = late + third[..., :states] @ late
    return np.asarray(np.eye(*early.shape[-2:]) + (early + 2 * (second + third) + fourth) / 6)


def highest_hazard(scaled: Polynomials) -> float:
    """The highest total exit rate times a step's length, given that length times A."""
    return float(np.abs(np.diagonal(scaled.values, axis1=-2, axis2=-1)).max())


def doublings(scaled: Polynomials, halvings: int) -> Iterator[Polynomials]:
    """The propagators over a step halved this many times, then over twice that, up to a step.

    `scaled` is A times the length of a step.
    """
    length, states = 0.5**halvings, scaled.values.shape[-2]
    samples = scaled.resampled(length, (0.0, length / 2, length))
    held = Polynomials(_runge_kutta(*(length * each for each in samples)), scaled.steps, length)
    is_chance = np.arange(scaled.values.shape[-1])[:, None] <= states + LOST
    adding_chances = is_chance.astype(np.float64)
    yield held
    for _ in range(halvings):
        doubled = _product(*held.resampled(2 * held.length, (0.0, held.length)))
        # Otherwise each doubling would double the rounding error in the total of a row's chances.
        doubled /= doubled @ adding_chances
        doubled[np.abs(doubled) < _UNDERFLOW] = 0.0
        held = Polynomials(doubled, held.steps, 2 * held.length)
        yield held


def halvings_needed(scaled: Polynomials) -> int:
    """Enough for one Runge-Kutta step to be exact, both in the rates' size and in their change."""
    hazard = max(highest_hazard(scaled), 1 / scaled.steps)
    return int(np.ceil(np.log2(hazard / _FIRST_HAZARD)))


def _whole_steps(scaled: Polynomials, halvings: int) -> Polynomials:
    with np.errstate(all="ignore"):  # a run too long for its polynomials may overflow
        for held in doublings(scaled, halvings):  # noqa: B007
            pass
    return held._replace(values=held.values[:, :1].copy()) if held.steps == 1 else held


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs that were solved together. Each has the same number of steps."""

    edges: Array  # by run: the times that bound its steps
    is_constant: bool
    versions: tuple[Polynomials, ...]  # of the propagator over a whole step

    def scaled_generator(self, generator: Generator) -> Polynomials:
        """A times the length of a step."""
        shares = chebyshev_points(1 if self.is_constant else _POINTS[FINE])
        return _scaled(_sampled(generator, self.edges[:, [0, -1]], shares), self.edges)

    def only(self, which: Indices) -> "Runs":
        versions = tuple(each._replace(values=each.values[which]) for each in self.versions)
        return Runs(self.edges[which], self.is_constant, versions)

    def propagators(self) -> Array:
        """By run, step and version. Steps that are all alike share one."""
        return np.stack([version.in_each_step() for version in self.versions], axis=2)


@dataclass(frozen=True, eq=False)
class Steps:
    """All the steps from the first edge to the last, some of which may have been divided."""

    batches: list[Runs]

    @cached_property
    def edges(self) -> Array:
        """Those that were asked for, exactly, and any that divide their steps."""
        return np.unique(np.concatenate([runs.edges.ravel() for runs in self.batches]))

    def index_of(self, edges: Array) -> Indices:
        return self.edges.searchsorted(edges)

    def in_order(self, backward: bool = False) -> Iterator[tuple[range, Array]]:
        """Some steps' indices, and their propagators by step and version: as many as fit memory."""
        shape = self.batches[0].versions[FINE].values.shape[2:]
        size = max(1, _BATCH_ENTRIES // (2 * shape[0] * shape[1]))
        indices = [self.index_of(batch.edges[:, :-1]) for batch in self.batches]
        firsts = np.sort(np.concatenate([steps[:, 0] for steps in indices]))  # of each run
        starts = firsts[np.unique(firsts // size, return_index=True)[1]].tolist()
        parts = list(pairwise([*starts, len(self.edges) - 1]))
        for start, stop in reversed(parts) if backward else parts:
            propagators = np.empty((stop - start, 2, *shape))
            for batch, steps in zip(self.batches, indices, strict=True):
                if (rows := np.flatnonzero((steps[:, 0] >= start) & (steps[:, 0] < stop))).size:
                    propagators[steps[rows] - start] = batch.only(rows).propagators()
            yield range(start, stop), propagators


def stretches(generator: Generator, edges: Array, per_step: int) -> list[slice]:
    """Parts of `edges`, in order, whose steps fit in memory. Each shares an edge with the next.

    The caller keeps `per_step` further numbers for each step. No run is divided.
    """
    held = sum(_POINTS) * generator.entries  # for a run
    if (len(edges) - 1) * (held + per_step) <= _KEPT_ENTRIES:
        return [slice(0, len(edges))]
    steps = np.array([len(run) - 1 for run in _equal_runs(edges, generator.breaks)])
    stretch = np.cumsum(held + steps * per_step) // _KEPT_ENTRIES
    ends = np.cumsum(steps)[np.diff(stretch, append=np.inf) > 0].tolist()
    return [slice(first, last + 1) for first, last in pairwise([0, *ends])]


def solve_steps(generator: Generator, edges: Array) -> Steps:
    """The propagators between `edges`, which must include the generator's breaks."""
    batches, waiting = list[Runs](), _equal_runs(edges, generator.breaks)
    most_halved = max(_MOST_HALVED, len(edges))
    while waiting:
        may_halve, halves = len(waiting) <= most_halved, list[Array]()
        for runs in _solved(generator, waiting):
            if runs.is_constant:
                batches.append(runs)
                continue
            versions = runs.propagators()
            fine, coarse = versions[:, :, FINE], versions[:, :, COARSE]
            with np.errstate(all="ignore"):
                change = (np.abs(fine - coarse) / (1 + np.abs(fine))).sum(axis=-1).max(axis=-1)
            is_rough = ~(change.sum(axis=1) <= _RUN_TOLERANCE) & may_halve
            is_rough &= runs.edges[:, -1] - runs.edges[:, 0] > _SHORTEST
            halves += [half for run in runs.edges[is_rough] for half in _halves(run)]
            if not is_rough.all():
                batches.append(runs.only(np.flatnonzero(~is_rough)))
        waiting = halves
    return Steps(batches)


def _equal_runs(edges: Array, breaks: Array) -> list[Array]:
    """The edges of each run of steps that are of one length, and have no break between them."""
    lengths = np.diff(edges)
    ends_run = np.ones(len(edges), dtype=np.bool_)
    ends_run[1:-1] = np.abs(np.diff(lengths)) > np.minimum(2e-12, 1e-9 * lengths[1:])
    ends_run[position(edges, breaks)] = True
    ends, runs = np.flatnonzero(ends_run).tolist(), []
    for first, last in pairwise(ends):
        most = min(_MOST_STEPS, max(1, int(_LONGEST_RUN / lengths[first] + 1e-6)))
        runs += [edges[start : min(start + most, last) + 1] for start in range(first, last, most)]
    return runs


def _halves(run: Array) -> tuple[Array, Array]:
    if len(run) == 2:
        run = np.array([run[0], run.mean(), run[1]])
    middle = len(run) // 2
    return run[: middle + 1], run[middle:]


def _sampled(generator: Generator, ends: Array, shares: Array) -> Array:
    """By run: A at these shares of the way between its two ends."""
    return generator.at(ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * shares)


def _scaled(samples: Array, edges: Array) -> Polynomials:
    steps = edges.shape[1] - 1
    lengths = (edges[:, -1] - edges[:, 0]) / steps
    return Polynomials(samples * lengths[:, None, None, None], steps, 0.0)


def _solved(generator: Generator, runs: list[Array]) -> Iterator[Runs]:
    """Both versions of each run, in batches of those that are alike."""
    shares = np.concatenate([chebyshev_points(count) for count in _POINTS])
    size = max(1, _BATCH_ENTRIES // (_MOST_STEPS * generator.entries))
    for first in range(0, len(runs), size):
        some = runs[first : first + size]
        samples = _sampled(generator, np.array([(run[0], run[-1]) for run in some]), shares)
        are_constant = (samples == samples[:, :1]).all(axis=(1, 2, 3)).tolist()
        alike = defaultdict(list)
        for index, (run, is_constant) in enumerate(zip(some, are_constant, strict=True)):
            alike[len(run), is_constant].append(index)
        for (_, is_constant), indices in alike.items():
            edges = np.array([some[index] for index in indices])
            if is_constant:
                scaled = _scaled(samples[indices, :1], edges)
                exact = _whole_steps(scaled, halvings_needed(scaled))
                yield Runs(edges, True, (exact, exact))
                continue
            fine, coarse = (
                _scaled(part, edges) for part in np.split(samples[indices], _POINTS[:1], axis=1)
            )
            halvings = halvings_needed(fine)
            versions = _whole_steps(fine, halvings), _whole_steps(coarse, halvings - 1)
            yield Runs(edges, False, versions)
