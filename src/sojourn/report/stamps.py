"""Tells, without reading it all, whether a report is that of a version as it now stands."""

import hashlib
from pathlib import Path

from sojourn.warehouse.past import Version, opened

FILE_NAME = "report.html"


def stamp(version: Version) -> str:
    """An HTML tag for a report's top. It changes with the version, its approval, or a purge."""
    state = repr((version.number, version.details["seal"], version.approval(), version.purge_count))
    return f'<meta name="sojourn-report" content="{hashlib.sha256(state.encode()).hexdigest()}">'


def is_reported(version: Version) -> bool:
    """Whether the workspace's report.html bears this version's stamp."""
    try:
        with (version.root / FILE_NAME).open("rb") as file:
            return stamp(version) in file.read(1000).decode(errors="replace")
    except OSError:
        return False


def has_current_report(root: Path) -> bool:
    """Whether the workspace's report.html is that of its newest version."""
    with opened(root) as version:
        return is_reported(version)
