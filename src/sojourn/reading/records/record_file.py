"""Reads a file with a row for each policy or claim into typed columns.

This imports Polars, so import it only where a file is read. `record_entries` has the settings.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import polars as pl

from sojourn.model.errors import InputError, Problems
from sojourn.model.lineage import note
from sojourn.reading.formats.documents import Document, leaves
from sojourn.reading.formats.rows import TOTAL
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.records.distinct_rows import as_labels
from sojourn.reading.records.record_cells import RecordCells, read_cells
from sojourn.reading.records.record_codes import with_other_spellings
from sojourn.reading.records.record_entries import (
    RecordColumn,
    RecordsEntry,
)
from sojourn.reading.records.record_positions import (
    column_forms,
    find_positions,
    likely_meanings,
    spellings,
)
from sojourn.reading.records.record_schemas import RecordSchema, in_agreement, once_each
from sojourn.reading.records.record_values import (
    Meanings,
    TypedColumns,
    in_every_row,
    stated_meanings,
    typed_columns,
)
from sojourn.reading.tables.column_keys import (
    LAYOUT_KEYS,
    Doubt,
    check_header_is_known,
    check_names,
    how_to_confirm,
    toml_key,
)
from sojourn.reading.tables.table import TableEntry
from sojourn.reading.tables.unread_columns import (
    quoted_name,
    read_twice_warnings,
    table_use,
    unread_columns,
    unread_warnings,
    unused_key_warnings,
)

# With these, a cell of the file can be found again and its value worked out.
_STATED = {"range", "header_rows", "defaults", "codes", "scale"}
_ROWS_HASHED = 250_000  # at a time


@dataclass(frozen=True, eq=False)
class Records:
    """A file's typed columns. `records[name]` gives one, and notes it in the lineage.

    Unless they were read `by_row`, rows are sorted by each column in turn, so that their order in
    the file changes nothing.
    """

    entry: RecordsEntry
    cells: RecordCells  # with no text, which would double the memory of a long file
    left_out: RecordCells  # the rows that `where` or `leave_out` did not keep
    frame: pl.DataFrame  # `row`, and each column that is given. Reading it leaves no lineage
    positions: dict[str, int]  # of each column in the file
    supplied: dict[str, str]  # for each column that only the entry gives, the place that does
    keys: dict[str, str]  # each column of the file is one source
    stated: tuple[str, ...]  # the sources in the entry that bear on the values
    unread: list[int]  # the file's columns that nothing accounts for
    spoilt: pl.Series  # the rows that have a bad cell, which is null in `frame`

    def __contains__(self, name: str) -> bool:
        return name in self.positions or name in self.supplied

    def __getitem__(self, name: str) -> pl.Series:
        note([*self.stated, *filter(None, [self.keys.get(name)])])
        return self.frame[name]

    @property
    def sources(self) -> list[str]:
        """The keys of all that the values come from."""
        return [*self.keys.values(), *self.stated]

    def heading(self, name: str) -> str:
        """The file's own heading for one of our names, if it has one."""
        return (self.cells.header[self.positions[name]] if name in self.positions else "") or name

    def place(self, row: int | None = None, name: str | None = None) -> str:
        return self.cells.place(row, self.positions.get(name or ""))

    def with_spoilt(self, rows: Sequence[pl.Series]) -> "Records":
        """The same, with more rows that are known to be at fault."""
        return replace(self, spoilt=pl.concat([self.spoilt, *rows]))

    def unselected(self, name: str) -> list[str]:
        """The text of a column, in the rows that were left out."""
        if name == self.entry.numbered:
            return self.left_out.rows.cast(pl.String).to_list()
        return self.left_out.text(self.positions[name]).to_list() if name in self.positions else []

    def doubts(self, doubt: Doubt, warning: str) -> list[str]:
        """The warning, with the way to settle it; or nothing, if it has been."""
        return [] if doubt in self.entry.confirm else [f"{warning} {how_to_confirm(doubt)}"]

    def unconfirmed(self, name: str, meaning: str) -> list[str]:
        """A warning that a tentative column is read, if only its heading says that it should be."""
        if name not in self.positions or name in self.entry.columns:
            return []
        heading = quoted_name(self.cells, self.positions[name])
        to_ignore = f"set ignore = [{heading}]"
        if self.entry.ignore == "others":
            to_ignore = f'add {toml_key(name)} = "" to columns'
        return [
            f"{self.place(name=name)}: {meaning} If so, confirm it with columns = "
            f"{{ {toml_key(name)} = {heading} }}. If not, {to_ignore}."
        ]

    def faults(self, schema: RecordSchema, frame: pl.DataFrame | None = None) -> list[str]:
        """A problem for each row that breaks a rule: of the file, or of a `frame` made from it."""
        broken = schema.broken(self.frame if frame is None else frame)
        return [
            problem
            for rule, bad in broken
            for problem in self.placed(bad, rule.at, rule.fault, rule.is_sure)
        ]

    def check(self, schema: RecordSchema, frame: pl.DataFrame | None = None) -> None:
        """Raise `InputError` with all the `faults`, if there are any."""
        if faults := self.faults(schema, frame):
            raise InputError(*dict.fromkeys(faults))

    def placed(
        self, bad: pl.DataFrame, at: Sequence[str], fault: str, is_sure: bool = False
    ) -> list[str]:
        """A problem for each row of `bad`. The other arguments are as in a `RecordRule`."""
        if not is_sure:
            bad = bad.filter(~pl.col("row").is_in(self.spoilt.implode()))
        column = next((self.positions[name] for name in at if name in self.positions), None)
        return self.cells.faults(bad, column, fault)

    def repeats(self, name: str) -> list[str]:
        """A problem for each row whose value of `name` an earlier row has."""
        return self.faults(once_each(name, "Give each one row."))

    def merged(self, *names: str) -> "Records":
        """One row for each value of `names`. Rows that share one must agree in every column."""
        frame, problems = self.frame.sort("row"), Problems()
        for other in (name for name in self.positions if name not in names):
            problems.add(*self.faults(in_agreement(names, other), frame))
        problems.raise_any()
        return replace(self, frame=self.frame.unique(names, keep="first", maintain_order=True))


