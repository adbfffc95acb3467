"""Trimmed copies of files of records, each shown to give the values that its file gave."""

from collections.abc import Mapping
from weakref import WeakKeyDictionary

from sojourn.model.errors import InputError
from sojourn.reading.formats.files import HeldFiles, InputFile
from sojourn.reading.formats.trimmed_copies import TrimmedCopy, trimmed_copy
from sojourn.tasks.ingest import Workspace, ingest_files

_MADE = WeakKeyDictionary[Workspace, dict[str, TrimmedCopy]]()


def copies_to_store(workspace: Workspace) -> dict[str, TrimmedCopy]:
    """By path, one for each file of which any study asks to store only the used columns."""
    if workspace not in _MADE:
        _MADE[workspace] = _checked_copies(workspace)
    return _MADE[workspace]


def _checked_copies(workspace: Workspace) -> dict[str, TrimmedCopy]:
    files, copies = workspace.inputs.files, {}
    for path, uses in files.uses.items():
        if asking := next((use for use in uses if use.wants_trimming), None):
            try:
                copy = trimmed_copy(files.opened[path], uses, lambda use: use.read)
                if copy.content != files.opened[path].content:
                    copies[path] = copy
            except InputError as error:
                raise _refusal(asking.place, path, str(error)) from None
    if copies and (fault := misreading(workspace, copies)):
        path = next((path for path in copies if path in fault), next(iter(copies)))
        place = next(use.place for use in files.uses[path] if use.wants_trimming)
        raise _refusal(place, path, fault)
    return copies


def misreading(workspace: Workspace, copies: Mapping[str, TrimmedCopy]) -> str | None:
    """The first thing that goes wrong if the workspace is read with these in place of its files."""
    held = dict(workspace.inputs.files.opened)
    for path, copy in copies.items():
        held[path] = InputFile(path, copy.content, copy_of=held[path].sha256)
    again = ingest_files(HeldFiles(workspace.root, held))
    known = set(workspace.problems.messages)
    for problem in again.problems.messages:
        if problem not in known and any(path in problem for path in copies):
            return problem.rstrip(".")
    for key, source in workspace.inputs.sources.items():
        if again.inputs.sources.get(key) != source:
            return f"{source.file}, {source.location} would be read differently"
    return None


def _refusal(place: str, path: str, fault: str) -> InputError:
    return InputError(
        f"{place}: the used columns of {path} cannot be stored without the rest ({fault}). Give "
        "the records a sheet or a CSV file of their own, or remove the key store."
    )
