"""Follows one stay, and adds up the first two moments of all that is paid from its start.

If it ends at time u having cost X(u), and what follows has mean W(u) and second moment M(u), then
they are the means of X + W and of X² + 2XW + M. Costs are the excess over staying at home to the
end, so nothing is paid at home, and a life that can be paid no more saves the rest of that cost.

The stay is cut into stages at each duration where its pay changes, and those into pieces at the
payment dates that matter. Lives leave a piece at its two Gauss points, and no probability is lost.
"""

from math import exp, inf

from sojourn.engines.compiled import folded
from sojourn.engines.variance.costs import EVEN_START, START
from sojourn.engines.variance.edges import FREQUENT_DATE, JUMP, LARGE_DATE, PLAIN
from sojourn.engines.variance.exits import (
    ExitPoint,
    home_cost_after,
    leave,
    lump_sum,
    move_among_states,
)
from sojourn.engines.variance.hazards import HazardRows
from sojourn.engines.variance.onsets import GAUSS_OFFSET
from sojourn.engines.variance.pieces import integrate, share_hazards
from sojourn.engines.variance.routes import StayRoutes
from sojourn.engines.variance.workings import (
    CellTables,
    PieceRules,
    StayScratch,
    StayStart,
    StepTables,
    cost_up_to,
    cost_within,
    step_at,
)
from sojourn.model.units import INSTANT, Array

_NEGLIGIBLE = 1e-12  # a chance of still being in the stay
_FIRST_PIECE, _LONGEST_PIECE = 0.1, 5.0  # years, before they are multiplied by the growth
_EXACT_PERIODS = 3  # of a claim's first frequent instalments, each is taken on its own date
_FEW_PERIODS = 8.5  # and so is each, if it pays for no longer than this
_HAZARD, _HAZARD_WITH_CARE = 1.0, 0.35  # across a piece


@folded
def follow(
    routes: StayRoutes,
    steps: StepTables,
    cells: CellTables,
    rows: HazardRows,
    rules: PieceRules,
    scratch: StayScratch,
    stay: StayStart,
) -> float:
    """Add a stay to its equation, and give the weight that is left in it at its end.

    One at home ends with its cell. In a stay of one state X is known, so `scratch.lives` keeps its
    whole weight, and `left` is what remains of that.
    """
    kind, moves, lives, times = stay.kind, routes.moves, scratch.lives, steps.times
    states = routes.first_state[kind], routes.first_state[kind + 1]
    is_home, is_present, is_alone = kind == routes.home, stay.cell < 0, states[1] == states[0] + 1
    needs_care, last = is_present or not is_alone, len(times) - 1
    growth = (0.5 if needs_care else 1.6) / rules.fineness
    limit = (_HAZARD_WITH_CARE if needs_care else _HAZARD) / rules.fineness
    end = cells.times[stay.cell + 1] if is_home else times[last]
    first = min(_FIRST_PIECE, end / 32)
    for state in range(states[0], states[1]):
        lives[state, 0] = stay.weight if state == stay.state else 0.0
        lives[state, 1] = lives[state, 2] = 0.0
    now, cell, stage, left = stay.begin, max(stay.cell, 0), 0, stay.weight
    while stay.onset + routes.bounds[kind, stage] < now + INSTANT:
        stage += 1
    step = integrate(moves, steps, rows, stay, now, 0, scratch.integrals)
    allowed, spent = inf, 0.0  # the next piece's length; and the hazard since the claim began
    while now < end - INSTANT and step < last and left > _NEGLIGIBLE * stay.weight:
        while cells.times[cell + 1] < now + INSTANT:
            cell += 1
        length, bound = allowed, stay.onset + routes.bounds[kind, stage]
        if not is_home:
            length = min(length, growth * min(max(now - stay.begin, first), _LONGEST_PIECE))
        rank = PLAIN if is_present else JUMP if is_home else LARGE_DATE
        paid_from = stay.onset + routes.paid_from[kind, stage]
        if rank == LARGE_DATE and _needs_dates(rules.period, paid_from, now, length, bound):
            rank = FREQUENT_DATE
        stop = min(end, bound, times[steps.stops[step, rank]])
        if is_present or routes.meets_cells[kind]:
            stop = min(stop, cells.times[cell + 1])
        # The fewer lives are left, the less their timing matters.
        most, shortest = limit * (1 + spent / 4), min(1e-7 + 0.01 * (now - stay.begin), 1e-3)
        while True:
            length = max(length, shortest)
            reach, next_step = stop if now + 1.25 * length > stop - INSTANT else now + length, step
            for place in range(1, 3):
                time = reach if place == 2 else (now + reach) / 2
                next_step = integrate(moves, steps, rows, stay, time, place, scratch.integrals)
            hazard = share_hazards(moves, kind, reach - now, scratch.integrals, scratch.exits)
            allowed = (reach - now) * most / (hazard + 1e-300)
            if hazard < 1.5 * most or length <= shortest:
                break
            length = max(allowed, (reach - now) / 8)
        column = START if rank <= FREQUENT_DATE else EVEN_START
        piece = now, reach, step, next_step, cell, column, stage
        levels, before = routes.levels[kind, stage], left
        left = _cross(routes, steps, cells, scratch, stay, piece, hazard, left)
        spent += hazard if is_alone else 1 - left / before
        for move in range(moves.first[kind], moves.first[kind + 1]):
            for part in range(2):
                scratch.integrals[move, part, 0] = scratch.integrals[move, part, 2]
        now, step = reach, next_step
        if now > bound - INSTANT and step < last:
            for track in range(1, len(levels)):
                amount = cost_within(steps.costs, step, track, START, now - times[step])
                amount *= levels[track] * scratch.by_track[track, 0]
                _charge(lives, states, routes.on_reaching, track, amount)
            stage += 1
            spent = spent if now > stay.onset + rules.deferred + INSTANT else 0.0
    share = left / stay.weight if is_alone else 1.0
    for state in range(states[0], states[1]):
        cells.known[stay.equation, 0] += share * lives[state, 1]
        cells.known[stay.equation, 1] += share * lives[state, 2]
    return left


