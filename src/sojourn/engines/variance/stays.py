"""The states that are followed, in groups that share a clock. A stay lasts until that restarts."""

from dataclasses import dataclass
from functools import cached_property

from sojourn.engines.books import Shared
from sojourn.model.basis import Transition
from sojourn.model.cash_flows import AtTimes, CashFlow, OnMove, While


@dataclass(frozen=True, eq=False)
class StayKind:
    """One state, or several among which a life moves without restarting its duration."""

    states: tuple[str, ...]
    moves: tuple[Transition, ...]  # every one out of each of those states in turn
    is_memoryless: bool  # nothing in it depends on when the stay began


@dataclass(frozen=True, eq=False)
class StayKinds:
    """The kinds of stay in which, or after which, anything can be paid."""

    shared: Shared

    def keeps_clock(self, move: Transition) -> bool:
        return move.keeps_duration or {move.source, move.target} <= self.shared.spell

    @cached_property
    def states(self) -> tuple[str, ...]:
        return self.shared.basis.leading_to(self.shared.paying_states)

    @cached_property
    def kinds(self) -> tuple[StayKind, ...]:
        joined = {state: frozenset([state]) for state in self.states}
        for move in self.shared.basis.transitions:
            if self.keeps_clock(move) and move.target in joined:
                both = joined[move.source] | joined[move.target]
                joined.update(dict.fromkeys(both, both))
        return tuple(map(self._kind, dict.fromkeys(joined.values())))

    def _kind(self, states: frozenset[str]) -> StayKind:
        exits = self.shared.basis.leaving(states)
        is_clocked = any(flow.is_clocked and flow.states & states for flow in self.shared.flows)
        is_memoryless = len(states) == 1 and not (is_clocked or exits.depends_on_duration)
        in_order = tuple(state for state in self.states if state in states)
        moves = sorted(exits.transitions, key=lambda move: in_order.index(move.source))
        return StayKind(in_order, tuple(moves), is_memoryless)

    @cached_property
    def home(self) -> str | None:
        """The state in which lives are well. Costs are measured from those of staying in it."""
        flows = self.shared.flows
        paying = {state for flow in flows if flow.account == "premium" for state in flow.states}
        well = [state for state in self.states if state not in self.shared.spell]
        return next((state for state in well if state in paying), next(iter(well), None))

    def is_home(self, kind: StayKind) -> bool:
        """Whether it is just the `home` state, and its value at any time needs no duration."""
        return kind.is_memoryless and kind.states == (self.home,)

    @cached_property
    def entered(self) -> tuple[str, ...]:
        """The states in which a stay can start."""
        moves = self.shared.basis.transitions
        targets = {move.target for move in moves if not self.keeps_clock(move)}
        return tuple(state for state in self.states if state in targets)

    def is_entered(self, kind: StayKind) -> bool:
        return not set(kind.states).isdisjoint(self.entered)

    def is_paid_at_home(self, flow: CashFlow) -> bool:
        """Whether it is part of the cost of staying at home, which is known in advance."""
        is_running = isinstance(flow.trigger, While | AtTimes)
        return is_running and not flow.is_clocked and self.home in flow.states

    def excess(self, flow: CashFlow, state: str) -> int:
        """1 if a life in the state has the flow, less 1 if it `is_paid_at_home`."""
        return (state in flow.states) - self.is_paid_at_home(flow)

    def differs(self, flow: CashFlow, kind: StayKind) -> bool:
        """Whether it has an `excess` anywhere in such a stay."""
        return any(self.excess(flow, state) for state in kind.states)

    def is_jagged(self, kind: StayKind) -> bool:
        """Whether its value can jump with its onset: that is, whether it pays unlike `home`."""
        flows = (flow for flow in self.shared.flows if not isinstance(flow.trigger, OnMove))
        return any(self.differs(flow, kind) for flow in flows)
