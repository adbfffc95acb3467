"""How the tables that `outcomes` describes are laid out for the kernels."""

from typing import NamedTuple

from sojourn.engines.compiled import inlined, merged
from sojourn.engines.packs import WIDE, eight, only, ramp
from sojourn.model.units import Array, Indices, Mask

WINDOW = 3  # cells
SHIFTS = 3  # the values of θ that have tables


class Sources(NamedTuple):
    """The tables for the stays that start in a run of cells.

    `far` is a series of matrices, one for each outcome and panel of cells. Its rows are by cell of
    onset, entry, moment and table; its columns, by cell of the panel and row of the outcome.
    """

    since: int
    until: int  # the first cell that is not among them
    tables: int
    first_weight: int  # among a policy's: that of the first table
    far: Array
    offset: Indices  # by outcome and panel: where its matrix starts
    earliest: Indices  # and its first cell of onset
    # By outcome, panel and cell of onset; or empty, if none is. Each row of a smooth cell starts
    # with a multiple of each of the `StayTables.polynomials`, and the rest of it means nothing.
    is_smooth: Mask
    # For each cell and table: by entry, ℓ, shape and number. The shapes are the rates 1 and 2ξ − 1
    # over those ℓ years. The moves in the cell itself are given whole, as moments over those years.
    near: Array
    place: Indices  # by cell and table: where its part of `near` starts


class StayTables(NamedTuple):
    """Outcome 0 is the two moments of each move in a cell. Each other is a count at each step.

    A total is held as its rise over the step.
    """

    first_cell: int  # from which the others here are counted
    entries: int
    width: float  # of a cell, in years
    steps: int
    is_total: Mask  # by count
    at_once: Indices  # by outcome: the cells in a panel
    rows: Indices  # its numbers for each cell
    lags: Indices  # the cells that an onset can reach, with its own
    windows: Indices  # each is `WINDOW` cells, from this many after that of the onsets
    near_start: Indices  # by window and outcome: its first number, or -1 if it has none there
    near_size: int  # the numbers in all, with a pack to spare
    polynomials: Array  # by degree and step of a panel
    slivers: Array  # the values of ℓ
    has_step: Mask  # by cell: whether G jumps at the age where it ends for θ = 0
    sources: tuple[Sources, Sources]  # a cohort's own, and then those of all. Either may be empty


@inlined
def sources_at(tables: StayTables, cell: int) -> Sources:
    own, common = tables.sources
    return own if cell < own.until else common


@inlined
def matrix_of(
    tables: StayTables, sources: Sources, outcome: int, panel: int, since: int, until: int
) -> Array:
    """Its rows for the onsets in these cells."""
    columns, rows = tables.at_once[outcome] * tables.rows[outcome], 2 * tables.entries
    rows *= sources.tables
    start = sources.offset[outcome, panel]
    start += (since - sources.earliest[outcome, panel]) * rows * columns
    shape = (until - since) * rows, columns
    return sources.far[start : start + shape[0] * shape[1]].reshape(shape)


@merged
def run_of_cells(
    sources: Sources, outcome: int, panel: int, since: int, until: int
) -> tuple[bool, int]:
    """Whether the first of these cells of onset is smooth, and the first that is unlike it."""
    if not len(sources.is_smooth):
        return False, until
    is_smooth, end = sources.is_smooth[outcome, panel], since + 1
    while end < until and is_smooth[end] == is_smooth[since]:
        end += 1
    return is_smooth[since], end


class NearShare(NamedTuple):
    """Some onsets in the last ℓ years of a cell."""

    cell: int
    entry: int
    sliver: int  # the interval of `StayTables.slivers` that has ℓ
    into: float  # and the share of that interval which ℓ covers
    level: float  # the multiple of each shape
    slope: float


@merged
def add_near(
    tables: StayTables, share: NearShare, weights: Array, start: int, values: Array
) -> None:
    """Add their numbers of `Sources.near`, from `start` on. `weights` is by table."""
    sources, size = sources_at(tables, share.cell), tables.near_size
    near, places = sources.near, sources.place[share.cell]
    start += (share.entry * len(tables.slivers) + share.sliver) * 2 * size
    for number in range(0, len(values), WIDE):
        flat = sloped = next_flat = next_sloped = 0 * ramp(0)
        for table in range(len(places)):
            at, weight = places[table] + start + number, weights[table]
            flat = flat + weight * near[eight(at)]
            sloped = sloped + weight * near[eight(at + size)]
            next_flat = next_flat + weight * near[eight(at + 2 * size)]
            next_sloped = next_sloped + weight * near[eight(at + 3 * size)]
        below = share.level * flat + share.slope * sloped
        above = share.level * next_flat + share.slope * next_sloped
        values[eight(number)] += only(below + share.into * (above - below), len(values) - number)


@merged
def first_row(tables: StayTables, sources: Sources, outcome: int, panel: int, cell: int) -> int:
    """Where the rows for one cell of onset start, in `Sources.far`."""
    size = 2 * tables.entries * sources.tables * tables.at_once[outcome] * tables.rows[outcome]
    return int(sources.offset[outcome, panel] + (cell - sources.earliest[outcome, panel]) * size)
