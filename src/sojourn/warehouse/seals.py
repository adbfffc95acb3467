"""Seals: hashes of the stored rows themselves, so that any later change to them shows.

A reading or a result is sealed by the SHA-256 of its rows. A version's seal covers its rows, the
seal of the version before it, and those of its readings and results. An approval's covers its row,
the seal of the approval before it, and that of its version. So does a purge's, which the next
version's seal covers in turn. A purge changes no seal: it records that of what it leaves.
A result or an input lists its pieces with their hashes, so its seal covers their rows too.

They are worked out here and not by DuckDB, whose text for a value may change between releases. A
column or table that holds nothing counts for nothing, so one can be added without breaking them.
Any change to the bytes that are hashed would break the seals of every existing warehouse.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyRelation

from sojourn.model.errors import AuditError
from sojourn.warehouse.connection import (
    Connection,
    identifier,
    insert,
    literal,
    newest_version,
    rows,
    template,
)
from sojourn.warehouse.pieces import with_altered_pieces
from sojourn.warehouse.stored_bytes import intact_files

Seals = dict[tuple[str, int], str]  # by kind and number
_Table = tuple[str, str]  # its schema and name
_RowsQuery = Callable[[str, str, str], str]  # from a table's schema and name, and a list of owners

# A table's first column says what its rows belong to.
_OWNERS = {
    "reading": "reading_id",
    "result": "result_id",
    "input": "input_id",
    "version": "version",
    "approval": "approval",
    "purge": "purge",
}
_PART_KINDS = ("reading", "result", "input")
_AT_ONCE = 20  # the most owners whose rows are held in memory
_MANY_ROWS = 50_000


class _SealedPart(NamedTuple):
    """A reading or a result that a version's seal covers."""

    version: int
    kind: str
    number: int
    description: str  # such as "the results of rates"

    @property
    def key(self) -> tuple[str, int]:
        return self.kind, self.number


def stored_seals(connection: Connection) -> Seals:
    """Every seal as it was recorded. Nothing is checked."""
    return {(kind, number): seal for kind, number, seal in rows(connection, "seals")}


def seal_version(connection: Connection, version: int) -> None:
    """Store the seal of a new version, and of each of its readings and results that has none."""
    seals = stored_seals(connection)
    parts = _sealed_parts(connection, version, version)
    new: Seals = {}
    for kind in _PART_KINDS:
        numbers = [part.number for part in parts if part.kind == kind and part.key not in seals]
        new |= _hashes(connection, kind, numbers)
    new |= _version_seals(connection, [version], parts, seals | new)
    _store(connection, new)


def seal_approval(connection: Connection, approval: int, version: int) -> None:
    """Store the seal of a new approval, or withdrawal, of `version`."""
    _store(connection, _approval_seals(connection, {approval: version}, stored_seals(connection)))


def seal_purge(connection: Connection, purge: int) -> None:
    """Store the seal of a new purge."""
    _store(connection, _purge_seals(connection, [purge], stored_seals(connection)))


def last_purge_seal(connection: Connection) -> tuple[int, str] | None:
    """The number and the seal of the latest purge."""
    seals = stored_seals(connection).items()
    return max(((number, seal) for (kind, number), seal in seals if kind == "purge"), default=None)


def present_seals(connection: Connection, keys: Collection[tuple[str, int]]) -> Seals:
    """Those that some results and versions would be given as they now stand."""
    seals = _hashes(connection, "result", [number for kind, number in keys if kind == "result"])
    for version in (number for kind, number in keys if kind == "version"):
        parts = _sealed_parts(connection, version, version)
        seals |= _version_seals(connection, [version], parts, stored_seals(connection))
    return seals


def resealings(connection: Connection, first: int, last: int) -> Iterator[tuple[int, str]]:
    """Each purge whose word must be taken for what is left of a part, with a sentence on that."""
    seals, parts = stored_seals(connection), _sealed_parts(connection, first, last)
    names = {("version", number): (number, "its record") for number in range(first, last + 1)}
    names |= {part.key: (part.version, part.description) for part in reversed(parts)}
    for kind, number, seal, purge in rows(connection, "seals_after_purges"):
        if (kind, number) in names and seal != seals.get((kind, number)):
            version, name = names[kind, number]
            yield (
                purge,
                f"Version {version}: what is left of {name} was sealed again by this purge.",
            )


