"""What opens behind a premium."""

from collections import defaultdict
from typing import NamedTuple

import polars as pl

from sojourn.report.html.results import Results
from sojourn.report.wording import counted
from sojourn.report.workings import Source, by_owner, filled_in, statement

_CELLS_LISTED = 8  # for each transition


class File(NamedTuple):
    path: str
    sha256: str
    lines: list[tuple[str, str]]  # where, and what


class Lineage(NamedTuple):
    figure_id: str
    title: str
    working: str
    owners: list[tuple[str, list[File]]]


def lineages(results: Results, view: str, rows: pl.DataFrame) -> dict[str, Lineage]:
    sources = defaultdict(list)
    ids = rows["figure_id"].to_list()
    for source in results.version.abridged_sources(results.study, ids, _CELLS_LISTED):
        sources[source["figure_id"]].append(source)
    return {
        row["figure_id"]: Lineage(
            row["figure_id"],
            f"{results.study}: {results.case(rows[index])}",
            filled_in(results.workings[view], row),
            [
                (title, [File(path, own[0]["sha256"], _lines(own)) for path, own in files.items()])
                for title, files in by_owner(sources[row["figure_id"]])
            ],
        )
        for index, row in enumerate(rows.iter_rows(named=True))
    }


def _lines(sources: list[Source]) -> list[tuple[str, str]]:
    lines, defaults = [], []
    for source in sources:
        if source["location"].endswith(" (default)"):
            defaults.append(f"{source['name']} = {source['value']}")
        else:
            lines.append((source["location"], statement(source)))
        if source["left_out_after"]:
            lines.append(("…", counted(source["left_out_after"], "more cell")))
    return [*lines, ("by default", "; ".join(defaults))] if defaults else lines
