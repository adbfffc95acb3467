"""How the engine follows each state of a basis.

In a state whose rates ignore duration, each policy has its own rates. So it has in one whose rates
only step with duration, which is taken as a chain of stages. Any other state is in a block, as is
every state of a spell: what a stay there leads to is tabulated, and shared among policies.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from math import inf, prod
from typing import Any, NamedTuple, cast

import numpy as np

from sojourn.model import clocks
from sojourn.model.basis import Basis, Transition
from sojourn.model.cash_flows import States
from sojourn.model.intensity import Intensity, Points
from sojourn.model.lineage import recording, shared
from sojourn.model.separable import multiplicands
from sojourn.model.table_formula import unbounded
from sojourn.model.units import Array, Indices

_MOST_STAGES = 4
_WITHIN_A_STAGE = np.linspace(1e-6, 1 - 1e-6, 97) ** 2
_LONGEST_STAY = 120.0
_FAR = 0.03  # a jump in a yearly rate
_ANY_LIFE: dict[str, Any] = {"age": 45.37, "time": 7.21, "date": 6.43}


def product_at(terms: Collection[Intensity], at: Points) -> Array:
    with np.errstate(all="ignore"):
        return np.broadcast_to(prod((term(at) for term in terms), start=np.ones(())), at.age.shape)


def product_anywhere(terms: Collection[Intensity], at: Points) -> Array:
    """As `product_at`, but with a finite value even where no life goes, and with no lineage."""
    with recording():
        values = product_at([unbounded(term) for term in terms], at)
    return np.where(np.isfinite(values), values, 0.0)


def jumps_of(terms: Sequence[Intensity], with_peaks: bool = False) -> clocks.Jumps:
    return shared(("jumps", with_peaks, terms), partial(clocks.jumps, terms, with_peaks))


def terms_by_clock(intensity: Intensity) -> dict[str, list[Intensity]]:
    """Its multiplicands: by the running clock of each, or "" for none, or else "mixed"."""
    terms: dict[str, list[Intensity]] = {}
    for term in multiplicands(intensity):
        clock, *others = clocks.clocks(term) or [""]
        is_single = not others and clock in ("", *clocks.RUNNING)
        terms.setdefault(clock if is_single else "mixed", []).append(term)
    return terms


class StayBlock(NamedTuple):
    """States that share a clock."""

    states: tuple[str, ...]
    moves: tuple[Transition, ...]  # out of them
    is_inner: tuple[bool, ...]  # for each move: whether the stay goes on


class NodeLinks(NamedTuple):
    """The flows of lives between nodes. The nodes are the entries, then the stages, then gates.

    Lives pass a gate on their way into a stage that has an end, so that their time can be kept.
    """

    entries: int
    stages: int
    nodes: int
    target: Indices  # by move: the node that it leads to, or -1
    stage: Indices  # by way out of a stage
    move: Indices
    multiple: Array  # of the move's rate, in that stage
    timed: Indices  # by gate: its stage
    onward: Indices  # the node for those who stay to the stage's end
    years: Array  # the stage's length


@dataclass(frozen=True, eq=False)
class Network:
    basis: Basis  # with only the moves that matter
    spell: States

    @cached_property
    def _groups(self) -> list[tuple[str, ...]]:
        """The states that can be left or are in a spell, by the clock that they share."""
        left = {move.source for move in self.basis.transitions}
        followed = [state for state in self.basis.states if state in left | self.spell]
        group_of = {state: {state} for state in followed}
        for move in self.basis.transitions:
            if self._keeps_clock(move) and move.target in group_of:
                joined = group_of[move.source] | group_of[move.target]
                group_of.update(dict.fromkeys(joined, joined))
        groups = (tuple(s for s in followed if s in group) for group in group_of.values())
        return list(dict.fromkeys(groups))

    def _keeps_clock(self, move: Transition) -> bool:
        return move.keeps_duration or self.spell.issuperset([move.source, move.target])

    @cached_property
    def stage_starts(self) -> dict[str, Array]:
        """For each state that is in no block: the durations at which its stages start."""
        alone = (group[0] for group in self._groups if len(group) == 1)
        starts = {state: self._stage_starts(state) for state in alone if state not in self.spell}
        return {state: each for state, each in starts.items() if each is not None}

    def _stage_starts(self, state: str) -> Array | None:
        exits = self.basis.leaving([state])
        if not exits.depends_on_duration:
            return np.zeros(1)
        split = [terms_by_clock(move.intensity) for move in exits.transitions]
        mixed = (clocks.clocks(term) for terms in split for term in terms.get("mixed", []))
        if not self.basis.ways_into(state) or any(each & clocks.OF_A_STAY for each in mixed):
            return None
        by_duration = [terms.get("duration", []) for terms in split]
        steps = clocks.jumps(term for terms in by_duration for term in terms).at["duration"]
        edges = np.concatenate([[0.0], steps[(steps > 0) & (steps < _LONGEST_STAY)]])
        within = edges[:, None] + np.diff(edges, append=_LONGEST_STAY)[:, None] * _WITHIN_A_STAGE
        at = clocks.along("duration", within + 1e-8)
        is_level = not any(np.ptp(product_anywhere(each, at), axis=1).any() for each in by_duration)
        return edges if is_level and len(edges) <= _MOST_STAGES else None

    def block_of(self, state: str) -> StayBlock:
        """All that a stay can reach from this state, before its clock restarts."""
        group = next(group for group in self._groups if state in group)
        inner = [m for m in self.basis.transitions if self._keeps_clock(m) and m.target in group]
        reached = {state}
        while added := {move.target for move in inner if move.source in reached} - reached:
            reached |= added
        moves = tuple(move for move in self.moves if move.source in reached)
        names = {move.name for move in inner}
        states = state, *(each for each in group if each in reached - {state})
        return StayBlock(states, moves, tuple(move.name in names for move in moves))

    @cached_property
    def block_states(self) -> States:
        return frozenset(s for group in self._groups for s in group).difference(self.stage_starts)

    @cached_property
    def moves(self) -> tuple[Transition, ...]:
        """Those out of blocks, then those out of states that have several stages, then the rest."""

        def rank(move: Transition) -> int:
            starts = self.stage_starts.get(move.source)
            return 0 if starts is None else 1 if len(starts) > 1 else 2

        return tuple(sorted(self.basis.transitions, key=rank))

    @cached_property
    def block_moves(self) -> int:
        return sum(move.source in self.block_states for move in self.moves)

    @cached_property
    def stay_moves(self) -> int:
        """How many of the first `moves` can end a stay that is followed by its duration."""
        return sum(len(self.stage_starts.get(move.source, ())) != 1 for move in self.moves)

    @cached_property
    def terms(self) -> dict[int, dict[str, list[Intensity]]]:
        """`terms_by_clock`, for each of the `moves` that is not out of a block."""
        own = range(self.block_moves, len(self.moves))
        return {index: terms_by_clock(self.moves[index].intensity) for index in own}

    def is_followed(self, state: str) -> bool:
        return state in self.block_states or state in self.stage_starts

    def _restarts(self, move: Transition) -> bool:
        return not (self._keeps_clock(move) and move.source in self.block_states)

    @cached_property
    def entries(self) -> tuple[str, ...]:
        """The states in which a stay in a block can start."""
        entered = {move.target for move in self.moves if self._restarts(move)}
        return tuple(state for state in self.basis.states if state in entered & self.block_states)

    @cached_property
    def blocks(self) -> dict[str, StayBlock]:
        """For each of the `entries`."""
        return {state: self.block_of(state) for state in self.entries}

    @cached_property
    def _stay_rates(self) -> list[Intensity]:
        """Those in the stays that are yet to start."""
        return [move.intensity for block in self.blocks.values() for move in block.moves]

    @cached_property
    def stay_clocks(self) -> clocks.Clocks:
        return frozenset().union(*map(clocks.clocks, self._stay_rates))

    @cached_property
    def common_after(self) -> float:
        """The date after which a stay that starts has the same rates in every cohort."""
        if self.stay_clocks & clocks.FROM_ENTRY:
            return inf
        return max(map(clocks.last_date, self._stay_rates), default=-inf)

    @cached_property
    def onset_steps(self) -> Array:
        """The ages at onset at which the rates in those stays may jump."""
        return jumps_of(self._stay_rates).at["onset_age"]

    @cached_property
    def jumps_far_in_stays(self) -> bool:
        """Whether a rate in those stays does, at a birthday, an anniversary or a date."""
        for rate in self._stay_rates:
            for clock in ("age", "time", "date"):
                breaks = jumps_of([rate]).at[clock]
                lowest, highest = (20, 70) if clock == "age" else (0, 40)
                breaks = breaks[(breaks > lowest) & (breaks < highest)]
                today = _ANY_LIFE | {clock: breaks}
                beside, duration = np.array([[[-1e-6]], [[1e-6]]]), np.array([[0.1], [1.3], [6.0]])
                age = today["age"] + 0 * breaks
                entry_age = cast(float, today["age"] - today["time"])
                then, dated_after = age + beside + 0 * duration, today["time"] - today["date"]
                at = Points(then, duration + beside, age - duration, entry_age, dated_after)
                before, after = product_anywhere([rate], at)
                if (np.abs(after - before) > _FAR).any():
                    return True
        return False

    @cached_property
    def stages(self) -> list[tuple[str, float, float]]:
        """The state of each, and the durations between which it lasts."""
        return [
            (state, *each)
            for state, starts in self.stage_starts.items()
            for each in pairwise([*starts.tolist(), inf])
        ]

    @cached_property
    def links(self) -> NodeLinks:
        first, stages = len(self.entries), self.stages
        timed = [index for index, (_, _, end) in enumerate(stages) if end < inf]

        def way_into(stage: int) -> int:
            return first + (len(stages) + timed.index(stage) if stage in timed else stage)

        node_of = {state: index for index, state in enumerate(self.entries)}
        node_of |= {state: way_into(i) for i, (state, start, _) in enumerate(stages) if not start}
        targets = [node_of.get(m.target, -1) if self._restarts(m) else -1 for m in self.moves]
        ways = [
            (stage, move, self._multiple(move, start, end))
            for stage, (state, start, end) in enumerate(stages)
            for move in self.terms
            if self.moves[move].source == state
        ]
        stage, move, multiple = np.array([way for way in ways if way[2]]).reshape(-1, 3).T.copy()
        return NodeLinks(
            first,
            len(stages),
            first + len(stages) + len(timed),
            np.array(targets, np.int64),
            first + stage.astype(np.int64),
            move.astype(np.int64),
            multiple,
            first + np.array(timed, np.int64),
            np.array([way_into(index + 1) for index in timed], np.int64),
            np.array([stages[index][2] - stages[index][1] for index in timed], np.float64),
        )

    def _multiple(self, move: int, start: float, end: float) -> float:
        terms = [term for clock in ("", "duration") for term in self.terms[move].get(clock, [])]
        middle = np.array([(start + min(end, start + 1)) / 2])
        return float(product_anywhere(terms, clocks.along("duration", middle))[0])

    def starting_nodes(self, state: Indices, duration: Array) -> Indices:
        """Each life's stage; or -1, unless it is in its state's last."""
        nodes = np.full(len(state), -1)
        for index, (name, start, end) in enumerate(self.stages):
            if end == inf:
                is_there = (state == self.basis.states.index(name)) & (duration >= start)
                nodes[is_there] = len(self.entries) + index
        return nodes
