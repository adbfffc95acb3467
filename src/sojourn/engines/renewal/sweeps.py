"""The backward sweep for values, and the forward sweep for expected amounts in each period."""

from collections.abc import Iterator

import numpy as np

from sojourn.engines.contract import Contract, Lives, is_accrued
from sojourn.engines.renewal.blocks import Layout
from sojourn.engines.renewal.links import (
    CellRun,
    add_what_follows,
    scatter,
    sweep_backward,
    sweep_forward,
)
from sojourn.engines.renewal.mesh import make_mesh
from sojourn.engines.renewal.stays import MeshedContract, Stays, follow, joined_links
from sojourn.engines.resolution import Resolution, TooFine
from sojourn.model.units import Array, Indices, position

# Stays are followed in batches of about this many points, which bounds memory and suits the cache.
_BATCH_POINTS = 14_000
_BATCHES_KEPT = 50
_MAX_POINTS = 600_000_000
_MAX_VALUES = 500_000_000  # in the table of W: 4 GB
_MAX_ELIMINATIONS = 3e12  # multiplications in the pieces' linear systems: about an hour


def set_up(
    layout: Layout, contract: Contract, level: int, by_period: bool = False
) -> MeshedContract:
    """The contract on the mesh of this level. Raises `TooFine` if that would take minutes."""
    meshed = MeshedContract(contract, make_mesh(layout, contract, Resolution.at(level), by_period))
    stays = meshed.mesh.onsets.size * len(layout.entered)
    points, order = _points_in_a_stay(layout, meshed), meshed.mesh.resolution.order
    if stays * points > _MAX_POINTS or 2 * stays * len(contract.flows) > _MAX_VALUES:
        raise TooFine
    # A stay in a block of n states solves n × order equations in each piece.
    shared = [block for block in layout.blocks if len(block.names) > 1]
    sizes = (len(b.names) for b in shared for state in b.states if state in layout.entered)
    work = sum((size * order) ** 3 / 3 for size in sizes)
    if meshed.mesh.onsets.size * points / order * work > _MAX_ELIMINATIONS:
        raise TooFine
    return meshed


def _points_in_a_stay(layout: Layout, meshed: MeshedContract) -> int:
    """A rough count, to size the batches and to foresee the work."""
    steps, (start, end, _) = meshed.mesh.resolution, meshed.contract.span
    breaks = (len(block.age_breaks) + 4 * len(block.duration_breaks) for block in layout.blocks)
    stops = max(breaks, default=0)
    pieces = 10 + (len(meshed.mesh.walls) + stops + (end - start) / steps.longest_piece) / 2
    return int(pieces * steps.order)


