"""States whose clock matters only at first, such as the time since a claim that may be linked.

A stay in one is followed for a year or two. A life that is still there then passes to a twin of the
state that has no clock, which saves following each stay of each policy to the end of its cover.
"""

from dataclasses import replace
from math import ceil, inf
from typing import NamedTuple

from sojourn.engines.cohorts.entrants import Entrants
from sojourn.engines.renewal.blocks import Block
from sojourn.model.between_durations import BetweenDurations


class Twin(NamedTuple):
    block: Block  # with the exits that act at long durations
    years: int  # it takes over this long after the anniversary that a stay starts on or after


def twin_of(block: Block, entrants: Entrants) -> Twin | None:
    """None if the block's clock may matter for as long as any policy lasts."""
    flows = entrants.contract.flows
    if len(block.names) > 1 or any(f.is_clocked and block.names[0] in f.states for f in flows):
        return None
    exits, last_change = [], 0.0
    for move in block.exits.transitions:
        gate = move.intensity
        if not isinstance(gate, BetweenDurations):
            gate = BetweenDurations(gate)
        if (always := replace(move, intensity=gate.base)).depends_on_duration:
            return None
        last_change = max(last_change, gate.after if gate.until == inf else gate.until)
        if gate.until == inf:
            exits.append(always)
    if (years := ceil(last_change) + 1) >= entrants.years:
        return None
    return Twin(replace(block, exits=replace(block.exits, transitions=tuple(exits))), years)
