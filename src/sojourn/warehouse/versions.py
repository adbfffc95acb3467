"""Adds a version: whatever is new is stored, and everything else is pointed to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from sojourn.model.views import View
from sojourn.warehouse.connection import (
    Connection,
    Records,
    identifier,
    insert,
    newest_version,
    rows,
    template,
)
from sojourn.warehouse.pieces import store_pieces, tables_of
from sojourn.warehouse.public_views import create_result_tables, create_views
from sojourn.warehouse.publishing import next_warehouse
from sojourn.warehouse.seals import intact_parts, seal_version
from sojourn.warehouse.signatures import now
from sojourn.warehouse.stored_bytes import add_files

# What was read from one TOML file and its tables: rows for tables of the store, by name.
# Versions share a reading for as long as it stays the same.
Reading = dict[str, Records]

_LARGE_FILE_BYTES = 1_000_000


@dataclass(frozen=True)
class NewResult:
    """One study's result, ready to be stored under its fingerprint."""

    fingerprint: str
    study: str
    kind: str
    cases: Records
    reads: pa.Table
    tables: Mapping[View, pa.Table]  # with `case_no` and the view's own columns
    figures: Mapping[View, pa.Table]  # the same rows, with the columns of store.figure_rows


@dataclass(frozen=True)
class InputRows:
    """The rows that a study read from one file, for a table of the schema `inputs`."""

    table: str
    study: str
    setting: str  # the key of the study that names the file
    file: str
    variants: Sequence[str]  # of the cases that read it
    digest: str  # changes whenever the rows may
    keys: Sequence[str]  # the columns that tell rows apart; with none, all but `file_row` do
    rows: Callable[[], pa.Table]  # called only if none with this digest are stored


class FileCopy(NamedTuple):
    """What is stored in place of a file, some of whose columns are to stay out of the warehouse."""

    sha256: str
    content: bytes
    left_out: list[str]  # their headings


@dataclass(frozen=True)
class NewVersion:
    """All that a version holds. What the warehouse already has is not stored again."""

    details: Mapping[str, Any]  # its row of store.versions
    files: Mapping[str, tuple[str, bytes]]  # the hash and content at each path
    readings: Mapping[str, Reading]  # by hash
    fingerprints: Mapping[str, str]  # of every study
    results: Sequence[NewResult]  # those not stored yet
    inputs: Sequence[InputRows] = ()
    copies: Mapping[str, FileCopy] = field(default_factory=dict)  # by path


def add_version(root: Path, new: NewVersion, views: Sequence[View]) -> int:
    """Publish a version, whole or not at all, and return its number."""
    with next_warehouse(root) as connection:
        version = newest_version(connection) + 1
        if any(len(content) > _LARGE_FILE_BYTES for _, content in new.files.values()):
            # DuckDB would merge the new pieces with the last that it stored, and so write those
            # again. With small files that saves more than it costs.
            connection.execute("SET max_vacuum_tasks = 0")
        create_result_tables(connection, views)
        details = {**new.details, "published_at": now()}
        insert(connection, "store.versions", [details], version=version)
        _add_inputs(connection, new, version)
        _add_input_rows(connection, new.inputs, version)
        _add_results(connection, new, version)
        seal_version(connection, version)
        create_views(connection, views)
    return version


def _add_inputs(connection: Connection, new: NewVersion, version: int) -> None:
    held = {**new.files, **{path: copy[:2] for path, copy in new.copies.items()}}
    add_files(connection, dict(held.values()))
    paths = [{"file": path, "sha256": sha256} for path, (sha256, _) in new.files.items()]
    insert(connection, "store.version_files", paths, version=version)
    copies = [
        {"file": path, "copy_sha256": copy.sha256, "left_out": copy.left_out}
        for path, copy in new.copies.items()
    ]
    insert(connection, "store.version_copies", copies, version=version)

    ids = dict(rows(connection, "stored_readings"))
    for sha256, reading in new.readings.items():
        if sha256 not in ids:
            ids[sha256] = len(ids) + 1
            insert(connection, "store.readings", [{"sha256": sha256}], reading_id=ids[sha256])
            for table, records in reading.items():
                numbered = [
                    {**record, "position": position} for position, record in enumerate(records)
                ]
                insert(connection, f"store.{table}", numbered, reading_id=ids[sha256])
    used = [{"reading_id": ids[sha256]} for sha256 in new.readings]
    insert(connection, "store.version_readings", used, version=version)


