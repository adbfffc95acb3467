"""What a simulation must count, in order to know what a contract's cash flows pay.

A flow is the product of two parts. Who qualifies, and for what multiple, depends on the life: its
state, `by_onset` and `by_duration`. What is then paid, and when, depends only on policy time. A
tally counts the first part, in cells of policy time, and `ledger` applies the second. Flows that
differ only in the second share a tally, so a life's work does not grow with their number.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.engines.contract import Contract
from sojourn.model.basis import Basis
from sojourn.model.cash_flows import (
    ONE,
    PREMIUM,
    AtEntry,
    AtTimes,
    CashFlow,
    Due,
    OnMove,
    OnReaching,
    While,
)
from sojourn.model.schedules import LEVEL, Schedule
from sojourn.model.units import INSTANT, Array, Indices, Mask, cut, every, position

# What a tally counts: lives in some states, their reaching a duration there, or some moves.
STAYS, ARRIVALS, MOVES = range(3)

_FEWEST_CELLS = 32 * 12  # so a term of under 32 years has cells shorter than a month
_GUIDE = 8  # steps for each cell that is not one of the even ones

Jumps = tuple[tuple[float, float], ...]  # each duration at which a level changes, and by how much
Where = str | tuple[str, str]  # a state or a move
# For each one counted: the multiple of each flow that the office receives. Those flows keep only
# their dates, their `by_policy_time`, and whether they are per premium.
Income = dict[CashFlow, float]

_THROUGHOUT: Jumps = ((0.0, 1.0),)


class TallyRule(NamedTuple):
    """How a tally counts a life."""

    kind: int
    jumps: Jumps
    by_onset: Schedule
    is_in_advance: bool = False  # whether a change on a date comes before that date's payment


class Tally(NamedTuple):
    rule: TallyRule
    where: list[Where]
    income: Income


class TimeCells(NamedTuple):
    """Intervals of policy time. The first lies before entry, and the last after the end."""

    edges: Array
    # For equal steps from one before entry: the cell at the step's start. Empty if they are alike.
    guide: NDArray[np.int32]
    steps_a_year: float

    @property
    def times(self) -> Array:
        """The edges from entry to the end."""
        return self.edges[1:-1]


class Counters(NamedTuple):
    """The tallies, in the form that a kernel can take."""

    kinds: Indices
    in_state: Mask  # [tally, state]: where a stay is counted
    on_move: Mask  # [tally, from, to]: for the tallies of moves, which come first
    is_move_counted: Mask  # [from, to]
    quiet_until: Array  # for each state: the duration up to which a stay there counts for nothing
    first_jump: Indices  # of each tally, and where the last one's end
    durations: Array  # of the jumps
    changes: Array
    nudges: Array  # added to a time, to put one that is exactly on a date on the right side of it
    is_by_onset: Mask


def cells_of(contract: Contract) -> TimeCells:
    """Of at most a month, and cut at each date of payment and each break in a flow's size."""
    start, end, _ = contract.span
    cells_a_year = 12 * ceil(_FEWEST_CELLS / 12 / max(end - start, 1.0))
    even = every(1 / cells_a_year, start, end)
    lags = {each.lag for flow in contract.flows for each in (flow.by_policy_time, flow.by_onset)}
    reviews = (every(1, start - lag % 1, end) for lag in lags)
    ages = cut(start, end, even, contract.dates(), contract.breaks, contract.onset_breaks, *reviews)
    edges = np.concatenate([[-1.0], ages - start, [end - start + 1]])
    steps_a_year = float(cells_a_year * (1 + _GUIDE * ceil(len(ages) / len(even) - 1)))
    steps = np.arange(-1, (end - start) * steps_a_year + 2) / steps_a_year
    guide = np.where(steps < 0, 0, position(edges, steps))
    if np.abs(np.diff(ages) - 1 / steps_a_year).max() < INSTANT:
        guide = guide[:0]
    return TimeCells(edges, guide.astype(np.int32), steps_a_year)


def tallies_of(
    contract: Contract, units: Mapping[str, float], states: Sequence[str], entry_state: str
) -> tuple[list[Tally], Income]:
    """The tallies for lives that can be in `states`, and the income from every policy issued.

    `units` says what each `per` but the premium stands for.
    """
    incomes: dict[tuple[TallyRule, Where], Income] = defaultdict(lambda: defaultdict(float))
    certain: Income = defaultdict(float)
    _, longest = contract.span.limits("duration")
    for flow in (part for whole in contract.flows for part in _by_side(whole)):
        amount = -flow.outgo * flow.amount * (1.0 if flow.per == PREMIUM else units[flow.per])
        dated = _dates_and_sizes(flow)
        if isinstance(flow.trigger, AtEntry):
            certain[dated] += amount
            continue
        places: list[Where] = [state for state in states if state in flow.states]
        if isinstance(flow.trigger, OnMove):
            places = [move for move in sorted(flow.trigger.moves) if move[0] in states]
        for rule, multiple in _rules(flow, longest):
            for where in places:
                incomes[rule, where][dated] += amount * multiple
    # The lives in the entry state are those issued, less those in the others. So the commonest
    # stays need no counting, nor does a sickness while its premium is still being paid.
    for is_advance in (False, True):
        rule = TallyRule(STAYS, _THROUGHOUT, LEVEL, is_advance)
        for dated, amount in incomes.pop((rule, entry_state), {}).items():
            certain[dated] += amount
            for state in states:
                if state != entry_state:
                    incomes[rule, state][dated] -= amount
    alike: dict[object, Tally] = {}
    for (rule, where), income in incomes.items():
        if paid := {dated: amount for dated, amount in income.items() if amount}:
            key = rule, frozenset(paid.items())
            alike.setdefault(key, Tally(rule, [], paid)).where.append(where)
    return moves_first(alike.values()), certain


