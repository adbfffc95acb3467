"""Brings a warehouse of an earlier format up to date."""

from sojourn import sql
from sojourn.warehouse.connection import Connection
from sojourn.warehouse.public_views import create_views, views_as_stored
from sojourn.warehouse.signatures import now


def is_behind(applied: int) -> bool:
    """Whether a warehouse that has had `applied` migrations needs any more."""
    return applied < len(sql.names_in("migrations"))


def migrate(connection: Connection, applied: int) -> None:
    """Run the migrations after the first `applied`, and remake an older warehouse's views."""
    for number, name in enumerate(sql.names_in("migrations"), start=1):
        if number > applied:
            connection.execute(sql.text(name))
            connection.execute(sql.text("queries/record_migration"), [number, now()])
    if applied and is_behind(applied):
        create_views(connection, views_as_stored(connection))
