"""Shows a warehouse with the views and columns that releases since its last version have added."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from sojourn.model.views import View
from sojourn.warehouse.connection import FILE_NAME, attached, rows, schema_version
from sojourn.warehouse.migrations import migrate
from sojourn.warehouse.public_views import create_result_tables, create_views
from sojourn.warehouse.snapshots import copy_newest, read_only


def lacking_names(root: Path, views: Sequence[View]) -> set[str]:
    """Those of the views that the warehouse lacks, and of the columns that its own views lack."""
    with read_only(root) as connection:
        stored = dict(rows(connection, "result_columns"))
    names = {view.name for view in views if view.name not in stored}
    for view in (view for view in views if view.name in stored):
        names |= {column.name for column in view.columns}.difference(stored[view.name])
    return names


@contextmanager
def with_later_views(root: Path, views: Sequence[View]) -> Iterator[Path]:
    """The folder of a temporary copy, in which those views are empty and those columns null."""
    with TemporaryDirectory(prefix="sojourn-") as folder:
        copy = copy_newest(root, Path(folder))
        with attached(copy, "READ_WRITE") as connection:
            connection.begin()  # or each of some thousands of comments would wait for the disk
            migrate(connection, schema_version(connection, root / FILE_NAME))
            create_result_tables(connection, views)
            create_views(connection, views)
            connection.commit()
        yield Path(folder)
