"""What the kernels hold while they solve one policy, and how they look up its costs."""

from typing import NamedTuple

from sojourn.engines.compiled import folded
from sojourn.engines.variance.costs import AT_EDGE, START
from sojourn.model.units import INSTANT, Array, Indices

# For each cell and state entered: where W and M start, each with a value at its two centres.
MEAN, SQUARE = 0, 2


class StepTables(NamedTuple):
    """One policy's steps. Any array but `times` may be longer than it needs."""

    times: Array  # their edges
    step_of: Indices  # for as many equal parts of the term: a step at or before each
    stops: Indices  # by step and rank: the next edge that has at least that rank
    costs: Array  # by edge and track
    hazards: Array  # by edge and move: ∫ a


class CellTables(NamedTuple):
    """One policy's cells, and the equations of the one that is being solved."""

    times: Array  # their edges
    centres: Array
    moments: Array
    known: Array  # by equation: the parts of W and M that owe nothing to the cell's own values
    shares: Array  # by equation and unknown: its weight; the same times 2X; and that of its bend


class StayStart(NamedTuple):
    """A stay to be followed. Times are from the valuation date."""

    state: int
    kind: int
    onset: float
    begin: float  # the time from which it is followed
    row: int  # of its hazards, or -1 if it needs none
    cell: int  # that of its onset, whose moments are still unknown; or -1 for the present stay
    weight: float
    equation: int  # the one that it adds to


class PieceRules(NamedTuple):
    """What sets the lengths of one policy's pieces."""

    deferred: float
    period: float  # the longest among its frequent instalments, or 0
    fineness: float


class StayScratch(NamedTuple):
    """Room for the work on one stay."""

    by_track: Array  # its `by_onset`; and C, as far as lives have been charged
    integrals: Array  # by move: ∫ a and ∫ b, at a piece's start, its middle and its end
    exits: Array  # by move: its hazard across a piece, shared between the two points
    lives: Array  # by state: the chance of being there, and the same weighted by X and by X²
    moving: Array  # twice the same, for those in the course of moving
    totals: Array  # by state: the hazard of leaving it


@folded
def step_at(times: Array, step_of: Indices, time: float) -> int:
    """The step that a time is in or starts; or the last edge, at the end."""
    last = len(times) - 1
    step = step_of[min(int(time * (last / times[last])), last)]
    while step < last and times[step + 1] < time + INSTANT:
        step += 1
    return int(step)


@folded
def cost_within(costs: Array, step: int, track: int, column: int, into: float) -> float:
    """C, so many years into a step."""
    return float(costs[step, track, column] + into * costs[step, track, column + 1])


@folded
def cost_up_to(costs: Array, step: int, track: int, into: float) -> float:
    """The same, with every instalment on its date. At an edge, advances are still to be paid."""
    if into < INSTANT:
        return float(costs[step, track, AT_EDGE])
    return cost_within(costs, step, track, START, into)
