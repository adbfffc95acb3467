"""Where the year is cut, and how finely at each level."""

from dataclasses import replace

import numpy as np

from sojourn.engines.cohorts.entrants import Entrants, Unsuited
from sojourn.engines.cohorts.year import Year, phases
from sojourn.engines.contract import is_accrued, is_paid_on_dates
from sojourn.engines.renewal.blocks import Block, Layout
from sojourn.engines.renewal.curves import crossings, met_within
from sojourn.engines.resolution import Resolution
from sojourn.model.intensity import Axis, Intensity, Margin, Points, Span
from sojourn.model.units import INSTANT, Array, Indices, Mask, cut

_MOST_CELLS = 60  # in a year
_FIRST_CELL = 1 / 12  # years, from level 2: most of the sicknesses that start in it end in it
_MOST_HELPFUL = 12
_FEW_STEPS = 6  # a year
LEVELS = 7
_HAZARD = 2.0  # the most, across a cell, in a state without a clock


def has_clock(block: Block, entrants: Entrants) -> bool:
    """Whether a life's future in it depends on more than its age."""
    flows = (flow for flow in entrants.contract.flows if not flow.states.isdisjoint(block.names))
    is_clocked = block.exits.depends_on_duration or any(flow.is_clocked for flow in flows)
    return is_clocked or len(block.names) > 1


def _spans(rate: Intensity, entrants: Entrants) -> list[Span]:
    """Those to search for jumps. A rate that depends on time may have its own for each entrant."""
    if "time" in rate.variables:
        return [entrants.span_of(policy) for policy in range(len(entrants.terms))]
    return [entrants.span]


def _breaks(block: Block, entrants: Entrants, axis: Axis) -> Array:
    """Where any of its rates jumps or kinks along an axis, for any of the entrants."""
    rates = (move.intensity for move in block.exits.transitions)
    found = (rate.breaks(axis, span) for rate in rates for span in _spans(rate, entrants))
    return np.concatenate([[], *found])


def for_all(block: Block, entrants: Entrants) -> Block:
    """A block that was laid out for the youngest, with the breaks of all the others too."""
    block = replace(block, age_breaks=_breaks(block, entrants, "age"))
    if not block.exits.depends_on_duration:
        return block
    for move in block.exits.transitions:
        for span in _spans(move.intensity, entrants):
            _check_no_jump_on_curves(block, move.intensity.curves(), span)
    block = replace(block, onset_breaks=_breaks(block, entrants, "onset_age"))
    if not block.exits.depends_on_time:
        return block
    durations = cut(0.0, np.inf, block.duration_breaks[:-1], _breaks(block, entrants, "duration"))
    return replace(block, duration_breaks=durations[1:])


def fixed_edges(layout: Layout, entrants: Entrants) -> Array:
    """The phases at which a rate, or the size of a flow, jumps for any of the policies."""
    first, times = entrants.entry_ages[0], [entrants.terms]
    for block in layout.blocks:
        times += [block.age_breaks - first, block.onset_breaks - first]
    flows = entrants.contract.flows
    # The discount of an accrued flow steps on its dates. Steps that are frequent are small enough.
    for frequency in {flow.timing.frequency for flow in flows if is_accrued(flow)}:
        if frequency <= _FEW_STEPS:
            times.append(np.arange(frequency) / frequency)
    schedules = {flow.by_policy_time for flow in flows if not is_paid_on_dates(flow)}
    for schedule in schedules | {flow.by_onset for flow in flows}:
        if not schedule.is_level:
            policies = range(len(entrants.terms) if schedule.pattern else 1)
            times += [schedule.breaks(entrants.span_of(policy)) - first for policy in policies]
            # The youngest may be followed for too short a time to meet these.
            ends = schedule.start, schedule.stop, schedule.end_age - first, -schedule.lag
            times.append(np.extract(np.isfinite(ends), ends))
    return phases(*times)


def _check_no_jump_on_curves(block: Block, curves: list[Margin], span: Span) -> None:
    """Paths are the same in every year, so they follow no curve. A kink on one costs little."""
    if not (curves := met_within(curves, span)):
        return
    onset = np.linspace(span.entry_age, span.end_age, 65)[:-1]
    durations = crossings(curves, span, onset, np.zeros(len(onset)), bisections=24)
    stay, which = np.nonzero(np.isfinite(durations))
    if _are_jumps(block, span, onset[stay], durations[stay, which]).any():
        raise Unsuited


def _are_jumps(block: Block, span: Span, onset: Array, duration: Array) -> Mask:
    """Whether a rate jumps at each of these points of stays, and does not merely kink."""
    at = Points.in_stays(onset, duration * np.array([[1 - 1e-6], [1 + 1e-6]]), span.entry_age)
    is_jump = np.zeros(len(onset), np.bool_)
    for move in block.exits.transitions if len(onset) else ():
        before, after = move.rate(at)
        is_jump |= np.abs(after - before) > 1e-4 * (1 + before)
    return is_jump


def helpful_edges(
    blocks: list[Block], entrants: Entrants, state: Indices, duration: Array
) -> Array:
    """Phases at which a finer year should have edges too; or none, if there are many.

    Lives that are valued in these states and at these durations meet jumps in their rates there.
    """
    times = []
    for block in blocks:
        span, spent = entrants.span_of(0), duration[np.isin(state, block.states)]
        breaks = block.exits.breaks("duration", span)
        ahead = breaks - spent[:, None]
        life, which = np.nonzero((ahead > INSTANT) & (ahead < min(2, entrants.terms[0]) - INSTANT))
        # A life that is there at entry has rates; any other duration is reached from a later onset.
        onset = span.entry_age - spent[life] * (spent[life] == span.entry_duration)
        times.append(ahead[life, which][_are_jumps(block, span, onset, breaks[which])])
    edges = phases(*times)
    return edges if len(edges) <= _MOST_HELPFUL else phases()


def year_at(level: int, edges: Array, helpful: Array, pace: float, by_age: bool) -> Year:
    """The year of a level. `pace` is the highest exit rate of a state that has no clock.

    Level 1 has more points in each cell than level 0. Each later level halves every cell, and
    grades the first, since that is where the lives that are valued start. The number of points
    changes each time: a cell that stayed as it was would leave its error out of the estimate.

    With `by_age`, a stay's rates jump at edges. That error falls only in proportion to the spacing
    of the points, so the first two levels must lie further apart to show it.
    """
    halvings = max(level - 1, 0)
    parts = np.ceil(np.diff(edges) * pace / _HAZARD - 0.01).clip(1) * 2**halvings
    if parts.sum() > _MOST_CELLS:
        raise Unsuited
    before = np.append(0.0, parts.cumsum())
    even = np.interp(np.arange(before[-1] + 1), before, edges)
    if level < 2:
        return Year(even, 6 if level else 4 if by_age else 5)
    added = np.append(even, _FIRST_CELL / 3.0 ** np.arange(max(halvings - 1, 1)))
    is_apart = np.abs(added[:, None] - helpful[1:-1]).min(axis=1, initial=1.0) > _FIRST_CELL / 8
    return Year(cut(0.0, 1.0, edges, helpful, added[is_apart]), 5 - level % 2)


def steps_at(level: int) -> Resolution:
    """The limits on the lengths of a stay's pieces."""
    return Resolution.at(min(level, 4))
