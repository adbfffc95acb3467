"""Follows one stay, and adds up the first two moments of all that is paid from its start.

If it ends at time u having cost X(u), and what follows has mean W(u) and second moment M(u), then
they are the means of X + W and of X² + 2XW + M. Costs are the excess over staying at home for ever,
so nothing is paid at home, and leaving cover saves the rest of that cost.

The stay is cut into pieces, at each duration where its pay changes and at the payment dates that
matter. Lives leave a piece at its two Gauss points, in numbers that lose no probability.
"""

from math import exp, inf, sqrt
from typing import NamedTuple

import numpy as np

from sojourn.engines.compiled import inlined
from sojourn.engines.variance.costs import AT_EDGE, CLOSES, EVEN_START, GROWTH, LAG, OPENS, START
from sojourn.engines.variance.hazards import BUCKETS, HazardRows
from sojourn.engines.variance.kernels import borrowing
from sojourn.engines.variance.lattices import FREQUENT_DATE, GAUSS_OFFSET, JUMP, LARGE_DATE, PLAIN
from sojourn.engines.variance.routes import Routes
from sojourn.model.units import INSTANT, Array, Indices

# For each cell and state entered: W and M at its two centres.
MEAN, SQUARE = 0, 2

_NEGLIGIBLE = 1e-12  # a chance of still being in the stay
_LONGEST_PIECE = 5.0  # years
_EXACT_PERIODS = 3  # of a claim's first frequent instalments, each is taken on its own date
_HAZARD_ALONE, _HAZARD_AMONG_STATES = 1.0, 0.35  # across a piece
_MOVES_AT_A_POINT = 4  # the most that one life makes


class PolicyTables(NamedTuple):
    """All that is known of one policy. Its arrays may be longer than it needs."""

    times: Array  # the edges of its steps
    step_of: Indices  # for as many equal parts of the term: a step at or before each
    stops: Indices  # by step and rank: the next edge that has at least that rank
    costs: Array
    hazards: Array  # by edge and move: ∫ a
    by_onset: Array
    cells: Array  # their edges
    centres: Array
    moments: Array
    elapsed: float
    deferred: float
    period: float  # the longest among its frequent instalments, or 0
    fineness: float


class StayStart(NamedTuple):
    state: int
    onset: float
    begin: float  # the time from which it is followed
    row: int  # of its hazards
    cell: int  # that of its onset, whose moments are still unknown; or -1 for the present stay
    weight: float
    equation: int  # the row of `Scratch.known` that it adds to


class Scratch(NamedTuple):
    """The equations of one cell, and room for the work on one stay."""

    known: Array  # by equation: the parts of W and M that owe nothing to the cell's own values
    shares: Array  # by equation and unknown: its weight
    crossed: Array  # the same, times 2X
    bends: Array  # by equation and state entered: the weight of (W₁ − W₀)², which W² has in M
    beyond: Array  # W and M at home, at the cell's end
    buckets: Indices
    sizes: Array  # by track: its `by_onset`
    integrals: Array  # by move: ∫ a and ∫ b, at a piece's start, its middle and its end
    exits: Array  # by move: its hazard, shared between the two points
    lives: Array  # by state: the chance of being there, and the same weighted by X and by X²
    moving: Array  # twice the same, for those in the course of moving
    totals: Array  # by state: the hazard of leaving it
    paid: Array  # by track: C, as far as lives have been charged


@inlined
def _step_at(policy: PolicyTables, time: float) -> int:
    """The step that a time is in or starts; or the last edge, at the end."""
    times = policy.times
    last = len(times) - 1
    step = policy.step_of[min(int(time * last / times[last]), last)]
    while step < last and times[step + 1] < time + INSTANT:
        step += 1
    return int(step)


@inlined
def _cost_within(policy: PolicyTables, step: int, track: int, column: int, time: float) -> float:
    costs, into = policy.costs, time - policy.times[step]
    return float(costs[step, track, column] + into * costs[step, track, column + 1])


@inlined
def _cost_up_to(policy: PolicyTables, step: int, track: int, time: float) -> float:
    if time < policy.times[step] + INSTANT:
        return float(policy.costs[step, track, AT_EDGE])
    return _cost_within(policy, step, track, START, time)


