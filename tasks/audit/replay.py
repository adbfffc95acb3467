"""Reads a stored version's input files as a workspace, with nothing from the disk."""

from sojourn.tasks.ingest import Workspace, ingest_files
from sojourn.tasks.stored_files import StoredFiles
from sojourn.warehouse.past import Version


def ingest_version(version: Version, only: str | None = None) -> Workspace:
    """Every file; or, given `only`, that study and what it refers to."""
    return ingest_files(StoredFiles(version), only)
