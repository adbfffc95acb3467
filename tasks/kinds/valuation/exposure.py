"""The unreported sicknesses that each active life of a lot stands for.

For each life that is truly active today, those that began z years ago have the density

    σ(z) U(z) h(z) / h(0)

where σ(z) is its rate of falling sick then, U(z) the share still unreported, and h(z) the number of
such lives that were active then. That is more than today, by those since lost to lapse, death and
lasting sickness. z runs back as far as the longest delay, or to entry.

The range of z is cut into bands, and two onsets stand for each: those of Gauss quadrature with this
density as its weight. The part of a sickness's cost that is past changes fast with z, and needs
them all. Its whole cost changes slowly, but for a few jumps. That is far more work to find, so for
it the bands between those jumps are pooled. Arrays are by band or cell, and then by life.
"""

from collections.abc import Iterator, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book, Shared
from sojourn.engines.contract import is_paid_on_dates
from sojourn.model.basis import Transition
from sojourn.model.cash_flows import CashFlow
from sojourn.model.delays import DelayCurve
from sojourn.model.errors import InputError
from sojourn.model.units import INSTANT, WEEKS_A_YEAR, Array, Indices
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.past_sickness import SicknessCourse

_BAND_EDGES = (0.04, 0.125, 0.4, 1.0, 2.5)  # years
_POOL_EDGE = 0.125  # one of those, since a stress on recovery tells most on a young sickness
_ENDING = 1.0  # years of cover beyond the deferred period. With fewer, no bands are pooled
_CELLS_A_BAND, _CELLS_OF_HISTORY = 16, 64
_LEAD_IN = 3.0  # years before the longest delay, whose sicknesses may have ended since
_MONTHLY = 12
_SHORT_WAIT = 0.15  # years. Many lives that are sick for so long recover within the next month


class PastOnsets(NamedTuple):
    """Sicknesses that began by one move."""

    move: Transition
    policy: Indices  # in the lot
    ago: Array  # years
    number: Array  # for each life that is truly active today. It is 0 for a pool's own onsets
    pooled: Array  # the same, among the few onsets that stand for the pools


def unreported_onsets(lot: Lot, delays: DelayCurve, has_entry: bool) -> Iterator[PastOnsets]:
    """The lot has only active lives. Without `has_entry`, all have long been in force."""
    shared = lot.shared
    for index in np.unique(lot.book.state):
        state = shared.basis.states[index]
        exits = shared.basis.leaving([state]).transitions
        if not (moves := [move for move in exits if move.target in shared.spell]):
            continue
        _check_start_afresh(moves)
        is_after_a_claim = state in lot.compiler.statuses.copies
        history = lot.book.elapsed if has_entry else lot.book.age
        if is_after_a_claim or any(move.depends_on_duration for move in exits):
            is_known = is_after_a_claim | (lot.book.duration > 0)
            history = np.where(is_known, np.minimum(history, lot.book.duration), history)
        window = np.minimum(history, delays.longest)
        policies = np.flatnonzero((lot.book.state == index) & (window > 10 * INSTANT))
        if not len(policies):
            continue
        book, window, history = lot.book.take(policies), window[policies], history[policies]
        book = book._replace(duration=np.maximum(book.duration, window))
        jumps = [_POOL_EDGE, *_jumps_in_cost(_flows_after(shared, moves), book, delays.longest)]
        if is_after_a_claim:
            jumps.append(book.duration - lot.product.link_weeks / WEEKS_A_YEAR)
        is_ending = book.term < lot.product.deferred_weeks / WEEKS_A_YEAR + _ENDING
        edges = [*jumps, *_BAND_EDGES]
        jumps += [np.where(is_ending, edge, 0.0) for edge in _BAND_EDGES]
        bands = _distinct(np.array([np.clip(each, 0.0, window) for each in (0.0, np.inf, *edges)]))
        pool = sum(each < (bands[:-1] + bands[1:]) / 2 for each in jumps)
        shares = np.linspace(0.0, 1.0, _CELLS_A_BAND + 1)[:, None, None]
        cells = bands[:-1] + shares * np.diff(bands, axis=0)
        ago = np.clip((cells[:-1] + cells[1:]) / 2, INSTANT, window - INSTANT)
        exposure = np.diff(delays.integral(cells), axis=0) * (np.diff(bands, axis=0) > INSTANT)
        exposure *= _active_then(shared, book, exits, history, window, ago)
        for move in moves:
            life, *onsets = _quadrature(ago, exposure * _rate(move, book, ago), np.asarray(pool))
            if len(life):
                yield PastOnsets(move, policies[life], *onsets)


def _distinct(edges: Array) -> Array:
    """Each life's in order and once each, and then its last again as often as is needed."""
    edges = np.sort(edges, axis=0)
    is_repeat = np.diff(edges, axis=0, prepend=-1.0) <= 0
    return np.sort(np.where(is_repeat, edges[-1], edges), axis=0)[: (~is_repeat).sum(axis=0).max()]


def _quadrature(ago: Array, weights: Array, pool: Indices) -> tuple[Indices, Array, Array, Array]:
    """From cells: each onset's life, and the last three fields of `PastOnsets`."""
    band, life = np.nonzero(weights.sum(axis=0) > 0)
    ago, weights = ago[:, band, life], weights[:, band, life]
    _, firsts, own, sizes = np.unique(
        life * (pool.max() + 1) + pool[band, life], True, True, return_counts=True
    )
    nodes, numbers = _two_points(ago, weights, np.arange(len(life)))
    roots, pooled = _two_points(np.sqrt(ago), weights, own)  # costs are smoother in the root
    is_wide = sizes > 1
    of_bands = np.broadcast_arrays(life, nodes, numbers, numbers * ~is_wide[own])
    of_pools = np.broadcast_arrays(life[firsts], roots**2, 0.0, pooled)
    life, *onsets = (
        np.append(each, other[:, is_wide]) for each, other in zip(of_bands, of_pools, strict=True)
    )
    return life, onsets[0], onsets[1], onsets[2]


