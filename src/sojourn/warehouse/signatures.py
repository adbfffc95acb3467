"""Who did something, and when, as the warehouse records them."""

import getpass
from datetime import UTC, datetime


def now() -> datetime:
    """The time in UTC, without a zone, as the warehouse's timestamps hold it."""
    return datetime.now(UTC).replace(tzinfo=None)


def user() -> str:
    """The name under which this process runs, or "unknown"."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"
