"""The hazard of each move across a piece of a stay, shared between its two Gauss points.

With H₁ and H₂ for the hazards of its halves, the line through them gives the points
(H₁ + H₂) / 2 ∓ (H₂ − H₁) / √3.
"""

from math import sqrt

from sojourn.engines.compiled import folded
from sojourn.engines.variance.hazards import BUCKETS, HazardRows
from sojourn.engines.variance.onsets import GAUSS_OFFSET
from sojourn.engines.variance.routes import StayMoves
from sojourn.engines.variance.workings import StayStart, StepTables, step_at
from sojourn.model.units import Array


@folded
def integrate(
    moves: StayMoves,
    steps: StepTables,
    rows: HazardRows,
    stay: StayStart,
    time: float,
    place: int,
    integrals: Array,
) -> int:
    """Fill in `integrals` at one of a piece's three places, and give the step there."""
    first, times = moves.first[stay.kind], steps.times
    step = step_at(times, steps.step_of, time)
    within, knot, along = min(step, len(times) - 2), 0, 0.0
    share = (time - times[within]) / (times[within + 1] - times[within])
    if stay.row >= 0:
        since, knots, own = time - stay.begin, rows.knots, min(stay.row, len(rows.knots) - 1)
        knot = rows.buckets[int(BUCKETS * sqrt(since))]
        while knots[own, knot + 1] < since:
            knot += 1
        along = (since - knots[own, knot]) / (knots[own, knot + 1] - knots[own, knot])
    for move in range(first, moves.first[stay.kind + 1]):
        if moves.has_part[move, 0]:
            low, high = steps.hazards[within, move], steps.hazards[within + 1, move]
            integrals[move, 0, place] = low + share * (high - low)
        if moves.has_part[move, 1]:
            low = rows.sums[stay.row, knot, move - first]
            high = rows.sums[stay.row, knot + 1, move - first]
            integrals[move, 1, place] = low + along * (high - low)
    return step


@folded
def share_hazards(
    moves: StayMoves, kind: int, length: float, integrals: Array, exits: Array
) -> float:
    """Fill in `exits`, and give the greatest hazard of leaving any one state."""
    most = total = 0.0
    for move in range(moves.first[kind], moves.first[kind + 1]):
        part = 0 if moves.has_part[move, 0] else 1
        early = integrals[move, part, 1] - integrals[move, part, 0]
        late = integrals[move, part, 2] - integrals[move, part, 1]
        if part == 0 and moves.has_part[move, 1]:
            early *= (integrals[move, 1, 1] - integrals[move, 1, 0]) * (2 / length)
            late *= (integrals[move, 1, 2] - integrals[move, 1, 1]) * (2 / length)
        both = max(early + late, 0.0)
        second = min(max(both / 2 + 2 * GAUSS_OFFSET * (late - early), 0.0), both)
        exits[move, 0], exits[move, 1] = both - second, second
        total = both + (total if moves.source[move] == moves.source[move - 1] else 0.0)
        most = max(most, total)
    return most
