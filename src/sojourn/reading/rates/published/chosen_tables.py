"""Chooses among the tables of a Society of Actuaries file, and applies that format's conventions.

Its rates are probabilities, each for one step of its duration axis, which counts from 1. An
ultimate table follows its select table, by attained age. Many files break these conventions, so
each is checked against the table's titles and its values.
"""

import json
from dataclasses import replace
from itertools import pairwise

from sojourn.model.errors import InputError, suggest
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.unsettled import Doubt, Unsettled
from sojourn.reading.formats.soa_files import SoaCell, SoaFile
from sojourn.reading.rates.published import ages, durations, meanings, years
from sojourn.reading.rates.published.grids import PublishedGrid, read_grids
from sojourn.reading.rates.published.meanings import Interpretation
from sojourn.reading.rates.published.published_table import PublishedTable, published_table
from sojourn.reading.rates.published.runs import is_one_year_select, runs_of, says_select
from sojourn.reading.rates.published.timelines import Timeline
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.tables.search import check_parts
from sojourn.reading.tables.table import Table

# These find a table's cells on a sheet.
_NEEDLESS_KEYS = (
    *("leave_out", "sum_over", "across", "range", "header_rows"),
    *("age_column", "duration_column", "year_column", "ultimate_column", "unit_column"),
    *("labels", "bands_include_end"),
)
_MOST_LISTED = 12


def chosen_tables(
    soa: SoaFile, entry: RateTableEntry, as_written: RateTableEntry
) -> tuple[list[Table], RateTableEntry]:
    """The tables that the entry asks for, and the entry with what the file settles."""
    _check_keys(soa, entry)
    numbers = sorted(set(entry.part)) or [table.number for table in soa.tables]
    in_file = read_grids(soa, entry, numbers)
    reading = Interpretation(soa, [grid for grid in in_file if grid.number in numbers], entry)
    if entry.is_by_year:
        if len(numbers) > 1:
            raise _choice_of_runs(soa, [[number] for number in numbers])
        table = years.table_by_year(reading, as_written)
        reading.warnings += [] if entry.partial else _cut_short(reading)
        return [replace(table, warnings=tuple(reading.warnings))], reading.entry
    runs = runs_of(in_file, len(soa.tables), entry)
    doubts = _doubts_of_structure(reading, in_file)
    if not (entry.part and len(numbers) == 1) and not any({*numbers} <= {*run} for run in runs):
        if doubts:  # which may be why the tables do not join
            raise Unsettled(doubts[0], doubts[0].key, doubts[0].likely)
        if not entry.part:
            raise _choice_of_runs(soa, runs)
    reading.warnings += doubts
    reading.grids = _with_first_year(reading.grids)
    meanings.settle_values(reading)
    if not reading.timed:
        meanings.settle_period(reading)
        ages.question_lone_ages(reading)
    elif entry.column is not None and reading.timed[0].ages:
        durations.settle_one_duration(reading)
    else:
        durations.settle_durations(reading)
        ages.settle_select_ages(reading, in_file)
    meanings.question_scale(reading)
    ages.question_ages_apart(reading)
    ages.question_next_birthday(reading)
    if not entry.partial:
        reading.warnings += [*_unfinished(reading, runs), *_cut_short(reading)]
    first, *others = _tables(reading)
    return [replace(first, warnings=tuple(reading.warnings)), *others], reading.entry


def likely_runs(soa: SoaFile) -> list[list[int]]:
    """Each run of tables that make one basis, if every doubt goes the likelier way."""
    entry = RateTableEntry(table=soa.file.path)
    if years.as_filed(soa, entry).is_improvement:
        return [[table.number] for table in soa.tables]
    grids = read_grids(soa, entry, [])
    doubts = _doubts_of_structure(Interpretation(soa, grids, entry), grids)
    entry = entry.model_copy(update={doubt.key: doubt.likely for doubt in doubts})
    return runs_of(read_grids(soa, entry, []), len(soa.tables), entry)


def refuse_published_keys(entry: RateTableEntry, path: str) -> None:
    """For a file in any other format, where these keys would change nothing."""
    for key in ("axes", "partial"):
        if getattr(entry, key):
            raise InputError(
                f"{path}: {key} is only for XTbML and the Society of Actuaries' export. Remove it."
            )


def _check_keys(soa: SoaFile, entry: RateTableEntry) -> None:
    path = soa.file.path
    if needless := [
        key for key in entry.model_dump(exclude_defaults=True) if key in _NEEDLESS_KEYS
    ]:
        raise InputError(
            f"{path}: this names its own axes. Remove {needless[0]}, which does not apply to "
            f"{soa.format}, and choose among its tables with part."
        )
    check_parts(entry.part, len(soa.tables), path)
    names = list(dict.fromkeys(name for table in soa.tables for name in table.axes))
    for name in entry.axes:
        if plain(name) not in map(plain, names):
            raise InputError(f'{path}: there is no axis "{name}". {suggest(name, names)}')