@borrowing
def _integrate(
    routes: Routes,
    policy: PolicyTables,
    rows: HazardRows,
    scratch: Scratch,
    stay: StayStart,
    time: float,
    place: int,
) -> int:
    """Fill in `integrals` at one of a piece's three places, and give the step there."""
    kind, step = routes.kind[stay.state], _step_at(policy, time)
    first, times = routes.first_move[kind], policy.times
    within, knot, along = min(step, len(times) - 2), 0, 0.0
    share = (time - times[within]) / (times[within + 1] - times[within])
    if stay.row >= 0:
        since, knots, own = time - stay.begin, rows.knots, min(stay.row, len(rows.knots) - 1)
        knot = scratch.buckets[int(BUCKETS * sqrt(since))]
        while knots[own, knot + 1] < since:
            knot += 1
        along = (since - knots[own, knot]) / (knots[own, knot + 1] - knots[own, knot])
    for move in range(first, routes.first_move[kind + 1]):
        if routes.has_time_part[move]:
            low, high = policy.hazards[within, move], policy.hazards[within + 1, move]
            scratch.integrals[move, 0, place] = low + share * (high - low)
        if routes.has_stay_part[move]:
            low = rows.sums[stay.row, knot, move - first]
            high = rows.sums[stay.row, knot + 1, move - first]
            scratch.integrals[move, 1, place] = low + along * (high - low)
    return step


@inlined
def _share_hazards(routes: Routes, scratch: Scratch, kind: int, length: float) -> float:
    """Fill in `exits`, from a line through each half's hazard. Gives the most for any one state."""
    integrals, most = scratch.integrals, 0.0
    for state in range(routes.first_state[kind], routes.first_state[kind + 1]):
        scratch.totals[state] = 0.0
    for move in range(routes.first_move[kind], routes.first_move[kind + 1]):
        part = 0 if routes.has_time_part[move] else 1
        early = integrals[move, part, 1] - integrals[move, part, 0]
        late = integrals[move, part, 2] - integrals[move, part, 1]
        if routes.has_time_part[move] and routes.has_stay_part[move]:
            early *= (integrals[move, 1, 1] - integrals[move, 1, 0]) * 2 / length
            late *= (integrals[move, 1, 2] - integrals[move, 1, 1]) * 2 / length
        both = max(early + late, 0.0)
        second = min(max(both / 2 + 2 * GAUSS_OFFSET * (late - early), 0.0), both)
        scratch.exits[move, 0], scratch.exits[move, 1] = both - second, second
        scratch.totals[routes.source[move]] += both
        most = max(most, scratch.totals[routes.source[move]])
    return most


@inlined
def _leave(
    policy: PolicyTables,
    scratch: Scratch,
    stay: StayStart,
    target: int,
    point: tuple[float, int, int, int],
    lives: tuple[float, float, float],
) -> None:
    """Add the moments of some lives that end the stay at a time, in its step and its cell."""
    (time, step, cell, column), (chance, cost, square) = point, lives
    equation, moments = stay.equation, policy.moments
    if target < 0:
        whole = policy.costs[len(policy.times) - 1, 0, AT_EDGE]
        mean = _cost_within(policy, step, 0, column, time) - whole
        second = mean * mean
    else:
        centre = policy.centres[2 * cell]
        late = (time - centre) / (policy.centres[2 * cell + 1] - centre)
        early = 1 - late
        if cell == stay.cell:
            scratch.shares[equation, 2 * target] += chance * early
            scratch.shares[equation, 2 * target + 1] += chance * late
            scratch.crossed[equation, 2 * target] += 2 * cost * early
            scratch.crossed[equation, 2 * target + 1] += 2 * cost * late
            scratch.bends[equation, target] -= chance * early * late
            mean = second = 0.0
        else:
            # The mean and the variance are each linear in a cell.
            rise = moments[cell, target, MEAN + 1] - moments[cell, target, MEAN]
            mean = moments[cell, target, MEAN] + late * rise
            second = early * (moments[cell, target, SQUARE] - late * rise * rise)
            second += late * moments[cell, target, SQUARE + 1]
    scratch.known[equation, 0] += cost + chance * mean
    scratch.known[equation, 1] += square + 2 * cost * mean + chance * second


@inlined
def _charge(lives: Array, state: int, amount: float) -> None:
    lives[state, 2] += amount * (2 * lives[state, 1] + amount * lives[state, 0])
    lives[state, 1] += amount * lives[state, 0]


@inlined
def _lump_sum(
    routes: Routes,
    policy: PolicyTables,
    scratch: Scratch,
    place: tuple[int, int, int],
    step: int,
    time: float,
) -> float:
    (kind, stage, move), total = place, 0.0
    for track in range(1, len(scratch.sizes)):
        if routes.on_move[move, track]:
            size = routes.levels[kind, stage, track] * scratch.sizes[track]
            total += size * _cost_within(policy, step, track, START, time)
    return total