def alterations(connection: Connection, first: int, last: int) -> list[str]:
    """A sentence for each thing that differs from what was published in a range of versions.

    All approvals and purges are checked too, and that the newest version has not been removed.
    """
    seals = stored_seals(connection)
    files = rows(connection, "files_to_check", first=first, last=last)
    intact = {sha256 for sha256, _ in intact_files(connection, {each[2] for each in files})}
    after_purges = rows(connection, "seals_after_purges")
    expected = seals | {(kind, number): seal for kind, number, seal, _ in after_purges}
    faults = [
        f"Version {version}: the stored file {file} has been altered or removed."
        for version, file, sha256 in files
        if sha256 not in intact
    ]
    parts = _sealed_parts(connection, first, last)
    # A part that several versions share is reported once, under the earliest.
    earliest = {part.key: part for part in reversed(parts)}
    altered = with_altered_pieces(connection, earliest)
    for kind in _PART_KINDS:
        numbers = [part.number for part in earliest.values() if part.kind == kind]
        for key, seal in _hashes(connection, kind, numbers).items():
            if seal != expected.get(key) or key in altered:
                part = earliest[key]
                faults.append(f"Version {part.version}: {part.description} have been altered.")
    version_seals = _version_seals(connection, range(first, last + 1), parts, seals)
    for (kind, version), seal in version_seals.items():
        if seal != expected.get((kind, version)):
            faults.append(f"Version {version}: its record, or a seal within it, has been altered.")
    approvals = dict(rows(connection, "approvals"))
    recorded = {(kind, number): seals[kind, number] for kind, number in seals if kind == "approval"}
    if _approval_seals(connection, approvals, seals) != recorded:
        faults.append("The record of approvals has been altered.")
    purges = [number for (number,) in rows(connection, "purge_numbers")]
    if not _purge_seals(connection, purges, seals).items() <= seals.items():
        faults.append("The record of purges has been altered.")
    if ("version", newest_version(connection) + 1) in seals:
        faults.append("The newest version has been removed.")
    return faults


def intact_parts(connection: Connection, kind: str, numbers: Collection[int]) -> set[int]:
    """Those of some results, or of some inputs, whose rows still give their stored seals."""
    if not numbers:
        return set()
    sealed = dict(_hashes(connection, kind, numbers).items() & stored_seals(connection).items())
    return {number for _, number in sealed.keys() - with_altered_pieces(connection, sealed)}


def is_result_intact(connection: Connection, result_id: int) -> bool:
    return bool(intact_parts(connection, "result", [result_id]))


def check_unaltered(connection: Connection, version: int, refusal: str) -> None:
    """Raise `AuditError` if the version has been altered. `refusal` is the message's last line."""
    if faults := alterations(connection, version, version):
        raise AuditError("\n".join([*faults, refusal]))


def _sealed_parts(connection: Connection, first: int, last: int) -> list[_SealedPart]:
    return [_SealedPart(*row) for row in rows(connection, "sealed_parts", first=first, last=last)]


def _store(connection: Connection, seals: Seals) -> None:
    records = [
        {"kind": kind, "number": number, "seal": seal} for (kind, number), seal in seals.items()
    ]
    insert(connection, "store.seals", records)


def _version_seals(
    connection: Connection, versions: Collection[int], parts: list[_SealedPart], seals: Seals
) -> Seals:
    covered = defaultdict(list)
    for part in parts:
        covered[part.version].append(part.key)
    for purge, after_version in rows(connection, "purges"):
        covered[after_version + 1].append(("purge", purge))
    return {
        (kind, version): _chained(rows_hash, [(kind, version - 1), *covered[version]], seals)
        for (kind, version), rows_hash in _hashes(connection, "version", versions).items()
    }


def _approval_seals(connection: Connection, version_of: dict[int, int], seals: Seals) -> Seals:
    return {
        (kind, approval): _chained(
            rows_hash, [(kind, approval - 1), ("version", version_of[approval])], seals
        )
        for (kind, approval), rows_hash in _hashes(connection, "approval", version_of).items()
    }


def _purge_seals(connection: Connection, purges: Collection[int], seals: Seals) -> Seals:
    follows = dict(rows(connection, "purges"))
    return {
        (kind, purge): _chained(
            rows_hash, [(kind, purge - 1), ("version", follows.get(purge, 0))], seals
        )
        for (kind, purge), rows_hash in _hashes(connection, "purge", purges).items()
    }


def _chained(rows_hash: str, covered: list[tuple[str, int]], seals: Seals) -> str:
    """A hash of some rows' hash and of other seals. One that does not exist counts as empty."""
    hashes = [rows_hash, *(seals.get(key, "") for key in covered)]
    return hashlib.sha256(" ".join(hashes).encode()).hexdigest()


