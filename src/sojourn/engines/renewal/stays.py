"""Stays in one block, followed to the end age: their survival, their exits and what they pay."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.engines.payments import (
    Annuity,
    Contract,
    OnDates,
    OnReaching,
    OnTransition,
    Payment,
    Timing,
    onset_ages,
)
from sojourn.engines.renewal.blocks import Block
from sojourn.engines.renewal.links import Links
from sojourn.engines.renewal.mesh import Mesh
from sojourn.engines.renewal.pieces import StayPieces, cut_stays
from sojourn.engines.renewal.polynomials import onto_nodes, spread_instalments
from sojourn.engines.renewal.survival import place_points, survive, survive_alone
from sojourn.model.intensity import Points
from sojourn.model.units import INSTANT, Array, Indices, position


class When(Enum):
    START = "start"
    DURING = "during"
    END = "end"


class Charge(NamedTuple):
    """What a life in one state of a block is paid in each piece, valued at entry."""

    state: int
    when: When
    amount: Array  # during a piece, a yearly rate at each point


@dataclass(frozen=True, eq=False)
class Instalments:
    """An annuity's discounted instalments on a mesh."""

    due: Array  # at each edge
    density: Array  # those strictly inside each node, as a rate at its Gauss points


@dataclass(frozen=True, eq=False)
class Setting:
    """A contract on a mesh."""

    contract: Contract
    mesh: Mesh
    followed: dict[tuple[int, int], list["Stays"]] = field(default_factory=dict)  # by run of cells

    @cached_property
    def instalments(self) -> dict[Payment, Instalments]:
        contract, tree = self.contract, self.mesh.tree
        found: dict[Payment, Instalments] = {}
        for payment in contract.payments:
            if isinstance(payment, Annuity) and contract.has_instalments(payment):
                ages, amounts = contract.instalments(payment)
                due = np.zeros(len(tree.edges))
                due[position(tree.edges, ages)] = amounts * contract.discount(ages)
                density = spread_instalments(tree, due, self.mesh.resolution.gauss)
                found[payment] = Instalments(due, density)
        return found


