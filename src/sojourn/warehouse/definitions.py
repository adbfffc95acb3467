"""Finds views that someone has redefined, which no seal on rows would show."""

from collections.abc import Sequence
from pathlib import Path

from sojourn.model.views import View
from sojourn.warehouse.connection import (
    Connection,
    approved_version,
    attached,
    newest_version,
    rows,
)
from sojourn.warehouse.input_views import copy_input_columns
from sojourn.warehouse.migrations import migrate
from sojourn.warehouse.public_views import create_result_tables, create_twins, define_views


def redefined_views(connection: Connection, views: Sequence[View]) -> list[str]:
    """The names of the views whose definitions are not those that this software would make.

    So it means something only for a warehouse that this software was the last to write.
    """
    with attached(Path(":memory:"), "READ_WRITE") as blank:
        migrate(blank, 0)
        create_result_tables(blank, views)
        copy_input_columns(connection, blank)
        define_views(blank, views)
        create_twins(blank, "main", newest_version(connection))
        create_twins(blank, "approved", approved_version(connection))
        expected = rows(blank, "view_definitions")
    stored = dict(rows(connection, "view_definitions"))
    return sorted(name for name, definition in expected if stored.get(name) != definition)
