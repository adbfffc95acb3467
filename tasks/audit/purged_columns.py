"""Takes columns out of the files of records that a version stored."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from sojourn.model.errors import InputError
from sojourn.reading.cells.cell_ranges import is_column_letter
from sojourn.reading.cells.names import letters, squeezed
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.rows import Sheet
from sojourn.reading.formats.sheets import layouts
from sojourn.reading.formats.table_uses import TableUse
from sojourn.reading.formats.trimmed_copies import trimmed_copy
from sojourn.reading.formats.workbooks import Workbook
from sojourn.reading.records.record_cells import read_cells
from sojourn.reading.records.record_entries import RecordsEntry
from sojourn.reading.tables.column_names import heading_key
from sojourn.reading.tables.header_rows import TITLE_ROWS_OF_RECORDS
from sojourn.reading.tables.table import TableEntry
from sojourn.reading.tables.unread_columns import table_use
from sojourn.tasks.ingest import Workspace, ingest_files
from sojourn.tasks.stored_files import StoredFiles
from sojourn.tasks.trimming import misreading
from sojourn.warehouse.past import Version
from sojourn.warehouse.purges import is_due_to_purge
from sojourn.warehouse.purging import FileRemoval

_HEAD_CHARACTERS = 200_000


class ColumnChoice(NamedTuple):
    """The columns that are to go: some by heading or letter, and perhaps all that are unread."""

    headings: Sequence[str]
    takes_unread: bool

    def names(self, heading: str) -> bool:
        return any(is_called(heading, name) for name in self.headings)

    def named_in(self, use: TableUse) -> set[int]:
        return {
            column
            for column, heading in enumerate(use.header)
            if self.names(heading) or self.names(f"[{letters(use.left + column)}]")
        }

    def kept(self, use: TableUse) -> Collection[int]:
        return {*(use.read if self.takes_unread else range(len(use.header)))} - self.named_in(use)


def is_called(heading: str, name: str) -> bool:
    """Case, spaces, underscores and a note in brackets do not matter."""
    return bool(heading) and squeezed(name) in (squeezed(heading), heading_key(heading))


@dataclass
class ColumnRemover:
    """Versions with the same file and the same settings share one copy of it."""

    choice: ColumnChoice
    headings: set[str] = field(default_factory=set)  # whatever could be one, in any file so far
    _made: dict[tuple[object, ...], FileRemoval | None] = field(default_factory=dict)

    def removals(self, version: Version, paths: Sequence[str]) -> list[FileRemoval]:
        """One for each of these files that still holds any of the columns."""
        held = version.files
        settings = [each.sha256 for path, each in held.items() if path.lower().endswith(".toml")]
        keys = {
            path: (path, held[path].held_sha256, *held[path].left_out, *settings)
            for path in paths
            if held[path].held_sha256
        }
        if new := [path for path, key in keys.items() if key not in self._made]:
            self._made |= dict.fromkeys(keys[path] for path in new)
            self._made |= {keys[each.file]: each for each in self._new_removals(version, new)}
        made = filter(None, (self._made[key] for key in keys.values()))
        return [removal._replace(version=version.number) for removal in made]

    def look_at(self, version: Version, paths: Sequence[str]) -> list[InputFile]:
        """Those of these files that may hold any of the columns."""
        contents = version.contents()
        files = [InputFile(path, contents[path]) for path in paths if path in contents]
        return [file for file in files if self._may_hold(file, version.files[file.path].left_out)]

    def _new_removals(self, version: Version, paths: Sequence[str]) -> Iterator[FileRemoval]:
        if not (files := self.look_at(version, paths)):
            return
        workspace = ingest_files(StoredFiles(version))
        for file in files:
            try:
                removal = self._removal(version, workspace, file)
            except InputError as error:
                raise InputError(
                    f"Version {version.number}: columns cannot be taken out of {file.path} "
                    f"({str(error).rstrip('.')}). Purge all of it first, with --records --file "
                    f"{file.path} --version {version.number}; or choose other files or versions."
                ) from None
            yield from filter(None, [removal])

    def _may_hold(self, file: InputFile, left_out: Collection[str]) -> bool:
        """The first rows of every sheet are searched, whether or not a study reads it."""
        found = {cell for sheet in _heads(file) for cell in _first_cells(sheet)}
        self.headings |= found
        is_by_letter = any(map(is_column_letter, self.choice.headings))
        is_named = any(map(self.choice.names, found.difference(left_out)))
        return self.choice.takes_unread or is_by_letter or is_named

    def _removal(
        self, version: Version, workspace: Workspace, file: InputFile
    ) -> FileRemoval | None:
        path, files, held = file.path, workspace.inputs.files, version.files[file.path]
        cited = {key: each for key, each in version.sources().items() if each.file == path}
        is_readable = path in files.uses and cited.keys() <= workspace.inputs.sources.keys()
        if is_readable:
            file, uses = files.opened[path], files.uses[path]
        elif any(map(is_due_to_purge, workspace.problems.messages)):
            uses = list(self._found_tables(file, [each.location for each in cited.values()]))
        else:
            raise InputError(*workspace.problems.messages[:1] or ["this release does not read it"])
        copy = trimmed_copy(file, uses, self.choice.kept)
        if copy.content == file.content:
            return None
        was_read = any(self.choice.named_in(use).intersection(use.read) for use in uses)
        if is_readable and not was_read and (fault := misreading(workspace, {path: copy})):
            raise InputError(fault)
        removed = [heading for heading in copy.left_out if heading not in held.left_out]
        return FileRemoval(version.number, path, copy.content, removed, was_read)

    def _found_tables(self, file: InputFile, locations: Sequence[str]) -> Iterator[TableUse]:
        """Where an earlier purge stops a study from reading its file, lineage has its headings."""
        for sheet in {sheet.name: sheet for sheet in reversed(_heads(file))}.values():
            prefix = f'sheet "{sheet.name}", ' if sheet.name else ""
            own = "\n".join(each for each in locations if each.startswith(prefix))
            headings = [[cell] for cell in _first_cells(sheet) if f'column "{cell}"' in own]
            if headings:
                cells = read_cells(file, TableEntry(table=file.path, sheet=sheet.name), headings)
                read = [at for at in range(len(cells.header)) if cells.location(column=at) in own]
                entry = RecordsEntry(table=file.path)
                yield table_use(cells, "", entry, read, cells.row_numbers, bool(cells.body))
            elif own:
                raise InputError("an earlier purge stops its studies from saying where it is")


def _heads(file: InputFile) -> list[Sheet]:
    """Each sheet of a workbook, or each way to cut the start of any other file into cells."""
    if file.kind in ("zip", "xls"):
        book = Workbook(file)
        return [book.sheet(name) for name in book.names]
    if file.kind == "text":
        file = InputFile(file.path, file.text[:_HEAD_CHARACTERS].encode())
    sheets: list[Sheet] = []
    with suppress(InputError):  # the last way may make no sense of it
        sheets.extend(layouts(file, None))
    return sheets


def _first_cells(sheet: Sheet) -> set[str]:
    return {cell for _, cells in sheet.rows[:TITLE_ROWS_OF_RECORDS] for cell in cells if cell}
