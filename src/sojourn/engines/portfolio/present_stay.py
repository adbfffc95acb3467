"""Puts the ends of a life's present stay on its lattice."""

from sojourn.engines.compiled import lean, merged
from sojourn.engines.portfolio.hazards import OwnJumps
from sojourn.engines.portfolio.network import NodeLinks
from sojourn.engines.portfolio.stay_tables import StayTables
from sojourn.engines.portfolio.stays import StayCurves, count_in
from sojourn.engines.portfolio.sweep import Lanes

EARLY_CELLS = 2  # in which recoveries may come too fast for a line to follow
_FEW = 0.01  # a chance


@merged
def _made_by(
    stays: StayCurves, stay: int, piece: int, count: int, time: float
) -> tuple[int, float, float]:
    """The piece that has this time, the moves so far, and their integral."""
    while piece < stays.first[stay + 1] - 1 and stays.end[piece] <= time:
        piece += 1
    return piece, count_in(stays, piece, count, time), count_in(stays, piece, count + 1, time)


@lean
def end_present_stay(
    stays: StayCurves,
    stay: int,
    cells: int,
    links: NodeLinks,
    tables: StayTables,
    lanes: Lanes,
    lane: int,
    jumps: OwnJumps,
) -> None:
    """The stay's last counts are `of_moves`."""
    first, short, width = len(tables.is_total), lanes.short[lane], tables.width
    for move in range((stays.powers.shape[1] - first) // 2):
        piece, count, before, area_before = stays.first[stay], first + 2 * move, 0.0, 0.0
        is_to_a_stage = 0 <= links.target[move] - links.entries < links.stages
        for cell in range(cells):
            piece, made, area = _made_by(stays, stay, piece, count, short + cell * width)
            flow = lanes.flows[lanes.first[lane] + cell, move]
            flow[0, lane] = made - before
            flow[1, lane] = made + before - 2 * (area - area_before) / (width if cell else short)
            if is_to_a_stage and cell < EARLY_CELLS and abs(flow[1, lane]) > _FEW:
                _in_slivers(
                    stays, stay, count, links.target[move], cell, links, tables, lanes, lane, jumps
                )
            before, area_before = made, area


@merged
def _in_slivers(
    stays: StayCurves,
    stay: int,
    count: int,
    stage: int,
    cell: int,
    links: NodeLinks,
    tables: StayTables,
    lanes: Lanes,
    lane: int,
    jumps: OwnJumps,
) -> None:
    """Those who reach a stage in each sliver of a cell are a jump in the onsets from there."""
    at, length = lanes.first[lane] + cell, tables.width if cell else lanes.short[lane]
    end, left = lanes.short[lane] + cell * tables.width, length
    piece, before, area_before = _made_by(stays, stay, stays.first[stay], count, end - length)
    for sliver in range(len(tables.slivers) - 2, -1, -1):
        years = left - tables.slivers[sliver]
        if years < 1e-7:
            continue
        left = tables.slivers[sliver]
        piece, made, area = _made_by(stays, stay, piece, count, end - left)
        lives, waited = made - before, area - area_before - before * years
        before, area_before = made, area
        if lives < 1e-12:
            continue
        centre = left + min(max(waited / lives, 0.0), years)  # in years before the cell's end
        middle = 1 - 2 * centre / length
        lanes.bends[at, stage, lane] += lives * (3 * middle**2 + (years / length) ** 2 - 1) / 2
        for way in range(len(links.move)):
            move, row = links.move[way], jumps.number[lane]
            if links.stage[way] == stage and 0 <= links.target[move] < links.entries:
                rate = links.multiple[way] * lanes.hazards[at, move, 0, lane] / length
                jumps.move[lane, row], jumps.cell[lane, row], jumps.left[lane, row] = (
                    move,
                    cell,
                    centre,
                )
                jumps.share[lane, row], jumps.size[lane, row] = 0.0, lives * rate
                jumps.number[lane] += 1