def _add_input_rows(connection: Connection, inputs: Sequence[InputRows], version: int) -> None:
    """One that has been altered is not passed on, but stored afresh."""
    stored = {(table, digest): n for n, table, digest in rows(connection, "stored_inputs")}
    wanted = stored.keys() & {(each.table, each.digest) for each in inputs}
    intact = intact_parts(connection, "input", [stored[key] for key in wanted])
    ids = {key: number for key, number in stored.items() if number in intact}
    for each in inputs:
        if (each.table, each.digest) not in ids:
            ((last,),) = rows(connection, "last_input_id")
            ids[each.table, each.digest] = last + 1
            _add_input(connection, each, last + 1)
        use = {"study": each.study, "setting": each.setting, "file": each.file}
        use_ids = {"version": version, "input_id": ids[each.table, each.digest]}
        insert(
            connection, "store.version_inputs", [{**use, "variants": [*each.variants]}], **use_ids
        )


def _add_input(connection: Connection, new: InputRows, input_id: int) -> None:
    table, (name,) = new.rows(), tables_of("inputs", new.table)
    columns = connection.from_arrow(table.slice(0, 0))
    for column, sql_type in zip(columns.columns, columns.types, strict=True):
        parts = {"view": identifier(new.table), "name": identifier(column), "type": sql_type}
        connection.execute(template("input_column", **parts))
    keys = [*new.keys] or [column for column in table.column_names if column != "file_row"]
    pieces = store_pieces(connection, {name: table}, table.select(keys))
    identity = {"table_name": new.table, "digest": new.digest}
    insert(connection, "store.inputs", [identity], input_id=input_id)
    insert(connection, "store.input_pieces", [each._asdict() for each in pieces], input_id=input_id)


def _add_figures(connection: Connection, result: NewResult, result_id: int) -> None:
    """Figures are numbered from 1, and on from each view to the next."""
    first = 1
    for view, table in result.tables.items():
        names = tables_of("results", view.name)
        tables = dict(zip(names, (table, result.figures[view]), strict=True))
        listed = []
        for piece in store_pieces(connection, tables, table.select(["case_no", *view.keys])):
            record = {**piece._asdict(), "view_name": view.name}
            record["first_figure"] = record["figure_offset"] = first + record.pop("row_offset")
            listed.append(record)
        insert(connection, "store.result_pieces", listed, result_id=result_id)
        first += len(table)


def _add_results(connection: Connection, new: NewVersion, version: int) -> None:
    ids = {fingerprint: number for fingerprint, number, *_ in rows(connection, "stored_results")}
    ((last,),) = rows(connection, "last_result_id")
    for result in new.results:
        if result.fingerprint in ids:
            continue
        ids[result.fingerprint] = last = last + 1
        identity = {"fingerprint": result.fingerprint, "study": result.study, "kind": result.kind}
        tables = {
            "store.results": [{**identity, "calculated_in_version": version}],
            "store.cases": result.cases,
            "store.reads": result.reads,
            "store.workings": [
                {"view_name": view.name, "working": view.working} for view in result.tables
            ],
        }
        for name, content in tables.items():
            insert(connection, name, content, result_id=ids[result.fingerprint])
        _add_figures(connection, result, ids[result.fingerprint])
    used = [{"result_id": ids[fingerprint]} for fingerprint in new.fingerprints.values()]
    insert(connection, "store.version_results", used, version=version)
