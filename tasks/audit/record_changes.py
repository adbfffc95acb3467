"""Names the rows and cells that differ in a file of records, whose sources are whole columns."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl

from sojourn.model.errors import AuditError, InputError
from sojourn.model.lineage import Source
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.files import InputFile
from sojourn.reading.records.record_cells import RecordCells, read_cells
from sojourn.reading.records.record_entries import RecordsEntry
from sojourn.reading.tables.column_keys import LAYOUT_KEYS
from sojourn.reading.tables.table import TableEntry
from sojourn.tasks.audit.input_changes import InputChange, input_changes
from sojourn.tasks.audit.record_cells import IN_COLUMN, column_at
from sojourn.tasks.audit.sides import Side

_COLUMN = re.compile(IN_COLUMN + r", rows \d+(?:-| to )\d+$")
_IDS = ("claim_id", "policy_id")
# Beside the columns that were read, none of whose names has a "#".
_ROW, _REPEAT, _BEFORE = "#row", "#repeat", "#before"


class _ReadRows(NamedTuple):
    """One side's cells of the columns that a study read, as the file has them."""

    cells: RecordCells
    positions: dict[str, int]  # of each column, by the name under which it was read
    frame: pl.DataFrame


def changes_by_row(old: Side, new: Side, most: int | None = None) -> list[InputChange]:
    """As `input_changes`, with the rows of a file of records in place of its columns.

    Given `most`, only so many of a file's changed, added and removed rows are named. The columns
    stay if no cell differs, as when rows have only moved, or if cells have been purged.
    """
    before, after = _tables(old.sources), _tables(new.sources)
    replaced: set[str] = set()
    of_rows: list[InputChange] = []
    for table in sorted(before.keys() & after.keys()):
        were, are = before[table], after[table]
        names = [name for name in are if name in were]
        if all(were[name].meaning == are[name].meaning for name in names):
            continue
        earlier = _read(old, table, {name: were[name] for name in names})
        later = _read(new, table, {name: are[name] for name in names})
        if earlier and later:
            changes = list(_row_changes(are[names[0]].owner, earlier, later, most))
            of_rows += changes
            replaced.update(are[name].key for name in names if changes)
    others = (
        {key: source for key, source in side.sources.items() if key not in replaced}
        for side in (old, new)
    )
    return sorted([*input_changes(*others), *of_rows], key=lambda change: change.owner)


def _tables(sources: Mapping[str, Source]) -> dict[str, dict[str, Source]]:
    """The sources that are whole columns, by the key of the setting that names their file."""
    tables: dict[str, dict[str, Source]] = defaultdict(dict)
    for key, source in sources.items():
        if re.fullmatch(r"\d+ values", source.value) and _COLUMN.match(source.location):
            tables[key.removesuffix(f" {source.name}")][source.name] = source
    return tables


def _read(side: Side, table: str, columns: Mapping[str, Source]) -> _ReadRows | None:
    """The rows that `where` and `leave_out` kept. None if they cannot be found again."""
    places = {name: at for name, each in columns.items() if (at := _COLUMN.match(each.location))}
    (name, first), *_ = columns.items()
    try:
        keys = _stated_keys(side, first.owner, table.removeprefix(f"{first.owner}:"))
        keys |= {"table": first.file, "sheet": places[name]["sheet"]}
        entry = RecordsEntry.model_validate(keys)
        layout = TableEntry(**entry.model_dump(include=set(LAYOUT_KEYS)))
        file = InputFile(first.file, side.contents()[first.file])
        cells = read_cells(file, layout, [[place["heading"] or ""] for place in places.values()])
        cells = cells.chosen(entry.where, entry.leave_out, warnings=[])
        positions = {name: column_at(cells, place) for name, place in places.items()}
    except (AuditError, InputError, KeyError, ValueError):
        return None
    if first.value != f"{len(cells.rows)} values":
        return None
    texts = {name: cells.text(position) for name, position in positions.items()}
    return _ReadRows(cells, positions, pl.DataFrame({_ROW: cells.rows, **texts}))


def _stated_keys(side: Side, owner: str, setting: str) -> dict[str, Any]:
    """Those that say which cells are read, at a `setting` such as "grid.policies[2]"."""
    path = side.sources[f"{owner}:kind"].file
    stated: Any = Document(InputFile(path, side.contents()[path])).data
    for key, number in re.findall(r"([^.\[\]]+)|\[(\d+)\]", setting):
        stated = stated[key] if key else stated[int(number) - 1]
    wanted = (*LAYOUT_KEYS, "where", "leave_out")
    return {key: stated[key] for key in wanted if key in stated} if isinstance(stated, dict) else {}


def _row_changes(
    owner: str, old: _ReadRows, new: _ReadRows, most: int | None
) -> Iterator[InputChange]:
    names = list(new.positions)
    ids = [name for name in _IDS if name in names][:1]
    changed, added, removed = _matched(old.frame, new.frame, names, ids)

    def change(side: _ReadRows, row: Mapping[str, str], name: str | None) -> InputChange:
        place = side.cells.location(int(row[_ROW]), side.positions[name] if name else None)
        whose = "".join(f"{key.removesuffix('_id')} {row[key]}" for key in ids)
        return InputChange(owner, name or "row", whose, side.cells.file.path, place, None, None)

    for row in changed[:most].iter_rows(named=True):
        for name in (name for name in names if row[name] != row[name + _BEFORE]):
            before, after = (row[key] or "empty" for key in (name + _BEFORE, name))
            yield change(new, row, name)._replace(before=before, after=after)
    for row in added[:most].iter_rows(named=True):
        yield change(new, row, None)._replace(after="added")
    for row in removed[:most].iter_rows(named=True):
        yield change(old, row, None)._replace(after="removed")
    if most is not None and max(len(changed), len(added), len(removed)) > most:
        counts = f"{len(changed):,} changed, {len(added):,} added, {len(removed):,} removed"
        what, file = "`sojourn diff --inputs` lists them", new.cells.file.path
        yield InputChange(owner, what, "", file, "all rows", f"{len(old.frame):,} rows", counts)


def _matched(
    old: pl.DataFrame, new: pl.DataFrame, names: list[str], ids: list[str]
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The rows that are changed, with their earlier cells too; those added; and those removed.

    Rows that both have are set aside. The rest are paired by id; or with none, in order, if each
    side has as many.
    """
    old, new = _unmatched(old, new, names)
    if not ids and len(old) != len(new):
        return new.clear(), new, old
    changed = _counted(new, ids).join(
        _counted(old, ids), on=[*ids, _REPEAT], suffix=_BEFORE, coalesce=False
    )
    removed, added = _unmatched(old, new, ids)
    return changed.sort(_ROW), added, removed


def _unmatched(
    old: pl.DataFrame, new: pl.DataFrame, names: list[str]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each side's rows that have no partner with the same cells in these columns."""
    old, new, on = _counted(old, names), _counted(new, names), [*names, _REPEAT]
    return old.join(new, on, how="anti").sort(_ROW), new.join(old, on, how="anti").sort(_ROW)


def _counted(rows: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """With the number of earlier rows that have the same cells in these columns."""
    place = pl.int_range(pl.len())
    if names and not rows.select(names).is_duplicated().any():
        return rows.with_columns(pl.lit(0, pl.Int64).alias(_REPEAT))
    return rows.with_columns((place.over(names) if names else place).alias(_REPEAT))
