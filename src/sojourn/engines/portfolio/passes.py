"""One pass over some policies on one lattice, from their rates to their values."""

from math import floor
from typing import NamedTuple

import numpy as np

from sojourn.engines.compiled import compiled, inlined, inner, lean, merged
from sojourn.engines.matrices import multiply
from sojourn.engines.packs import (
    WIDE,
    add,
    at_least,
    eight,
    fill,
    only,
    padded,
    ramp,
    total,
    whole_packs,
    zeros,
)
from sojourn.engines.portfolio.hazards import OwnJumps, OwnRates, fill_hazards
from sojourn.engines.portfolio.lattice import Places
from sojourn.engines.portfolio.network import NodeLinks
from sojourn.engines.portfolio.onsets import (
    Missed,
    Weighting,
    add_steps,
    list_missed,
    roughness,
    weigh_onsets,
)
from sojourn.engines.portfolio.payments import PaymentList, Policy
from sojourn.engines.portfolio.present_stay import EARLY_CELLS, end_present_stay
from sojourn.engines.portfolio.searching import place_among
from sojourn.engines.portfolio.series import count_moves, finish_later_stays, net_moves
from sojourn.engines.portfolio.stay_tables import StayTables, matrix_of, run_of_cells, sources_at
from sojourn.engines.portfolio.sums import (
    MARKS,
    Bench,
    KernelFlows,
    StaysToday,
    Tables,
    project_policy,
    value_policy,
)
from sojourn.engines.portfolio.sweep import Lanes, onsets_in, sweep
from sojourn.model.units import Array, Indices

LANES = 72  # policies that are followed side by side
_MOST_HAZARD = 2.5  # in a cell. Beyond this, two lattices may agree and both be wrong
_IN_HAND = 1.5  # times the change from the coarser lattice
_LEAST_CHANGE = 6e-5  # in the value of later stays, relative, with cells of a year. Less is chance
_NEGLIGIBLE = 7e-7  # the same, in years' payments
_ROUNDING = 2e-7  # relative: what the lattices have in common, such as their discount factors


class JobLives(NamedTuple):
    """By policy."""

    state: Indices
    node: Indices  # the stage in which it starts, or -1
    elapsed: Array
    date: Array
    term: Array
    weights: Array  # by table, and then by policy
    weightings: Array  # by `by_onset`, field of `Weighting`, and then by policy


class Job(NamedTuple):
    """All that a pass is given."""

    links: NodeLinks
    lives: JobLives
    places: Places
    rates: OwnRates
    present: StaysToday
    flows: KernelFlows
    blunt_up_to: float  # a first cell no longer than this is counted as if its flows were level
    most_payments: int  # of any one flow of one policy


class Verdicts(NamedTuple):
    """By policy."""

    values: Array  # by unit too: see `value_policy`
    coarser: Array  # the same on the lattice before; or empty, if this is that one
    sizes: Array  # by unit too: the money that hangs on each 1 of its value
    allowed: Array
    least: Array  # that its error is taken to be, from the lattices before those
    error: Array  # from these two lattices alone


@compiled
def run(
    job: Job, policies: Indices, outcomes: StayTables, verdicts: Verdicts, tables: Tables
) -> None:
    """A policy is projected only if its error is within what is allowed."""
    most = whole_packs(job.most_payments + 2 + WIDE)
    longest = 0
    for policy in policies:
        longest = max(longest, job.places.cells[policy])
    room = zeros(13 * most).reshape((13, most))
    bench = Bench(
        room[:0],
        zeros(longest * outcomes.steps + 1),
        PaymentList(room[0], room[1], room[2], room[3], room[4], room[5], room[6], room[7:9]),
        np.empty(most),
        room[9:],
        np.empty(most),
        np.empty(MARKS, np.int64),
    )
    most = _most_jumps(job, outcomes) + job.links.entries * (longest + 4)
    whole = np.zeros((3, most), np.int64)
    weights = np.empty(len(job.lives.weights))
    missed = Missed(whole[0], whole[1], whole[2], np.empty(most), np.empty((most, 2)), weights)
    moves, cells = len(job.links.target), whole_packs(longest + 1)
    rows = moves + len(job.rates.move)
    lines = zeros(rows * 2 * cells).reshape((rows, 2, cells))
    lines, work = lines[:moves], lines[moves:]
    for start in range(0, len(policies), LANES):
        some = policies[start : start + LANES]
        lanes, jumps = _lanes(job, some, outcomes)
        _fill_lanes(job, some, outcomes, lanes, jumps, lines, work, verdicts.error)
        sweep(job.links, outcomes, lanes)
        far, net = (
            _later_stays(job, some, outcomes, lanes, jumps, missed),
            net_moves(job.flows.counts, lanes),
        )
        _sum_up(job, some, outcomes, lanes, jumps, far, net, missed, bench, verdicts, tables)


