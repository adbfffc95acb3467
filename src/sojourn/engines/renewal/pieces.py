"""Cuts each stay into pieces: part of one cell, or a whole node of the tree."""

from typing import NamedTuple

import numpy as np

from sojourn.engines.compiled import compiled
from sojourn.engines.renewal.blocks import PACE_DURATIONS, Block
from sojourn.engines.renewal.mesh import Mesh, Tree
from sojourn.model.intensity import Span
from sojourn.model.units import INSTANT, Array, Indices

_USUAL_PIECES = 48  # in a stay: a first guess at the room that is needed


class StayPieces(NamedTuple):
    """The pieces of several stays, in order of stay and then of age."""

    stay: Indices  # to which each belongs
    node: Indices  # of the tree, within which it lies
    start: Array  # ages
    end: Array


class PieceLimits(NamedTuple):
    """What bounds the length of a piece: see `Resolution`. All but `growth` are in years."""

    first_piece: float
    growth: float
    longest: float
    safe_lengths: Array  # from each of PACE_DURATIONS: those that keep within the hazard allowed


def cut_stays(mesh: Mesh, block: Block, span: Span, age: Array, duration: Array) -> StayPieces:
    """The pieces of stays that are followed from these ages and durations to the end age.

    No piece crosses a wall, or a duration at which a rate or a payment jumps or kinks.
    """
    steps = mesh.resolution
    first = steps.first_piece if block.exits.depends_on_duration else np.inf
    limits = PieceLimits(first, steps.growth, steps.longest_piece, steps.hazard / block.pace)
    breaks = block.stay_breaks(span, age, duration)
    capacity = _USUAL_PIECES * len(age)
    while True:
        room = StayPieces(
            stay=np.empty(capacity, np.int64),
            node=np.empty(capacity, np.int64),
            start=np.empty(capacity),
            end=np.empty(capacity),
        )
        count = _cut(mesh.tree, mesh.walls_passed(block), age, duration, breaks, limits, room)
        if count <= capacity:
            return StayPieces._make(column[:count] for column in room)
        capacity = count


@compiled
def _cut(
    tree: Tree,
    walls_passed: Indices,
    ages: Array,
    durations: Array,
    breaks: Array,
    limits: PieceLimits,
    room: StayPieces,
) -> int:
    """Fill in as many pieces as there is room for, and return how many there are in all.

    Each stay walks the tree in order of age. It takes a node whole if it may, and otherwise looks
    at the node's children. A single cell that it may not take whole is cut.
    """
    first_piece, growth, longest, safe_lengths = limits
    edges, first, last, left = tree.edges, tree.first, tree.last, tree.left
    pending = np.empty(len(edges) + 1, np.int64)  # a stack of nodes, the earliest on top
    count = 0
    for stay in range(len(ages)):
        now, onset = ages[stay], ages[stay] - durations[stay]
        calm_since = now  # when a rate last jumped
        next_break = pace = pending[0] = 0
        depth = 1
        while depth:
            node = pending[depth - 1]
            start, end = edges[first[node]], edges[last[node]]
            if end <= now + INSTANT:
                depth -= 1
                continue
            while onset + breaks[stay, next_break] <= now + INSTANT:
                next_break, calm_since = next_break + 1, now
            while pace + 1 < len(PACE_DURATIONS) and PACE_DURATIONS[pace + 1] <= now - onset:
                pace += 1
            allowed = min(
                max(first_piece, growth * (now - onset)),
                max(safe_lengths[pace], growth * (now - calm_since)),
                longest,
            )
            stop = onset + breaks[stay, next_break]
            if left[node]:
                has_wall = walls_passed[last[node] - 1] > walls_passed[first[node]]
                if has_wall or start < now - INSTANT or end > min(now + allowed, stop + INSTANT):
                    pending[depth - 1], pending[depth] = left[node] + 1, left[node]
                    depth += 1
                    continue
            reach = end if end <= stop + INSTANT else stop
            if reach - now > 1.01 * allowed:
                reach = now + min(allowed, (reach - now) / 2)
            if count < len(room.stay):
                room.stay[count], room.node[count] = stay, node
                room.start[count], room.end[count] = now, reach
            count += 1
            if reach == end and walls_passed[last[node]] > walls_passed[last[node] - 1]:
                calm_since = end
            now = reach
    return count
