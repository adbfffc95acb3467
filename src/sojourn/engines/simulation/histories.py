"""The compiled simulation of life histories, in continuous time.

Each stay ends where its cumulative hazard reaches an exponential draw: see `hazards`. Times are in
years since entry.

Lives advance in groups, one stay each at a time. The steps for neighbouring lives are then
independent, so the processor overlaps them, and its branches are mostly foreseeable. Indices are
cast to `uint64` to spare Numba's check for a negative one, and some counts add a truth value to
spare a branch.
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
    LAYERS,
    LUMP_SUMS,
    PART_YEARS,
    PAYING,
    ROWS,
    WHOLE_YEARS,
    Terms,
)
from sojourn.engines.simulation.hazards import (
    CHANCES,
    HAZARD,
    NEXT_HAZARD,
    ONSETS_A_YEAR,
    RATE,
    START,
    YEARS,
    Hazards,
)
from sojourn.model.units import INSTANT, Array, Indices

_GROUP = 4096  # lives; a multiple of GENERATORS
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD  # those of √½ in double precision
_LOG_2 = 0.6931471805599453


class LifeGroup(NamedTuple):
    """The lives that advance together. Each array has an entry for each life's present stay."""

    state: Indices
    start: Array
    next_state: Indices
    end: Array
    claim_from: Array  # when the deferred period of the life's spell ends


class Draws(NamedTuple):
    """The random numbers that end each life's present stay."""

    exponentials: Array  # for when
    uniforms: Array  # for how


@compiled
def draw(seed: NDArray[uint64], count: int, exponentials: Array, uniforms: Array) -> None:
    """Fill at least the first `count` of each array with independent draws, and advance `seed`.

    The generator is Blackman and Vigna's xoshiro256+, whose high bits are sound for floating point.
    Several run side by side, so the arrays' length must be a multiple of their number.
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
    draws: Draws,
) -> None:
    """Find when and how each stay ends, by inverting its cumulative hazard."""
    cells, guide, first_row = hazards.cells, hazards.guide, hazards.first_row
    row_cells, row_guides, scales = hazards.row_cells, hazards.row_guides, hazards.row_scales
    is_clocked, onsets = hazards.is_clocked, hazards.onsets
    targets, cells_a_year = hazards.targets, float(hazards.cells_a_year)
    states, starts, next_states, ends = group.state, group.start, group.next_state, group.end
    exponentials, uniforms = draws
    term, life = terms.term, uint64(0)
    # Take each run of lives in one state together, since they share what is looked up here.
    while life < count:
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
        # Until the last loop, `exponentials` holds the H at which the stay ends, `next_states` the
        # cell at which to start looking for it, and `ends` the time at which its row's clock is 0.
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
                month = 0 if is_first else int(starts[i] * ONSETS_A_YEAR)
                while not is_first and month < len(onsets) and onsets[month] <= starts[i]:
                    month += 1
                onset_row = row + month
                ends[i] = -terms.entry_duration if is_first else starts[i]
                last_step = float(row_guides[onset_row + 1] - row_guides[onset_row] - 1)
                step = min(exponentials[i] * scales[onset_row], last_step)
                next_states[i] = guide[row_guides[onset_row] + int64(step)]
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

    An interval of time adds 1 to WHOLE_YEARS in its first year and takes 1 away in its last, and
    puts the corrections for those two years in PART_YEARS. PAYING counts the time not paid for, so
    that a healthy stay needs no work. `busy` is room for the list of the lives that do need some.
    """
    term, limit, frequency = terms.term, terms.limit, terms.frequency
    pays, is_sick = terms.pays, terms.is_sick
    states, starts, ends, claim_from = group.state, group.start, group.end, group.claim_from
    busy_count = uint64(0)
    for index in range(count):
        life = uint64(index)
        state = uint64(states[life])
        busy[busy_count] = life
        is_busy = ends[life] > claim_from[life] if is_sick[state] else not pays[state]
        busy_count += uint64(is_busy)
    is_plain = not frequency and limit == np.inf
    for index in range(busy_count):
        life = uint64(busy[index])
        state, start, end, due = uint64(states[life]), starts[life], ends[life], claim_from[life]
        if is_sick[state]:
            is_new, start = (start <= due) & (due > 0), max(start, due)
            early = uint64(int64(start + INSTANT))
            totals[PART_YEARS, CLAIMS, early] += is_new
            if is_plain and not pays[state]:  # the usual case: one interval serves for both
                late = uint64(int64(end + INSTANT))
                totals[WHOLE_YEARS, BOTH, early] += 1.0
                totals[WHOLE_YEARS, BOTH, late] -= 1.0
                totals[PART_YEARS, BOTH, early] -= start - years[early]
                totals[PART_YEARS, BOTH, late] += end - years[late]
                continue
        for row in (PAYING, CLAIMING):
            if row == PAYING:
                since, until = start, end
                is_counted = not pays[state]
            else:
                since, until = start, min(end, due + limit)
                is_counted = is_sick[state] and until > since
            if not is_counted:
                continue
            if frequency and row == PAYING:  # the periods that start within it
                since = min(np.ceil(since * frequency - INSTANT) / frequency, term)
                until = min(np.ceil(until * frequency - INSTANT) / frequency, term)
            elif frequency:  # those that end within it
                since = np.floor(since * frequency + INSTANT) / frequency
                until = term if until >= term else np.floor(until * frequency + INSTANT) / frequency
            early, late = uint64(int64(since + INSTANT)), uint64(int64(until + INSTANT))
            totals[WHOLE_YEARS, row, early] += 1.0
            totals[WHOLE_YEARS, row, late] -= 1.0
            totals[PART_YEARS, row, early] -= since - years[early]
            totals[PART_YEARS, row, late] += until - years[late]


@compiled
def _move_on(terms: Terms, group: LifeGroup, count: int, totals: Array) -> int:
    """Pay lump sums, start each life's next stay, and return how many lives are still covered.

    Those lives are moved up to the front of the group.
    """
    states, starts, next_states, ends, claim_from = group
    term, deferred, is_sick, lump_sums = terms.term, terms.deferred, terms.is_sick, terms.lump_sums
    if lump_sums.any():
        for life in range(count):
            if ends[life] < term:
                totals[PART_YEARS, LUMP_SUMS, int(ends[life])] += lump_sums[
                    states[life], next_states[life]
                ]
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
    """One scenario: follow each life to the end of its cover, and total by layer, row and year.

    `years` holds the time at which each policy year starts. `cohort` names the layers and rows.
    """
    totals, busy = np.zeros((LAYERS, ROWS, len(years))), np.empty(_GROUP + 1, int64)
    states, next_states = np.empty(_GROUP, int64), np.empty(_GROUP, int64)
    group = LifeGroup(states, np.empty(_GROUP), next_states, np.empty(_GROUP), np.empty(_GROUP))
    draws = Draws(np.empty(_GROUP), np.empty(_GROUP))
    for first in range(0, policies, _GROUP):
        count, is_first = min(_GROUP, policies - first), True
        group.state.fill(terms.entry_state)
        group.start.fill(0.0)
        group.claim_from.fill(terms.deferred - terms.entry_duration)
        while count:
            draw(seed, count, draws.exponentials, draws.uniforms)
            _end_stays(hazards, terms, group, count, is_first, draws)
            _account(terms, group, count, years, totals, busy)
            count, is_first = _move_on(terms, group, count, totals), False
    return totals
