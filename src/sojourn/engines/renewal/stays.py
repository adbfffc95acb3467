"""Stays in one block, followed to the end age: their survival, their exits and what they pay."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.engines.contract import Contract, is_accrued, is_paid_on_dates, onset_ages, reaches
from sojourn.engines.renewal.blocks import Block
from sojourn.engines.renewal.links import CellRun, Links
from sojourn.engines.renewal.mesh import Mesh
from sojourn.engines.renewal.pieces import StayPieces, cut_stays
from sojourn.engines.renewal.polynomials import onto_nodes, spread_instalments, spread_levels
from sojourn.engines.renewal.survival import place_points, survive, survive_alone
from sojourn.model.cash_flows import CashFlow, OnMove, OnReaching, RateAtTimes
from sojourn.model.intensity import Points
from sojourn.model.units import INSTANT, Array, Indices, position


class When(Enum):
    """Where in a piece a flow is paid."""

    START = "start"
    DURING = "during"
    END = "end"


class Charge(NamedTuple):
    """What a life in one state of a block is paid in each piece, valued at entry."""

    state: int
    when: When
    amount: Array  # during a piece, a yearly rate at each point


@dataclass(frozen=True, eq=False)
class OnEdges:
    """A flow's discounted instalments on a mesh."""

    due: dict[When, Array]  # at each edge: for the piece that starts there, or that which ends
    density: Array  # those strictly inside each node, as a rate at its Gauss points


@dataclass(frozen=True, eq=False)
class MeshedContract:
    """A contract on a mesh."""

    contract: Contract
    mesh: Mesh
    kept: dict[CellRun, list["Stays"]] = field(default_factory=dict)  # between the two sweeps

    @cached_property
    def instalments(self) -> dict[CashFlow, OnEdges]:
        """Those of each flow that is paid on dates."""
        return {
            flow: self._on_edges(flow) for flow in self.contract.flows if is_paid_on_dates(flow)
        }

    def _on_edges(self, flow: CashFlow) -> OnEdges:
        tree, (ages, amounts, in_advance) = self.mesh.tree, self.contract.instalments(flow)
        edge, values = position(tree.edges, ages), amounts * self.contract.discount(ages)
        due = {
            when: np.bincount(edge[these], values[these], len(tree.edges)).astype(np.float64)
            for when, these in ((When.START, in_advance), (When.END, ~in_advance))
            if these.any()
        }
        either = sum(due.values(), np.zeros(len(tree.edges)))
        return OnEdges(due, spread_instalments(tree, either, self.mesh.resolution.gauss))

    @cached_property
    def accrued_discounts(self) -> dict[CashFlow, Array]:
        """For each accrued flow, by point and node: the discount from its next date."""
        contract, tree, gauss = self.contract, self.mesh.tree, self.mesh.resolution.gauss
        paid_at = {
            flow: contract.paid_at(flow, tree.edges[:-1])
            for flow in contract.flows
            if is_accrued(flow)
        }
        return {
            flow: spread_levels(tree, contract.discount(ages), gauss)
            for flow, ages in paid_at.items()
        }