def _doubts_of_structure(reading: Interpretation, in_file: list[PublishedGrid]) -> list[Doubt]:
    """Those that bear on which tables follow one another."""
    doubts = [_misnamed_axes(reading)]
    if not reading.is_stated("values", "scale"):
        doubts.append(meanings.continuance_doubt(reading, in_file))
    return [doubt for doubt in doubts if doubt]


def _misnamed_axes(reading: Interpretation) -> Doubt | None:
    stated = set(map(plain, reading.given.axes))
    described = [
        (grid, name, meaning)
        for grid in reading.grids
        for name, meaning in grid.described_axes().items()
        if plain(name) not in stated
        and (grid.names_its_unit or meaning == "age" or not reading.given.duration_unit)
    ]
    if not described:
        return None
    grid, name, meaning = described[0]
    likely = reading.given.axes | {name: meaning for _, name, meaning in described}
    pairs = ", ".join(f'{json.dumps(name)} = "{meaning}"' for name, meaning in likely.items())
    return Doubt(
        f'{reading.soa.file.path}, table {grid.number}: its axis is called "{name}", but its '
        f"description gives those labels as {meaning}s. Set axes = {{ {pairs} }} if the "
        f'description is right, or axes = {{ {json.dumps(name)} = "{grid.unit}" }} to confirm.',
        "axes",
        likely,
    )


def _choice_of_runs(soa: SoaFile, runs: list[list[int]]) -> Unsettled:
    listed = (f"{table.number}: {table.description}" for table in soa.tables[:_MOST_LISTED])
    choices = (f"part = {run}" for run in runs[:_MOST_LISTED])
    return Unsettled(
        f"{soa.file.path}: this holds {len(soa.tables)} tables that are not all one basis "
        f"({'; '.join(listed)}). Choose with {' or '.join(choices)}.",
        "part",
        runs[0],
    )


def _with_first_year(grids: list[PublishedGrid]) -> list[PublishedGrid]:
    """A select period of one year needs no axis of durations, and may be published without."""
    if len(grids) != 2 or not is_one_year_select(*grids):
        return grids
    select, ultimate = grids
    cells: dict[tuple[int | None, int | None], SoaCell]
    cells = {(age, 1): cell for (age, _), cell in select.cells.items()}
    return [replace(select, cells=cells), ultimate]


def _unfinished(reading: Interpretation, runs: list[list[int]]) -> list[Doubt]:
    """A doubt if the last table chosen is continued by another, in this file or elsewhere."""
    last = reading.grids[-1]
    place = f"{reading.soa.file.path}, table {last.number}"
    if reading.given.column is not None:
        return []
    fault = "its last duration is taken to hold thereafter" if last.counts else "it is used alone"
    if continued := [run for run in runs if last.number in run[:-1]]:
        run = continued[0]
        return [
            Doubt(
                f"{place}: {fault}, though table {run[run.index(last.number) + 1]} continues it. "
                f"Set part = {run}, or partial = true to confirm.",
                "partial",
                True,
            )
        ]
    if last.counts and last.ages and says_select(last.description):
        return [
            Doubt(
                f"{place}: {fault}, though it is a select table, whose ultimate rates are not in "
                f"this file. Set partial = true if that will do after {last.unit} "
                f"{last.counts[-1]}.",
                "partial",
                True,
            )
        ]
    return []


def _cut_short(reading: Interpretation) -> list[Doubt]:
    return [
        Doubt(
            f"{reading.soa.file.path}, table {grid.number}: {plain(axis.name)} stops at "
            f"{axis.labels[-1]}, but is declared to reach {axis.declared_last}. The file may be "
            "cut short: download it again, or set partial = true if it is as published.",
            "partial",
            True,
        )
        for grid in reading.grids
        for axis in grid.axes
        if axis.declared_last is not None and axis.labels[-1] < axis.declared_last
    ]


def _tables(reading: Interpretation) -> list[PublishedTable]:
    grids, timeline = reading.grids, Timeline(reading.grids, reading.given)
    all_ages = [ages.ages_beside(grid, grids) for grid in grids]
    writes_bands = reading.given.central_ages and any(
        len(ages.age_steps(series)) > 1 for series in all_ages
    )
    if writes_bands:
        reading.settled["central_ages"] = False  # since the bands are written out
    first_counts = {
        later.number: timeline.takes_over(earlier, later)
        for earlier, later in pairwise(reading.timed)
    }
    tables = []
    for grid, series in zip(grids, all_ages, strict=True):
        age_headings = ages.central_bands(series) if writes_bands else {a: str(a) for a in series}
        counts = [count for count in grid.counts if count >= (first_counts.get(grid.number) or 0)]
        headings = {count: timeline.heading(grid, count) for count in counts}
        tables.append(published_table(reading.soa, grid, reading.given, age_headings, headings))
    return tables
