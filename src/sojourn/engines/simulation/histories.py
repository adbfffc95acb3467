"""The compiled simulation of life histories, in continuous time.

Lives advance in groups, one stay each at a time. The steps for neighbouring lives are then
independent, so the processor overlaps them, and its branches are mostly foreseeable.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64
from numpy.typing import NDArray

from sojourn.engines.compiled import compiled
from sojourn.engines.simulation.cohort import (
    BOTH,
    CLAIMING,
    CLAIMS,
    GENERATORS,
    LUMP_SUMS,
    PAYING,
    Terms,
)
from sojourn.engines.simulation.hazards import (
    CHANCES,
    HAZARD,
    NEXT_HAZARD,
    RATE,
    START,
    YEARS,
    Hazards,
)
from sojourn.model.units import INSTANT, Array, Indices

_GROUP = 4096
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_LOG_2 = 0.6931471805599453


class LifeGroup(NamedTuple):
    """For each life: its present stay, and when the deferred period of its spell ends."""

    state: Indices
    start: Array
    next_state: Indices
    end: Array
    claim_from: Array


@compiled
def draw(seed: NDArray[uint64], count: int, exponentials: Array, uniforms: Array) -> None:
    """By Blackman and Vigna's xoshiro256+, whose high bits are sound for floating point.

    Several generators run side by side, so the arrays' length must be a multiple of their number.
    """
    blocks = (count + GENERATORS - 1) // GENERATORS
    for out in (exponentials, uniforms):
        for block in range(blocks):
            for i in range(GENERATORS):
                a, b, c, d = (
                    seed[i],
                    seed[GENERATORS + i],
                    seed[2 * GENERATORS + i],
                    seed[3 * GENERATORS + i],
                )
                out[uint64(block * GENERATORS + i)] = (
                    int64((a + d) >> uint64(12)) + 0.5
                ) * 2.0**-52
                shifted = b << uint64(17)
                c ^= a
                d ^= b
                seed[i], seed[GENERATORS + i], seed[2 * GENERATORS + i] = a ^ d, b ^ c, c ^ shifted
                seed[3 * GENERATORS + i] = (d << uint64(45)) | (d >> uint64(19))
    # −ln(u), to 1e-13, by the series for atanh. Unlike the C library's logarithm, this is done
    # several at a time, and gives the same bits on every machine.
    for i in range(count):
        bits = np.float64(exponentials[i]).view(int64)
        power = (bits - _ROOT_HALF_BITS) >> 52
        mantissa = int64(bits - (power << 52)).view(np.float64)
        s = (mantissa - 1) / (mantissa + 1)
        z = s * s
        tail = 1 / 7 + z * (1 / 9 + z * (1 / 11 + z * (1 / 13 + z * (1 / 15))))
        series = 1 + z * (1 / 3 + z * (1 / 5 + z * tail))
        exponentials[i] = -(np.int32(power) * _LOG_2 + 2 * s * series)


@compiled
def _end_stays(
    hazards: Hazards,
    terms: Terms,
    group: LifeGroup,
    count: int,
    is_first: bool,
    draws: tuple[Array, Array],
) -> None:
    """Find when and how each stay ends, by inverting its cumulative hazard."""
    cells, guide, row_cells, row_guides, scales, first_row, is_clocked, onsets = hazards[:8]
    targets, cells_a_year = hazards.targets, float(hazards.cells_a_year)
    states, starts, next_states, ends, _ = group
    exponentials, uniforms = draws
    term, life = terms.term, uint64(0)
    while (
        life < count
    ):  # through each run of lives in one state, which share what is looked up here
        state, first = uint64(states[life]), life
        while life < count and states[life] == state:
            life += uint64(1)
        run, row = range(first, life), first_row[state]
        if row < 0:
            for i in run:
                ends[i], next_states[i] = term, state
            continue
        base, steps, scale = row_cells[row], row_guides[row], scales[row]
        most = float(row_guides[row + 1] - steps - 1)
        # For now, `next_states` holds the cell to look at, and `ends` the origin of its clock.
        if not is_clocked[state]:
            for i in run:
                cell = uint64(base + int64(starts[i] * cells_a_year))
                hazard = (
                    exponentials[i]
                    + cells[cell, HAZARD]
                    + (starts[i] - cells[cell, START]) * cells[cell, RATE]
                )
                exponentials[i], ends[i] = hazard, 0.0
                next_states[i] = guide[uint64(steps + int64(min(hazard * scale, most)))]
        else:
            for i in run:
                month = 0 if is_first else int(starts[i] * 12)
                while not is_first and month < len(onsets) and onsets[month] <= starts[i]:
                    month += 1
                own, ends[i] = row + month, -terms.entry_duration if is_first else starts[i]
                step = min(
                    exponentials[i] * scales[own], float(row_guides[own + 1] - row_guides[own] - 1)
                )
                next_states[i] = guide[row_guides[own] + int64(step)]
        # A hazard beyond a row's total lands on its last cell, which starts after the cover ends.
        for i in run:
            cell, hazard = uint64(next_states[i]), exponentials[i]
            cell += uint64(cells[cell, NEXT_HAZARD] <= hazard)
            while cells[cell, NEXT_HAZARD] <= hazard:
                cell += uint64(1)
            end = ends[i] + cells[cell, START] + (hazard - cells[cell, HAZARD]) * cells[cell, YEARS]
            ends[i] = min(max(end, starts[i]), term)
            chosen = uint64(uniforms[i] > cells[cell, CHANCES])
            if cells.shape[1] > CHANCES + 1:
                for column in range(CHANCES + 1, cells.shape[1]):
                    chosen += uint64(uniforms[i] > cells[cell, column])
            next_states[i] = targets[state, chosen]


@compiled
def _account(
    terms: Terms, group: LifeGroup, count: int, years: Array, totals: Array, busy: Indices
) -> None:
    """Add the stays to the totals. The work for a stay does not grow with its length.

    An interval of time adds 1 to `totals[0]` in its first year and takes 1 away in its last, and
    puts the corrections for those two years in `totals[1]`. PAYING counts the time not paid for.
    """
    _, _, term, _, limit, frequency, pays, is_sick, _ = terms
    states, starts, _, ends, claim_from = group
    found = uint64(0)
    for each in range(count):
        life = uint64(each)
        state = uint64(states[life])
        busy[found] = life
        found += uint64((ends[life] > claim_from[life]) if is_sick[state] else (not pays[state]))
    is_plain = not frequency and limit == np.inf
    for index in range(found):
        life = uint64(busy[index])
        state, start, end, due = uint64(states[life]), starts[life], ends[life], claim_from[life]
        if is_sick[state]:
            is_new, start = (start <= due) & (due > 0), max(start, due)
            early = uint64(int64(start + INSTANT))
            totals[1, CLAIMS, early] += is_new
            if is_plain and not pays[state]:  # the usual case: one interval serves for both
                late = uint64(int64(end + INSTANT))
                totals[0, BOTH, early] += 1.0
                totals[0, BOTH, late] -= 1.0
                totals[1, BOTH, early] -= start - years[early]
                totals[1, BOTH, late] += end - years[late]
                continue
        for row in (PAYING, CLAIMING):
            since, until = start, end if row == PAYING else min(end, due + limit)
            if pays[state] if row == PAYING else not is_sick[state] or until <= since:
                continue
            if frequency and row == PAYING:  # the periods that start within it
                since = min(np.ceil(since * frequency - INSTANT) / frequency, term)
                until = min(np.ceil(until * frequency - INSTANT) / frequency, term)
            elif frequency:  # those that end within it
                since = np.floor(since * frequency + INSTANT) / frequency
                until = term if until >= term else np.floor(until * frequency + INSTANT) / frequency
            early, late = uint64(int64(since + INSTANT)), uint64(int64(until + INSTANT))
            totals[0, row, early] += 1.0
            totals[0, row, late] -= 1.0
            totals[1, row, early] -= since - years[early]
            totals[1, row, late] += until - years[late]


@compiled
def _move_on(terms: Terms, group: LifeGroup, count: int, totals: Array) -> int:
    """Start each life's next stay, closing up over those whose cover has ended."""
    states, starts, next_states, ends, claim_from = group
    term, deferred, is_sick, lump_sums = terms.term, terms.deferred, terms.is_sick, terms.lump_sums
    if lump_sums.any():
        for life in range(count):
            if ends[life] < term:
                totals[1, LUMP_SUMS, int(ends[life])] += lump_sums[states[life], next_states[life]]
    kept = uint64(0)
    for life in range(count):
        end = ends[life]
        claim_from[kept] = claim_from[life] if is_sick[uint64(states[life])] else end + deferred
        states[kept], starts[kept] = next_states[life], end
        kept += uint64(end < term)
    return int64(kept)  # type: ignore[return-value]


@compiled
def live(
    hazards: Hazards, terms: Terms, years: Array, policies: int, seed: NDArray[uint64]
) -> Array:
    """Follow each life to the end of its cover. `years` holds the time at which each starts."""
    totals, busy = np.zeros((2, 5, len(years))), np.empty(_GROUP + 1, int64)
    states, next_states = np.empty(_GROUP, int64), np.empty(_GROUP, int64)
    group = LifeGroup(states, np.empty(_GROUP), next_states, np.empty(_GROUP), np.empty(_GROUP))
    draws = np.empty(_GROUP), np.empty(_GROUP)
    for first in range(0, policies, _GROUP):
        count, is_first = min(_GROUP, policies - first), True
        group.state.fill(terms.entry_state)
        group.start.fill(0.0)
        group.claim_from.fill(terms.deferred - terms.entry_duration)
        while count:
            draw(seed, count, draws[0], draws[1])
            _end_stays(hazards, terms, group, count, is_first, draws)
            _account(terms, group, count, years, totals, busy)
            count, is_first = _move_on(terms, group, count, totals), False
    return totals