@merged
def _most_jumps(job: Job, outcomes: StayTables) -> int:
    ways = len(job.links.move) * len(job.links.target)
    return job.rates.most_jumps + EARLY_CELLS * len(outcomes.slivers) * ways


@inner
def _lanes(job: Job, some: Indices, outcomes: StayTables) -> tuple[Lanes, OwnJumps]:
    """Lanes that are not needed stay empty."""
    lowest = latest = highest = job.places.first[some[0]]
    count, nodes = whole_packs(len(some)), job.links.nodes
    for policy in some:
        lowest, latest = (
            min(lowest, job.places.first[policy]),
            max(latest, job.places.first[policy]),
        )
        highest = max(highest, job.places.first[policy] + job.places.cells[policy])
    cells, moves, tables = highest - lowest, len(job.links.target), len(job.lives.weights)
    whole, real = np.zeros((3, count), np.int64), np.ones((2, count))
    row = np.zeros(cells + 1, np.int64)
    for cell in range(cells):
        sources = sources_at(outcomes, lowest - outcomes.first_cell + cell)
        row[cell + 1] = row[cell] + 2 * outcomes.entries * sources.tables
    hazards = padded(cells * moves * 2 * count).reshape((cells, moves * 2 * count))
    for cell in range(cells):  # the moves out of blocks have none
        fill(hazards[cell, outcomes.rows[0] * count :], 0.0)
    lanes = Lanes(
        lowest - outcomes.first_cell,
        latest - lowest,
        whole[0],
        real[0],
        whole[1],
        real[1],
        whole[2],
        zeros(tables * count).reshape((tables, count)),
        hazards.reshape((cells, moves, 2, count)),
        zeros(cells * moves * 2 * count).reshape((cells, moves, 2, count)),
        zeros(cells * nodes * count).reshape((cells, nodes, count)),
        padded(cells * nodes * 2 * count).reshape((cells, nodes, 2, count)),
        padded(row[cells] * count).reshape((row[cells], count)),
        row,
    )
    for lane in range(count):
        lanes.first[lane] = job.places.first[some[lane]] - lowest if lane < len(some) else cells
    most = _most_jumps(job, outcomes)
    places, sizes = np.empty((2, count, most), np.int64), np.empty((3, count, most))
    return lanes, OwnJumps(
        np.zeros(count, np.int64), places[0], places[1], sizes[0], sizes[1], sizes[2]
    )


