"""Keeps a run that nobody asked for from taking a file that is still being saved."""

import time
from contextlib import suppress
from pathlib import Path

from sojourn.model.errors import InputError
from sojourn.system.held_files import being_written
from sojourn.tasks.ingest import Workspace, ingest
from sojourn.warehouse.connection import FILE_NAME
from sojourn.warehouse.past import opened

_TRIES = 12
_PATIENCE = 6  # times as long, for a file that looks cut short


def ingest_settled(root: Path, seconds: float) -> Workspace:
    """Read the files again and again, until they stay the same and no program is writing one."""
    workspace = ingest(root)
    if not seconds or not (changed := changed_files(workspace)):
        return workspace
    for _ in range(_TRIES):
        busy = _being_written(workspace, changed)
        time.sleep(seconds * (_PATIENCE if not busy and _looks_cut_short(workspace) else 1))
        before, workspace = workspace.hashes, ingest(root)
        changed = changed_files(workspace)
        busy += _differing(before, workspace.hashes) + _being_written(workspace, changed)
        if not busy:
            return workspace
    raise InputError(
        f"{busy[0]}: this is still being saved. It will be taken once its program has finished."
    )


def changed_files(workspace: Workspace) -> list[str]:
    """Those that are new, edited or gone since the newest version."""
    if not (workspace.root / FILE_NAME).exists():
        return sorted(workspace.hashes)
    with opened(workspace.root) as newest:
        return _differing(newest.hashes(), workspace.hashes)


def has_grown(workspace: Workspace) -> bool:
    """Whether any file, as it was read, has since proved to be only the start of itself."""
    for path, file in workspace.inputs.files.opened.items():
        with suppress(OSError):
            on_disk = workspace.root / path
            if on_disk.stat().st_size > len(file.content) and on_disk.read_bytes().startswith(
                file.content
            ):
                return True
    return False


def _differing(before: dict[str, str], after: dict[str, str]) -> list[str]:
    return sorted({path for path, _ in before.items() ^ after.items()})


def _looks_cut_short(workspace: Workspace) -> bool:
    """A file that is the start of its published self, or has lost the line end that it had."""
    if not (workspace.root / FILE_NAME).exists():
        return False
    with opened(workspace.root) as newest:
        published = {p: each for p, each in newest.contents().items() if newest.files[p].is_whole}
    pairs = ((published.get(p, b""), f.content) for p, f in workspace.inputs.files.opened.items())
    return any(
        old != new and (old.startswith(new) or (old.endswith(b"\n") and not new.endswith(b"\n")))
        for old, new in pairs
    )


def _being_written(workspace: Workspace, paths: list[str]) -> list[str]:
    files = being_written(workspace.root / path for path in paths)
    return [path for path in paths if workspace.root / path in files]