@dataclass(frozen=True, eq=False)
class Stays:
    """Arrays end with an axis of pieces, after one of Gauss points if they need it."""

    setting: Setting
    block: Block
    count: int
    pieces: StayPieces
    points: Points
    stretch: Array  # the years that a unit of the Gauss rule spans at each point
    rates: Array  # of each of the block's transitions
    exposure: Array  # expected years in each of its states
    opening: Array  # the chance of being in each at the piece's start
    closing: Array

    @cached_property
    def discount(self) -> Array:
        return self.setting.contract.discount(self.points.age)

    @cached_property
    def links(self) -> Links:
        block, mesh = self.block, self.setting.mesh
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

    def own_values(self) -> Array:
        """What each stay pays before it ends, valued at entry, for each payment."""
        payments = self.setting.contract.payments
        values = np.zeros((self.count, len(payments)))
        for column, payment in enumerate(payments):
            if (paid := self.paid(payment)) is not None:
                values[:, column] = np.bincount(self.pieces.stay, paid, self.count)
        return values

    def paid(self, payment: Payment) -> Array | None:
        """The value at entry of what each piece pays; None if the block pays nothing."""
        parts = [
            np.einsum("ip,ip->p", self.exposure[state], amount)
            if when is When.DURING
            else (self.opening if when is When.START else self.closing)[state] * amount
            for state, when, amount in self.charges(payment)
        ]
        return sum(parts[1:], parts[0]) if parts else None

    def charges(self, payment: Payment) -> Iterator[Charge]:
        inside = [i for i, name in enumerate(self.block.names) if name in payment.states]
        if not inside:
            return
        if isinstance(payment, OnTransition):
            for move in self.moves_of(payment):
                yield Charge(int(self.block.sources[move]), *self._on_move(payment, move))
            return
        for when, amount in self._by_duration(payment):
            yield from (Charge(state, when, amount) for state in inside)

    def moves_of(self, payment: OnTransition) -> list[int]:
        moves = enumerate(self.block.exits.transitions)
        return [i for i, each in moves if (each.source, each.target) in payment.transitions]

    def accruing(self, payment: Payment) -> Array:
        """The value at entry of a payment that falls at each point."""
        if not payment.growth:
            return self.discount
        return np.asarray(self.discount * self.setting.contract.size(payment, self.pieces.start))

    def _on_move(self, payment: OnTransition, move: int) -> tuple[When, Array]:
        if not isinstance(payment, OnDates):
            return When.DURING, self.rates[move] * self.accruing(payment)
        contract, end = self.setting.contract, self.pieces.end
        date = contract.dates[position(contract.dates, end)]
        due = np.flatnonzero(np.abs(end - date) <= 2 * INSTANT)
        date, onset, amount = date[due], self.points.onset_age[due], np.zeros(len(end))
        at = Points(date, date - onset, onset, contract.span.entry_age)
        amount[due] = self.block.exits.transitions[move].rate(at) * contract.discount(date)
        return When.END, amount

    def _by_duration(self, payment: Annuity | OnReaching) -> list[tuple[When, Array]]:
        contract, pieces, onset = self.setting.contract, self.pieces, self.points.onset_age
        if isinstance(payment, OnReaching):
            is_due = np.abs(pieces.end - onset - payment.duration) <= 2 * INSTANT
            is_due &= pieces.end - pieces.start > 2 * INSTANT
            amount = contract.size(payment, pieces.end) * contract.discount(pieces.end)
            return [(When.END, amount * is_due)]
        if contract.has_instalments(payment):
            found = self._instalments(payment)
        else:
            found = [(When.DURING, self.accruing(payment))]
        if not payment.thresholds:
            return found
        middle = (pieces.start + pieces.end) / 2 - onset
        qualifies = (middle > payment.after) & (middle < payment.until)
        return [(when, amount * qualifies) for when, amount in found]

    def _instalments(self, annuity: Annuity) -> list[tuple[When, Array]]:
        """Those within a piece, and one in advance at its start or in arrear at its end."""
        tree, pieces = self.setting.mesh.tree, self.pieces
        schedule = self.setting.instalments[annuity]
        if annuity.timing is Timing.ADVANCE:
            when, edge, age = When.START, tree.first[pieces.node], pieces.start
        else:
            when, edge, age = When.END, tree.last[pieces.node], pieces.end
        at_edge = schedule.due[edge] * (np.abs(tree.edges[edge] - age) <= 2 * INSTANT)
        return [(When.DURING, schedule.density[:, pieces.node]), (when, at_edge)]


def follow(setting: Setting, block: Block, state: Indices, age: Array, duration: Array) -> Stays:
    """Follow a stay from each age and duration. `state` is a position among the block's."""
    mesh, gauss = setting.mesh, setting.mesh.resolution.gauss
    pieces = cut_stays(mesh, block, setting.contract.span, age, duration)
    onset = onset_ages(age, duration)[pieces.stay]
    durations, stretch = place_points(pieces, onset, gauss, block.exits.depends_on_duration)
    points = Points.in_stays(onset, durations, setting.contract.span.entry_age)
    rates = np.empty((len(block.sources), *durations.shape))
    for index, transition in enumerate(block.exits.transitions):
        rates[index] = transition.rate(points)
    if len(block.names) == 1:
        survival = survive_alone(pieces.stay, stretch, rates.sum(axis=0), gauss)
    else:
        moves = block.sources, block.inner_targets, len(block.names)
        survival = survive(pieces.stay, state, stretch, rates, *moves, gauss)
    return Stays(setting, block, len(age), pieces, points, stretch, rates, *survival)


def joined_links(groups: Sequence[Stays]) -> Links:
    """The links of several groups of stays, as those of one."""
    links = [stays.links for stays in groups]
    starts = np.cumsum([0, *(len(each.node) for each in links)])
    offsets = [each.offsets[:-1] + start for each, start in zip(links, starts, strict=False)]
    return Links(
        np.concatenate([*offsets, starts[-1:]]),
        np.concatenate([each.node for each in links]),
        np.concatenate([each.target for each in links]),
        np.concatenate([each.weights for each in links]),
    )
