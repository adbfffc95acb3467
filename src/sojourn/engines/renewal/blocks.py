"""Groups a basis's states by the clock that they share, and gauges how fast each group is left."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.engines.contract import Contract, Lives, onset_ages
from sojourn.engines.one_clock import check_one_clock
from sojourn.engines.renewal.curves import crossings, met_within, onset_breaks
from sojourn.model.basis import Basis, Transition
from sojourn.model.closing import EMPTYING
from sojourn.model.intensity import Margin, Points, Span
from sojourn.model.parts import tables_within
from sojourn.model.rewrites import table_names
from sojourn.model.units import Array, Indices, Mask, cut

# The durations, in years, at which the pace is gauged; and the ages, as shares of the span.
PACE_DURATIONS = np.concatenate([[0.0], np.geomspace(1e-3, 100, 21)])
_PACE_AGES = np.linspace(1e-6, 1 - 1e-6, 7)
_CORNERS = 24  # the earliest of a table's durations; few stays reach later ones
_PACE_LIVES = 64  # the most whose own stays are gauged


class BlockMoves(NamedTuple):
    """A block's transitions, in the form that a kernel can take."""

    sources: Indices  # positions among the block's states
    targets: Indices  # the same; or -1 for a move that ends the stay
    states: int  # how many the block has


@dataclass(frozen=True, eq=False)
class Block:
    """One state, or several that share a clock. A stay lasts until that clock restarts."""

    states: Indices  # positions among the basis's states
    names: tuple[str, ...]
    exits: Basis  # every transition out of one of its states
    sources: Indices  # for each of those, a position in `states`
    is_recurrent: Mask  # for each, whether anything leads to its source
    inner_targets: Indices  # a position in `states`; or -1 if it ends the stay
    outer_targets: Indices  # a position in `Layout.entered`; or -1 if nothing follows there
    age_breaks: Array  # where its rates jump or kink, along each axis
    onset_breaks: Array
    duration_breaks: Array  # with its flows' thresholds, and ending with infinity
    corners: Array  # the onsets whose stays meet a table's jumps in age and in duration together
    curves: list[Margin]  # jumps and kinks that lie along no axis
    pace: Array  # the highest total intensity at or after each of PACE_DURATIONS

    @property
    def moves(self) -> BlockMoves:
        return BlockMoves(self.sources, self.inner_targets, len(self.names))

    def rates(self, at: Points, first_state: Indices) -> Array:
        """By transition, point and piece, given the state in which each piece's stay started.

        A state that nothing leads to needs no rates in a stay that started in another.
        """
        rates = np.zeros((len(self.sources), *at.age.shape))
        for index, transition in enumerate(self.exits.transitions):
            if self.is_recurrent[index] or (is_own := first_state == self.sources[index]).all():
                rates[index] = transition.rate(at)
            elif is_own.any():
                is_needed = np.broadcast_to(is_own, at.age.shape)
                rates[index, is_needed] = transition.rate(at.where(is_needed))
        return rates

    def stay_breaks(self, span: Span, age: Array, duration: Array, bisections: int = 40) -> Array:
        """For each stay from these ages and durations: the durations that no piece may cross."""
        breaks = [self.duration_breaks[None].repeat(len(age), axis=0)]
        if self.curves:
            breaks.append(crossings(self.curves, span, age, duration, bisections))
        if closing := [move for move in self.exits.transitions if move.closing_table]:
            at = Points(age, duration, onset_ages(age, duration), span.entry_age)
            if (is_closed := np.any([move.is_closed(at) for move in closing], axis=0)).any():
                breaks.append(np.where(is_closed[:, None], duration[:, None] + EMPTYING, np.inf))
        return np.sort(np.hstack(breaks)) if len(breaks) > 1 else breaks[0]


@dataclass(frozen=True, eq=False)
class Layout:
    """All the blocks. A state that has no exits and pays nothing is in none."""

    blocks: tuple[Block, ...]
    entered: Indices  # the states in which a stay can start, block by block

    @cached_property
    def round_trip_pace(self) -> float:
        """The pace of the fastest circuit of blocks, which is that of the slowest block on it."""
        block_of = {name: i for i, block in enumerate(self.blocks) for name in block.names}
        paces = np.zeros((len(self.blocks), len(self.blocks)))  # of the fastest way between two
        for source, block in enumerate(self.blocks):
            for move, inner in zip(block.exits.transitions, block.inner_targets, strict=True):
                if inner < 0 and move.target in block_of:
                    paces[source, block_of[move.target]] = block.pace[0]
        for via in range(len(paces)):
            paces = np.maximum(paces, np.minimum(paces[:, [via]], paces[[via]]))
        return float(paces.diagonal().max(initial=1e-9))


def lay_out(basis: Basis, contract: Contract, lives: Lives) -> Layout:
    """A block for each state; but states share one if a move between them keeps the duration."""
    check_one_clock(basis, contract.spell)
    paying = {state for flow in contract.flows for state in flow.states}
    left = {move.source for move in basis.transitions}
    followed = [state for state in basis.states if state in left or state in paying]
    group_of = {state: {state} for state in followed}
    restarted = set()
    for move in basis.transitions:
        if not _keeps_clock(move, contract):
            restarted.add(move.target)
        elif move.target in group_of:
            joined = group_of[move.source] | group_of[move.target]
            group_of.update(dict.fromkeys(joined, joined))
    in_order = (tuple(state for state in followed if state in group) for group in group_of.values())
    groups = sorted(dict.fromkeys(in_order), key=lambda names: len(names) > 1)
    entered = [state for names in groups for state in names if state in restarted]
    blocks = tuple(_block(basis, names, entered, contract, lives) for names in groups)
    return Layout(blocks, _positions(entered, list(basis.states)))


