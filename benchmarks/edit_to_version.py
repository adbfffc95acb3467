"""Times `run` after one cell is edited, against `try`. With `serve` up, the target is 3 times.

edit_to_version.py [ROUNDS] [minimal | example]
"""

import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

TARGET, GOAL = 3, 1.5
SOJOURN = [sys.executable, "-P", "-m", "sojourn"]
# The flags of `init`, a study, a table that it reads, and a cell of that.
WORKSPACES = {
    "minimal": (["--minimal"], "rates", "tables/illustrative.csv", "0.06"),
    "example": ([], "rickayzen-1997", "tables/rickayzen-1997.csv", "0.2346"),
}
CLEAN = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}


def sojourn(folder, *words, **environment):
    environment = CLEAN | {"PREFECT_HOME": str(folder.with_name("home"))} | environment
    options = {"env": environment, "check": True, "capture_output": True, "text": True}
    return subprocess.run([*SOJOURN, *words], cwd=folder, **options).stdout


@contextmanager
def serving(folder):
    """With no tick due, which would take the edit for itself. Gives the way to its server."""
    line = [*SOJOURN, "serve", "--port", "0", "--cron", "0 0 29 2 *"]
    with subprocess.Popen(line, cwd=folder, env=CLEAN, stdout=subprocess.PIPE, text=True) as serve:
        try:
            serve.stdout.readline()
            url = re.search(r"http://\S+", serve.stdout.readline())[0]
            password = (folder / ".sojourn/password").read_text().strip()
            yield {"PREFECT_API_URL": f"{url}/api", "PREFECT_API_AUTH_STRING": password}
        finally:
            serve.terminate()


def main(rounds="7", workspace="minimal"):
    flags, study, table, cell = WORKSPACES[workspace]
    with tempfile.TemporaryDirectory() as temporary:
        alone, served, named = (Path(temporary, name) for name in ("alone", "served", "named"))
        alone.mkdir()
        sojourn(alone, "init", ".", *flags)
        sojourn(alone, "run")
        original = (alone / table).read_text()
        for copy in (served, named):
            shutil.copytree(alone, copy)
        with serving(served) as server:
            ways = {
                "try": (alone, ["try", study], {}),
                "run, with serve up": (served, ["run"], {}),
                "run, on another server": (named, ["run"], server),
                "run, with no server": (alone, ["run"], {}),
            }
            seconds = {name: [] for name in ways}
            for number in range(int(rounds)):  # interleaved, so that a busy spell slows all alike
                for name, (folder, words, environment) in ways.items():
                    (folder / table).write_text(original.replace(cell, f"{cell}{number}1", 1))
                    start = time.perf_counter()
                    printed = sojourn(folder, *words, **environment)
                    seconds[name].append(time.perf_counter() - start)
                    assert name == "try" or f"Published version {number + 2} " in printed
                    time.sleep(1)  # the server is still recording
    baseline = statistics.median(seconds["try"])
    for name, times in seconds.items():
        ratio = statistics.median(times) / baseline
        verdict = ""
        if "serve up" in name:
            verdict = "  MISSED" if ratio > TARGET else "  goal missed" if ratio > GOAL else ""
        spread = f"  ({min(times):.2f} to {max(times):.2f} s)"
        print(f"{name:24}{statistics.median(times):6.2f} s{ratio:6.2f} x{spread}{verdict}")


if __name__ == "__main__":
    main(*sys.argv[1:])
