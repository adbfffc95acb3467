"""What the warehouse already holds, as far as planning needs to know."""

from dataclasses import dataclass, field
from pathlib import Path

from sojourn.warehouse.connection import FILE_NAME, rows
from sojourn.warehouse.snapshots import read_only


@dataclass(frozen=True)
class State:
    version: int | None = None
    inputs_digest: str = ""
    code_digest: str = ""
    studies: dict[str, str] = field(default_factory=dict)  # fingerprints in the newest version
    stored: frozenset[str] = frozenset()  # fingerprints in any version


def read_state(root: Path) -> State:
    if not (root / FILE_NAME).exists():
        return State()
    with read_only(root) as connection:
        ((version, inputs_digest, code_digest),) = rows(connection, "newest_version")
        results = rows(connection, "stored_results")
    newest = {study: fingerprint for fingerprint, _, study, is_newest in results if is_newest}
    return State(version, inputs_digest, code_digest, newest, frozenset(row[0] for row in results))
