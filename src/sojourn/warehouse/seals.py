"""Seals: hashes of the stored rows themselves, so that any later change to them shows.

They are worked out here and not by DuckDB, whose text for a value may change between releases. A
column or table that holds nothing counts for nothing, so one can be added without breaking them.
"""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyRelation

from sojourn.model.errors import AuditError
from sojourn.warehouse.connection import (
    Connection,
    identifier,
    insert,
    newest_version,
    rows,
    template,
)

Seals = dict[tuple[str, int], str]  # by kind and number

# A table's first column says what its rows belong to.
_OWNERS = {
    "reading": "reading_id",
    "result": "result_id",
    "version": "version",
    "approval": "approval",
}
_AT_ONCE = 20  # the most whose rows are held in memory
_MANY_ROWS = 50_000


def stored_seals(connection: Connection) -> Seals:
    return {(kind, number): seal for kind, number, seal in rows(connection, "seals")}


def seal_version(connection: Connection, version: int) -> None:
    seals = stored_seals(connection)
    parts = rows(connection, "sealed_parts", first=version, last=version)
    new: Seals = {}
    for kind in ("reading", "result"):
        numbers = [n for _, own, n, _ in parts if own == kind and (kind, n) not in seals]
        new |= _hashes(connection, kind, numbers)
    new |= _version_seals(connection, [version], parts, seals | new)
    _store(connection, new)


def seal_approval(connection: Connection, approval: int, version: int) -> None:
    _store(connection, _approval_seals(connection, {approval: version}, stored_seals(connection)))


def alterations(connection: Connection, first: int, last: int) -> list[str]:
    """Whatever is no longer as it was published, from one version to another."""
    seals, span = stored_seals(connection), {"first": first, "last": last}
    found = [
        f"Version {version}: the stored file {file} has been altered or removed."
        for version, file in rows(connection, "altered_files", **span)
    ]
    parts = rows(connection, "sealed_parts", **span)
    first_held = {(kind, number): (version, name) for version, kind, number, name in parts[::-1]}
    for kind in ("reading", "result"):
        for key, seal in _hashes(connection, kind, [n for k, n in first_held if k == kind]).items():
            if seal != seals.get(key):
                found.append("Version {}: {} have been altered.".format(*first_held[key]))
    for key, seal in _version_seals(connection, range(first, last + 1), parts, seals).items():
        if seal != seals.get(key):
            found.append(f"Version {key[1]}: its record, or a seal within it, has been altered.")
    approvals = dict(rows(connection, "approvals"))
    signed = _approval_seals(connection, approvals, seals)
    if signed != {key: seal for key, seal in seals.items() if key[0] == "approval"}:
        found.append("The record of approvals has been altered.")
    if ("version", newest_version(connection) + 1) in seals:
        found.append("The newest version has been removed.")
    return found


def check_unaltered(connection: Connection, version: int, refusal: str) -> None:
    if found := alterations(connection, version, version):
        raise AuditError("\n".join([*found, refusal]))


def _store(connection: Connection, seals: Seals) -> None:
    records = [{"kind": kind, "number": n, "seal": seal} for (kind, n), seal in seals.items()]
    insert(connection, "store.seals", records)


def _version_seals(
    connection: Connection, versions: Collection[int], parts: list[tuple[Any, ...]], seals: Seals
) -> Seals:
    covered = defaultdict(list)
    for version, kind, number, _ in parts:
        covered[version].append((kind, number))
    return {
        (kind, n): _chained(own, [(kind, n - 1), *covered[n]], seals)
        for (kind, n), own in _hashes(connection, "version", versions).items()
    }


def _approval_seals(connection: Connection, versions: dict[int, int], seals: Seals) -> Seals:
    return {
        (kind, n): _chained(own, [(kind, n - 1), ("version", versions[n])], seals)
        for (kind, n), own in _hashes(connection, "approval", versions).items()
    }


def _chained(own: str, others: list[tuple[str, int]], seals: Seals) -> str:
    return hashlib.sha256(" ".join([own, *(seals.get(k, "") for k in others)]).encode()).hexdigest()


def _hashes(connection: Connection, kind: str, numbers: Collection[int]) -> Seals:
    column, ordered = _OWNERS[kind], sorted(numbers)
    hashes = {number: hashlib.sha256() for number in ordered}
    for schema, name in _tables_with_rows(connection, column):
        for start in range(0, len(ordered), _AT_ONCE):
            listed = ", ".join(map(str, ordered[start : start + _AT_ONCE]))
            parts = {"schema": schema, "table": identifier(name), "column": column}
            stored = connection.sql(template("sealed_rows", **parts, numbers=listed))
            numbers, tables = _in_order(stored)
            owners = np.unique(numbers, return_index=True, return_counts=True)
            for table in tables:
                for number, offset, count in zip(*owners, strict=True):
                    for chunk in _table_bytes(name, table.slice(offset, count)):
                        hashes[number].update(chunk)
    return {(kind, number): each.hexdigest() for number, each in hashes.items()}


def _in_order(stored: DuckDBPyRelation) -> tuple[Any, Iterable[pa.Table]]:
    """Each row's owner, and the rows sorted by all their columns.

    Many figures that are stored in that order come a column at a time, to spare memory.
    """
    owner = stored.columns[0]
    if stored.columns[1:2] == ["figure_no"]:
        numbers, figures = stored.select(owner, "figure_no").fetchnumpy().values()
        is_later = (np.diff(numbers) > 0) | ((np.diff(numbers) == 0) & (np.diff(figures) > 0))
        if len(numbers) > _MANY_ROWS and is_later.all():
            columns = (stored.select(identifier(each)) for each in sorted(stored.columns))
            return numbers, (each.to_arrow_table() for each in columns)
    table = stored.order("ALL").to_arrow_table()
    return table[owner].to_numpy(), [table]


def _table_bytes(name: str, table: pa.Table) -> Iterator[bytes]:
    for column in sorted(table.column_names):
        if table[column].null_count < len(table):
            yield f"{name}.{column} {len(table)}".encode()
            yield from _bytes(table[column].combine_chunks())


def _bytes(values: pa.Array) -> Iterator[bytes]:
    yield values.is_null().to_numpy(zero_copy_only=False).tobytes()
    values = values.drop_null()
    if isinstance(values, pa.ListArray | pa.LargeListArray):
        yield pc.list_value_length(values).to_numpy().astype("<i8").tobytes()
        yield from _bytes(values.flatten())
    elif pa.types.is_floating(values.type):
        yield (values.to_numpy() + 0.0).astype("<f8").tobytes()  # -0 may be stored as 0
    elif not pa.types.is_primitive(values.type):
        _, offsets, text = (each or b"" for each in values.cast(pa.large_binary()).buffers())
        ends = np.frombuffer(offsets, np.int64)[values.offset :][: len(values) + 1]
        yield np.diff(ends).astype("<i8").tobytes()
        yield bytes(text[ends[0] : ends[-1]]) if len(values) else b""
    else:
        yield values.cast(pa.int64()).to_numpy().astype("<i8").tobytes()


def _tables_with_rows(connection: Connection, column: str) -> list[tuple[str, str]]:
    """The schema and name of each table that `column` owns, less the many that are empty."""
    tables = rows(connection, "sealed_tables", column=column)
    probes = (
        template("has_rows", position=position, schema=schema, table=identifier(name))
        for position, (schema, name) in enumerate(tables)
    )
    filled = connection.execute("UNION ALL ".join(probes)).fetchall() if tables else []
    return [tables[position] for (position,) in sorted(filled)]
