"""Groups a basis's states by the clock that they share, and gauges how fast each group is left."""

from dataclasses import dataclass, replace

import numpy as np

from sojourn.engines.one_clock import check_one_clock
from sojourn.engines.payments import Contract
from sojourn.engines.renewal.curves import met_within, onset_breaks
from sojourn.model.basis import Basis
from sojourn.model.intensity import Margin, Points, Span
from sojourn.model.units import Array, Indices, cut

# The durations at which the pace is gauged.
PACE_DURATIONS = np.concatenate([[0.0], np.geomspace(1e-3, 100, 21)])
_PACE_AGES = np.linspace(1e-6, 1 - 1e-6, 7)


@dataclass(frozen=True, eq=False)
class Block:
    """One state, or the states of a spell. A stay is an unbroken visit to a block."""

    states: Indices
    names: tuple[str, ...]
    exits: Basis  # every transition out of one of its states
    sources: Indices  # for each of those, a position in `states`
    inner_targets: Indices  # a position in `states`; or -1 if it leaves the block
    outer_targets: Indices  # a position in `Layout.entered`; or -1 if nothing follows there
    age_breaks: Array
    onset_breaks: Array
    duration_breaks: Array  # ending with infinity
    curves: list[Margin]
    pace: Array  # the highest total intensity at or after each of PACE_DURATIONS


@dataclass(frozen=True, eq=False)
class Layout:
    blocks: tuple[Block, ...]
    entered: Indices  # the states in which a stay can start, block by block


def lay_out(basis: Basis, contract: Contract) -> Layout:
    check_one_clock(basis, contract.spell)
    live = {t.source for t in basis.transitions}.union(*(p.states for p in contract.payments))
    is_joined = any({t.source, t.target} <= contract.spell for t in basis.transitions)
    spell = tuple(s for s in basis.states if is_joined and s in contract.spell and s in live)
    groups = [(s,) for s in basis.states if s in live and s not in spell] + [spell] * bool(spell)
    entered = [
        state
        for names in groups
        for state in names
        if any(t.target == state and t.source not in names for t in basis.transitions)
    ]
    blocks = tuple(_block(basis, names, entered, contract) for names in groups)
    return Layout(blocks, _positions(entered, list(basis.states)))


def _positions(names: list[str], among: list[str]) -> Indices:
    return np.array([among.index(name) if name in among else -1 for name in names], np.int64)


def _block(basis: Basis, names: tuple[str, ...], entered: list[str], contract: Contract) -> Block:
    exits, span = basis.leaving(names), contract.span
    targets = [each.target for each in exits.transitions]
    inner = _positions(targets, list(names))
    is_paid_by_duration = any(
        not payment.states.isdisjoint(names) and payment.thresholds for payment in contract.payments
    )
    durations = [
        exits.breaks("duration", span),
        contract.thresholds if is_paid_by_duration else np.empty(0),
    ]
    duration_breaks = cut(0.0, np.inf, *durations)[1:]
    curves = met_within(exits.curves(), span)
    onsets = exits.breaks("onset_age", span), onset_breaks(curves, span, duration_breaks[:-1])
    block = Block(
        _positions(list(names), list(basis.states)),
        names,
        exits,
        _positions([each.source for each in exits.transitions], list(names)),
        inner,
        np.where(inner < 0, _positions(targets, entered), -1),
        exits.breaks("age", span),
        np.concatenate(onsets),
        duration_breaks,
        curves,
        np.empty(0),
    )
    return replace(block, pace=_pace(block, span))


def _pace(block: Block, span: Span) -> Array:
    start, end, _ = span
    edges = cut(start, end, block.age_breaks, block.onset_breaks)
    ages = np.concatenate([start + (end - start) * _PACE_AGES, (edges[:-1] + edges[1:]) / 2])
    durations = np.maximum(PACE_DURATIONS, 1e-4)[:, None]
    at = Points.in_stays(ages, np.minimum(durations, (end - ages) * (1 - 1e-6)), start)
    total = np.zeros((len(block.names), *at.age.shape))
    for source, transition in zip(block.sources, block.exits.transitions, strict=True):
        total[source] += transition.rate(at)
    # A duration cut short by the end age says nothing about the longer one that was asked for.
    fastest = np.where(durations <= np.maximum(end - ages, 1e-4), total, 0.0).max(axis=(0, 2))
    return np.maximum(np.maximum.accumulate(fastest[::-1])[::-1], 1e-9)
