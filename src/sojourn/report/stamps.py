"""Tells, without reading it all, whether a report is that of a version as it now stands."""

import hashlib
from pathlib import Path

from sojourn.warehouse.past import Version, opened

FILE_NAME = "report.html"


def stamp(version: Version) -> str:
    state = repr((version.number, version.details["seal"], version.approval()))
    return f'<meta name="sojourn-report" content="{hashlib.sha256(state.encode()).hexdigest()}">'


def has_current_report(root: Path) -> bool:
    try:
        with (root / FILE_NAME).open("rb") as file:
            head = file.read(1000).decode(errors="replace")
    except OSError:
        return False
    with opened(root) as version:
        return stamp(version) in head