@borrowing
def _move_among_states(
    routes: Routes,
    policy: PolicyTables,
    scratch: Scratch,
    stay: StayStart,
    stage: int,
    which: int,
    point: tuple[float, int, int, int],
) -> None:
    """Apply the hazards of one point. A life that moves has, on average, half of them left."""
    kind, lives, moving, totals = (
        routes.kind[stay.state],
        scratch.lives,
        scratch.moving,
        scratch.totals,
    )
    states = range(routes.first_state[kind], routes.first_state[kind + 1])
    moves = range(routes.first_move[kind], routes.first_move[kind + 1])
    for state in states:
        totals[state] = 0.0
        for power in range(3):
            moving[0, state, power], lives[state, power] = lives[state, power], 0.0
    for move in moves:
        totals[routes.source[move]] += scratch.exits[move, which]
    for made in range(_MOVES_AT_A_POINT + 1):
        for state in states:
            left = totals[state] / (made + 1) if made < _MOVES_AT_A_POINT else 0.0
            # After a move, this is near enough to the mean of the exponential over what is left.
            stays = 1 / (1 + left * (1 + left / 3)) if made else exp(-left)
            for power in range(3):
                lives[state, power] += stays * moving[0, state, power]
                moving[1, state, power] = (1 - stays) * moving[0, state, power]
                moving[0, state, power] = 0.0
        for move in moves:
            source, target = routes.source[move], routes.inner_target[move]
            if not (moving[1, source, 0] and scratch.exits[move, which]):
                continue
            share = scratch.exits[move, which] / totals[source]
            amount = _lump_sum(routes, policy, scratch, (kind, stage, move), point[1], point[0])
            chance, cost = share * moving[1, source, 0], share * moving[1, source, 1]
            square = share * moving[1, source, 2] + amount * (2 * cost + amount * chance)
            cost += amount * chance
            if target < 0:
                leaving = chance, cost, square
                _leave(policy, scratch, stay, routes.outer_target[move], point, leaving)
            else:
                moving[0, target, 0] += chance
                moving[0, target, 1] += cost
                moving[0, target, 2] += square


@inlined
def _size_tracks(policy: PolicyTables, scratch: Scratch, onset: float) -> None:
    terms, time = policy.by_onset, onset + policy.elapsed + INSTANT
    for track in range(len(terms)):
        size = 1.0 if terms[track, OPENS] < time < terms[track, CLOSES] else 0.0
        if terms[track, GROWTH]:
            size *= (1 + terms[track, GROWTH]) ** np.floor(time + terms[track, LAG])
        scratch.sizes[track] = size


