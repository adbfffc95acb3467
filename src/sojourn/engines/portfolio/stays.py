"""Follows stays in a block, in pieces on each of which every `StayCount` is a polynomial."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from sojourn.engines.books import Book
from sojourn.engines.compiled import borrowing, folded, merged
from sojourn.engines.portfolio.counts import StayCount
from sojourn.engines.portfolio.lattice import Rung
from sojourn.engines.portfolio.network import Network, StayBlock, jumps_of
from sojourn.engines.portfolio.pieces import Grading, Pieces, pieces_of
from sojourn.engines.renewal.blocks import BlockMoves
from sojourn.engines.renewal.survival import Survival, survive, survive_alone
from sojourn.engines.resolution import TooFine, gauss_rule
from sojourn.model.basis import Transition
from sojourn.model.clocks import Jumps
from sojourn.model.intensity import Points
from sojourn.model.units import INSTANT, Array, Indices, Mask, distinct

Rate = Callable[[Transition, Points], Array]

_LONGEST_PIECE = 4.0  # years, for each 1 of a rung's growth
_MOST_ROUNDS, _MOST_PIECES = 8, 2000  # of splitting, and in a stay
# Where a piece is split, in multiples of the length that is safe. Few lives reach the later cuts.
_SPLITS = np.array([1, 2, 3, 4.5, 6.5, 9, 13, 19, 28, 45, 80, 160, 500, 2000, 10_000])
_AFTERWARDS = 500.0  # years
POWERS = 8  # enough for the integral of a count, at the highest order of any rung


class StayCurves(NamedTuple):
    """After its last piece each has one more, in which its rates of change stay as they were."""

    first: Indices  # the piece with which each starts, and one past the last
    start: Array  # of each piece, in years from when the stay was first followed
    end: Array
    powers: Array  # by piece, count and power of the share of the piece that has passed

    @classmethod
    def joined(cls, parts: Sequence["StayCurves"]) -> "StayCurves":
        if len(filled := [part for part in parts if len(part.start)]) == 1:
            return filled[0]
        first = np.concatenate([[0], *(np.diff(part.first) for part in parts)]).cumsum()
        return cls._make([first, *map(np.concatenate, list(zip(*parts, strict=True))[1:])])


Polynomial = tuple[float, float, float, float, float, float, float, float]


@merged
def polynomial_of(stays: StayCurves, piece: int, count: int) -> Polynomial:
    """As separate numbers, so that a loop that uses them can be vectorised."""
    own = stays.powers[piece, count]
    return own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7]


@merged
def value_of(powers: Polynomial, share: float) -> float:
    higher = powers[4] + share * (powers[5] + share * (powers[6] + share * powers[7]))
    return powers[0] + share * (
        powers[1] + share * (powers[2] + share * (powers[3] + share * higher))
    )


@merged
def count_in(stays: StayCurves, piece: int, count: int, time: float) -> float:
    share = (time - stays.start[piece]) / (stays.end[piece] - stays.start[piece])
    return value_of(polynomial_of(stays, piece, count), share)


def jumps_in(block: StayBlock) -> Jumps:
    return jumps_of([move.intensity for move in block.moves], with_peaks=True)


def follow(
    network: Network,
    state: str,
    book: Book,
    counts: Sequence[StayCount],
    rung: Rung,
    rate: Rate,
    runs_on: bool = False,
) -> StayCurves:
    """The stays of lives that are all in `state`, up to their terms."""
    block = network.block_of(state)
    longest = float((book.duration + book.term).max()) + _LONGEST_PIECE * rung.growth
    steps = [[count.reaching, *count.by_duration.thresholds] for count in counts]
    rises = [count.by_duration.rises(longest) for count in counts]
    breaks = jumps_in(block)
    durations = distinct(np.concatenate([breaks.at["duration"], *steps, *rises]))
    breaks = breaks._replace(at=breaks.at | {"duration": durations})
    is_graded = any(move.depends_on_duration for move in block.moves)
    first = rung.first_piece if is_graded else np.inf
    grading = Grading(first, rung.growth, _LONGEST_PIECE * rung.growth, runs_on)
    pieces, survival, moved = _survived(block, book, pieces_of(book, breaks, grading), rung, rate)
    starts, ends = (book.duration[pieces.life] + each for each in (pieces.start, pieces.end))
    gates = [count.by_duration((starts + ends) / 2) for count in counts]
    reached = [np.abs(ends - count.reaching) <= 2 * INSTANT for count in counts]
    places = [network.moves.index(move) for move in block.moves]
    weights = _Weights(
        np.array([[name in count.states for name in block.states] for count in counts], float),
        np.array([[dict(count.moves).get(at, 0.0) for at in places] for count in counts]),
        np.array(gates),
        np.array(reached),
        np.array([bool(count.reaching) for count in counts]),
        np.array([count.is_integrated for count in counts]),
    )
    bounds = np.cumsum([0, *np.bincount(pieces.life, minlength=book.size) + 1])
    room = bounds[-1]
    powers = np.zeros((room, len(counts), POWERS))
    stays = StayCurves(bounds, np.empty(room), np.empty(room), powers)
    work = np.zeros((4, max(len(counts), len(moved), len(block.states)), rung.order + 1))
    _fit(pieces, _block_moves(block), survival, moved, _to_powers(rung.order), weights, work, stays)
    return stays


def _block_moves(block: StayBlock) -> BlockMoves:
    place, moves = block.states.index, zip(block.moves, block.is_inner, strict=True)
    targets = [place(move.target) if is_inner else -1 for move, is_inner in moves]
    sources = np.array([place(move.source) for move in block.moves], np.int64)
    return BlockMoves(sources, np.array(targets, np.int64), len(block.states))


def _survived(
    block: StayBlock, book: Book, pieces: Pieces, rung: Rung, rate: Rate
) -> tuple[Pieces, Survival, Array]:
    """Splits any piece that many lives leave. Also gives the moves: by move, point and piece."""
    gauss, moves = gauss_rule(rung.order), _block_moves(block)
    for _ in range(_MOST_ROUNDS):
        at, length = pieces.points(book, gauss.nodes), pieces.end - pieces.start
        rates = np.array([rate(move, at) for move in block.moves]).reshape(-1, *at.age.shape)
        stretch = np.tile(length, (rung.order, 1))
        leaving = np.array([rates[moves.sources == s].sum(axis=0) for s in range(moves.states)])
        if moves.states == 1:
            survival = survive_alone(pieces.life, stretch, leaving[0], gauss)
        else:
            first_state = np.zeros(book.size, np.int64)
            survival = survive(pieces.life, first_state, stretch, rates, moves, gauss)
        lives = np.maximum(np.abs(survival.opening), np.abs(survival.closing))
        pace = leaving.max(axis=1) * (lives > 1e-11) * lives ** (1 / (rung.order + 1))
        pace = pace.max(axis=0) / rung.hazard
        if not len(too_long := np.flatnonzero(pace * length > 1.5)):
            return pieces, survival, survival.exposure[moves.sources] * rates
        if len(length) > _MOST_PIECES * book.size:
            break
        cuts = _SPLITS / pace[too_long, None]
        piece, cut = np.nonzero(cuts < 0.8 * length[too_long, None])
        pieces = pieces.cut_at(too_long[piece], pieces.start[too_long[piece]] + cuts[piece, cut])
    raise TooFine


@cache
def _to_powers(order: int) -> Array:
    """From amounts at Gauss points to the coefficients of ξ, ξ², ... in the amount up to ξ."""
    rule = gauss_rule(order)
    inverse = np.linalg.inv(np.vander(rule.nodes, increasing=True))
    return np.ascontiguousarray(inverse / np.arange(1, order + 1)[:, None] / rule.weights)


class _Weights(NamedTuple):
    """Each has a row for each count."""

    states: Array
    moves: Array
    levels: Array  # by piece
    is_reached: Mask  # by piece: whether it ends at the count's `reaching`
    is_on_reaching: Mask
    is_integrated: Mask


@borrowing
def _fit(
    pieces: Pieces,
    moves: BlockMoves,
    survival: Survival,
    moved: Array,
    to_powers: Array,
    weights: _Weights,
    room: Array,
    stays: StayCurves,
) -> None:
    order, counts = len(to_powers), len(weights.states)
    made, there, own = room[0, : len(moved)], room[1, : moves.states], room[2]
    so_far, area = room[3, :, 0], room[3, :, 1]
    for life in range(len(stays.first) - 1):
        for count in range(counts):
            so_far[count] = area[count] = 0.0
        end, length = 0.0, 1.0
        for row in range(stays.first[life], stays.first[life + 1]):
            piece, is_after = row - life, row == stays.first[life + 1] - 1
            if is_after:
                for count in range(counts):
                    value = slope = 0.0
                    for power in range(order + 1):
                        value += own[count, power]
                        slope += power * own[count, power] / length
                        own[count, power] = 0.0
                    own[count, 0] = so_far[count] if weights.is_on_reaching[count] else value
                    own[count, 1] = slope * _AFTERWARDS
                start, end = end, end + _AFTERWARDS
            else:
                start, end = pieces.start[piece], pieces.end[piece]
                _lives_and_moves(piece, moves, survival, moved, to_powers, made, there)
                for count in range(counts):
                    _count(count, piece, weights, survival, made, there, own, so_far)
            stays.start[row], stays.end[row], length = start, end, end - start
            for count in range(counts):
                is_integrated = weights.is_integrated[count]
                stays.powers[row, count, 0] = area[count]
                for power in range(order + 1):
                    term = own[count, power] * (length / (power + 1) if is_integrated else 1.0)
                    stays.powers[row, count, power + is_integrated] = term
                    area[count] += term


@folded  # adding in any order, it would round a lone piece otherwise than one of many
def _lives_and_moves(
    piece: int,
    moves: BlockMoves,
    survival: Survival,
    moved: Array,
    to_powers: Array,
    made: Array,
    there: Array,
) -> None:
    """By power: the moves `made` since the piece began, and the lives `there` in each state."""
    for state in range(moves.states):
        there[state, 0] = survival.opening[state, piece]
        for power in range(len(to_powers)):
            there[state, power + 1] = 0.0
    for move in range(len(moved)):
        for power in range(len(to_powers)):
            term = 0.0
            for point in range(len(to_powers)):
                term += to_powers[power, point] * moved[move, point, piece]
            made[move, power + 1] = term
            there[moves.sources[move], power + 1] -= term
            if moves.targets[move] >= 0:
                there[moves.targets[move], power + 1] += term


@merged
def _count(
    count: int,
    piece: int,
    weights: _Weights,
    survival: Survival,
    made: Array,
    there: Array,
    own: Array,
    so_far: Array,
) -> None:
    level, powers = weights.levels[count, piece], own.shape[1]
    own[count, 0] = so_far[count]
    for power in range(1, powers):
        own[count, power] = 0.0
    for move in range(len(made)):
        weight = level * weights.moves[count, move]
        for power in range(1, powers if weight else 0):
            own[count, power] += weight * made[move, power]
            so_far[count] += weight * made[move, power]
    for state in range(0 if weights.is_on_reaching[count] else len(there)):
        weight = level * weights.states[count, state]
        for power in range(powers if weight else 0):
            own[count, power] += weight * there[state, power]
    if weights.is_on_reaching[count] and weights.is_reached[count, piece]:
        for state in range(len(there)):
            so_far[count] += level * weights.states[count, state] * survival.closing[state, piece]
