"""What one version holds: its record, its files and its results."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import duckdb

from sojourn.model.errors import AuditError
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
from sojourn.warehouse.snapshots import check_version, read_only

if TYPE_CHECKING:
    import polars as pl


class StoredStudy(NamedTuple):
    kind: str
    fingerprint: str
    calculated_in_version: int
    views: list[str]


@dataclass(frozen=True)
class Version:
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
        found = self._records("version_details")
        if not found:
            raise AuditError(f"Version {self.number} has been removed.")
        return found[0]

    @cached_property
    def studies(self) -> dict[str, StoredStudy]:
        return {row[0]: StoredStudy(*row[1:]) for row in self._rows("version_studies")}

    def approval(self) -> dict[str, Any] | None:
        """Its sign-off, unless that was withdrawn."""
        return next((each for each in self._records("version_approval") if each["approved"]), None)

    def hashes(self) -> dict[str, str]:
        return dict(self._rows("version_hashes"))

    def contents(self) -> dict[str, bytes]:
        """The bytes of each input file, which are checked against their hash."""
        span = {"first": self.number, "last": self.number}
        for _, file in rows(self.connection, "altered_files", **span):
            raise AuditError(f"Version {self.number}: the stored file {file} has been altered.")
        return dict(self._rows("version_contents"))

    def sources(self) -> dict[str, Source]:
        return {row[0]: Source(*row) for row in self._rows("version_sources")}

    def abridged_sources(self, study: str, figure_ids: Sequence[str], most: int) -> Records:
        """Those of some figures, with no more than `most` cells of each table."""
        fingerprint = self.studies[study].fingerprint
        return self._records(
            "abridged_sources", fingerprint=fingerprint, figure_ids=list(figure_ids), most=most
        )

    def reading_hashes(self) -> set[str]:
        return {row[0] for row in self._rows("version_readings")}

    def files_read(self) -> dict[str, dict[str, str]]:
        """For each study that was calculated in this version, the hash of each file it read."""
        found: dict[str, dict[str, str]] = {}
        for study, file, sha256 in self._rows("study_files"):
            found.setdefault(study, {})[file] = sha256
        return found

    def cases(self) -> Records:
        return self._records("study_cases")

    def stored_views(self) -> Records:
        """Each study's views, with the working and the number of figures of each."""
        return self._records("study_views")

    def filled_views(self) -> list[tuple[str, str]]:
        """Each study, with each view that holds rows of it: its main view first."""
        return self._rows("version_views")

    def premiums(self, study: str) -> Records:
        return self._records("version_premiums", study=study)

    def printed_figures(self) -> Records:
        return self._records("version_printed_figures")

    def view_fields(self) -> dict[str, list[dict[str, str]]]:
        found: dict[str, list[dict[str, str]]] = {}
        for view, *field in rows(self.connection, "view_fields"):
            found.setdefault(view, []).append(
                dict(zip(("name", "type", "description"), field, strict=True))
            )
        return found

    def table(self, study: str, view: str) -> "pl.DataFrame":
        """A study's rows, as users see them in `history`."""
        query = template("study_rows", view=identifier(view), version=self.number)
        frame: pl.DataFrame = self.connection.sql(query, params={"study": study}).pl()
        return frame

    def misleading_views(self) -> list[str]:
        """Those of `main` and `approved` that do not show what `history` has for their version."""
        found = []
        for schema, number_in in (("main", newest_version), ("approved", approved_version)):
            shown = replace(self, number=number_in(self.connection))
            studies = [*self.studies.values(), *shown.studies.values()]
            views = {"intensities", *(view for each in studies for view in each.views)}
            found += [f"{schema}.{view}" for view in sorted(views) if shown._differs(schema, view)]
        return found

    def _differs(self, schema: str, view: str) -> bool:
        query = template("view_differs", schema=schema, view=identifier(view), version=self.number)
        try:
            return bool(self.connection.execute(query).fetchall()[0][0])
        except (duckdb.BinderException, duckdb.CatalogException, duckdb.ConversionException):
            return True


@contextmanager
def opened(root: Path, version: int | None = None) -> Iterator[Version]:
    with read_only(root) as connection:
        yield Version(root, connection, check_version(connection, version))