def _batches(layout: Layout, meshed: MeshedContract) -> list[CellRun]:
    """Runs of cells; none if no stay can follow the first."""
    cells, order = meshed.mesh.onsets.shape
    size = max(1, _BATCH_POINTS // (order * _points_in_a_stay(layout, meshed)))
    runs = [CellRun(first, min(first + size, cells)) for first in range(0, cells, size)]
    return runs if len(layout.entered) else []


def _starting_in(layout: Layout, meshed: MeshedContract, cells: CellRun) -> list[Stays]:
    """A stay in each state that can be entered, from each Gauss point of these cells."""
    if cells in meshed.kept:
        return meshed.kept.pop(cells)
    onsets = meshed.mesh.onsets[cells.first : cells.stop].ravel()
    return [
        follow(meshed, block, np.full(len(onsets), index), onsets, np.zeros(len(onsets)))
        for block in layout.blocks
        for index, state in enumerate(block.states)
        if state in layout.entered
    ]


def stays_of(
    layout: Layout, meshed: MeshedContract, lives: Lives
) -> Iterator[tuple[Indices, Stays]]:
    """The stays that `lives` are in, with their positions. A life in no block is left out."""
    size = max(1, _BATCH_POINTS // _points_in_a_stay(layout, meshed))
    for block in layout.blocks:
        inside, state = np.nonzero(lives.state[:, None] == block.states)
        for first in range(0, len(inside), size):
            which = inside[first : first + size]
            states = np.ascontiguousarray(state[first : first + size])
            yield which, follow(meshed, block, states, lives.age[which], lives.duration[which])


def _table(layout: Layout, meshed: MeshedContract, columns: int) -> Array:
    """Zeros, by node, point, state that can be entered, and column."""
    nodes, order = len(meshed.mesh.tree.first), meshed.mesh.resolution.order
    return np.zeros((nodes, order, len(layout.entered), columns))


def entry_values(layout: Layout, meshed: MeshedContract, keep: bool = False) -> Array:
    """W by node, point, state and flow: the value at entry of a stay that starts there.

    With `keep`, as many stays as memory easily allows are kept for a forward sweep.
    """
    mesh = meshed.mesh
    values = _table(layout, meshed, len(meshed.contract.flows))
    for cells in reversed(_batches(layout, meshed)):
        groups = _starting_in(layout, meshed, cells)
        paid_in_stay = np.concatenate([stays.values_of_flows() for stays in groups])
        links = joined_links(groups)
        sweep_backward(mesh.tree, cells, links, paid_in_stay, mesh.resolution.gauss, values)
        if keep and len(meshed.kept) < _BATCHES_KEPT:
            meshed.kept[cells] = groups
    return values


def present_values(layout: Layout, contract: Contract, lives: Lives, level: int) -> Array:
    """By life and flow: the value at entry of what is still to come, at one level.

    That is the right side of the renewal equation, along the rest of the stay that the life is in.
    """
    meshed = set_up(layout, contract, level)
    values = entry_values(layout, meshed)
    by_life = np.zeros((len(lives.age), len(contract.flows)))
    for which, stays in stays_of(layout, meshed, lives):
        totals = stays.values_of_flows()
        add_what_follows(stays.links, values, totals)
        by_life[which] = totals
    return by_life


def expected_stays(
    layout: Layout, meshed: MeshedContract, lives: Lives
) -> Iterator[tuple[Stays, Array]]:
    """The lives' present stays, and then all later ones, in batches.

    Each batch comes with the expected number of its stays, by stay and life.
    """
    mesh, cohorts = meshed.mesh, len(lives.age)
    entries = _table(layout, meshed, cohorts)
    for which, stays in stays_of(layout, meshed, lives):
        numbers = np.eye(cohorts)[which]
        for stay, of_each_life in enumerate(numbers):
            scatter(stays.links, stay, of_each_life, entries)
        yield stays, numbers
    for cells in _batches(layout, meshed):
        groups = _starting_in(layout, meshed, cells)
        links = joined_links(groups)
        numbers = sweep_forward(mesh.tree, cells, links, mesh.resolution.gauss, entries)
        yield from zip(groups, numbers.reshape(len(groups), -1, cohorts), strict=True)


def projection(
    layout: Layout, contract: Contract, life: Lives, level: int, by_onset: bool
) -> Array:
    """For one life: the value at entry of what is paid, by onset, period and flow, at one level.

    Period k starts at the contract's `periods[k]`. Onset 0 is the life's first stay, and
    onset k + 1 is the stays that start in period k. Unless `by_onset`, that axis is summed to one
    entry.
    """
    meshed = set_up(layout, contract, level, by_period=True)
    edges, periods = contract.periods, len(contract.periods) - 1
    totals = np.zeros((len(contract.flows), (len(edges) if by_onset else 1) * periods))
    for stays, numbers in expected_stays(layout, meshed, life):
        pieces = stays.pieces
        onset = edges.searchsorted(stays.points.onset_age) if by_onset else 0
        earned_in = np.minimum(position(edges, pieces.start), periods - 1)
        for row, flow in enumerate(contract.flows):
            if (paid := stays.paid(flow)) is not None:
                period = contract.period_of(flow, pieces.start) if is_accrued(flow) else earned_in
                column = periods * onset + period
                totals[row] += np.bincount(column, paid * numbers[pieces.stay, 0], totals.shape[1])
    return totals.T.reshape(-1, periods, len(contract.flows))
