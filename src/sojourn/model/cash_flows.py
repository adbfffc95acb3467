"""Cash flows: the one description of what is paid, which every engine takes.

At policy time t, to a life whose spell began at policy time s and has lasted z years, a flow pays

    amount × per × by_policy_time(t) × by_onset(s) × by_duration(z)

whenever its `trigger` holds. That is a yearly rate for `While`, and a sum for the other triggers.
Outside a spell, s and z are those of the present stay. Times and durations are in years.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from math import inf
from typing import Any, Literal

from sojourn.model.schedules import AT_ANY_DURATION, LEVEL, DurationSteps, Schedule

Account = Literal["premium", "benefit", "expense", "commission", "reinsurance"]
States = frozenset[str]
Moves = frozenset[tuple[str, str]]

# What an amount can be for each unit of. Any other `per` names a column of a policy file.
ONE = ""
BENEFIT = "benefit"  # the yearly benefit at entry
PREMIUM = "premium"  # the first year's gross premium


@dataclass(frozen=True)
class While:
    """While the life is in one of `states`."""

    states: States


@dataclass(frozen=True)
class OnMove:
    """At the moment of each of these moves."""

    moves: Moves

    @property
    def states(self) -> States:
        return frozenset(source for source, _ in self.moves)


@dataclass(frozen=True)
class OnReaching:
    """When the duration reaches `duration`, which is more than 0, if the life is in `states`."""

    states: States
    duration: float


@dataclass(frozen=True)
class AtTimes:
    """At each of these policy times, if the life is in `states`.

    One at time 0 is in advance. Any later one is in arrear, so a reserve then is held after it.
    """

    states: States
    times: tuple[float, ...]


@dataclass(frozen=True)
class AtEntry:
    """For certain, as the policy is issued. It is no part of the value of a life in force."""

    states: States = frozenset()


@dataclass(frozen=True)
class RateAtTimes:
    """The intensity of these moves at each of these times, which are after entry.

    No product pays this. Its expected value is the rate at which the moves are happening then.
    """

    moves: Moves
    times: tuple[float, ...]

    @property
    def states(self) -> States:
        return frozenset(source for source, _ in self.moves)


Trigger = While | OnMove | OnReaching | AtTimes | AtEntry | RateAtTimes


class Due(Enum):
    """When the amount for a period is paid."""

    ADVANCE = "advance"  # at its start, in full, if the life qualifies then
    ARREAR = "arrear"  # at its end, in full, if the life qualifies then
    ACCRUED = "accrued"  # at its end, for just the days on which the life qualified


@dataclass(frozen=True)
class Timing:
    """The instalments of a `While` flow. Periods run from entry, and a short last one is pro rata.

    One in advance or in arrear takes `by_policy_time` at its period's start, and the other
    schedules on its own date: just after it if in advance, and just before it if in arrear.
    """

    frequency: float = inf  # instalments a year
    due: Due = Due.ARREAR

    def __post_init__(self) -> None:
        if self.frequency == inf:  # all are then the same, and should compare so
            object.__setattr__(self, "due", Due.ARREAR)

    @property
    def is_continuous(self) -> bool:
        return self.frequency == inf


@dataclass(frozen=True)
class CashFlow:
    """One kind of payment. Several records may share a name, and are then reported together.

    The office receives those of the premium account, and pays the others. An amount that goes the
    other way, such as a clawback of commission, is negative. By default it is a payment of 1.
    """

    trigger: Trigger
    timing: Timing = Timing()
    by_policy_time: Schedule = LEVEL
    by_onset: Schedule = LEVEL
    by_duration: DurationSteps = AT_ANY_DURATION
    amount: float = 1.0
    per: str = ONE
    name: str = ""
    account: Account = "benefit"

    @property
    def states(self) -> States:
        """Those in which it can be paid, or on leaving which."""
        return self.trigger.states

    @property
    def outgo(self) -> float:
        """1 if a positive value is paid by the office, and −1 if it is received."""
        return -1.0 if self.account == "premium" else 1.0

    @property
    def is_benefit_per_premium(self) -> bool:
        """If one is, the net premium depends on the gross, and so on every cost."""
        return self.account == "benefit" and self.per == PREMIUM

    @property
    def thresholds(self) -> frozenset[float]:
        """The durations at which it starts, stops, steps or falls due."""
        reached = [self.trigger.duration] if isinstance(self.trigger, OnReaching) else []
        return self.by_duration.thresholds.union(reached)

    @property
    def is_clocked(self) -> bool:
        """Whether it depends on when the spell began."""
        is_level = self.by_duration == AT_ANY_DURATION and self.by_onset.is_level
        return bool(self.thresholds) or not is_level

    @property
    def is_ageless(self) -> bool:
        """Whether an entry whole years later changes what it pays at each age only by growth."""
        return (
            self.by_policy_time.is_ageless
            and self.by_onset.is_ageless
            and not isinstance(self.trigger, AtTimes)
            and (self.timing.is_continuous or not self.timing.frequency % 1)
        )

    @property
    def on_issue(self) -> float:
        """What it pays for certain as the policy is issued, for 1 of its `per`."""
        return self.amount if isinstance(self.trigger, AtEntry) else 0.0

    @property
    def unit(self) -> "CashFlow":
        """A payment of 1 on the same occasions. Flows with equal units need solving only once."""
        return CashFlow(
            self.trigger,
            self.timing,
            self.by_policy_time.unindexed,
            self.by_onset.unindexed,
            self.by_duration,
        )


def scaled(flows: Iterable[CashFlow], amount: float = 1.0, **fields: Any) -> list[CashFlow]:
    """These flows times `amount`, with some fields set. If that is 0, none is even made."""
    if not amount:
        return []
    return [CashFlow(**{**vars(flow), "amount": flow.amount * amount, **fields}) for flow in flows]
