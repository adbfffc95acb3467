"""Where each kind of stay can lead, and what it pays at each duration, as arrays for a kernel."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from sojourn.engines.variance.hazards import LONGEST, KindRates, StayRates
from sojourn.engines.variance.stays import StayKinds
from sojourn.model.cash_flows import CashFlow, OnMove, OnReaching, While
from sojourn.model.units import INSTANT, Array, Indices, Mask, cut

_FEW_JUMPS = 8  # by duration. More are a table's columns, each of which changes the rate little


class StayMoves(NamedTuple):
    """The moves out of each kind of stay in turn."""

    first: Indices  # of each kind, and one past the last
    source: Indices
    inner_target: Indices  # a state; or -1 if the move ends the stay
    outer_target: Indices  # a position in `StayRoutes.entered`; or -1 if no stay follows
    has_part: Mask  # whether its rate has an a, and whether it has a b
    paid: Indices  # the tracks that are paid on it, and then 0

    @classmethod
    def of(cls, rates: StayRates, tracks: list[CashFlow]) -> "StayMoves":
        stays, states = rates.stays, states_in_order(rates.stays)
        moves = [move for kind in stays.kinds for move in kind.moves]

        def places(among: Sequence[str], is_inner: bool) -> Indices:
            targets = (m.target if stays.keeps_clock(m) == is_inner else "" for m in moves)
            return np.array([among.index(t) if t in among else -1 for t in targets], np.int64)

        has_part = [list(map(bool, each)) for kind in rates.kinds for each in kind.split]
        paid_on = [t.trigger.moves if isinstance(t.trigger, OnMove) else () for t in tracks]
        paid = np.zeros((len(moves), len(tracks)), np.int64)
        for row, move in zip(paid, moves, strict=True):
            own = [i for i, each in enumerate(paid_on) if (move.source, move.target) in each]
            row[: len(own)] = own
        return cls(
            np.cumsum([0, *(len(kind.moves) for kind in stays.kinds)]),
            np.array([states.index(move.source) for move in moves], np.int64),
            places(states, is_inner=True),
            places(stays.entered, is_inner=False),
            np.array(has_part, np.bool_).reshape(len(moves), 2),
            paid,
        )


class StayRoutes(NamedTuple):
    """States are numbered kind by kind."""

    home: int  # the kind that needs no duration, or -1
    first_state: Indices  # of each kind, and one past the last
    is_jagged: Mask  # for each kind
    meets_cells: Mask  # whether it can lead to one that is
    kind: Indices  # of each state
    entered: Indices  # the states in which a stay can start
    followed: Indices  # the state of each of a cell's equations, or -1
    moves: StayMoves
    bounds: Array  # by kind: the durations that end its stages, and then infinity
    levels: Array  # by kind, stage and track. A sum on reaching a duration has one just before it
    annuities: Indices  # by kind and stage: the tracks that run then, and then 0
    paid_from: Array  # by kind and stage: the latest duration at which an annuity started, if any
    running: Array  # by state and track: the multiple of it that is paid while there
    on_reaching: Array

    @classmethod
    def of(cls, rates: StayRates, tracks: list[CashFlow]) -> "StayRoutes":
        stays, kinds, states = rates.stays, rates.stays.kinds, states_in_order(rates.stays)
        first_state = np.cumsum([0, *(len(kind.states) for kind in kinds)])
        home = next((index for index, kind in enumerate(kinds) if stays.is_home(kind)), -1)
        jagged = {state for kind in kinds if stays.is_jagged(kind) for state in kind.states}
        ways_out = ({m.target for m in kind.moves if not stays.keeps_clock(m)} for kind in kinds)
        entered = np.array([states.index(state) for state in stays.entered], np.int64)
        excess = np.array([[stays.excess(track, s) for track in tracks] for s in states], float)
        is_running = np.array([isinstance(track.trigger, While) for track in tracks])
        bounds, levels = _stages(rates, tracks)
        is_paid = (levels != 0) & is_running
        return cls(
            home,
            first_state,
            np.array([stays.is_jagged(kind) for kind in kinds]),
            np.array([bool(jagged & targets) for targets in ways_out]),
            np.repeat(np.arange(len(kinds)), np.diff(first_state)),
            entered,
            np.append(entered.repeat(2), first_state[home] if home >= 0 else -1),
            StayMoves.of(rates, tracks),
            bounds,
            levels,
            np.ascontiguousarray(np.sort(is_paid * np.arange(len(tracks)))[..., ::-1]),
            _paid_from(bounds, is_paid),
            excess * is_running,
            excess * [isinstance(track.trigger, OnReaching) for track in tracks],
        )


def states_in_order(stays: StayKinds) -> list[str]:
    return [state for kind in stays.kinds for state in kind.states]


def _stages(rates: StayRates, tracks: list[CashFlow]) -> tuple[Array, Array]:
    """`StayRoutes.bounds` and `StayRoutes.levels`."""
    edges = [_stage_edges(rates.stays, kind, tracks) for kind in rates.kinds]
    bounds = np.full((len(edges), max(map(len, edges)) - 1), inf)
    levels = np.zeros((*bounds.shape, len(tracks)))
    for kind, own in enumerate(edges):
        bounds[kind, : len(own) - 2] = own[1:-1]
        for index, track in enumerate(tracks):
            level = track.by_duration((own[:-1] + own[1:]) / 2)
            if isinstance(track.trigger, OnReaching):
                level = level * (np.abs(own[1:] - track.trigger.duration) < 2 * INSTANT)
            is_paid = rates.stays.differs(track, rates.stays.kinds[kind])
            levels[kind, : len(level), index] = level * is_paid
    return bounds, levels


def _paid_from(bounds: Array, is_paid: Mask) -> Array:
    """Infinite in a stage that pays no annuity. `is_paid` is by kind, stage and track."""
    starts = np.insert(bounds[:, :-1], 0, 0.0, axis=1)
    is_new = (is_paid & ~np.insert(is_paid[:, :-1], 0, False, axis=1)).any(axis=2)
    latest = np.maximum.accumulate(np.where(is_new, starts, 0.0), axis=1)
    return np.where(is_paid.any(axis=2), latest, inf)


def _stage_edges(stays: StayKinds, rates: KindRates, tracks: list[CashFlow]) -> Array:
    paid = [track for track in tracks if stays.differs(track, rates.kind)]
    in_rates = rates.stay_jumps.at["duration"]
    return cut(
        0.0,
        LONGEST,
        *(sorted(track.thresholds) for track in paid),
        *(track.by_duration.rises(LONGEST) for track in paid),
        in_rates if len(in_rates) <= _FEW_JUMPS else [],
    )
