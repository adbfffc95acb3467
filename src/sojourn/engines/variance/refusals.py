"""What keeps a variance from being calculated."""

from sojourn.engines.books import Shared
from sojourn.model.basis import Transition
from sojourn.model.cash_flows import CashFlow, RateAtTimes


def obstacles(shared: Shared) -> list[CashFlow | Transition]:
    """The flows that are no payments or have no known size at onset, and moves with two clocks."""
    flows = (
        flow
        for flow in shared.flows
        if isinstance(flow.trigger, RateAtTimes) or flow.by_onset.pattern
    )
    return [*flows, *(move for move in shared.basis.transitions if _has_two_clocks(shared, move))]


def _has_two_clocks(shared: Shared, move: Transition) -> bool:
    """Whether, after this move, rates and the spell would count from different times."""
    if move.target not in shared.spell or (move.source in shared.spell) == move.keeps_duration:
        return False
    basis = shared.basis
    return move.keeps_duration or basis.leaving(basis.on_clock_of(move.target)).depends_on_duration
