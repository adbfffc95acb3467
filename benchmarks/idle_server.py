"""Shows the size of Prefect's records while `serve` ticks with nothing to do.

idle_server.py [TICKS] [SECONDS BETWEEN THEM]
"""

import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

SOJOURN = [sys.executable, "-P", "-m", "sojourn"]
CLEAN = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
TABLES = ("flow_run", "task_run", "log", "artifact", "events", "event_resources")
TICKS_BETWEEN_LINES = 10


def watch(records, serve, ticks):
    seen, shown = set(), 0
    print(f"{'ticks':>6}{'kB in use':>11}{'kB':>8}", *(f"{name:>16}" for name in TABLES))
    while len(seen) < ticks and serve.poll() is None:
        time.sleep(1)
        seen.update(records.execute("SELECT id FROM flow_run WHERE state_type = 'COMPLETED'"))
        if len(seen) >= shown + TICKS_BETWEEN_LINES:
            shown = len(seen)
            pages, free, size = (
                records.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("page_count", "freelist_count", "page_size")
            )
            rows = (records.execute(f"SELECT count(*) FROM {t}").fetchone()[0] for t in TABLES)
            sizes = f"{(pages - free) * size // 1000:11}{pages * size // 1000:8}"
            print(f"{shown:6}{sizes}", *(f"{count:16}" for count in rows), flush=True)


def main(ticks="80", every="5"):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*SOJOURN, "init", folder, "--minimal"], check=True, capture_output=True)
        line = [*SOJOURN, "serve", "--port", "0", "--every", every, "--settle", "0"]
        with subprocess.Popen(line, cwd=folder, env=CLEAN, stdout=subprocess.PIPE) as serve:
            try:
                serve.stdout.readline()
                with closing(
                    sqlite3.connect(Path(folder, ".sojourn/prefect/prefect.db"))
                ) as records:
                    watch(records, serve, int(ticks))
            finally:
                serve.terminate()
                serve.communicate()


if __name__ == "__main__":
    main(*sys.argv[1:])
