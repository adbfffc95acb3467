"""The files outside the warehouse that may hold what a purge removes."""

import re
from pathlib import Path
from typing import NamedTuple

from sojourn.report.html.kept_charts import charts_file
from sojourn.warehouse.publishing import PRIVATE_FOLDER
from sojourn.warehouse.purging import Purge
from sojourn.warehouse.temporary_copies import temporary_copies
from sojourn.warehouse.waiting import other_copies


class Leftover(NamedTuple):
    path: Path
    description: str


def leftovers(root: Path, purge: Purge) -> list[Leftover]:
    """Nothing says what a stray copy holds, so each goes, whatever is being purged."""
    batches, charts = root / PRIVATE_FOLDER / "batches", charts_file(root)
    kinds = {
        "a leftover copy or log of the warehouse": other_copies(root),
        "a temporary copy of the warehouse": temporary_copies(root),
        "batches that an interrupted run kept": [batches] if batches.exists() else [],
        "an unfinished report or export": sorted(root.glob(".sojourn-*.part")),
        "the pictures of the last report": [charts] if purge and charts.exists() else [],
        "a report that may show what is purged": _earlier_reports(root, purge),
    }
    return [Leftover(path, kind) for kind, paths in kinds.items() for path in paths]


def _earlier_reports(root: Path, purge: Purge) -> list[Path]:
    """A report shows no unread column, but it does show what changed since the version before."""
    changed = {*purge.warnings, *(each.version for each in purge.files if each.was_read)}
    changed |= {number for each in purge.results for number in each.versions}
    return [
        path
        for path in sorted(root.glob("report-*.html"))
        if (match := re.fullmatch(r"report-(\d+)", path.stem))
        and changed & {int(match[1]), int(match[1]) - 1}
    ]
