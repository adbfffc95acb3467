"""Reads a stored version's input files as a workspace, with nothing from the disk."""

from dataclasses import replace
from typing import NamedTuple

from sojourn.model.errors import Problems
from sojourn.tasks.ingest import Workspace, ingest_files
from sojourn.tasks.stored_files import StoredFiles
from sojourn.warehouse.past import Version
from sojourn.warehouse.purges import is_due_to_purge


class Replay(NamedTuple):
    workspace: Workspace  # without the studies that need what has been purged
    unreadable: dict[str, str]  # why, for each of those


def ingest_version(version: Version, only: str | None = None) -> Workspace:
    """Every file, as far as purges allow; or, given `only`, that study and what it refers to."""
    return replay(version).workspace if only is None else ingest_files(StoredFiles(version), only)


def replay(version: Version) -> Replay:
    files = StoredFiles(version)
    whole = ingest_files(files)
    if not any(map(is_due_to_purge, whole.problems.messages)):
        return Replay(whole, {})
    # Reading goes on past a problem, with stand-ins. So a study counts only if it reads alone.
    problems, unreadable = Problems(), {}
    for name in files.named("studies"):
        own = ingest_files(StoredFiles(version), name).problems.messages
        if reason := next(filter(is_due_to_purge, own), None):
            unreadable[name] = reason
        else:
            problems.add(*own)
    lost = {path for path, held in version.files.items() if held.lacks_read_cells}
    owners = {source.owner for source in version.sources().values() if source.file in lost}
    workspace = replace(
        whole,
        inputs=replace(whole.inputs, problems=problems),
        bases={} if any(owner.startswith("bases/") for owner in owners) else whole.bases,
        studies=[study for study in whole.studies if study.name not in unreadable],
    )
    return Replay(workspace, unreadable)