@dataclass(frozen=True, eq=False)
class Stays:
    """Several stays in one block, each followed from its start to the end age.

    Arrays end with an axis of pieces, after one of Gauss points if they need it.
    """

    meshed: MeshedContract
    block: Block
    count: int  # of stays
    pieces: StayPieces
    points: Points
    stretch: Array  # the years that a unit of the Gauss rule spans at each point
    rates: Array  # of each of the block's transitions
    exposure: Array  # expected years in each of its states
    opening: Array  # the chance of being in each at the piece's start
    closing: Array  # and at its end

    @cached_property
    def discount(self) -> Array:
        """The value at entry of 1 that is due at each point."""
        return self.meshed.contract.discount(self.points.age)

    @cached_property
    def links(self) -> Links:
        """Where these stays end: a link for each piece and each move that ends the stay."""
        block, mesh = self.block, self.meshed.mesh
        onward = np.flatnonzero(block.outer_targets >= 0)
        flows = self.exposure[block.sources[onward]] * self.rates[onward]
        gauss = mesh.resolution.gauss
        weights = onto_nodes(mesh.tree, self.pieces, self.points.age, flows, gauss)
        return Links(
            self.pieces.stay.searchsorted(np.arange(self.count + 1)) * len(onward),
            self.pieces.node.repeat(len(onward)),
            np.tile(block.outer_targets[onward], len(weights)),
            weights.reshape(-1, len(gauss.nodes)),
        )

    def values_of_flows(self) -> Array:
        """D, by stay and flow: what the stay pays before it ends, valued at entry."""
        flows = self.meshed.contract.flows
        values = np.zeros((self.count, len(flows)))
        for column, flow in enumerate(flows):
            if (paid := self.paid(flow)) is not None:
                values[:, column] = np.bincount(self.pieces.stay, paid, self.count)
        return values

    def paid(self, flow: CashFlow) -> Array | None:
        """The value at entry of what each piece pays; None if the block pays nothing."""
        parts = [self._expected(charge) for charge in self.charges(flow)]
        return sum(parts[1:], parts[0]) if parts else None

    def _expected(self, charge: Charge) -> Array:
        state, when, amount = charge
        if when is When.DURING:
            return np.asarray(np.einsum("ip,ip->p", self.exposure[state], amount))
        chances = self.opening if when is When.START else self.closing
        return np.asarray(chances[state] * amount)

    def charges(self, flow: CashFlow) -> Iterator[Charge]:
        """What it pays, piece by piece, to a life that is in each of the block's states."""
        inside = [i for i, name in enumerate(self.block.names) if name in flow.states]
        if not inside or self._miss_window(flow):
            return
        if isinstance(flow.trigger, OnMove | RateAtTimes):
            for move in self.moves_of(flow):
                yield Charge(int(self.block.sources[move]), *self._on_move(flow, move))
            return
        for when, amount in self._in_state(flow):
            yield from (Charge(state, when, amount) for state in inside)

    @cached_property
    def _onsets(self) -> tuple[float, float]:
        """The policy times at which the first and the last of these stays began."""
        times = self.points.onset_age - self.meshed.contract.span.entry_age
        return float(times.min(initial=np.inf)), float(times.max(initial=-np.inf))

    def _miss_window(self, flow: CashFlow) -> bool:
        """Whether they all began too late for it to pay them anything, or all too early."""
        by_time, by_onset = flow.by_policy_time, flow.by_onset
        if not (by_time.has_window or by_onset.has_window):
            return False
        first, last = self._onsets
        return first > min(by_time.stop, by_onset.stop) or last + INSTANT < by_onset.start

    def moves_of(self, flow: CashFlow) -> list[int]:
        """The positions, among the block's transitions, of those on which it is paid."""
        paid_on = flow.trigger.moves if isinstance(flow.trigger, OnMove | RateAtTimes) else ()
        moves = enumerate(self.block.exits.transitions)
        return [i for i, move in moves if (move.source, move.target) in paid_on]

    def earned(self, flow: CashFlow) -> Array:
        """The value at entry of what it pays for 1 that is earned at each point."""
        if is_accrued(flow):
            return self.sized(flow, self.meshed.accrued_discounts[flow][:, self.pieces.node])
        return self.sized(flow, self.discount)

    def sized(self, flow: CashFlow, value: Array) -> Array:
        """`value`, at each point, times all the flow's schedules."""
        contract, schedule = self.meshed.contract, flow.by_policy_time
        if not schedule.is_level:
            ages = self.pieces.start if schedule.is_stepped else self.points.age
            value = value * contract.size(flow, ages)
        return self._by_clock(flow, value)

    def _by_clock(self, flow: CashFlow, amount: Array) -> Array:
        """`amount` times the flow's schedules by onset and by duration, on each piece."""
        if not flow.is_clocked:
            return amount
        onset = self.points.onset_age
        level = flow.by_duration((self.pieces.start + self.pieces.end) / 2 - onset)
        if not flow.by_onset.is_level:
            level = level * self.meshed.contract.size_by_onset(flow, onset)
        return np.asarray(amount * level)

    def _on_move(self, flow: CashFlow, move: int) -> tuple[When, Array]:
        if isinstance(flow.trigger, OnMove):
            return When.DURING, self.rates[move] * self.earned(flow)
        contract, end = self.meshed.contract, self.pieces.end
        dates = contract.dates_of(flow)
        date = dates[position(dates, end)]
        due = np.flatnonzero(np.abs(end - date) <= 2 * INSTANT)
        date, onset, amount = date[due], self.points.onset_age[due], np.zeros(len(end))
        at = Points(date, date - onset, onset, contract.span.entry_age)
        amount[due] = self.block.exits.transitions[move].rate(at) * contract.discount(date)
        return When.END, amount

    def _in_state(self, flow: CashFlow) -> Iterator[tuple[When, Array]]:
        contract, tree, pieces = self.meshed.contract, self.meshed.mesh.tree, self.pieces
        if isinstance(flow.trigger, OnReaching):
            onset = self.points.onset_age
            is_due = reaches(flow.trigger.duration, pieces.start - onset, pieces.end - onset)
            amount = contract.size(flow, pieces.end) * contract.discount(pieces.end)
            yield When.END, self._by_clock(flow, amount * is_due)
        elif is_paid_on_dates(flow):
            instalments = self.meshed.instalments[flow]
            yield When.DURING, self._by_clock(flow, instalments.density[:, pieces.node])
            ends = {When.START: (tree.first, pieces.start), When.END: (tree.last, pieces.end)}
            for when, due in instalments.due.items():
                edge_of_node, age = ends[when]
                edge = edge_of_node[pieces.node]
                is_there = np.abs(tree.edges[edge] - age) <= 2 * INSTANT
                yield when, self._by_clock(flow, due[edge] * is_there)
        else:
            yield When.DURING, self.earned(flow)


def follow(
    meshed: MeshedContract, block: Block, state: Indices, age: Array, duration: Array
) -> Stays:
    """Follow a stay from each age and duration. `state` is a position among the block's states."""
    mesh, gauss = meshed.mesh, meshed.mesh.resolution.gauss
    pieces = cut_stays(mesh, block, meshed.contract.span, age, duration)
    onset = onset_ages(age, duration)[pieces.stay]
    durations, stretch = place_points(pieces, onset, gauss, block.exits.depends_on_duration)
    points = Points.in_stays(onset, durations, meshed.contract.span.entry_age)
    rates = block.rates(points, state[pieces.stay])
    if len(block.names) == 1:
        survival = survive_alone(pieces.stay, stretch, rates.sum(axis=0), gauss)
    else:
        survival = survive(pieces.stay, state, stretch, rates, block.moves, gauss)
    return Stays(meshed, block, len(age), pieces, points, stretch, rates, *survival)


def joined_links(groups: Sequence[Stays]) -> Links:
    """The links of several groups of stays, as those of one."""
    links = [stays.links for stays in groups]
    starts = np.cumsum([0, *(len(part.node) for part in links)])
    offsets = [part.offsets[:-1] + start for part, start in zip(links, starts, strict=False)]
    return Links(
        np.concatenate([*offsets, starts[-1:]]),
        np.concatenate([part.node for part in links]),
        np.concatenate([part.target for part in links]),
        np.concatenate([part.weights for part in links]),
    )
