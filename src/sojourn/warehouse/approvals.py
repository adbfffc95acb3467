"""Records a sign-off, and points the `approved` schema to the newest version that has one."""

from pathlib import Path

from sojourn.model.errors import InputError
from sojourn.warehouse.connection import approved_version, insert, rows
from sojourn.warehouse.past import Version
from sojourn.warehouse.public_views import create_approved_views
from sojourn.warehouse.publishing import check_no_writer, next_warehouse
from sojourn.warehouse.seals import check_unaltered, seal_approval
from sojourn.warehouse.signatures import now, user
from sojourn.warehouse.snapshots import check_version, read_only


def approve(root: Path, version: int, by: str, message: str | None, approved: bool = True) -> int:
    """Sign a version off, or withdraw its approval if `approved` is false.

    Returns the number of the version that the `approved` schema then shows, or 0 if there is none.
    """
    with read_only(root) as connection:
        check_version(connection, version)
    check_no_writer(root)
    with next_warehouse(root) as connection:
        if approved:
            check_unaltered(connection, version, "Nothing was approved.")
        elif Version(root, connection, version).approval() is None:
            raise InputError(f"Version {version} has no approval to withdraw. Name one that has.")
        number = max(dict(rows(connection, "approvals")), default=0) + 1
        record = {"approved": approved, "approved_by": by, "approved_at": now(), "message": message}
        signed = [{**record, "recorded_by": user()}]
        insert(connection, "store.approvals", signed, approval=number, version=version)
        seal_approval(connection, number, version)
        create_approved_views(connection)
        return approved_version(connection)
