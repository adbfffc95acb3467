"""Moves lives at one point of a stay, and adds those that end it to its equation."""

from math import exp
from typing import NamedTuple

from sojourn.engines.compiled import folded
from sojourn.engines.variance.costs import AT_EDGE, START
from sojourn.engines.variance.routes import StayMoves
from sojourn.engines.variance.workings import (
    MEAN,
    SQUARE,
    CellTables,
    StayScratch,
    StayStart,
    cost_within,
)
from sojourn.model.units import Array, Indices

_MOST_MOVES = 10_000  # by one life at one point
_SETTLED = 1e-6  # the share of lives that may be left where they are, and not moved on


class ExitPoint(NamedTuple):
    """One of a piece's two Gauss points."""

    which: int
    time: float
    step: int
    into: float  # the years since the step's start
    cell: int
    saved: float  # the cost of staying at home from then on


@folded
def home_cost_after(costs: Array, last: int, step: int, column: int, into: float) -> float:
    return float(costs[last, 0, AT_EDGE] - cost_within(costs, step, 0, column, into))


@folded
def lump_sum(
    paid: Indices, move: int, levels: Array, by_track: Array, costs: Array, point: ExitPoint
) -> float:
    """The value of what is paid on a move. `levels` are the tracks', at this duration."""
    total = 0.0
    for place in range(len(levels)):
        track = paid[move, place]
        if not track:
            break
        size = levels[track] * by_track[track, 0]
        total += size * cost_within(costs, point.step, track, START, point.into)
    return total


@folded
def leave(
    cells: CellTables,
    stay: StayStart,
    target: int,
    point: ExitPoint,
    lives: tuple[float, float, float],
) -> None:
    """Add the moments of some `lives` that end the stay, for one in the state `target` or none."""
    (chance, cost, square), equation, cell = lives, stay.equation, point.cell
    mean, second, moments = -point.saved, point.saved**2, cells.moments
    if target >= 0:
        centre = cells.centres[2 * cell]
        late = (point.time - centre) / (cells.centres[2 * cell + 1] - centre)
        early = 1 - late
        if cell == stay.cell:
            cells.shares[equation, 2 * target, 0] += chance * early
            cells.shares[equation, 2 * target + 1, 0] += chance * late
            cells.shares[equation, 2 * target, 1] += 2 * cost * early
            cells.shares[equation, 2 * target + 1, 1] += 2 * cost * late
            cells.shares[equation, 2 * target, 2] -= chance * early * late
            mean = second = 0.0
        else:
            # The mean and the variance are each linear in a cell, so M bends.
            rise = moments[cell, target, MEAN + 1] - moments[cell, target, MEAN]
            mean = moments[cell, target, MEAN] + late * rise
            second = early * (moments[cell, target, SQUARE] - late * rise * rise)
            second += late * moments[cell, target, SQUARE + 1]
    cells.known[equation, 0] += cost + chance * mean
    cells.known[equation, 1] += square + 2 * cost * mean + chance * second


@folded
def move_among_states(
    moves: StayMoves,
    states: tuple[int, int],
    levels: Array,
    costs: Array,
    cells: CellTables,
    scratch: StayScratch,
    stay: StayStart,
    point: ExitPoint,
) -> None:
    """For a stay in a range of several `states`. A life that moves may at once move again."""
    lives, moving, totals = scratch.lives, scratch.moving, scratch.totals
    unsettled, is_stiff = 0.0, False
    first, end = moves.first[stay.kind], moves.first[stay.kind + 1]
    for state in range(states[0], states[1]):
        totals[state] = 0.0
        unsettled += lives[state, 0]
        for power in range(3):
            moving[0, state, power], lives[state, power] = lives[state, power], 0.0
    for move in range(first, end):
        totals[moves.source[move]] += scratch.exits[move, point.which]
        is_stiff = is_stiff or totals[moves.source[move]] > 1
    enough = _SETTLED * unsettled
    for made in range(_MOST_MOVES + 1):
        is_last = made == _MOST_MOVES or unsettled < enough
        unsettled = 0.0
        for state in range(states[0], states[1]):
            stays = 1.0 if is_last else _chance_of_staying(totals[state], made, is_stiff)
            for power in range(3):
                lives[state, power] += stays * moving[0, state, power]
                moving[1, state, power] = (1 - stays) * moving[0, state, power]
                moving[0, state, power] = 0.0
        for move in range(first, end):
            source, target = moves.source[move], moves.inner_target[move]
            if not (moving[1, source, 0] and scratch.exits[move, point.which]):
                continue
            share = scratch.exits[move, point.which] / totals[source]
            amount = lump_sum(moves.paid, move, levels, scratch.by_track, costs, point)
            chance, cost = share * moving[1, source, 0], share * moving[1, source, 1]
            square = share * moving[1, source, 2] + amount * (2 * cost + amount * chance)
            cost += amount * chance
            if target < 0:
                leave(cells, stay, moves.outer_target[move], point, (chance, cost, square))
            else:
                moving[0, target, 0] += chance
                moving[0, target, 1] += cost
                moving[0, target, 2] += square
                unsettled += chance
        if not unsettled:
            break


@folded
def _chance_of_staying(hazard: float, made: int, is_stiff: bool) -> float:
    """For a life that has made so many moves at this point."""
    if is_stiff:  # an implicit step, which leaves lives in their long-run shares of the states
        return 1 / (1 + hazard)
    if not made:
        return exp(-hazard)
    left = hazard / (made + 1)  # on average
    return 1 / (1 + left * (1 + left / 3))  # near the mean of the exponential over what is left
