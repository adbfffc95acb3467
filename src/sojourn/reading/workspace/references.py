"""Lets a kind of study read the further tables and bases that its own settings point to."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sojourn.model.basis import Basis
from sojourn.model.lineage import Origins
from sojourn.model.rate_table import RateTable
from sojourn.model.stresses import Stress
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.rates.experience_table import ExperienceEntry, ExperienceTable, read_experience
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.records.record_entries import RecordColumn, RecordsEntry
from sojourn.reading.records.samples import Columns, read_columns
from sojourn.reading.tables.table import TableEntry
from sojourn.reading.workspace.basis_file import BasisFile, Vocabulary
from sojourn.reading.workspace.library import Library

if TYPE_CHECKING:
    from sojourn.reading.records.record_file import Records


def _as_keys(entry: str | dict[str, Any]) -> dict[str, Any]:
    return {"table": entry} if isinstance(entry, str) else entry


@dataclass(frozen=True)
class References:
    """Whatever is read through this joins `keys`, and so the study's fingerprint."""

    document: Document
    library: Library
    find_basis: Callable[[str, str], BasisFile]
    paths: Mapping[str, KeyPath]  # of each setting, which a grid may have moved
    origins: Origins
    keys: set[str]
    resolved: Mapping[str, Any]  # the study's own basis, product and interest, if they were read

    def keys_of(self, *settings: str) -> list[str]:
        """The sources of settings, for a model object that is built from them to note."""
        return [key for setting in settings for key in self.origins[setting]]

    def place(self, setting: str, *within: str | int) -> str:
        return self.document.place(*self.paths[setting], *within)

    def table(
        self, entry: RateTableEntry | dict[str, Any], setting: str, *within: str | int
    ) -> RateTable:
        at = (*self.paths[setting], *within)
        if isinstance(entry, dict):
            entry = self.document.validate(RateTableEntry, entry, at)
        table = self.library.table(self.document, at, entry)
        self.keys.update(table.keys)
        return table

    def columns(self, entry: dict[str, Any], path: KeyPath, *names: Sequence[str]) -> Columns:
        """`path` starts with a setting, and `names` are as for `read_columns`."""
        at = (*self.paths[str(path[0])], *path[1:])
        options = self.document.validate(TableEntry, entry, at)
        found = self.library.once(
            ("columns", self.document.owner, at),
            lambda: read_columns(self.document, at, options, self.library.inputs, *names),
        )
        self.keys.update(found.keys.values())
        return found

    def records(
        self,
        entry: str | dict[str, Any],
        setting: str,
        columns: Sequence[RecordColumn],
        by_row: bool = False,
    ) -> "Records":
        """`entry` is a path, or the keys of a `RecordsEntry`."""
        from sojourn.reading.records.record_file import read_records

        at = self.paths[setting]
        options = self.document.validate(RecordsEntry, _as_keys(entry), at)
        found = self.library.once(
            ("records", self.document.owner, at, *columns),
            lambda: read_records(self.document, at, options, self.library.inputs, columns, by_row),
        )
        self.keys.update(found.keys.values())
        return found

    def experience(self, entry: str | dict[str, Any], setting: str) -> ExperienceTable:
        at = self.paths[setting]
        options = self.document.validate(ExperienceEntry, _as_keys(entry), at)
        found = self.library.once(
            ("experience", self.document.owner, at),
            lambda: read_experience(self.document, at, options, self.library.inputs),
        )
        self.keys.update(found.keys)
        return found

    def stress(self, name: str, setting: str) -> Stress:
        found = self.library.stress(name, self.place(setting))
        self.keys.update(found.keys)
        return found

    def vocabulary(self, basis: str) -> Vocabulary:
        return self.find_basis(basis, "").vocabulary

    def basis(
        self, name: str, setting: str, *within: str | int, leaving: Collection[str] | None = None
    ) -> tuple[Basis, Callable[[], Basis]]:
        """One to check with, and a function for the one to calculate with, which may be fitted.

        Given `leaving`, only the moves out of those states join the fingerprint.
        """
        found = self.find_basis(name, self.place(setting, *within))
        used = found.basis if leaving is None else found.basis.leaving(leaving)
        self.keys.update(used.keys, found.fitted_from)
        return found.basis, found.fitted or (lambda: found.basis)