def moves_first(tallies: Iterable[Tally]) -> list[Tally]:
    """In the order that `Counters` needs."""
    return sorted(tallies, key=lambda tally: tally.rule.kind != MOVES)


def _by_side(flow: CashFlow) -> list[CashFlow]:
    """The flow, in parts that are each wholly in advance or wholly not."""
    trigger = flow.trigger
    if not isinstance(trigger, AtTimes):
        return [flow]
    at_entry = tuple(time for time in trigger.times if time < INSTANT)
    later = tuple(time for time in trigger.times if time >= INSTANT)
    parts = (replace(trigger, times=times) for times in (at_entry, later) if times)
    return [replace(flow, trigger=part) for part in parts]


def _dates_and_sizes(flow: CashFlow) -> CashFlow:
    """The part of a flow that is the same for every life."""
    trigger, per = flow.trigger, PREMIUM if flow.per == PREMIUM else ONE
    if isinstance(trigger, While):
        return CashFlow(While(frozenset()), flow.timing, flow.by_policy_time, per=per)
    if isinstance(trigger, OnMove | OnReaching):
        return CashFlow(OnMove(frozenset()), by_policy_time=flow.by_policy_time, per=per)
    if isinstance(trigger, AtTimes | AtEntry):
        times = trigger.times if isinstance(trigger, AtTimes) else (0.0,)
        return CashFlow(AtTimes(frozenset(), times), by_policy_time=flow.by_policy_time, per=per)
    raise TypeError(f"{trigger} is an expected value, and not a payment that a life can be made")


def _rules(flow: CashFlow, longest: float) -> Iterator[tuple[TallyRule, float]]:
    """Rules whose counts, times these multiples, add up to the lives' part of the flow."""
    trigger = flow.trigger
    if isinstance(trigger, OnReaching):
        level = float(flow.by_duration(np.array(trigger.duration + INSTANT)))
        yield TallyRule(ARRIVALS, ((trigger.duration, 1.0),), flow.by_onset), level
        return
    is_advance = isinstance(trigger, While) and flow.timing.due is Due.ADVANCE
    is_advance |= isinstance(trigger, AtTimes) and trigger.times[0] < INSTANT
    kind, jumps = MOVES if isinstance(trigger, OnMove) else STAYS, flow.by_duration.jumps(longest)
    # A level from duration 0 is counted apart, since it may cancel with that of the entry state.
    is_split = kind == STAYS and flow.by_onset == LEVEL and jumps and jumps[0][0] == 0
    for part in filter(None, (jumps[:1], jumps[1:]) if is_split else (jumps,)):
        _, first = part[0]
        scaled = tuple((duration, change / first) for duration, change in part)
        yield TallyRule(kind, scaled, flow.by_onset, is_advance), first


def counters_of(tallies: Sequence[Tally], basis: Basis) -> Counters:
    rules, count, index = [tally.rule for tally in tallies], len(basis.states), basis.states.index
    in_state = np.zeros((len(rules), count), dtype=np.bool_)
    on_move = np.zeros((sum(rule.kind == MOVES for rule in rules), count, count), dtype=np.bool_)
    for number, tally in enumerate(tallies):
        for where in tally.where:
            if isinstance(where, str):
                in_state[number, index(where)] = True
            else:
                on_move[number, index(where[0]), index(where[1])] = True
    earliest = np.array([rule.jumps[0][0] for rule in rules])
    return Counters(
        kinds=np.array([rule.kind for rule in rules], dtype=np.int64),
        in_state=in_state,
        on_move=on_move,
        is_move_counted=np.asarray(on_move.any(axis=0)),
        quiet_until=np.where(in_state, earliest[:, None], np.inf).min(axis=0, initial=np.inf),
        first_jump=np.cumsum([0, *(len(rule.jumps) for rule in rules)]),
        durations=np.array([duration for rule in rules for duration, _ in rule.jumps]),
        changes=np.array([change for rule in rules for _, change in rule.jumps]),
        nudges=np.array([-INSTANT if rule.is_in_advance else INSTANT for rule in rules]),
        is_by_onset=np.array([rule.by_onset != LEVEL for rule in rules], dtype=np.bool_),
    )