def _keeps_clock(move: Transition, contract: Contract) -> bool:
    return move.keeps_duration or contract.spell.issuperset([move.source, move.target])


def _positions(names: list[str], among: list[str]) -> Indices:
    return np.array([among.index(name) if name in among else -1 for name in names], np.int64)


def _block(
    basis: Basis, names: tuple[str, ...], entered: list[str], contract: Contract, lives: Lives
) -> Block:
    exits, span = basis.leaving(names), contract.span
    targets = [move.target for move in exits.transitions]
    keeps_clock = [_keeps_clock(move, contract) for move in exits.transitions]
    inner = np.where(keeps_clock, _positions(targets, list(names)), -1).astype(np.int64)
    is_paid_by_duration = any(
        flow.is_clocked and not flow.states.isdisjoint(names) for flow in contract.flows
    )
    durations = [exits.breaks("duration", span)]
    if is_paid_by_duration:
        durations += [contract.thresholds, contract.rises]
    duration_breaks = cut(0.0, np.inf, *durations)[1:]
    curves, onsets = exits.curves(), [exits.breaks("onset_age", span)]
    if set(entered).intersection(names):  # otherwise there need be no rates for other stays
        curves = met_within(curves, span)
        onsets.append(onset_breaks(curves, span, duration_breaks[:-1]))
    block = Block(
        states=_positions(list(names), list(basis.states)),
        names=names,
        exits=exits,
        sources=_positions([move.source for move in exits.transitions], list(names)),
        is_recurrent=np.array([bool(basis.ways_into(move.source)) for move in exits.transitions]),
        inner_targets=inner,
        outer_targets=np.where(inner < 0, _positions(targets, entered), -1),
        age_breaks=exits.breaks("age", span),
        onset_breaks=np.concatenate(onsets),
        duration_breaks=duration_breaks,
        corners=_corners(exits, span),
        curves=curves,
        pace=np.empty(0),
    )
    return replace(block, pace=_pace(block, span, lives))


def _corners(exits: Basis, span: Span) -> Array:
    """`Block.corners`. A table jumps in age only in its attained columns; a shock, in them all."""
    onsets = []
    for move in exits.transitions:
        tables = tables_within(move.intensity)
        for table in (each for each in tables if each.clock == "duration"):
            durations, own_ages = table.clock_starts[1:], table.breaks("age", span)
            is_attained = np.resize(table.attained or False, len(table.clock_starts))
            beside_attained = durations[is_attained[1:] | is_attained[:-1]]
            shocked_ages = np.setdiff1d(move.intensity.breaks("age", span), own_ages)
            onsets.append(own_ages[:, None] - beside_attained[:_CORNERS])
            onsets.append(shocked_ages[:, None] - durations[:_CORNERS])
        if table_names(move.intensity):  # the formula's own steps cross its tables' jumps in age
            tabulated = span.within("duration", *(each.breaks("duration", span) for each in tables))
            steps = np.setdiff1d(move.intensity.breaks("duration", span), tabulated)[:_CORNERS]
            onsets += [table.breaks("age", span)[:, None] - steps for table in tables]
    return span.within("age", *onsets)


def _pace(block: Block, span: Span, lives: Lives) -> Array:
    """`Block.pace`, from a sample of stays. It sets the lengths of steps, so need not be exact."""
    start, end, _ = span
    edges = cut(start, end, block.age_breaks, block.onset_breaks)
    onsets = np.concatenate([start + (end - start) * _PACE_AGES, (edges[:-1] + edges[1:]) / 2])
    durations = np.maximum(PACE_DURATIONS, 1e-4)[:, None]
    fastest = np.zeros(len(PACE_DURATIONS))
    for state, name in zip(block.states, block.names, strict=True):
        exits = block.exits.leaving([name])
        age, before = onsets, np.zeros(len(onsets))
        is_recurrent = block.is_recurrent[block.states[block.sources] == state].any()
        if exits.depends_on_duration and not is_recurrent:
            age, before = _sample_of_lives(lives, int(state), end)
        longest = before + (end - age)
        reached = np.minimum(np.maximum(durations, before), longest - (end - age) * 1e-6)
        at = Points.in_stays(onset_ages(age, before), reached, start)
        total = np.zeros(at.age.shape)
        for transition in exits.transitions if len(age) else ():
            rate = transition.rate(at)
            # Where a table closes, its breaks make the steps short enough.
            total += rate * ~transition.is_closing(at) if transition.closing_table else rate
        # A duration cut short by the end age says nothing about the longer one that was asked for.
        total[durations > np.maximum(longest, 1e-4)] = 0.0
        fastest = np.maximum(fastest, total.max(axis=1, initial=0.0))
    return np.maximum(np.maximum.accumulate(fastest[::-1])[::-1], 1e-9)


def _sample_of_lives(lives: Lives, state: int, end_age: float) -> tuple[Array, Array]:
    """The ages and durations of some of those in a state, from the shortest stay to the longest."""
    inside = np.flatnonzero((lives.state == state) & (lives.age < end_age - 1e-6))
    inside = inside[lives.duration[inside].argsort(kind="stable")]
    some = inside[:: 1 + len(inside) // _PACE_LIVES]
    return lives.age[some], lives.duration[some]
