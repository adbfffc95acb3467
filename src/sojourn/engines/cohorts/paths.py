"""The ways in which a stay can start in each year, and the pieces into which each is cut."""

from typing import NamedTuple

import numpy as np

from sojourn.engines.cohorts.year import Year
from sojourn.engines.compiled import compiled
from sojourn.engines.renewal.blocks import PACE_DURATIONS, Block
from sojourn.engines.renewal.pieces import PieceLimits
from sojourn.engines.resolution import Resolution
from sojourn.model.units import INSTANT, Array, Indices, cut


class StayStarts(NamedTuple):
    """Stays in one block, of which each year has a like set.

    One that has a `node` stands for onsets spread over that node's cell as its ℓ_a is, all with
    the rates of an onset at the node. Any other is one life, which is followed from its `phase`.
    """

    state: Indices  # a position among the block's states
    node: Indices  # or -1
    duration: Array  # already spent
    phase: Array

    @classmethod
    def of(cls, year: Year, entered: Indices, state: Indices, duration: Array) -> "StayStarts":
        """Onsets at each node in each of the states `entered`, then lives at the anniversary."""
        nodes = np.tile(np.arange(len(year.nodes)), len(entered))
        return cls(
            np.concatenate([entered.repeat(len(year.nodes)), state]),
            np.concatenate([nodes, np.full(len(state), -1)]),
            np.concatenate([np.zeros(len(nodes)), duration]),
            np.concatenate([year.nodes[nodes], np.zeros(len(state))]),
        )

    @classmethod
    def single(cls, states: Indices, duration: Array, phase: Array) -> "StayStarts":
        """For each duration and phase in turn, a life in each of the states."""
        state = np.tile(states, len(duration))
        each = duration.repeat(len(states)), phase.repeat(len(states))
        return cls(state, np.full(len(state), -1), *each)


class StayPaths(NamedTuple):
    """The pieces of each start's stay. Start i has those from `offsets[i]` to `offsets[i + 1]`."""

    offsets: Indices
    node: Indices  # of each start
    phase: Array  # of each start
    earliest: Array  # of each start: the phase of its first onset, or its own
    begin: Array  # of each piece, in years since the start
    length: Array
    duration: Array  # at which each piece begins
    is_rooted: Indices  # 1 if its points are spaced evenly in √z, as in `renewal.survival`


def cut_paths(
    block: Block, year: Year, starts: StayStarts, horizon: float, steps: Resolution, by_age: bool
) -> StayPaths:
    """Paths up to `horizon` years after the anniversary. With `by_age`, a rate jumps at edges.

    A piece ends where either end of a start's cell, moved on by the time elapsed, meets an edge.
    """
    edges = (np.arange(np.ceil(horizon))[:, None] + year.edges[1:]).ravel()
    is_rooted, is_spread = block.exits.depends_on_duration, starts.node >= 0
    first = steps.first_piece if is_rooted else np.inf
    limits = PieceLimits(first, steps.growth, steps.longest_piece, steps.hazard / block.pace)
    cell, phase = starts.node // year.order, starts.phase
    earliest, latest = np.where(is_spread, year.edges[[cell, cell + 1]], phase)
    known: dict[tuple[float, ...], Array] = {}
    cuts = []
    middle = phase if by_age else earliest
    for key in zip(*(a.tolist() for a in (starts.duration, earliest, latest, middle)), strict=True):
        if key not in known:
            before, *meeting = key
            ends = (edges - each for each in set(meeting))
            fixed = cut(0.0, max(horizon - key[1], 0.0), block.duration_breaks - before, *ends)
            known[key] = _graded(fixed, before, block.duration_breaks, limits)
        cuts.append(known[key])
    counts = np.array([len(each) - 1 for each in cuts])
    begin = np.concatenate([each[:-1] for each in cuts])
    length = np.concatenate([each[1:] for each in cuts]) - begin
    duration = begin + starts.duration.repeat(counts)
    rooted = ((duration == 0) & is_rooted).astype(np.int64)
    offsets = np.concatenate([[0], counts.cumsum()])
    return StayPaths(offsets, starts.node, phase, earliest, begin, length, duration, rooted)


@compiled
def _graded(fixed: Array, before: float, breaks: Array, limits: PieceLimits) -> Array:
    """The `fixed` cuts, with more where the stay is young or its rates are high."""
    cuts, band, passed, steady_since = [fixed[0]], 0, 0, before
    for target in fixed[1:]:
        while target - cuts[-1] > INSTANT:
            duration = before + cuts[-1]
            while band + 1 < len(PACE_DURATIONS) and PACE_DURATIONS[band + 1] <= duration:
                band += 1
            while breaks[passed] < duration + INSTANT:
                steady_since, passed = max(breaks[passed], before), passed + 1
            # Few stays outlast several safe lengths, so pieces may then grow.
            by_hazard = max(limits.safe_lengths[band], (duration - steady_since) / 3)
            # Only the first piece can follow √z, so those after a very short one must grow from it.
            is_early = duration > 0 and limits.first_piece < np.inf
            shortest = min(limits.first_piece, 8 * duration) if is_early else limits.first_piece
            allowed = min(max(shortest, limits.growth * duration), by_hazard)
            left = target - cuts[-1]
            cuts.append(target if left <= 1.2 * allowed else cuts[-1] + min(allowed, left / 2))
    graded = np.empty(len(cuts))
    for index in range(len(cuts)):
        graded[index] = cuts[index]
    return graded