def read_records(
    document: Document,
    at: KeyPath,
    entry: RecordsEntry,
    inputs: Inputs,
    columns: Sequence[RecordColumn],
    by_row: bool = False,
) -> Records:
    """Read the file to which `document` points `at` a path. Every bad row is reported.

    `by_row` is for a study with a result for each row. Rows then keep their order, and their
    numbers count. Bad cells join the workspace's problems, so that other rows can still be checked.
    """
    _check_entry(document, at, entry, columns)
    meanings = stated_meanings(document, at, entry, columns)
    file = inputs.file(entry.table, document.place(*at))
    layout = TableEntry(**entry.model_dump(include=set(LAYOUT_KEYS)))
    wanted = [spellings(column, entry) for column in columns]
    whole = read_cells(file, layout, wanted, partial(column_forms, entry, columns))
    whole = replace(whole, is_private=entry.wants_trimming)
    positions, warnings = find_positions(whole, entry, columns), list[str]()
    check_header_is_known(whole, entry, entry.header_rows, positions)
    cells = whole.chosen(entry.where, entry.leave_out, warnings)
    left_out = whole.apart_from(cells)
    meanings = with_other_spellings(whole, cells, entry, columns, positions, meanings, warnings)
    every_row = whole.row_numbers
    del whole
    typed, passed_over = _typed_or_passed_over(cells, entry, columns, positions, meanings)
    if not by_row or positions.keys() - passed_over.keys() - typed.values.keys():
        typed.problems.raise_any()
    inputs.problems.add(*typed.problems.messages)
    dropped = {name: positions[name] for name in passed_over}
    positions = {name: position for name, position in positions.items() if name in typed.values}

    values, supplied = {"row": cells.rows, **typed.values}, {}
    for column in columns:
        name = column.name
        if name == entry.numbered:
            values[name] = cells.rows.cast(pl.String)
            supplied[name] = document.place(*at, "numbered")
        elif name in entry.defaults and name not in positions:
            scale = entry.scale.get(name, 1.0)
            values[name] = in_every_row(column, meanings[name][""], len(cells.rows), scale)
            supplied[name] = document.place(*at, "defaults", name)
        if column.is_label and name in values:
            values[name] = as_labels(values[name])
    frame = pl.DataFrame(values)
    frame = frame if by_row else frame.sort([*positions, "row"])

    read = {*positions.values(), *map(cells.column, [*entry.where, *entry.leave_out])}
    inputs.files.note(
        table_use(cells, document.place(*at), entry, read, every_row, bool(cells.body))
    )
    unread = unread_columns(cells, entry, read, cells.has_content)
    advice = [*passed_over.values()]
    advice += likely_meanings(cells, unread, columns, {*values, *passed_over, *entry.columns})
    inputs.warn(*unread_warnings(cells, document, at, entry, unread, advice))
    for name in (name for name, position in dropped.items() if position not in unread):
        inputs.warn(
            f"{cells.place(column=dropped[name])}: this is not read as {name}. {passed_over[name]} "
            f'If it means something else, add {toml_key(name)} = "" to columns.'
        )
    optional = [column.name for column in columns if column.optional]
    inputs.warn(*read_twice_warnings(cells, entry, positions, optional))
    inputs.warn(*unused_key_warnings(document, at, entry, ("codes", "century_from"), positions))
    inputs.warn(*unused_key_warnings(document, at, entry, ["scale"], values))
    if "no totals" not in entry.confirm:
        inputs.warn(*_total_warnings(cells, read))
    inputs.warn(
        *typed.warnings, *entry.unconfirmed(warnings), *cells.hidden_row_warnings(cells.rows)
    )

    order = _digest(frame["row"]) if by_row else ""
    # Lineage narrows "rows 2-9" to a figure's own row, and leaves "rows 2 to 9" as it is.
    to = " to " if any(column.is_used_whole for column in columns) else "-"
    rows, keys = f"rows {cells.rows[0]}{to}{cells.rows[-1]}", {}
    locations = {name: f"{cells.location(column=at)}, {rows}" for name, at in positions.items()}
    if entry.numbered:
        locations[entry.numbered] = ", ".join(filter(None, [cells.location(), rows, "numbered"]))
    for name, location in locations.items():
        value, digest = f"{len(frame)} values", _digest(frame[name]) + order
        keys[name] = inputs.add(document.column_source(at, name, file, location, value, digest))
    stated = entry.model_dump(include=_STATED, exclude_defaults=True)
    return Records(
        entry=entry,
        cells=replace(cells, frame=pl.DataFrame(), body=None),
        left_out=left_out,
        frame=frame,
        positions=positions,
        supplied=supplied,
        keys=keys,
        stated=inputs.add_all(document.source(*leaf) for leaf in leaves(stated, at) if stated),
        unread=unread,
        spoilt=pl.concat([cells.rows.clear(), *typed.spoilt]),
    )