@lean
def _fill_lanes(
    job: Job,
    some: Indices,
    outcomes: StayTables,
    lanes: Lanes,
    jumps: OwnJumps,
    lines: Array,
    work: Array,
    error: Array,
) -> None:
    links, width, own = job.links, outcomes.width, outcomes.rows[0] // 2
    third = width * (1 / 3)
    for lane, policy in enumerate(some):
        short, first, cells = job.places.short[policy], lanes.first[lane], job.places.cells[policy]
        lanes.short[lane], lanes.node[lane] = short, job.lives.node[policy]
        lanes.sliver[lane], lanes.into[lane] = place_among(outcomes.slivers, short)
        for table in range(len(lanes.weights)):
            lanes.weights[table, lane] = job.lives.weights[table, policy]
        term = job.lives.term[policy]
        fill_hazards(job.rates, job.places, width, policy, term, lane, lines, work, jumps)
        excess = 0 * ramp(0)
        for way in range(len(links.move)):
            means, scale = lines[links.move[way], 0], links.multiple[way] * width
            for at in range(0, cells, WIDE):
                excess += only(at_least(scale * means[eight(at)] - _MOST_HAZARD, 0.0), cells - at)
        error[policy] = np.inf if total(excess) > 0 else 0.0
        for move in range(own, len(lines)):
            means, slopes, hazards = lines[move, 0], lines[move, 1], lanes.hazards[first:, move]
            levels, tilts = hazards[:, 0, lane], hazards[:, 1, lane]
            for cell in range(cells):
                levels[cell], tilts[cell] = means[cell] * width, slopes[cell] * third
            levels[0], tilts[0] = means[0] * short, slopes[0] * (short / 3)
        if job.present.stay[policy] >= 0:
            stay = job.present.stay[policy]
            end_present_stay(job.present.stays, stay, cells, links, outcomes, lanes, lane, jumps)


@merged
def _weighting(lives: JobLives, number: int, policy: int) -> Weighting:
    own = lives.weightings[number]
    return Weighting(own[0, policy], own[1, policy], own[2, policy], own[3, policy])


@inner
def _later_stays(
    job: Job, some: Indices, outcomes: StayTables, lanes: Lanes, jumps: OwnJumps, missed: Missed
) -> Array:
    """By lane, count and step: what the lines through the onsets lead to.

    The steps are those of whole panels, with a pack to spare on either side.
    """
    counts, at_once, size = job.flows.counts, outcomes.at_once[-1], len(lanes.first)
    first, steps = lanes.lowest // at_once, at_once * outcomes.steps
    panels = (lanes.lowest + len(lanes.flows) - 1) // at_once - first + 1
    shape = size, len(counts.by_stay), whole_packs(panels * steps) + 2 * WIDE
    far, terms = padded(size * shape[1] * shape[2]).reshape(shape), len(outcomes.polynomials)
    multiples = padded(terms * size).reshape((terms, size))
    for weighting in range(len(job.lives.weightings) if outcomes.entries else 0):
        onsets = np.zeros(lanes.onsets.shape) if weighting else lanes.onsets
        _weigh(job, some, outcomes, lanes, jumps, missed, weighting, onsets)
        for count in range(len(counts.by_stay)):
            outcome = counts.by_stay[count] + 1
            for panel in range(panels if outcome and counts.weighting[count] == weighting else 0):
                product = far[:, count, WIDE + panel * steps : WIDE + (panel + 1) * steps]
                _one_panel(outcomes, lanes, onsets, outcome, first + panel, multiples, product)
    return far


@inlined
def _one_panel(
    tables: StayTables,
    lanes: Lanes,
    onsets: Array,
    outcome: int,
    panel: int,
    multiples: Array,
    product: Array,
) -> None:
    end = min((panel + 1) * tables.at_once[outcome], lanes.lowest + len(lanes.flows))
    has_smooth = has_rough = False
    for sources in tables.sources:
        since = max(sources.earliest[outcome, panel], sources.since, lanes.lowest)
        last = min(sources.until, end)
        while since < last:
            is_smooth, until = run_of_cells(sources, outcome, panel, since, last)
            matrix = matrix_of(tables, sources, outcome, panel, since, until)
            own = onsets_in(lanes, onsets, since, until)
            if is_smooth:
                multiply(matrix[:, : len(multiples)], own, multiples, has_smooth)
            else:
                multiply(own, matrix, product, has_rough)
            has_smooth, has_rough, since = (
                has_smooth or is_smooth,
                has_rough or not is_smooth,
                until,
            )
    if has_smooth:
        multiply(multiples, tables.polynomials, product, has_rough)