@borrowing
def follow(
    routes: Routes, policy: PolicyTables, rows: HazardRows, scratch: Scratch, stay: StayStart
) -> None:
    """Add a stay to its equation. One at home stops at the end of its cell."""
    kind, lives, times = routes.kind[stay.state], scratch.lives, policy.times
    states = range(routes.first_state[kind], routes.first_state[kind + 1])
    moves = range(routes.first_move[kind], routes.first_move[kind + 1])
    tracks, last = range(1, len(scratch.sizes)), len(times) - 1
    is_home, is_present = kind == routes.home, stay.cell < 0
    is_alone = routes.first_state[kind + 1] == routes.first_state[kind] + 1
    meets_cells = is_present or routes.meets_cells[kind]
    end = policy.cells[stay.cell + 1] if is_home else times[last]
    growth = (1.0 if is_alone and not is_present else 0.5) / policy.fineness
    limit = (
        _HAZARD_ALONE if is_alone and not is_present else _HAZARD_AMONG_STATES
    ) / policy.fineness
    claims_from = stay.onset + policy.deferred
    for state in states:
        lives[state, 0] = stay.weight if state == stay.state else 0.0
        lives[state, 1] = lives[state, 2] = 0.0
    _size_tracks(policy, scratch, stay.onset)
    now, cell, stage, left = stay.begin, max(stay.cell, 0), 0, stay.weight
    while stay.onset + routes.bounds[kind, stage] < now + INSTANT:
        stage += 1
    step = _integrate(routes, policy, rows, scratch, stay, now, 0)
    allowed, spent = inf, 0.0  # the next piece's length; and the hazard so far in this stage
    while now < end - INSTANT and left > _NEGLIGIBLE * stay.weight:
        # Choose the piece.
        length = allowed
        if not is_home:
            length = min(length, growth * max(now - stay.begin, 0.1), _LONGEST_PIECE * growth)
        rank = PLAIN if is_present else JUMP if is_home else LARGE_DATE
        if policy.period and not (is_home or is_present):
            is_early = claims_from - INSTANT < now < claims_from + _EXACT_PERIODS * policy.period
            if is_early or (now > claims_from and length < 2 * policy.period):
                rank = FREQUENT_DATE
        bound = stay.onset + routes.bounds[kind, stage]
        stop = min(end, bound, times[policy.stops[step, rank]])
        while policy.cells[cell + 1] < now + INSTANT:
            cell += 1
        stop = min(stop, policy.cells[cell + 1]) if meets_cells else stop
        shortest = min(1e-7 + 0.01 * (now - stay.begin), 1e-3)
        most = limit * (1 + spent / 4)
        while True:
            length = max(length, shortest)
            reach = stop if now + 1.25 * length > stop - INSTANT else now + length
            _integrate(routes, policy, rows, scratch, stay, (now + reach) / 2, 1)
            next_step = _integrate(routes, policy, rows, scratch, stay, reach, 2)
            hazard = _share_hazards(routes, scratch, kind, reach - now)
            allowed = (reach - now) * most / (hazard + 1e-300)
            if hazard < 1.5 * most or length <= shortest:
                break
            length = max(allowed, (reach - now) / 8)

        # Charge and move its lives.
        column = START if rank <= FREQUENT_DATE else EVEN_START
        for track in tracks:
            if routes.levels[kind, stage, track]:
                scratch.paid[track] = _cost_up_to(policy, step, track, now)
        scale = tilt = 1.0
        if is_alone:
            fall = 2 * GAUSS_OFFSET * hazard
            tilt, weighted = 1 / (1 + fall * (1 + fall / 2 * (1 + fall / 3))), 1e-300
            for move in moves:
                weighted += scratch.exits[move, 0] + tilt * scratch.exits[move, 1]
            survival = exp(-hazard)
            scale, left = left * (1 - survival) / weighted, left * survival
        for which in range(3):
            time, at = reach, next_step
            if which < 2:
                time = now + (reach - now) * (0.5 + (2 * which - 1) * GAUSS_OFFSET)
                at = (
                    step
                    if next_step == step
                    else min(
                        _step_at(policy, time), next_step - (reach < times[next_step] + INSTANT)
                    )
                )
            for track in tracks:
                level = routes.levels[kind, stage, track]
                if level:
                    if which < 2:
                        paid = _cost_within(policy, at, track, column, time)
                    else:
                        paid = _cost_up_to(policy, at, track, time)
                    amount = level * scratch.sizes[track] * (paid - scratch.paid[track])
                    scratch.paid[track] = paid
                    for state in states:
                        _charge(lives, state, amount * routes.running[state, track])
            if which == 2:
                break
            while policy.cells[cell + 1] < time:
                cell += 1
            point = time, at, cell, column
            if not is_alone:
                _move_among_states(routes, policy, scratch, stay, stage, which, point)
                continue
            for move in moves:
                chance = scale * scratch.exits[move, which] * (tilt if which else 1.0)
                cost = lives[stay.state, 1] / stay.weight
                cost += _lump_sum(routes, policy, scratch, (kind, stage, move), at, time)
                leaving = chance, chance * cost, chance * cost * cost
                _leave(policy, scratch, stay, routes.outer_target[move], point, leaving)
        if is_alone:
            spent += hazard
        else:
            before, left = left, 0.0
            for state in states:
                left += lives[state, 0]
            spent += 1 - left / before
        for move in moves:
            for part in range(2):
                scratch.integrals[move, part, 0] = scratch.integrals[move, part, 2]
        now, step = reach, next_step
        if now > bound - INSTANT and step < last:
            for track in tracks:
                size = routes.levels[kind, stage, track] * scratch.sizes[track]
                amount = size * _cost_within(policy, step, track, START, now)
                for state in states:
                    _charge(lives, state, amount * routes.on_reaching[state, track])
            stage, spent = stage + 1, spent if now > claims_from + INSTANT else 0.0

    mean, second = (scratch.beyond[0], scratch.beyond[1]) if is_home else (0.0, 0.0)
    share = left / stay.weight if is_alone else 1.0
    for state in states:
        chance, cost, square = lives[state, 0], lives[state, 1], lives[state, 2]
        scratch.known[stay.equation, 0] += share * (cost + chance * mean)
        scratch.known[stay.equation, 1] += share * (square + 2 * cost * mean + chance * second)
