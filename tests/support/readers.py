"""Other programs that have the warehouse open."""

import errno
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from sojourn.report import drafts
from sojourn.warehouse import publishing
from sojourn.warehouse.approvals import approve

ANALYST = """
import duckdb, os, sys
connection = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "True")
for line in sys.stdin:
    print(os._exit(0) if line == "crash\\n" else connection.execute(line).fetchall(), flush=True)
"""


@contextmanager
def analyst(folder, read_only):
    path = folder.root / "sojourn.duckdb"
    assert path.stat().st_mode & 0o222 == 0
    path.chmod(0o644)
    line = [sys.executable, "-c", ANALYST, path, str(read_only)]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:

        def ask(query):
            print(query, file=run.stdin, flush=True)
            return run.stdout.readline().strip()

        assert ask("SELECT 1") == "[(1,)]"
        yield ask


@contextmanager
def held_as_on_windows(name="sojourn.duckdb", refusals=float("inf")):
    """A rename over a file of this name is refused, for good or so many times."""
    real, refused = Path.replace, []

    def replace(source, target):
        if Path(target).name == name and len(refused) < refusals:
            refused.append(source)
            raise PermissionError(errno.EACCES, "Access is denied")
        return real(source, target)

    seconds = 0 if refusals == float("inf") else 600
    with (
        patch.object(Path, "replace", replace),
        patch.object(publishing, "_PATIENCE_SECONDS", seconds),
        patch.object(drafts, "_PATIENCE_SECONDS", seconds),
    ):
        yield refused


def approve_while_held_then_release(root, version):
    with held_as_on_windows():
        approve(root, version, "A", None)
    publishing.publish_waiting(root)