@lean
def _weigh(
    job: Job,
    some: Indices,
    outcomes: StayTables,
    lanes: Lanes,
    jumps: OwnJumps,
    missed: Missed,
    weighting: int,
    onsets: Array,
) -> None:
    has_steps, width = False, outcomes.width
    for has_step in outcomes.has_step:
        has_steps |= has_step
    for lane, policy in enumerate(some[: len(some) if weighting or has_steps else 0]):
        own, elapsed = _weighting(job.lives, weighting, policy), job.lives.elapsed[policy]
        if weighting:
            cells = job.places.cells[policy]
            weigh_onsets(job.links, outcomes, lanes, jumps, lane, cells, elapsed, own, onsets)
        if has_steps:
            term = job.lives.term[policy]
            list_missed(job.links, width, lanes, jumps, lane, elapsed, term, own, missed)
            add_steps(outcomes, lanes, lane, job.places.shift[policy], missed, onsets)


@lean
def _sum_up(
    job: Job,
    some: Indices,
    outcomes: StayTables,
    lanes: Lanes,
    jumps: OwnJumps,
    far: Array,
    net: Array,
    missed: Missed,
    room: Bench,
    verdicts: Verdicts,
    tables: Tables,
) -> None:
    lives, counts, a_year = (
        job.lives,
        job.flows.counts,
        floor(outcomes.steps / outcomes.width + 0.5),
    )
    for lane, index in enumerate(some):
        today = outcomes.steps - lanes.short[lane] * a_year
        elapsed, term, state = lives.elapsed[index], lives.term[index], lives.state[index]
        steps, listed = job.places.cells[index] * outcomes.steps, -1
        is_blunt = lanes.short[lane] <= job.blunt_up_to
        cell = lanes.lowest % outcomes.at_once[-1] + lanes.first[lane]
        start, date = WIDE - 1 + cell * outcomes.steps, lives.date[index]
        policy = Policy(index, state, elapsed, date, term, today, a_year, steps, start)
        bench = Bench(far[lane], *room[1:])
        for count in range(len(counts.by_stay)):
            values, outcome = far[lane, count, start : start + steps + 1], counts.by_stay[count] + 1
            has_stays = outcome > 0 and job.links.entries > 0
            if has_stays:
                if listed != counts.weighting[count]:
                    listed = counts.weighting[count]
                    own, width = _weighting(lives, listed, index), outcomes.width
                    list_missed(job.links, width, lanes, jumps, lane, elapsed, term, own, missed)
                    for entry in range(job.links.entries if is_blunt else 0):
                        missed.shapes[entry, 1] = 0.0
                shift = job.places.shift[index]
                finish_later_stays(outcomes, lanes, lane, outcome, missed, shift, values)
            if counts.has_moves[count]:
                moved = bench.moved[: steps + 1] if has_stays else values
                count_moves(
                    counts, count, state, is_blunt, outcomes, lanes, net, jumps, lane, moved
                )
                if has_stays:
                    add(values, 1.0, moved)
            elif not has_stays:
                fill(values, 0.0)
        value_policy(job.flows, job.present, policy, bench, verdicts.values[index])
        if len(verdicts.coarser):
            least = roughness(
                job.links, outcomes.width, lanes, jumps, lane, job.places.cells[index]
            )
            verdicts.error[index] += _error(verdicts, job.flows, outcomes.width, least, index)
            error, allowed = verdicts.error[index], verdicts.allowed[index]
            if tables.a_year and error <= allowed and verdicts.least[index] <= allowed:
                project_policy(job.flows, job.present, policy, bench, tables)


@merged
def _error(
    verdicts: Verdicts, flows: KernelFlows, width: float, least: float, policy: int
) -> float:
    """`least` is a share of each value, but for the part that is the present stay's."""
    values, coarser, error = verdicts.values[policy], verdicts.coarser[policy], 0.0
    for unit in range(len(values)):
        whole, present_stay, doubt = values[unit, MARKS - 1 :]
        change, later = 0.0, abs(whole - present_stay)
        doubt += least * later + _ROUNDING * abs(whole)
        if not flows.counts.has_moves[flows.units.count_of[unit]]:
            change = _LEAST_CHANGE * width**2 * later + _NEGLIGIBLE
        for mark in range(MARKS + 1):
            change = max(change, abs(values[unit, mark] - coarser[unit, mark]))
        error += verdicts.sizes[policy, unit] * (_IN_HAND * change + doubt)
    return error