@folded
def _needs_dates(period: float, paid_from: float, now: float, length: float, bound: float) -> bool:
    """Frequent instalments may be spread evenly, once one more or less is a small matter."""
    is_early = (
        now < paid_from + _EXACT_PERIODS * period or bound < paid_from + _FEW_PERIODS * period
    )
    return period > 0 and paid_from < inf and (is_early or length < 2 * period)


@folded
def _charge(
    lives: Array, states: tuple[int, int], multiples: Array, track: int, amount: float
) -> None:
    for state in range(states[0], states[1]):
        own = amount * multiples[state, track]
        lives[state, 2] += own * (2 * lives[state, 1] + own * lives[state, 0])
        lives[state, 1] += own * lives[state, 0]


@folded
def _cross(
    routes: StayRoutes,
    steps: StepTables,
    cells: CellTables,
    scratch: StayScratch,
    stay: StayStart,
    piece: tuple[float, float, int, int, int, int, int],
    hazard: float,
    left: float,
) -> float:
    """Charge and move the lives across one piece, and give the weight that is then left."""
    start, end, first_step, end_step, cell, column, stage = piece
    levels, annuities, count = (
        routes.levels[stay.kind, stage],
        routes.annuities[stay.kind, stage],
        0,
    )
    moves, times, costs, by_track = routes.moves, steps.times, steps.costs, scratch.by_track
    states = routes.first_state[stay.kind], routes.first_state[stay.kind + 1]
    own = range(moves.first[stay.kind], moves.first[stay.kind + 1])
    is_alone, scale, tilt = states[1] == states[0] + 1, 1.0, 1.0
    last_step = max(end_step - (end < times[end_step] + INSTANT), first_step)
    if is_alone:
        fall, weighted = 2 * GAUSS_OFFSET * hazard, 1e-300
        tilt = 1 / (1 + fall * (1 + fall / 2 * (1 + fall / 3)))  # survival between the points
        for move in own:
            weighted += scratch.exits[move, 0] + tilt * scratch.exits[move, 1]
        survival = exp(-hazard)
        scale, left = left * (1 - survival) / weighted, left * survival
    while annuities[count]:
        track, count = annuities[count], count + 1
        by_track[track, 1] = cost_up_to(costs, first_step, track, start - times[first_step])
    for which in range(3):
        time, step = end, end_step
        if which < 2:
            time = start + (end - start) * (0.5 + (2 * which - 1) * GAUSS_OFFSET)
            step = min(step_at(times, steps.step_of, time), last_step)
        into = time - times[step]
        for place in range(count):
            track = annuities[place]
            if which < 2:
                paid = cost_within(costs, step, track, column, into)
            else:
                paid = cost_up_to(costs, step, track, into)
            amount = levels[track] * by_track[track, 0] * (paid - by_track[track, 1])
            by_track[track, 1] = paid
            _charge(scratch.lives, states, routes.running, track, amount)
        if which == 2:
            break
        while cells.times[cell + 1] < time:
            cell += 1
        saved = home_cost_after(costs, len(times) - 1, step, column, into)
        point = ExitPoint(which, time, step, into, cell, saved)
        if is_alone:
            so_far = scratch.lives[stay.state, 1] / stay.weight
            for move in own:
                chance = scale * scratch.exits[move, which] * (tilt if which else 1.0)
                cost = so_far + lump_sum(moves.paid, move, levels, by_track, costs, point)
                leaving = chance, chance * cost, chance * cost * cost
                leave(cells, stay, moves.outer_target[move], point, leaving)
        else:
            move_among_states(moves, states, levels, costs, cells, scratch, stay, point)
    if not is_alone:
        left = 0.0
        for state in range(states[0], states[1]):
            left += scratch.lives[state, 0]
    return left
