"""What one version holds: its record, its files and its results."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import duckdb

from sojourn.model.errors import AuditError, InputError
from sojourn.model.lineage import Source
from sojourn.warehouse.connection import (
    Connection,
    Records,
    approved_version,
    identifier,
    newest_version,
    records,
    rows,
    template,
)
from sojourn.warehouse.purges import HeldFile, Removal, removals
from sojourn.warehouse.snapshots import check_version, read_only
from sojourn.warehouse.stored_bytes import intact_files

if TYPE_CHECKING:
    import polars as pl

VersionFile = tuple[int, str]  # the number of a version, and the path of one of its files


class StoredStudy(NamedTuple):
    """A study's result in a version. It may have been calculated for an earlier one."""

    kind: str
    fingerprint: str
    calculated_in_version: int
    views: list[str]


@dataclass(frozen=True)
class Version:
    """One published version. It can be read only while its connection is open."""

    root: Path
    connection: Connection
    number: int

    def other(self, number: int | None) -> "Version":
        """Another version in the same snapshot of the file. None stands for the newest."""
        return Version(self.root, self.connection, check_version(self.connection, number))

    def _rows(self, query: str) -> list[tuple[Any, ...]]:
        return rows(self.connection, query, version=self.number)

    def _records(self, query: str, **parameters: object) -> Records:
        return records(self.connection, query, version=self.number, **parameters)

    @cached_property
    def details(self) -> dict[str, Any]:
        """Its row of the `versions` view."""
        matches = self._records("version_details")
        if not matches:
            raise AuditError(f"Version {self.number} has been removed.")
        return matches[0]

    @cached_property
    def studies(self) -> dict[str, StoredStudy]:
        """Its studies, by name."""
        return {name: StoredStudy(*fields) for name, *fields in self._rows("version_studies")}

    def approval(self) -> dict[str, Any] | None:
        """Its latest sign-off; None if it has had none, or if that was withdrawn."""
        latest = self._records("version_approval")
        return next((record for record in latest if record["approved"]), None)

    @cached_property
    def files(self) -> dict[str, HeldFile]:
        """What is held of each input file, by its path."""
        return {path: HeldFile(*fields) for path, *fields in self._rows("held_files")}

    @cached_property
    def removals(self) -> list[Removal]:
        """All that has been purged from it."""
        return removals(self.connection, self.number, self.number)

    @property
    def purge_count(self) -> int:
        """Of the whole warehouse."""
        return len(rows(self.connection, "purges"))

    @cached_property
    def purged_views(self) -> dict[str, set[str]]:
        """By study, the views whose rows have been purged."""
        views: dict[str, set[str]] = {}
        for removal in (each for each in self.removals if each.what == "results"):
            views.setdefault(str(removal.name), set()).update(removal.parts)
        return views

    def check_results_held(
        self, refusal: str, studies: Collection[str] = (), views: Collection[str] = ()
    ) -> None:
        """Raise `InputError` if any were purged. No `studies`, or no `views`, stands for all."""
        purged = [
            str(each)
            for each in self.removals
            if each.what == "results"
            and (each.name in studies or not studies)
            and not (views and set(views).isdisjoint(each.parts))
        ]
        if purged:
            raise InputError(" ".join([*purged, refusal]))

    def studies_reading(self, files: Collection[VersionFile]) -> list[str]:
        """Those whose results rest on any of these files, directly or not."""
        own = sorted(path for number, path in files if number == self.number)
        cited = sorted(f"{path} of version {number}" for number, path in files)
        found = self._records("studies_reading", files=own, citations=cited) if files else []
        return [each["study"] for each in found]

    def hashes(self) -> dict[str, str]:
        """The SHA-256 of each input file, by its path."""
        return dict(self._rows("version_hashes"))

    def contents(self) -> dict[str, bytes]:
        """The bytes that `files` says are held, by path. Raises `AuditError` if any are altered."""
        hashes = {path: held.held_sha256 for path, held in self.files.items() if held.held_sha256}
        intact = dict(intact_files(self.connection, hashes.values()))
        for file in (file for file in sorted(hashes) if hashes[file] not in intact):
            raise AuditError(f"Version {self.number}: the stored file {file} has been altered.")
        return {file: intact[hashes[file]] for file in sorted(hashes)}

    def sources(self) -> dict[str, Source]:
        """Every cell, formula and setting that was read from its files, by key."""
        return {source.key: source for source in map(Source._make, self._rows("version_sources"))}

    def abridged_sources(self, study: str, figure_ids: Sequence[str], most: int) -> Records:
        """The sources of these figures, with no more than `most` cells of each table."""
        return self._records(
            "abridged_sources", study=study, figure_ids=list(figure_ids), most=most
        )

    def reading_hashes(self) -> set[str]:
        """The hash of each of its readings: see `versions.Reading`."""
        return {sha256 for (sha256,) in self._rows("version_readings")}

    def files_read(self) -> dict[str, dict[str, str]]:
        """For each study that was calculated in this version, the hash of each file it read."""
        by_study: dict[str, dict[str, str]] = {}
        for study, file, sha256 in self._rows("study_files"):
            by_study.setdefault(study, {})[file] = sha256
        return by_study

    def cases(self) -> Records:
        """Each case of each study, with its grid values and the owners of what the study read."""
        return self._records("study_cases")

    def cases_of(self, study: str) -> Records:
        """The variant, the grid's labels and the factors of each of a study's cases."""
        return self._records("compared_cases", study=study)

    def stored_views(self) -> Records:
        """Each study's views, with the working and the number of figures of each."""
        return self._records("study_views")

    def filled_views(self) -> list[tuple[str, str]]:
        """Each study, with each view that holds rows of it: its main view first."""
        return self._rows("version_views")

    def printed_figures(self) -> Records:
        """The figures that papers print, each against the one that was calculated."""
        return self._records("version_printed_figures")

    def view_fields(self) -> dict[str, list[dict[str, str]]]:
        """For each view of `main`, the name, type and description of each of its columns."""
        by_view: dict[str, list[dict[str, str]]] = {}
        for view, name, sql_type, description in rows(self.connection, "view_fields"):
            field = {"name": name, "type": sql_type, "description": description}
            by_view.setdefault(view, []).append(field)
        return by_view

    def table(self, study: str, view: str, variant: str | None = None) -> "pl.DataFrame":
        """A study's rows, or those of one of its cases, as users see them in `history`."""
        query = template("study_rows", view=identifier(view), version=self.number)
        parameters = {"study": study, "variant": variant}
        frame: pl.DataFrame = self.connection.sql(query, params=parameters).pl()
        return frame

    def misleading_views(self) -> list[str]:
        """The views of `main` and `approved` that differ from `history` for their version."""
        misleading = []
        for schema, number_in in (("main", newest_version), ("approved", approved_version)):
            shown = replace(self, number=number_in(self.connection))
            studies = [*self.studies.values(), *shown.studies.values()]
            views = {"intensities", *(view for study in studies for view in study.views)}
            for view in sorted(views):
                if shown._differs(schema, view):
                    misleading.append(f"{schema}.{view}")
        return misleading

    def _differs(self, schema: str, view: str) -> bool:
        query = template("view_differs", schema=schema, view=identifier(view), version=self.number)
        try:
            ((differs,),) = self.connection.execute(query).fetchall()
            return bool(differs)
        except (duckdb.BinderException, duckdb.CatalogException, duckdb.ConversionException):
            return True


@contextmanager
def opened(root: Path, version: int | None = None) -> Iterator[Version]:
    """A version of a workspace's warehouse, for reading. None stands for the newest."""
    with read_only(root) as connection:
        yield Version(root, connection, check_version(connection, version))
