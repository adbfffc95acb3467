"""What reading a workspace gathers, besides the model objects themselves."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic import BaseModel

from sojourn.model.errors import InputError, Problems, located, suggest
from sojourn.model.lineage import Source
from sojourn.reading.formats.documents import Document, leaves
from sojourn.reading.formats.files import InputFile, WorkspaceFiles
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.tables.table import TableEntry


class IntensityRow(NamedTuple):
    """A row of the `intensities` view: a formula, or one cell of a table."""

    source_key: str
    basis: str
    from_state: str
    to_state: str
    formula: str | None = None
    age_from: float | None = None
    age_to: float | None = None
    duration_from: float | None = None
    time_from: float | None = None
    intensity: float | None = None
    file_row: int | None = None
    file_column: str | None = None


class TableInWords(NamedTuple):
    """How one table was understood, to be said back to the user."""

    entry_file: str
    name: str  # a transition's, or that of the key that points to the table
    table_file: str
    words: str
    entry_keys: tuple[str, ...]  # of the sources that its entry has, or could have

    def __str__(self) -> str:
        return f"{self.name} in {self.entry_file}, from {self.table_file}"


@dataclass
class Inputs:
    files: WorkspaceFiles
    # Reading goes on past these, with stand-ins, to find the rest. Nothing is then calculated.
    problems: Problems = field(default_factory=Problems)
    # Likely slips in input that can still be used, each with its place.
    warnings: list[str] = field(default_factory=list)
    sources: dict[str, Source] = field(default_factory=dict)
    # Sources that describe and do not calculate, such as a citation or a table's path. A change to
    # one is published, but recalculates nothing.
    descriptive: set[str] = field(default_factory=set)
    intensities: list[IntensityRow] = field(default_factory=list)
    # By study, the names that its files show to change nothing, so that no result says so again.
    unused: set[tuple[str, str]] = field(default_factory=set)
    tables: list[TableInWords] = field(default_factory=list)
    # By file and field: the value last added, and its keys. Each case of a grid adds them again.
    _fields: dict[tuple[str, str], tuple[object, tuple[str, ...]]] = field(default_factory=dict)

    def file(self, path: str, place: str) -> InputFile:
        """The file that the user named at `place`."""
        with located(place):
            return self.files.read(path)

    def path_of(self, folder: str, noun: str, name: str) -> str:
        """The path of the TOML file that defines `name`."""
        known = self.files.named(folder)
        if name not in known and (misnamed := self.files.misnamed(folder, name)):
            raise InputError(f'{misnamed} is not read, as its name ends in ".txt". Remove that.')
        if name not in known:
            raise InputError(f'there is no {noun} "{name}" in {folder}/. {suggest(name, known)}')
        return known[name]

    def warn(self, *warnings: str) -> None:
        self.warnings += [each for each in dict.fromkeys(warnings) if each not in self.warnings]

    def add(self, source: Source, descriptive: bool = False) -> str:
        self.sources[source.key] = source
        if descriptive:
            self.descriptive.add(source.key)
        return source.key

    def add_all(self, sources: Iterable[Source]) -> tuple[str, ...]:
        return tuple(self.add(source) for source in sources)

    def add_fields(
        self, document: Document, model: BaseModel, leave_out: Collection[str] = ()
    ) -> dict[str, tuple[str, ...]]:
        """Add a source for each value in a model that `document` holds; give each field's keys."""
        keys = {}
        for name, value in model.model_dump(by_alias=True, exclude=set(leave_out)).items():
            known = self._fields.get((document.owner, name))
            if known is None or known[0] != value:
                sources = (document.source(*leaf) for leaf in leaves(value, (name,)))
                known = self._fields[document.owner, name] = value, self.add_all(sources)
            keys[name] = known[1]
        return keys

    def add_table_options(
        self, document: Document, at: KeyPath, entry: TableEntry, prefix: str
    ) -> frozenset[str]:
        """Add the keys that the user gave for a table. Those that only locate cells describe."""
        keys = []
        for name, value in entry.model_dump(exclude_defaults=True).items():
            source = document.source((*at, name), value, f"{prefix} {name}")
            locates = name in TableEntry.model_fields and name != "scale"
            self.add(source, descriptive=locates)
            keys += [] if locates and name not in ("where", "leave_out") else [source.key]
        return frozenset(keys)

    def say_back(self, document: Document, entry: TableEntry, prefix: str, words: str) -> None:
        """Keep how a table was understood. `prefix` is as for `add_table_options`."""
        keys = tuple(f"{document.owner}:{prefix} {name}" for name in type(entry).model_fields)
        self.tables.append(TableInWords(document.file.path, prefix, entry.table, words, keys))
