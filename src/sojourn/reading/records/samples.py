"""Reads whole columns of numbers, such as a user's scenarios or observed claims."""

import hashlib
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.model.errors import InputError, Problems
from sojourn.model.lineage import note
from sojourn.model.units import Array
from sojourn.reading.cells.numbers import NumberStyle
from sojourn.reading.formats.documents import Document, dotted
from sojourn.reading.formats.rows import TOTAL, cell_at
from sojourn.reading.formats.sheets import layouts
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.records.currencies import CURRENCY_SIGNS, mixed_currency_warning
from sojourn.reading.tables.cell_formats import format_warnings
from sojourn.reading.tables.codes import with_stated_cells
from sojourn.reading.tables.column_keys import (
    ColumnKeys,
    check_header_is_known,
    how_to_confirm,
    how_to_supply,
    listed_to_ignore,
    mapped_column,
    the_only,
    toml_key,
    without_headings,
)
from sojourn.reading.tables.header_rows import Sought
from sojourn.reading.tables.headings import question_defaults
from sojourn.reading.tables.search import read_table
from sojourn.reading.tables.table import Table, TableEntry
from sojourn.reading.tables.unread_columns import (
    content_of,
    quoted_name,
    read_twice_warnings,
    table_use,
    unread_columns,
    unread_warnings,
    unused_key_warnings,
)


class SampleEntry(TableEntry, ColumnKeys):
    """The keys of a file of scenarios, or of claim sizes."""


@dataclass(frozen=True)
class Columns:
    """Sorted by their labels. Each column is one source, since a calculation reads all of it."""

    table: Table
    rows: list[int]  # in the file
    positions: dict[str, int]  # of each column in `table`
    values: dict[str, Array]
    keys: dict[str, str]

    def __getitem__(self, name: str) -> Array:
        note([self.keys[name]])
        return self.values[name]

    def place(self, index: int, name: str) -> str:
        return self.table.place(self.rows[index], self.positions[name])


def read_columns(
    document: Document,
    at: KeyPath,
    entry: SampleEntry,
    inputs: Inputs,
    labels: Sequence[str],
    amounts: Sequence[str],
    optional: Sequence[str] = (),
) -> Columns:
    """Read the table to which `document` points `at` a path, and add each column as a source.

    `scale` applies to `amounts` and `optional`, and not to `labels`.
    """
    needed = [*labels, *amounts]
    entry.check_names(document, at, [*needed, *optional])
    file = inputs.file(entry.table, document.place(*at))
    remedy = (
        f'Give its heading with columns = {{ {toml_key(needed[0])} = "..." }}. If there are none, '
        'give its letter, as "[A]", and set header_rows = [].'
    )
    headings = [entry.columns.get(name) or name for name in needed]
    as_written = read_table(file, entry, Sought(headings, least_columns=1, remedy=remedy))
    as_written = replace(as_written, is_private=entry.wants_trimming)
    inputs.warn(*entry.unconfirmed(as_written.warnings))
    _refuse_totals(as_written, entry)
    in_file = _positions(as_written, entry, needed, optional)
    check_header_is_known(as_written, entry, entry.header_rows, in_file)
    if entry.header_rows is None:
        inputs.warn(*_lost_row_warnings(as_written, [in_file[n] for n in needed if n in in_file]))
    read = {*in_file.values(), *map(as_written.column, [*entry.where, *entry.leave_out])}
    inputs.files.note(table_use(as_written, document.place(*at), entry, read))
    unread = unread_columns(as_written, entry, read, content_of(as_written))
    inputs.warn(*unread_warnings(as_written, document, at, entry, unread))
    inputs.warn(*read_twice_warnings(as_written, entry, in_file, optional))
    inputs.warn(*unused_key_warnings(document, at, entry, ["codes"], in_file))
    if entry.column is not None and entry.column not in amounts:
        inputs.warn(
            f"{document.place(*at, 'column')}: several columns are read here, so this changes "
            f'nothing. Remove it, or write columns = {{ {amounts[0]} = "{entry.column}" }}.'
        )

    table, positions = with_stated_cells(as_written, entry, in_file, inputs.warn)
    names = [name for name in (*needed, *optional) if name in positions]
    problems, values = Problems(), np.zeros((len(names), len(table.rows)))
    for numbers, name in zip(values, names, strict=True):
        with problems.collect():
            column = positions[name]
            numbers[:] = table.read_column(column, _finite)
            if name not in labels:
                inputs.warn(*question_defaults(table, column, entry))
                inputs.warn(*format_warnings(table, column, entry))
                with np.errstate(over="ignore"):
                    numbers *= entry.scale
    problems.raise_any()
    if not np.isfinite(values).all():
        raise InputError(f"{document.place(*at)}: scale makes these numbers too large. Lower it.")
    if "one currency" not in entry.confirm:
        inputs.warn(*_currency_warnings(table, in_file.values()))

    order = np.lexsort(values[::-1])
    keys = {}
    for name, numbers in zip(names, values[:, order], strict=True):
        digest = hashlib.sha256(numbers.tobytes()).hexdigest()
        if name in in_file:
            location, count = table.column_location(positions[name]), f"{len(numbers)} values"
            source = document.column_source(at, name, file, location, count, digest)
        else:
            path, value = (*at, "defaults", name), entry.defaults[name]
            source = document.source(path, value, f"{dotted(at)} {name}", digest)
        keys[name] = inputs.add(source)
    rows_in_order = [table.rows[index][0] for index in order]
    by_name = dict(zip(names, values[:, order], strict=True))
    return Columns(table, rows_in_order, positions, by_name, keys)