def _hashes(connection: Connection, kind: str, numbers: Collection[int]) -> Seals:
    """For each numbered reading, result, version or approval, the hash of its rows in any table."""
    if not numbers:
        return {}
    column = _OWNERS[kind]
    tables = _tables_with_rows(connection, column)
    whole = (
        dict(rows(connection, "whole_results", results=list(numbers))) if kind == "result" else {}
    )

    def own_rows(schema: str, name: str, listed: str) -> str:
        parts = {"schema": schema, "table": identifier(name), "column": column}
        return template("sealed_rows", **parts, numbers=listed)

    hashes = _rows_hashes(connection, tables, set(numbers) - set(whole), own_rows)
    if whole:
        hashes |= _whole_result_hashes(connection, whole, tables, own_rows)
    return {(kind, number): hashes[number] for number in sorted(numbers)}


def _whole_result_hashes(
    connection: Connection, id_prefixes: dict[int, str], owned: list[_Table], own_rows: _RowsQuery
) -> dict[int, str]:
    """Those of results that formats 1 and 2 stored whole, from their rows as they were then."""
    prefixes = ", ".join(f"{number}: {literal(text)}" for number, text in id_prefixes.items())
    of_views = [each for each in _tables_with_rows(connection, "piece_id") if each[0] == "results"]
    tables = sorted({*owned, *of_views, ("store", "figures")} - {("store", "result_pieces")})

    def rows_then(schema: str, name: str, listed: str) -> str:
        if (schema, name) in owned:
            return own_rows(schema, name, listed)
        table = identifier("figure_rows" if schema == "store" else name)
        return template("whole_rows", schema=schema, table=table, prefixes=prefixes, numbers=listed)

    hashes = _rows_hashes(connection, tables, id_prefixes, rows_then)
    misplaced = rows(connection, "misplaced_results", results=list(id_prefixes))
    return hashes | {number: "misplaced" for (number,) in misplaced}


def _rows_hashes(
    connection: Connection, tables: list[_Table], numbers: Collection[int], query: _RowsQuery
) -> dict[int, str]:
    ordered = sorted(numbers)
    hashes = {number: hashlib.sha256() for number in ordered}
    for schema, name in tables:
        for start in range(0, len(ordered), _AT_ONCE):
            listed = ", ".join(map(str, ordered[start : start + _AT_ONCE]))
            row_owners, parts = _in_order(connection.sql(query(schema, name, listed)))
            owners = np.unique(row_owners, return_index=True, return_counts=True)
            for table in parts:
                for number, offset, count in zip(*owners, strict=True):
                    for chunk in _table_bytes(name, table.slice(offset, count)):
                        hashes[number].update(chunk)
    return {number: hashed.hexdigest() for number, hashed in hashes.items()}


def _in_order(stored: DuckDBPyRelation) -> tuple[Any, Iterable[pa.Table]]:
    """Each row's owner, and the rows sorted by all their columns.

    Many figures that are stored in that order come a column at a time, to spare memory.
    """
    owner, *other_columns = stored.columns
    if other_columns[:1] == ["figure_no"]:
        numbers, figures = stored.select(owner, "figure_no").fetchnumpy().values()
        is_later = (np.diff(numbers) > 0) | ((np.diff(numbers) == 0) & (np.diff(figures) > 0))
        if len(numbers) > _MANY_ROWS and is_later.all():
            columns = (stored.select(identifier(column)) for column in sorted(stored.columns))
            return numbers, (column.to_arrow_table() for column in columns)
    table = stored.order("ALL").to_arrow_table()
    return table[owner].to_numpy(), [table]


def _table_bytes(name: str, table: pa.Table) -> Iterator[bytes]:
    for column in sorted(table.column_names):
        if table[column].null_count < len(table):
            yield f"{name}.{column} {len(table)}".encode()
            yield from _bytes(table[column].combine_chunks())


def _bytes(values: pa.Array) -> Iterator[bytes]:
    """A column as bytes that are the same on any machine: which are null, and then the rest."""
    yield values.is_null().to_numpy(zero_copy_only=False).tobytes()
    values = values.drop_null()
    if isinstance(values, pa.ListArray | pa.LargeListArray):
        yield pc.list_value_length(values).to_numpy().astype("<i8").tobytes()
        yield from _bytes(values.flatten())
    elif pa.types.is_floating(values.type):
        yield (values.to_numpy() + 0.0).astype("<f8").tobytes()  # -0 may be stored as 0
    elif not pa.types.is_primitive(values.type):
        _, offsets, text = (buffer or b"" for buffer in values.cast(pa.large_binary()).buffers())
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
