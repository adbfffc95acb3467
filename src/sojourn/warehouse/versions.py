"""Adds a version: whatever is new is stored, and everything else is pointed to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from sojourn.model.views import NARROWING, View
from sojourn.warehouse.connection import (
    Connection,
    Records,
    identifier,
    insert,
    newest_version,
    rows,
)
from sojourn.warehouse.public_views import create_result_tables, create_views
from sojourn.warehouse.publishing import next_warehouse
from sojourn.warehouse.seals import seal_version
from sojourn.warehouse.signatures import now

# What was read from one TOML file and its tables: rows for tables of the store, by name.
# Versions share a reading for as long as it stays the same.
Reading = dict[str, Records]


@dataclass(frozen=True)
class NewResult:
    """One study's result, ready to be stored under its fingerprint."""

    fingerprint: str
    study: str
    kind: str
    cases: Records
    reads: pa.Table
    tables: Mapping[View, pa.Table]
    figures: pa.Table


@dataclass(frozen=True)
class NewVersion:
    """All that a version holds. What the warehouse already has is not stored again."""

    details: Mapping[str, Any]  # its row of store.versions
    files: Mapping[str, tuple[str, bytes]]  # the hash and content at each path
    readings: Mapping[str, Reading]  # by hash
    fingerprints: Mapping[str, str]  # of every study
    results: Sequence[NewResult]  # those not stored yet


def add_version(root: Path, new: NewVersion, views: Sequence[View]) -> int:
    """Publish a version, whole or not at all, and return its number."""
    with next_warehouse(root) as connection:
        version = newest_version(connection) + 1
        create_result_tables(connection, views)
        details = {**new.details, "published_at": now()}
        insert(connection, "store.versions", [details], version=version)
        _add_inputs(connection, new, version)
        _add_results(connection, new, version)
        seal_version(connection, version)
        create_views(connection, views)
    return version


def _add_inputs(connection: Connection, new: NewVersion, version: int) -> None:
    stored = rows(connection, "stored_hashes")
    known_files = {sha256 for kind, sha256, _ in stored if kind == "file"}
    contents = {
        sha256: content for sha256, content in new.files.values() if sha256 not in known_files
    }
    files = [{"sha256": sha256, "content": content} for sha256, content in contents.items()]
    insert(connection, "store.files", files)
    paths = [{"file": path, "sha256": sha256} for path, (sha256, _) in new.files.items()]
    insert(connection, "store.version_files", paths, version=version)

    ids = {sha256: number for kind, sha256, number in stored if kind == "reading"}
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


def _add_results(connection: Connection, new: NewVersion, version: int) -> None:
    ids = {fingerprint: number for fingerprint, number, *_ in rows(connection, "stored_results")}
    for result in new.results:
        if result.fingerprint in ids:
            continue
        ids[result.fingerprint] = len(ids) + 1
        identity = {"fingerprint": result.fingerprint, "study": result.study, "kind": result.kind}
        tables = {
            "store.results": [{**identity, "calculated_in_version": version}],
            "store.cases": result.cases,
            "store.reads": result.reads,
            "store.figures": result.figures,
            "store.workings": [
                {"view_name": view.name, "working": view.working} for view in result.tables
            ],
        }
        for view, table in result.tables.items():
            public = table.drop_columns(list(NARROWING))
            tables[f"results.{identifier(view.name)}"] = public
        for name, content in tables.items():
            insert(connection, name, content, result_id=ids[result.fingerprint])
    used = [{"result_id": ids[fingerprint]} for fingerprint in new.fingerprints.values()]
    insert(connection, "store.version_results", used, version=version)
