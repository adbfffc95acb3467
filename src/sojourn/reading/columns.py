"""Reads whole columns of numbers, such as a user's scenarios or observed claims."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.model.errors import InputError, Problems, located
from sojourn.model.lineage import Source, note
from sojourn.model.units import Array
from sojourn.reading.documents import Document, dotted
from sojourn.reading.headings import check_heading
from sojourn.reading.inputs import Inputs
from sojourn.reading.sheets import plain
from sojourn.reading.tables import Table, TableEntry, read_table
from sojourn.reading.toml_lines import KeyPath


@dataclass(frozen=True)
class Columns:
    """Sorted by their labels. Each column is one source, since a calculation reads all of it."""

    table: Table
    rows: list[int]  # in the file
    values: dict[str, Array]
    keys: dict[str, str]

    def __getitem__(self, name: str) -> Array:
        note([self.keys[name]])
        return self.values[name]

    def place(self, index: int, name: str) -> str:
        return self.table.place(self.rows[index], self.table.column(name))


def read_columns(
    document: Document,
    at: KeyPath,
    entry: TableEntry,
    inputs: Inputs,
    labels: Sequence[str],
    amounts: Sequence[str],
    optional: Sequence[str] = (),
) -> Columns:
    """`scale` applies to `amounts` and `optional`, and not to `labels`."""
    with located(document.place(*at)):
        file = inputs.files.read(entry.table)
    table = read_table(file, entry, [plain(name) for name in (*labels, *amounts)], least=1)
    names = [*labels, *amounts, *(name for name in optional if table.find(name) is not None)]
    problems, values = Problems(), np.zeros((len(names), len(table.rows)))
    for own, name in zip(values, names, strict=True):
        with problems.collect():
            own[:] = _numbers(table, table.column(name))
            if name not in labels:
                check_heading(table, table.column(name), entry)
                own *= entry.scale
    problems.raise_any()
    order = np.lexsort(values[::-1])
    keys = {}
    for name, own in zip(names, values[:, order], strict=True):
        rows = f"rows {table.rows[0][0]}-{table.rows[-1][0]}"
        location = ", ".join([table.location(column=table.column(name)), rows])
        key, meaning = (
            f"{document.owner}:{dotted(at)} {name}",
            hashlib.sha256(own.tobytes()).hexdigest(),
        )
        parts = file.path, file.sha256, location, f"{len(own)} values", meaning
        keys[name] = inputs.add(Source(key, document.owner, name, *parts))
    rows_in_order = [table.rows[index][0] for index in order]
    return Columns(table, rows_in_order, dict(zip(names, values[:, order], strict=True)), keys)


def _numbers(table: Table, column: int) -> list[float]:
    problems, style, found = Problems(), table.style(column), []
    for number, cells in table.rows:
        with problems.collect(table.place(number, column)):
            value = style.number(cells[column])
            if value is None or not math.isfinite(value):
                raise InputError(f'"{cells[column]}" is not a finite number. Give one.')
            found.append(value)
    problems.raise_any()
    return found
