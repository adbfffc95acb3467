"""What has to be counted for each cash flow, whatever its dates and its size.

The number in some states is those there today, plus the moves in, less the moves out. Most moves
are slow, and a line through each cell follows them well. Recoveries and durations are not smooth,
so whatever turns on those is taken stay by stay, as a `StayCount`.
"""

from math import inf
from typing import NamedTuple

from sojourn.engines.contract import is_paid_on_dates
from sojourn.engines.portfolio.network import Network
from sojourn.model.cash_flows import CashFlow, OnMove, OnReaching, States
from sojourn.model.schedules import AT_ANY_DURATION, LEVEL, DurationSteps, Schedule

MoveWeights = tuple[tuple[int, float], ...]  # each with its position among `Network.moves`


class StayCount(NamedTuple):
    """What one stay has come to at each duration: its lives in some states, or its moves so far."""

    states: States = frozenset()
    moves: MoveWeights = ()
    by_duration: DurationSteps = AT_ANY_DURATION
    reaching: float = 0.0  # if not 0: the lives so far that were in `states` at this duration
    is_integrated: bool = False  # over the duration so far
    is_total: bool = False  # whether it is an amount so far, and not a number at one moment

    @property
    def starts(self) -> float:
        """It is 0 before this duration."""
        return self.reaching or self.by_duration.after

    @property
    def settles(self) -> float:
        """After this duration it is 0; or level, if it is a total."""
        return self.reaching or (self.by_duration.until if self.states or self.is_total else inf)


class Count(NamedTuple):
    """The sum of three parts, any of which may be empty."""

    by_stay: StayCount | None
    by_onset: Schedule  # the weight of each stay in that part
    moves: MoveWeights = ()  # so far
    today: States = frozenset()  # 1, for a life that is in one of these today
    is_integrated: bool = False
    is_total: bool = False


def count_for(flow: CashFlow, network: Network, is_tally: bool) -> Count:
    """A flow on states is counted in years, unless it is paid on dates or `is_tally`."""
    trigger, moves, in_blocks = flow.trigger, network.moves, network.block_moves
    is_fast = [i < in_blocks and network.is_followed(move.target) for i, move in enumerate(moves)]
    if isinstance(trigger, OnMove):
        chosen = [(i, 1.0) for i, m in enumerate(moves) if (m.source, m.target) in trigger.moves]
        is_exact = not is_tally or flow.is_clocked or flow.by_onset != LEVEL
        by_stay = tuple((i, w) for i, w in chosen if i < in_blocks and (is_exact or is_fast[i]))
        stay = StayCount(moves=by_stay, by_duration=flow.by_duration, is_total=True)
        others = tuple(each for each in chosen if each not in by_stay)
        return Count(stay if by_stay else None, flow.by_onset, others, is_total=True)
    if isinstance(trigger, OnReaching):
        stay = StayCount(trigger.states, (), flow.by_duration, trigger.duration, is_total=True)
        return Count(stay, flow.by_onset, is_total=True)
    in_years = not (is_tally or is_paid_on_dates(flow))
    kind = {"is_integrated": in_years, "is_total": in_years}
    if flow.states <= network.spell:
        stay = StayCount(flow.states, (), flow.by_duration, 0.0, **kind)
        return Count(stay, flow.by_onset, (), frozenset(), **kind)
    changes = (float((m.target in flow.states) - (m.source in flow.states)) for m in moves)
    weights = [(index, change) for index, change in enumerate(changes) if change]
    fast = tuple((index, weight) for index, weight in weights if is_fast[index])
    slow = tuple(each for each in weights if each not in fast)
    if moves and not in_years and not any(map(network.is_followed, flow.states)):
        return Count(None, LEVEL, slow, is_total=True)  # no life is there today, and none leaves
    returns = StayCount(frozenset(), fast, AT_ANY_DURATION, 0.0, **kind) if fast else None
    return Count(returns, LEVEL, slow, flow.states, **kind)


def of_moves(count: int) -> list[StayCount]:
    """For each of the first moves: the number so far, and then its integral."""
    return [
        StayCount(moves=((move, 1.0),), is_integrated=is_integrated)
        for move in range(count)
        for is_integrated in (False, True)
    ]
