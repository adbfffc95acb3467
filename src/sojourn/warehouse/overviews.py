"""What the report asks of a version, beyond its tables."""

from collections.abc import Sequence
from typing import Any

from sojourn import sql
from sojourn.warehouse.connection import records
from sojourn.warehouse.past import Version

Records = list[dict[str, Any]]


def _ask(version: Version, query: str, **parameters: object) -> Records:
    text = sql.text(f"queries/{query}")
    return records(version.connection, text, version=version.number, **parameters)


def cases(version: Version) -> Records:
    return _ask(version, "study_cases")


def stored_views(version: Version) -> Records:
    return _ask(version, "study_views")


def printed_figures(version: Version) -> Records:
    return _ask(version, "version_printed_figures")


def approval(version: Version) -> dict[str, Any] | None:
    return next((each for each in _ask(version, "version_approval") if each["approved"]), None)


def abridged_sources(version: Version, study: str, figure_ids: Sequence[str], most: int) -> Records:
    fingerprint = version.studies[study].fingerprint
    wanted = {"fingerprint": fingerprint, "figure_ids": list(figure_ids), "most": most}
    return _ask(version, "abridged_sources", **wanted)
