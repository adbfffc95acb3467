"""Everything that the warehouse knows about one figure."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sojourn.model.errors import InputError
from sojourn.model.views import FIGURE_ID_DIGITS
from sojourn.warehouse.connection import (
    Connection,
    Records,
    as_records,
    identifier,
    records,
    rows,
    template,
)
from sojourn.warehouse.past import Version
from sojourn.warehouse.snapshots import read_only


@dataclass(frozen=True)
class Explanation:
    """A figure, with when and how it was calculated, and from what."""

    figure_id: str
    version: int  # the one whose files `sources` cites
    record: dict[str, Any]  # the columns of queries/figure.sql
    values: dict[str, Any]  # its row of its view, by column
    sources: list[dict[str, str]]  # each cell, formula and setting behind it
    parts: Records  # of a premium: its rows of premium_parts


def explain(root: Path, figure_id: str, version: int | None = None) -> Explanation:
    """A figure's explanation, citing the files of `version` or else of the newest that holds it."""
    figure_id = figure_id.strip().lower()
    with read_only(root) as connection:
        prefix, _, number = figure_id.partition("-")
        is_id = len(prefix) == FIGURE_ID_DIGITS and re.fullmatch("[1-9][0-9]{0,17}", number)
        wanted = {"prefix": prefix, "number": int(number) if is_id else 0, "version": version}
        places = records(connection, "figure_place", **wanted)
        figure = places[0] if places else {}
        file_row_offset = figure.pop("file_row_offset", 0)
        matches = records(connection, "figure", figure_id=figure_id, **figure) if figure else []
        if not matches:
            _check_not_purged(root, connection, figure_id, version)
            raise InputError(
                f'There is no figure "{figure_id}". Take an id from the figure_id column of a '
                'view: sojourn sql "SELECT figure_id, study, variant, net_premium FROM premiums"'
            )
        record = matches[0] | {"software": json.loads(matches[0]["software"])}
        version = record["versions"][-1] if version is None else version
        if version not in record["versions"]:
            _check_not_purged(root, connection, figure_id, version)
            raise InputError(
                f'Version {version} does not hold the figure "{figure_id}". It was first '
                f"published in version {record['versions'][0]}; leave out --version."
            )
        row = {name: figure[name] for name in ("piece_id", "row_no")}
        query = template("figure_values", view=identifier(record["view_name"]))
        (values,) = as_records(connection.execute(query, row))
        if values.get("file_row") is not None:
            values["file_row"] += file_row_offset
        sources = records(connection, "figure_sources", version=version, **figure)
        views = rows(connection, "result_views", result_id=figure["result_id"])
        is_split = record["view_name"] == "premiums" and ("premium_parts",) in views
        parts = records(connection, "premium_parts", **figure) if is_split else []
    return Explanation(figure_id, version, record, values, sources, parts)


def _check_not_purged(
    root: Path, connection: Connection, figure_id: str, version: int | None
) -> None:
    wanted = {"prefix": figure_id.partition("-")[0], "version": version}
    for number, study in rows(connection, "purged_figure", **wanted):
        refusal = f'So the figure "{figure_id}" cannot be explained.'
        Version(root, connection, number).check_results_held(refusal, [study])
