"""`sojourn sql`: a user's own query."""

import re
from pathlib import Path

from sojourn.cli.output import Format, print_rows
from sojourn.cli.purge_notes import note_purges_for_query
from sojourn.model.errors import InputError
from sojourn.warehouse.queries import QueryResult, run_query


def show_query(workspace: Path, query: str, version: int | None, form: Format) -> None:
    """A view or a column that is newer than the warehouse is shown as empty."""
    try:
        result = run_query(workspace, query, version)
    except InputError:
        if (retried := _with_later_views(workspace, query, version)) is None:
            raise
        result = retried
    note_purges_for_query(workspace, query, version)
    print_rows(*result, form)


def _with_later_views(workspace: Path, query: str, version: int | None) -> QueryResult | None:
    """None if the query names none of them."""
    # Not above, since loading every kind of study takes longer than most queries do.
    from sojourn.tasks.kinds import all_views
    from sojourn.warehouse.later_views import lacking_names, with_later_views

    if lacking_names(workspace, all_views()).isdisjoint(re.findall(r"\w+", query.lower())):
        return None
    with with_later_views(workspace, all_views()) as copy:
        return run_query(copy, query, version)