def _positions(
    table: Table, entry: SampleEntry, needed: Collection[str], optional: Iterable[str]
) -> dict[str, int]:
    """Where each column is, of those that the file has."""
    visible = without_headings(table, listed_to_ignore(table, entry))
    problems, positions = Problems(), {}
    for name in (*needed, *optional):
        with problems.collect():
            if name in entry.columns:
                column = mapped_column(table, entry, name)
            else:
                column = the_only(visible, visible.matching(name), name)
            if column is None and name in needed and name not in entry.defaults:
                unheaded = without_headings(visible, visible.matching(name))
                column = unheaded.column(name, remedy=how_to_supply(name) + " ")
            if column is not None:
                positions[name] = column
    problems.raise_any()
    return positions


def _lost_row_warnings(table: Table, needed: Collection[int]) -> list[str]:
    """A first record that lacks its numbers passes for a second row of headings."""
    top, (first_row, _) = table.header_row, (table.unfiltered or table.rows)[0]
    if first_row == top + 1:
        return []
    sheets = layouts(table.file, table.sheet or None)
    rows = next((sheet.rows for sheet in sheets if sheet.separator == table.separator), [])
    for number, cells in (row for row in rows if top < row[0] < first_row):
        cells = cells[table.left : table.left + len(table.header)]
        is_units = all(cell.startswith(("(", "# ", "//")) for cell in cells if cell)
        if not is_units and all(cell_at(cells, column) in ("", "-", "–") for column in needed):
            return [
                f"{table.place(number)}: this is taken for a second row of headings, but may be a "
                f"record with an empty cell. If it is a record, set header_rows = {top}, and fill "
                f"the cell in or use leave_out. If not, set header_rows = [{top}, {number}]."
            ]
    return []


def _currency_warnings(table: Table, columns: Iterable[int]) -> list[str]:
    first_locations: dict[str, str] = {}
    for column in columns:
        written = "".join(cells[column] for _, cells in table.rows)
        for sign in (sign for sign in CURRENCY_SIGNS if sign in written):
            row = next(number for number, cells in table.rows if sign in cells[column])
            first_locations.setdefault(sign, table.location(row, column))
    return mixed_currency_warning(table, first_locations)


def _refuse_totals(table: Table, entry: SampleEntry) -> None:
    """A total would pass for one very large claim."""
    if "no totals" in entry.confirm:
        return
    for column in set(range(len(table.header))) - set(map(table.column, entry.where)):
        labels = {cells[column] for _, cells in table.rows}
        totals = {label for label in labels if TOTAL.fullmatch(label)}
        marked = [(row, cells[column]) for row, cells in table.rows if cells[column] in totals]
        # "Total disability" may be a kind of claim, but then it is not the only row so marked.
        if marked and (len(marked) == 1 or all(len(label.split()) == 1 for label in totals)):
            row, label = marked[0]
            label = "..." if entry.wants_trimming else label
            raise InputError(
                f'{table.place(row, column)}: "{label}" looks like a total of other rows. If so, '
                f'set leave_out = {{ {quoted_name(table, column)} = "{label}" }}. '
                + how_to_confirm("no totals")
            )


def _finite(text: str, style: NumberStyle) -> float:
    value = style.number(text)
    if value is None or not math.isfinite(value):
        raise InputError(
            f'"{text}" is not a finite number. Give one; or say what it means in codes, or list '
            "it in leave_out."
        )
    return value
