"""Cuts each stay into pieces: part of one cell, or a whole node of the tree."""

from typing import NamedTuple

import numpy as np

from sojourn.engines.compiled import compiled
from sojourn.engines.renewal.blocks import PACE_DURATIONS, Block
from sojourn.engines.renewal.curves import crossings
from sojourn.engines.renewal.mesh import Mesh, Tree
from sojourn.model.intensity import Span
from sojourn.model.units import INSTANT, Array, Indices

_USUAL_PIECES = 48


class StayPieces(NamedTuple):
    """In order of stay, and then of age."""

    stay: Indices
    node: Indices
    start: Array  # ages
    end: Array


def cut_stays(mesh: Mesh, block: Block, span: Span, age: Array, duration: Array) -> StayPieces:
    """Follow stays from these ages and durations to the end of the mesh."""
    steps = mesh.resolution
    first = steps.first_piece if block.exits.depends_on_duration else np.inf
    breaks = block.duration_breaks[None].repeat(len(age), axis=0)
    if block.curves:
        breaks = np.sort(np.hstack([breaks, crossings(block.curves, span, age, duration)]))
    capacity = _USUAL_PIECES * len(age)
    while True:
        indices, ages = np.empty((2, capacity), np.int64), np.empty((2, capacity))
        count = _cut(
            mesh.tree,
            mesh.walls_passed(block),
            age,
            duration,
            breaks,
            PACE_DURATIONS,
            steps.hazard / block.pace,
            (first, steps.growth, steps.longest_piece),
            indices,
            ages,
        )
        if count <= capacity:
            return StayPieces(
                indices[0, :count], indices[1, :count], ages[0, :count], ages[1, :count]
            )
        capacity = count


@compiled
def _cut(
    tree: Tree,
    walls_passed: Indices,
    ages: Array,
    durations: Array,
    breaks: Array,
    pace_durations: Array,
    safe_lengths: Array,
    limits: tuple[float, float, float],
    indices: Indices,
    bounds: Array,
) -> int:
    """Fill in as many pieces as there is room for, and say how many there are."""
    first_piece, growth, longest = limits
    edges, first, last, left = tree.edges, tree.first, tree.last, tree.left
    pending = np.empty(len(edges) + 1, np.int64)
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
            while pace + 1 < len(pace_durations) and pace_durations[pace + 1] <= now - onset:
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
            if count < bounds.shape[1]:
                indices[0, count], indices[1, count] = stay, node
                bounds[0, count], bounds[1, count] = now, reach
            count += 1
            if reach == end and walls_passed[last[node]] > walls_passed[last[node] - 1]:
                calm_since = end
            now = reach
    return count
