"""Removes files, columns, results and warnings from the warehouse, and records that it did."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sojourn.model.errors import AuditError, InputError
from sojourn.warehouse.connection import (
    Connection,
    identifier,
    insert,
    literal,
    newest_version,
    rows,
    template,
)
from sojourn.warehouse.past import Version
from sojourn.warehouse.publishing import next_warehouse
from sojourn.warehouse.purges import What
from sojourn.warehouse.seals import alterations, present_seals, seal_purge
from sojourn.warehouse.signatures import now, user
from sojourn.warehouse.stored_bytes import add_files


class FileRemoval(NamedTuple):
    """A version's file goes, or gives way to a copy with fewer columns."""

    version: int
    file: str
    copy: bytes | None
    removed: list[str]  # the headings of the columns that go
    was_read: bool  # any of the cells that go

    @property
    def what(self) -> What:
        if self.copy is None:
            return "file"
        return "read columns" if self.was_read else "unread columns"


class ResultRemoval(NamedTuple):
    """Some views of a result go, from every version that holds it."""

    result_id: int
    study: str
    versions: list[int]
    views: list[str]


@dataclass(frozen=True)
class Purge:
    """All that is to go from a warehouse that stands as `mark` says. It is false if nothing is."""

    request: str
    mark: tuple[object, ...]
    files: list[FileRemoval]
    results: list[ResultRemoval]
    warnings: dict[int, list[str]]  # those that each of some versions is to have instead

    def __bool__(self) -> bool:
        return bool(self.versions)

    @property
    def versions(self) -> set[int]:
        of_results = (number for result in self.results for number in result.versions)
        return {*(file.version for file in self.files), *of_results, *self.warnings}

    def check_is_current(self, connection: Connection) -> None:
        if history_mark(connection) != self.mark:
            raise InputError(
                "The warehouse has changed since this purge was worked out, so nothing was "
                "removed. Give the command again."
            )


def history_mark(connection: Connection) -> tuple[object, ...]:
    """Changes with each version, approval and purge."""
    return rows(connection, "history_mark")[0]


def files_of_records(version: Version) -> list[str]:
    """The paths of those that it read, whether or not they are still held."""
    return [
        file for (file,) in rows(version.connection, "files_of_records", version=version.number)
    ]


def result_holders(version: Version) -> dict[str, tuple[int, list[int]]]:
    """By study: the id of its result, and each version that holds that."""
    found = rows(version.connection, "version_result_ids", version=version.number)
    return {study: (result_id, versions) for study, result_id, versions in found}


def check_purgeable(connection: Connection, purge: Purge) -> None:
    """What is left may be sealed again, which must not make an alteration look sound."""
    if purge and (faults := alterations(connection, min(purge.versions), max(purge.versions))):
        remedy = "Nothing was purged. Put back a sound copy of the warehouse, and purge that."
        raise AuditError("\n".join([*faults, remedy]))


def apply_purge(root: Path, purge: Purge, message: str | None) -> int:
    """Publish the warehouse without these things, whole or not at all. Gives the purge's number."""
    with next_warehouse(root, rewrite=True) as connection:
        purge.check_is_current(connection)
        check_purgeable(connection, purge)
        number = max(dict(rows(connection, "purges")), default=0) + 1
        record = {
            "purged_at": now(),
            "purged_by": user(),
            "message": message,
            "request": purge.request,
            "after_version": newest_version(connection),
        }
        insert(connection, "store.purges", [record], purge=number)
        _replace_files(connection, purge.files, number)
        _remove_parts(connection, purge, number)
        seal_purge(connection, number)
    return number


def _replace_files(connection: Connection, removals: list[FileRemoval], number: int) -> None:
    copies = {id(each.copy): each.copy for each in removals if each.copy is not None}
    hashes = {key: hashlib.sha256(copy).hexdigest() for key, copy in copies.items()}
    records = []
    for each in removals:
        before = Version(Path(), connection, each.version).files[each.file].left_out
        records.append(
            {
                "version": each.version,
                "file": each.file,
                "copy_sha256": hashes.get(id(each.copy)),
                "removed": each.removed,
                "left_out": [*before, *each.removed],
                "was_read": each.was_read,
            }
        )
    insert(connection, "store.purged_files", records, purge=number)
    add_files(connection, {hashes[key]: copy for key, copy in copies.items()})


def _remove_unheld(connection: Connection, views: set[str]) -> None:
    """The pieces that no version shows any longer: of files, of inputs, and of these views."""
    rows(connection, "remove_unheld_files")
    for (table,) in rows(connection, "input_tables_in_use"):
        connection.execute(template("remove_input_rows", table=identifier(table)))
    for view in sorted(views):
        parts = {"view": identifier(view), "view_name": literal(view)}
        connection.execute(template("remove_result_rows", **parts))


def _remove_parts(connection: Connection, purge: Purge, number: int) -> None:
    """The record comes first, since it says which pieces are no longer shown."""
    views = {("result", each.result_id): each.views for each in purge.results}
    views |= {("version", version): [] for version in purge.warnings}
    parts = [{"kind": kind, "number": part, "views": own} for (kind, part), own in views.items()]
    insert(connection, "store.purged_parts", [{**each, "seal": ""} for each in parts], purge=number)
    _remove_unheld(connection, {view for own in views.values() for view in own})
    for version, warnings in purge.warnings.items():
        rows(connection, "replace_warnings", version=version, warnings=warnings)
    for (kind, part), seal in present_seals(connection, views).items():
        rows(connection, "seal_purged_part", purge=number, kind=kind, number=part, seal=seal)
