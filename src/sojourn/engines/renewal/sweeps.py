"""The backward sweep for values, and the forward sweep for expected amounts in each period."""

from collections.abc import Iterator

import numpy as np

from sojourn.engines.payments import Contract, Lives
from sojourn.engines.renewal.blocks import Layout
from sojourn.engines.renewal.links import add_what_follows, scatter, sweep_backward, sweep_forward
from sojourn.engines.renewal.mesh import make_mesh
from sojourn.engines.renewal.stays import Setting, Stays, follow, joined_links
from sojourn.engines.resolution import Resolution, TooFine
from sojourn.model.units import Array, Indices, position

# Stays are followed in batches of about this many points, which bounds memory and suits the cache.
_BATCH_POINTS = 14_000
_BATCHES_KEPT = 50
_MAX_POINTS = 600_000_000


def set_up(layout: Layout, contract: Contract, level: int, by_period: bool = False) -> Setting:
    setting = Setting(contract, make_mesh(layout, contract, Resolution.at(level), by_period))
    stays = setting.mesh.onsets.size * len(layout.entered)
    if stays * _points_in_a_stay(layout, setting) > _MAX_POINTS:
        raise TooFine
    return setting


def _points_in_a_stay(layout: Layout, setting: Setting) -> int:
    steps, (start, end, _) = setting.mesh.resolution, setting.contract.span
    stops = max((len(b.age_breaks) + 4 * len(b.duration_breaks) for b in layout.blocks), default=0)
    pieces = 10 + (len(setting.mesh.walls) + stops + (end - start) / steps.longest_piece) / 2
    return int(pieces * steps.order)


def _batches(layout: Layout, setting: Setting) -> list[tuple[int, int]]:
    """Runs of cells; none if no stay can follow the first."""
    cells, order = setting.mesh.onsets.shape
    size = max(1, _BATCH_POINTS // (order * _points_in_a_stay(layout, setting)))
    runs = [(first, min(first + size, cells)) for first in range(0, cells, size)]
    return runs if len(layout.entered) else []


def _starting_in(layout: Layout, setting: Setting, cells: tuple[int, int]) -> list[Stays]:
    """A stay in each state that can be entered, from each Gauss point of these cells."""
    if cells in setting.followed:
        return setting.followed.pop(cells)
    onsets = setting.mesh.onsets[cells[0] : cells[1]].ravel()
    return [
        follow(setting, block, np.full(len(onsets), index), onsets, np.zeros(len(onsets)))
        for block in layout.blocks
        for index, state in enumerate(block.states)
        if state in layout.entered
    ]


def stays_of(layout: Layout, setting: Setting, lives: Lives) -> Iterator[tuple[Indices, Stays]]:
    """The stays that `lives` are in, with their positions. A life in no block is left out."""
    size = max(1, _BATCH_POINTS // _points_in_a_stay(layout, setting))
    for block in layout.blocks:
        inside, state = np.nonzero(lives.state[:, None] == block.states)
        for first in range(0, len(inside), size):
            which = inside[first : first + size]
            states = np.ascontiguousarray(state[first : first + size])
            yield which, follow(setting, block, states, lives.age[which], lives.duration[which])


def _table(layout: Layout, setting: Setting, columns: int) -> Array:
    nodes, order = len(setting.mesh.tree.first), setting.mesh.resolution.order
    return np.zeros((nodes, order, len(layout.entered), columns))


def entry_values(layout: Layout, setting: Setting, keep: bool = False) -> Array:
    """The value at entry of each payment, for a stay that starts at each point of each node.

    With `keep`, as many stays as memory easily allows are kept for a forward sweep.
    """
    mesh = setting.mesh
    values = _table(layout, setting, len(setting.contract.payments))
    for cells in reversed(_batches(layout, setting)):
        groups = _starting_in(layout, setting, cells)
        own = np.concatenate([stays.own_values() for stays in groups])
        links = joined_links(groups)
        sweep_backward(mesh.tree, cells, links, own, mesh.resolution.gauss, values)
        if keep and len(setting.followed) < _BATCHES_KEPT:
            setting.followed[cells] = groups
    return values


def present_values(layout: Layout, contract: Contract, lives: Lives, level: int) -> Array:
    """The value at entry of each payment still to come, for each life."""
    setting = set_up(layout, contract, level)
    values = entry_values(layout, setting)
    found = np.zeros((len(lives.age), len(contract.payments)))
    for which, stays in stays_of(layout, setting, lives):
        totals = stays.own_values()
        add_what_follows(stays.links, values, totals)
        found[which] = totals
    return found


def expected_stays(layout: Layout, setting: Setting, lives: Lives) -> Iterator[tuple[Stays, Array]]:
    """The lives' first stays, then all later ones, with the number of each that each life has."""
    mesh, cohorts = setting.mesh, len(lives.age)
    entries = _table(layout, setting, cohorts)
    for which, stays in stays_of(layout, setting, lives):
        numbers = np.eye(cohorts)[which]
        for stay, own in enumerate(numbers):
            scatter(stays.links, stay, own, entries)
        yield stays, numbers
    for cells in _batches(layout, setting):
        groups = _starting_in(layout, setting, cells)
        links = joined_links(groups)
        numbers = sweep_forward(mesh.tree, cells, links, mesh.resolution.gauss, entries)
        yield from zip(groups, numbers.reshape(len(groups), -1, cohorts), strict=True)


def projection(
    layout: Layout, contract: Contract, life: Lives, level: int, by_onset: bool
) -> Array:
    """The value at entry of each payment in each period between the contract's dates.

    The first axis is the date at or after which each stay was under way: 0 for the life's first
    stay, and k + 1 for one that starts in period k. Unless `by_onset`, it is summed to one entry.
    """
    setting = set_up(layout, contract, level, by_period=True)
    dates, periods = contract.dates, len(contract.dates) - 1
    found = np.zeros((len(contract.payments), (len(dates) if by_onset else 1) * periods))
    for stays, numbers in expected_stays(layout, setting, life):
        pieces = stays.pieces
        slot = np.minimum(position(dates, pieces.start), periods - 1)
        if by_onset:
            slot += periods * dates.searchsorted(stays.points.onset_age)
        for row, payment in enumerate(contract.payments):
            if (paid := stays.paid(payment)) is not None:
                found[row] += np.bincount(slot, paid * numbers[pieces.stay, 0], found.shape[1])
    return found.T.reshape(-1, periods, len(contract.payments))