def _check_start_afresh(moves: Sequence[Transition]) -> None:
    for move in moves:
        if move.keeps_duration:
            raise InputError(
                f"{move.given_name} has keeps_duration ({move.place}), so a sickness has no onset "
                "from which to count its delay. Remove one of the two."
            )


def _rate(move: Transition, book: Book, ago: Array) -> Array:
    return move.rate(book.points(np.arange(book.size), -ago))


def since_last_date(book: Book, frequency: float) -> Array:
    """The years since an instalment was last due, which may be today."""
    return np.asarray(book.elapsed - np.floor((book.elapsed + INSTANT) * frequency) / frequency)


def _flows_after(shared: Shared, onsets: Sequence[Transition]) -> list[CashFlow]:
    """Those of the spells that these moves start. A linked claim has others."""
    within = shared.basis.leaving(shared.spell)
    reached = {state for move in onsets for state in within.reachable_from(move.target)}
    return [f for f in shared.flows if f.states <= shared.spell and f.states & reached]


def _jumps_in_cost(
    flows: Sequence[CashFlow], book: Book, longest: float
) -> Iterator[Array | float]:
    """The durations at which a sickness's whole cost, past and future, jumps or kinks."""
    benefits = [flow for flow in flows if flow.account == "benefit"]
    for threshold in {each for flow in benefits for each in flow.thresholds}:
        yield threshold
        yield threshold - book.term
    for lag in {flow.by_onset.lag for flow in benefits if flow.by_onset.index}:
        yield since_last_date(book, 1.0) + lag
    # Other instalments make jumps that are too small for bands of their own.
    dated = [f for f in flows if f.timing.frequency < _MONTHLY]
    large = [*benefits, *(f for f in flows if f.by_duration.after < _SHORT_WAIT)]
    dated += [f for f in large if is_paid_on_dates(f) and f.timing.frequency == _MONTHLY]
    for frequency, after in {(f.timing.frequency, f.by_duration.after) for f in dated}:
        first = (since_last_date(book, frequency) + after) % (1 / frequency)
        yield from (first + number / frequency for number in range(ceil(longest * frequency)))


def _active_then(
    shared: Shared,
    book: Book,
    exits: Sequence[Transition],
    history: Array,
    window: Array,
    ago: Array,
) -> Array:
    """h(z) / h(0), at each z in `ago`.

    The life can have been active for `history` years. h falls by the lives that can never fall sick
    again, and by the sick who have yet to come back. The basis need not reach back before the
    `window`: earlier rates are those at its start, and sicknesses end as one that began then.
    """
    history = np.minimum(history, window + _LEAD_IN)
    width = history / _CELLS_OF_HISTORY
    middles = width * (np.arange(_CELLS_OF_HISTORY)[:, None] + 0.5)
    onward = np.minimum(history - window, book.term)
    later = book._replace(age=book.age + onward, elapsed=book.elapsed + onward, date=onward)
    active = set(shared.basis.leading_to(shared.spell)) - shared.spell
    moves = [move for move in exits if move.target not in active]
    # By move: its hazard in each cell, and the share that is still away so many cells on.
    hazards, away = np.ones((2, len(moves), _CELLS_OF_HISTORY, book.size))
    for index, move in enumerate(moves):
        hazards[index] = width * _rate(move, book, np.minimum(history - middles, window - INSTANT))
        if move.target in shared.spell:
            course = SicknessCourse.of(shared, later, move.target, window + onward, ())
            away[index] -= course.moved_by(middles, active)
    lives, gone = np.ones((_CELLS_OF_HISTORY + 1, book.size)), np.zeros(hazards.shape)
    at_once = (hazards * away[:, :1]).sum(axis=0) / 2
    for cell in range(_CELLS_OF_HISTORY):
        lost = np.einsum("mcl,mcl->l", gone[:, :cell], away[:, cell:0:-1])
        lives[cell + 1] = (1 - lost - at_once[cell] * lives[cell]) / (1 + at_once[cell])
        gone[:, cell] = hazards[:, cell] * (lives[cell] + lives[cell + 1]) / 2
    place = (history - ago) / width
    edge, life = np.minimum(place.astype(np.int64), _CELLS_OF_HISTORY - 1), np.arange(book.size)
    then = lives[edge, life] + (place - edge) * (lives[edge + 1, life] - lives[edge, life])
    if not ((then > 0) & (then < 100 * lives[-1])).all():
        raise InputError(
            "on this basis under 1% of active lives outlast the longest delay, so today's cannot "
            "show how many were exposed. Check the rates, and the unit of the delays."
        )
    return np.asarray(then / lives[-1])


def _two_points(values: Array, weights: Array, group: Indices) -> tuple[Array, Array]:
    """For each group of columns: two values and weights, with the same total and three moments."""

    def summed(terms: Array) -> Array:
        return np.bincount(group, terms.sum(axis=0)).astype(np.float64)

    total = summed(weights)
    mean = summed(weights * values) / total
    gaps = values - mean[group]
    spread = np.sqrt(summed(weights * gaps * gaps) / total)
    skew = summed(weights * gaps * gaps * gaps) / total / np.maximum(spread, INSTANT) ** 3
    steps = skew / 2 + np.array([[-1.0], [1.0]]) * np.sqrt(1 + skew**2 / 4)
    return mean + spread * steps, total * np.abs(steps[::-1]) / (steps[1] - steps[0])