def _check_entry(
    document: Document, at: KeyPath, entry: RecordsEntry, columns: Sequence[RecordColumn]
) -> None:
    entry.check_names(document, at, [column.name for column in columns])
    known = {
        "century_from": [column.name for column in columns if column.type == "date"],
        "scale": [each.name for each in columns if each.type == "number" or each.holds_lengths],
    }
    check_names(document, at, entry, known)
    if entry.numbered is None:
        return
    place, ids = document.place(*at, "numbered"), [each.name for each in columns if each.is_id]
    if entry.numbered not in ids:
        raise InputError(f"{place}: only an id can be numbered. Choose from: {', '.join(ids)}.")
    if entry.columns.get(entry.numbered) or entry.numbered in {*entry.defaults, *entry.codes}:
        raise InputError(f"{place}: another key gives {entry.numbered} too. Remove one of them.")


def _typed_or_passed_over(
    cells: RecordCells,
    entry: RecordsEntry,
    columns: Sequence[RecordColumn],
    positions: Mapping[str, int],
    meanings: Mapping[str, Meanings],
) -> tuple[TypedColumns, dict[str, str]]:
    """The columns, and the reason for leaving unread any tentative one that would be refused."""
    typed = typed_columns(cells, entry, columns, positions, meanings)
    spoken_of = {*entry.columns, *entry.defaults, *entry.codes, *entry.scale}
    tentative = {each.name for each in columns if each.is_tentative} & positions.keys() - spoken_of
    if not (typed.problems and tentative):
        return typed, {}
    certain = {name: position for name, position in positions.items() if name not in tentative}
    without = typed_columns(cells, entry, columns, certain, meanings)
    if typed.problems.messages == without.problems.messages:
        return typed, {}
    headings = {}
    for name in sorted(tentative):
        tried = typed_columns(cells, entry, columns, certain | {name: positions[name]}, meanings)
        if tried.problems.messages == without.problems.messages:
            without, certain[name] = tried, positions[name]
        else:
            headings[name] = quoted_name(cells, positions[name])
    return without, {
        name: f"Not every cell of {heading} would do for {name}: to see which, set "
        f"columns = {{ {toml_key(name)} = {heading} }}."
        for name, heading in headings.items()
    }


def _total_warnings(cells: RecordCells, read: set[int]) -> list[str]:
    """A last row of totals would pass for a record, if `defaults` fills its empty cells."""
    last = ["" if cell is None else str(cell).strip() for cell in cells.frame.row(-1)]
    column = next((column for column, cell in enumerate(last) if cell), 0)
    if not TOTAL.fullmatch(last[column]) or (cells.text(column) == last[column]).sum() > 1:
        return []
    label = "..." if cells.is_private and column not in read else last[column]
    return [
        f"{cells.place(cells.rows[-1])}: this is read as a record, but looks like their total. If "
        f'so, set leave_out = {{ {quoted_name(cells, column)} = "{label}" }}. '
        + how_to_confirm("no totals")
    ]


def _digest(values: pl.Series) -> str:
    """Of text with a zero byte between its cells, or of numbers as doubles."""
    digest = hashlib.sha256()
    for start in range(0, len(values), _ROWS_HASHED):
        part = values.slice(start, _ROWS_HASHED)
        if values.dtype in (pl.String, pl.Enum):
            joined = part.cast(pl.String).fill_null("").str.join("\0").cast(pl.Binary).item()
            digest.update(b"\0" if start else b"")
            digest.update(joined)
        else:
            digest.update(part.to_physical().cast(pl.Float64).fill_null(inf).to_numpy().data)
    return digest.hexdigest()
