"""Stays in one block, followed to the end age: their survival, their exits and what they pay."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.maths.payments import Annuity, Contract, OnReaching, OnTransition, Payment, Timing
from sojourn.maths.renewal import kernels
from sojourn.maths.renewal.blocks import Block
from sojourn.maths.renewal.kernels import Links
from sojourn.maths.renewal.mesh import Mesh
from sojourn.maths.renewal.pieces import Pieces, cut_stays
from sojourn.model.intensity import Points
from sojourn.model.units import INSTANT, Array, Indices, position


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

    @cached_property
    def instalments(self) -> dict[Payment, Instalments]:
        contract, tree = self.contract, self.mesh.tree
        found: dict[Payment, Instalments] = {}
        for payment in contract.payments:
            if isinstance(payment, Annuity) and contract.has_instalments(payment):
                ages, amounts = contract.instalments(payment)
                due = np.zeros(len(tree.edges))
                due[position(tree.edges, ages)] = amounts * contract.discount(ages)
                density = kernels.spread_instalments(tree, due, self.mesh.resolution.gauss)
                found[payment] = Instalments(due, density)
        return found


@dataclass(frozen=True, eq=False)
class Stays:
    """Arrays end with an axis of pieces, after one of Gauss points if they need it."""

    setting: Setting
    block: Block
    count: int
    pieces: Pieces
    points: Points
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
        weights = kernels.onto_nodes(mesh.tree, self.pieces, self.points.age, flows, gauss)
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
        contract, pieces = self.setting.contract, self.pieces
        inside = [i for i, name in enumerate(self.block.names) if name in payment.states]
        if not inside:
            return None
        if isinstance(payment, OnTransition):
            moves = self.moves_of(payment)
            flows = self.exposure[self.block.sources[moves]] * self.rates[moves]
            return self._accrued(flows.sum(axis=0), payment)
        if isinstance(payment, OnReaching):
            is_due = np.abs(pieces.end - self.points.onset_age - payment.duration) <= 2 * INSTANT
            is_due &= pieces.end - pieces.start > 2 * INSTANT
            amount = contract.size(payment, pieces.end) * contract.discount(pieces.end)
            return np.asarray(_total(self.closing, inside) * amount * is_due)
        if contract.has_instalments(payment):
            paid = self._instalments(payment, inside)
        else:
            paid = self._accrued(_total(self.exposure, inside), payment)
        if payment.thresholds:
            middle = (pieces.start + pieces.end) / 2 - self.points.onset_age
            paid *= (middle > payment.after) & (middle < payment.until)
        return paid

    def moves_of(self, payment: OnTransition) -> list[int]:
        moves = enumerate(self.block.exits.transitions)
        return [i for i, each in moves if (each.source, each.target) in payment.transitions]

    def _accrued(self, expected: Array, payment: Payment) -> Array:
        size = self.setting.contract.size(payment, self.pieces.start)
        return np.asarray(np.einsum("ip,ip->p", expected, self.discount) * size)

    def _instalments(self, annuity: Annuity, inside: list[int]) -> Array:
        """Those within a piece, and one in advance at its start or in arrear at its end."""
        tree, pieces = self.setting.mesh.tree, self.pieces
        schedule = self.setting.instalments[annuity]
        if annuity.timing is Timing.ADVANCE:
            edge, age, there = tree.first[pieces.node], pieces.start, self.opening
        else:
            edge, age, there = tree.last[pieces.node], pieces.end, self.closing
        at_edge = schedule.due[edge] * (np.abs(tree.edges[edge] - age) <= 2 * INSTANT)
        exposure = _total(self.exposure, inside)
        within = np.einsum("ip,ip->p", exposure, schedule.density[:, pieces.node])
        return np.asarray(within + at_edge * _total(there, inside))


def _total(by_state: Array, states: list[int]) -> Array:
    return np.asarray(by_state[states[0]] if len(states) == 1 else by_state[states].sum(axis=0))


def follow(setting: Setting, block: Block, state: Indices, age: Array, duration: Array) -> Stays:
    """Follow a stay from each age and duration. `state` is a position among the block's."""
    mesh, gauss = setting.mesh, setting.mesh.resolution.gauss
    pieces = cut_stays(mesh, block, setting.contract.span, age, duration)
    onset = (age - duration)[pieces.stay]
    durations, stretch = kernels.place_points(pieces, onset, gauss, block.exits.depends_on_duration)
    points = Points.in_stays(onset, durations, setting.contract.span.entry_age)
    rates = np.empty((len(block.sources), *durations.shape))
    for index, transition in enumerate(block.exits.transitions):
        rates[index] = transition.rate(points)
    if len(block.names) == 1:
        survival = kernels.survive_alone(pieces.stay, stretch, rates.sum(axis=0), gauss)
    else:
        moves = block.sources, block.inner_targets, len(block.names)
        survival = kernels.survive(pieces.stay, state, stretch, rates, *moves, gauss)
    return Stays(setting, block, len(age), pieces, points, rates, *survival)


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
