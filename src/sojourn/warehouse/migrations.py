"""Brings a warehouse of an earlier format up to date."""

from sojourn import sql
from sojourn.warehouse.connection import Connection, identifier, rows, template
from sojourn.warehouse.public_views import create_views, views_as_stored
from sojourn.warehouse.signatures import now

_FOR_EACH_RESULT_TABLE = {3: "result_in_pieces"}


def is_behind(applied: int) -> bool:
    """Whether a warehouse that has had `applied` migrations needs any more."""
    return applied < len(sql.names_in("migrations"))


def migrate(connection: Connection, applied: int) -> None:
    """Run the migrations after the first `applied`, and remake an older warehouse's views."""
    # Read first, since a view's columns cannot be listed once its tables have changed.
    views = views_as_stored(connection) if applied and is_behind(applied) else None
    for number, name in enumerate(sql.names_in("migrations"), start=1):
        if number > applied:
            connection.execute(sql.text(name))
            if template_name := _FOR_EACH_RESULT_TABLE.get(number):
                for view, _ in rows(connection, "result_columns"):
                    connection.execute(template(template_name, view=identifier(view)))
            connection.execute(sql.text("queries/record_migration"), [number, now()])
    if views is not None:
        create_views(connection, views)
